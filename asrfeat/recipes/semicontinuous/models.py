"""The paper's models. Each is trained from a simpler one, and once however many systems need it."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cache, cached_property

import numpy as np
import torch

from asrfeat.emissions.codebook import train_codebook
from asrfeat.emissions.discrete import Discrete
from asrfeat.emissions.semicontinuous import Semicontinuous
from asrfeat.emissions.tables import Smoothing, Tables
from asrfeat.errors import InputError
from asrfeat.frontend.level import Level
from asrfeat.frontend.speech import Speech, extract
from asrfeat.hmm.acceptor import Pauses, transcript
from asrfeat.hmm.em import Schedule, Trained, from_labels, require_speech
from asrfeat.hmm.examples import Examples
from asrfeat.hmm.model import AcousticModel
from asrfeat.hmm.phone_classes import classes_by_clustering, classes_by_rule
from asrfeat.hmm.topology import SHORT_PAUSE, SILENCE, Shape, left_to_right
from asrfeat.hmm.triphones import Triphones, with_pooled_transitions, with_triphones
from asrfeat.kernels.codebooks import Codebook
from asrfeat.kernels.values import Posteriors
from asrfeat.recipes.semicontinuous.settings import Design, Settings
from asrfeat.runs.run import Run
from asrfeat.runs.settings import build
from asrfeat.search.pauses import PauseRule
from asrfeat.search.state_path import as_posteriors
from asrfeat.stages.monophones import flat_start
from asrfeat.systems.aligning import align

INITIAL, INTERWORD, FINAL = SILENCES = SILENCE, SHORT_PAUSE, "sil_end"  # the paper's <, & and >
JOINED = Pauses([INITIAL], [None], [FINAL])
OPTIONAL = Pauses([INITIAL], [INTERWORD, None], [FINAL])
ALWAYS = Pauses([INITIAL], [INTERWORD], [FINAL])
DETECTED = Pauses([INITIAL], [INTERWORD, None], [FINAL], assimilate=True)
GAPS = {"": ALWAYS, "pause": DETECTED, "pauseonly": OPTIONAL, "mergeonly": DETECTED.replace(assimilate="only")}


def shapes(phones: Iterable[str], states: int = 3) -> dict[str, Shape]:
    """A state loops, steps on or skips one. The interword unit's first skip leaves it, so it may last one frame."""
    interword = left_to_right(states, skips=1)
    if states > 2:
        interword.transitions[1, [3, -1]] = interword.transitions[1, [-1, 3]]
    return dict.fromkeys([*phones, INITIAL, FINAL], left_to_right(states, skips=1)) | {INTERWORD: interword}


class Models:
    """Trains the model of each `Design` on demand, and keeps it.

    Args:
        run: Gives the lexicon and the training schedule.
        settings: The experiment's settings.
        train: The training speech.
        dev: The speech that `refitted` adds to it.
    """

    def __init__(self, run: Run, settings: Settings, train: Speech, dev: Speech) -> None:
        if train.frames.dim % settings.streams:
            raise InputError(f"semicontinuous.streams={settings.streams} does not divide {train.frames.dim} features")
        self.run = run
        self.settings = settings
        self.lexicon = run.corpus.lexicon
        self.dev = dev
        self.discrete_smoothing, self.sc_smoothing = (
            build(Smoothing, getattr(settings, key), f"semicontinuous.{key}")
            for key in ("discrete_smoothing", "sc_smoothing")
        )
        self.plain = Examples.of_words(train, self.lexicon, ALWAYS)  # an interword unit in every gap
        self.speech = self.plain.speech
        self.features = self.plain.speech.frames.values
        require_speech(self.speech)
        self.findings: dict[str, dict[str, object]] = {"triphones": {}, "pauses": {}, "classes": {}}
        self._levels: dict[str, np.ndarray] = {}
        # Cached for each instance, so that the models go when it does.
        self.model = cache(self._model)
        self._phones = cache(self._train_phones)
        self._triphones = cache(self._find_triphones)
        self._with_dev = cache(self._transcribe_dev)

    def refitted(self, design: Design) -> AcousticModel:
        """After a few more passes, for when dev has made its choices and may join the training data."""
        model = self.model(design)
        passes = self.run.training.refit_passes
        if not passes:
            return model
        return self._train(
            model, self._with_dev(design.gaps, design.codebooks), replace(self.run.training, passes=passes)
        )

    def _model(self, design: Design) -> AcousticModel:
        phones, examples = self._phones(design.gaps, design.codebooks)
        if design.classes:
            model = self._with_classes(self.model(design._replace(classes=None)), design)
        elif design.triphones:
            context = self._triphones(design.gaps, design.codebooks)
            model = with_triphones(self.model(design._replace(triphones=False)), context)
        elif design.semicontinuous:
            discrete = phones.model.emission
            assert isinstance(discrete, Discrete)
            limits = self.sc_smoothing, self.run.model.variance_floor, self.settings.top
            model = phones.model.replace(emission=Semicontinuous.of(discrete, self.features, *limits))
        else:
            return phones.model
        return self._train(model, examples, self.run.training)

    def _train(self, model: AcousticModel, examples: Examples, schedule: Schedule) -> AcousticModel:
        model, sums, _, _ = self.run.train(model, examples, schedule=schedule)
        assert isinstance(model.emission, Tables)
        return with_pooled_transitions(model, sums.transitions, model.emission.smoothing.frames)

    @cached_property
    def _codebook(self) -> Codebook:
        return train_codebook(self.features, self.settings.streams, self.settings.codewords, seed=self.run.seed)

    @cached_property
    def _start(self) -> tuple[AcousticModel, Posteriors]:
        """Viterbi training needs a first alignment. Single Gaussians find one from a flat start.

        They may not skip states: while all models are alike, some phones would shrink to two frames and stay so.
        """
        run = self.run
        summing = replace(self.run.training, method="baum_welch")
        final = shapes(self.lexicon.phones, run.model.states)
        strict = dict.fromkeys(final, left_to_right(run.model.states)) | {INTERWORD: final[INTERWORD]}
        model = flat_start(run, strict, self.speech)
        if run.training.start == "labels":
            model = from_labels(model, self.speech, run.corpus.phone_map)
        for pauses in (JOINED, OPTIONAL):
            examples = Examples.of_words(self.speech, self.lexicon, pauses)
            model = run.train(model, examples, schedule=summing).model
        return flat_start(run, final, self.speech), self._alignment(model, examples)

    def _train_phones(self, gaps: str, codebooks: int) -> tuple[Trained, Examples]:
        """Discrete context-independent models, and the transcriptions that they end with."""
        if not gaps:
            model, alignment = self._start
            codebook = Codebook(*(part[:codebooks] for part in self._codebook))
            flat = Discrete.flat(model.emission.pdfs, codebook, self.discrete_smoothing)
            model = model.replace(emission=flat.updated(flat.accumulate(self.features, alignment)))
            return self.run.train(model, self.plain), self.plain
        trained = self._phones("", codebooks)[0]
        training = self.run.training
        if gaps == "mergeonly":
            examples = Examples.of_words(self.speech, self.lexicon, GAPS[gaps])
            return self.run.train(trained.model, examples), examples
        for _ in range(len(trained.passes)):
            examples, paused = self._with_pauses(trained.model, self.plain, gaps)
            trained = self.run.train(trained.model, examples, schedule=replace(training, passes=1))
        name = f"{codebooks}cb" if gaps == "pause" else f"{gaps}-{codebooks}cb"
        self.findings["pauses"][name] = {"gaps": len(paused), "pauses": sum(paused)}
        return trained, examples

    def _transcribe_dev(self, gaps: str, codebooks: int) -> Examples:
        """The training examples, and dev's after them."""
        phones, train = self._phones(gaps, codebooks)
        detected = gaps in ("pause", "pauseonly")
        dev = Examples.of_words(self.dev, self.lexicon, ALWAYS if detected else GAPS[gaps])
        if detected:
            dev, _ = self._with_pauses(phones.model, dev, gaps)
        return Examples(train.speech + dev.speech, (*train.acceptors, *dev.acceptors))

    def _with_pauses(self, model: AcousticModel, plain: Examples, gaps: str) -> tuple[Examples, list[bool]]:
        """Align, keep the interword units that are pauses, and join the words across the others."""
        rule = PauseRule(self.settings.pause_frames, self.settings.pause_decibels)
        acceptors = []
        all_paused = []
        self._measure_levels(plain.speech)
        for utterance, found in zip(plain.speech.utterances, align(model, plain, self.run.training.beam), strict=True):
            paused = rule.paused(found, self._levels[utterance.id], INTERWORD) if found.found else None
            acceptors.append(transcript(utterance.words, self.lexicon, GAPS[gaps], paused))
            all_paused += paused or []
        return Examples(plain.speech, tuple(acceptors)), all_paused

    def _measure_levels(self, speech: Speech) -> None:
        """From the audio, since the front end's energy is floored and normalised."""
        if new := [utterance for utterance in speech.utterances if utterance.id not in self._levels]:
            with self.run.results.timed("features"):
                levels = extract(Level(*self.run.framing), new, self.run.corpus.sample_rate)
            self._levels |= {u.id: rows[:, 0].numpy() for u, rows in zip(new, levels.frames.split(), strict=True)}

    def _find_triphones(self, gaps: str, codebooks: int) -> Triphones:
        """Train a discrete model for every triphone that occurs, and cluster them."""
        phones, examples = self._phones(gaps, codebooks)
        alignments = align(phones.model, examples, self.run.training.beam)
        every = Triphones.occurring(([unit.label for unit in found.units] for found in alignments), SILENCES)
        schedule = replace(self.run.training, passes=1)
        trained = self.run.train(with_triphones(phones.model, every), examples, schedule=schedule)
        context = every.clustered(
            trained.model, trained.sums.emission["counts"], self.settings.clusters - len(SILENCES)
        )
        sizes = {"occurring": len(every.names), "clusters": len(set(context.names.values())) + len(SILENCES)}
        self.findings["triphones"][f"{gaps}-{codebooks}cb".lstrip("-")] = sizes
        return context

    def _with_classes(self, model: AcousticModel, design: Design) -> AcousticModel:
        """Give each class of phones, with its triphones, Gaussians of its own."""
        phones, examples = self._phones(design.gaps, design.codebooks)
        counts = phones.sums.emission["counts"]
        if design.classes == "auto":
            classes = classes_by_clustering(phones.model, counts, self.settings.classes)
        else:
            classes = classes_by_rule(
                phones.model, counts, [listed.split() for listed in self.settings.common_rules.values()]
            )
        self.findings["classes"][design.name] = classes
        shared = model.emission
        assert isinstance(shared, Semicontinuous)
        groups = torch.zeros_like(shared.groups)
        for group, units in enumerate(classes):
            groups[[pdf for unit in units for pdf in model.hmms[unit].pdfs]] = group
        alignment = self._alignment(model, examples)
        return model.replace(emission=shared.regrouped(groups[shared.parents], self.features, alignment, self.run.seed))

    def _alignment(self, model: AcousticModel, examples: Examples) -> Posteriors:
        return as_posteriors(align(model, examples, self.run.training.beam), examples.speech.frames)
