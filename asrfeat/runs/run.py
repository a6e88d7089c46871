"""What a recipe is given: the corpus and its features, the settings, and the place for its results."""

import logging
from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Annotated, Any, TypeVar

import torch
from annotated_types import Interval

from asrfeat.corpus.load import load_corpus
from asrfeat.corpus.records import Corpus
from asrfeat.corpus.screening import Sounds, sounds_of, without_digital_silence, without_leaks
from asrfeat.corpus.splits import fold
from asrfeat.errors import InputError
from asrfeat.frontend.base import Chain, FrontEnd
from asrfeat.frontend.normalise import Normalise
from asrfeat.frontend.spectrum import Analysis
from asrfeat.frontend.speech import Reader, extract, extract_local, read_waveform
from asrfeat.hmm.em import Schedule, Trained, require_speech, train
from asrfeat.hmm.examples import Examples
from asrfeat.hmm.model import AcousticModel
from asrfeat.parts.files import file_fingerprint
from asrfeat.parts.fingerprint import fingerprint
from asrfeat.parts.part import Part
from asrfeat.runs.configs import read_option
from asrfeat.runs.features import Features
from asrfeat.runs.language import Language
from asrfeat.runs.presets import choose_preset
from asrfeat.runs.results import Results
from asrfeat.runs.settings import (
    DecodingSettings,
    ModelSettings,
    TrainingSettings,
    build,
    build_frontend,
    checked,
    choose_device,
)
from asrfeat.runs.storage import save
from asrfeat.runs.verifying import verify
from asrfeat.runtime import ranks
from asrfeat.runtime.launch import is_first_rank

log = logging.getLogger(__name__)
T = TypeVar("T")
NAMED_IN_FULL = 20  # faults of a split, in the log; results.json has them all


class Run:
    """One run of an experiment. A recipe never changes it: `on` and `divided` give other views.

    Args:
        config: the composed config.
        folder: where the recipe writes.
        part: the fold that is tested on, where there are `folds`.
    """

    def __init__(self, config: Mapping[str, Any], folder: Path, part: int = 0) -> None:
        self.config, self.folder, self._extract = config, folder, extract
        self.seed: int = checked(config["seed"], Annotated[int, Interval(ge=0, lt=2**32)], "seed")
        self.device = choose_device(config["device"])
        self.model = self.settings(ModelSettings, "model")
        self.training = self.settings(TrainingSettings, "training")
        self.decoding = self.settings(DecodingSettings, "decoding")
        torch.manual_seed(self.seed)  # before the front end is built, as a user's stage may draw its weights
        self.frontend = build_frontend(config["frontend"] or read_option("frontend", "mfcc")).to(self.device)
        self.normalise = self.settings(Normalise, "normalise") if config["normalise"]["by"] is not None else None
        self.results = Results(config["experiment"], config["corpus"]["name"], False, self.seed)
        self.folds: int = checked(config.get("folds", 1), Annotated[int, Interval(ge=1)], "folds")
        corpus = load_corpus(**config["corpus"])
        with self.results.timed("features"):
            sounds = sounds_of(corpus.train, corpus.dev, corpus.test)
        self.corpus = self._screened(corpus, sounds, part)
        self.preset = choose_preset(config["preset"], self.corpus.train, sounds)
        self.results.extra["preset"] = self.preset.name
        self.results.synthetic = self.corpus.synthetic
        for note in self.corpus.notes:
            self.note(note)
        self.language = Language(config, self.corpus, self.note)

    def _screened(self, corpus: Corpus, sounds: Sounds, part: int) -> Corpus:
        """The corpus, or this fold of it, with no speech in two splits and no digital silence."""
        corpus = self._without_leaks(corpus, sounds)
        if self.folds > 1:
            corpus = self._without_leaks(fold(corpus, part, self.folds), sounds)
        return without_digital_silence(corpus, sounds)

    def _without_leaks(self, corpus: Corpus, sounds: Sounds) -> Corpus:
        corpus, lost_by_train, lost_by_dev = without_leaks(corpus, sounds)
        self.skip("train", lost_by_train)
        self.skip("dev", lost_by_dev)
        if lost := len(lost_by_train) + len(lost_by_dev):
            self.note(f"{lost} utterances of train and dev have the same audio as held-out ones, and are left out")
        return corpus

    def on(self, corpus: Corpus, frontend: FrontEnd | None = None) -> "Run":
        """The same run, with the same results, as it would see another corpus or start from another front end."""
        other = copy(self)
        other.corpus, other.frontend = corpus, frontend or self.frontend
        return other

    def divided(self) -> "Run":
        """The same run, in which each rank has the features of its own speakers only. See `Frames.divided`."""
        other = copy(self)
        other._extract = extract_local  # type: ignore[assignment]
        return other

    def settings(self, make: Callable[..., T], key: str) -> T:
        """A top-level key of the config, checked against a dataclass or a constructor."""
        return build(make, self.config[key], key)

    @property
    def framing(self) -> tuple[float, float]:
        """The front end's window and shift, for other features that must have the same frames."""
        first = next(iter(Chain([self.frontend])), None)
        if not isinstance(first, Analysis):
            raise InputError("the frontend must start with an analysis of the waveform, such as mfcc")
        return first.window, first.shift

    def data_fingerprint(self) -> str:
        """Of the audio, transcripts, splits and lexicon, wherever they are kept."""
        splits = self.corpus.train, self.corpus.dev, self.corpus.test
        audio = {split[row].audio for split in splits for row in ranks.local_groups([u.voice for u in split]) or ()}
        files = dict(chain.from_iterable(ranks.gather([(path, file_fingerprint(path)) for path in audio])))
        return fingerprint(*splits, dict(self.corpus.lexicon), files=files)

    def note(self, text: str) -> None:
        """Tell the user, now and in results.json."""
        if text not in self.results.notes:
            log.warning("%s", text)
            self.results.notes.append(text)

    def skip(self, split: str, causes: Mapping[str, str]) -> None:
        """Name and count utterances that could not be used, each only once."""
        known = self.results.skipped[split]
        for name, cause in causes.items():
            if not any(name in listed for listed in self.results.skipped.values()):
                known[name] = cause
                if len(known) <= NAMED_IN_FULL:
                    log.warning("%s utterance %s is left out: %s", split, name, cause)

    def features(self, frontend: FrontEnd | None = None, read: Reader = read_waveform) -> Features:
        """The corpus through a front end. By default that is the configured one, with its normalisation."""
        corpus, chosen = self.corpus, self.frontend if frontend is None else frontend
        blind = [replace(u, words=(), gender=None, phone_times=None, word_times=None) for u in corpus.test]
        splits = {}
        with self.results.timed("features"):
            for name, utterances in (("train", corpus.train), ("dev", corpus.dev), ("test", blind)):
                splits[name] = self._extract(chosen, utterances, corpus.sample_rate, self.device, read)
                self.skip(name, splits[name].outline.skipped)
                require_speech(splits[name], f"the {name} set")
        features = Features(chosen, **splits)
        return self.normalised(features) if frontend is None else features

    def normalised(self, features: Features) -> Features:
        with self.results.timed("features"):
            return features.through(self.normalise.fitted(features.train.frames)) if self.normalise else features

    def unseen_through(self, features: Features, stage: FrontEnd) -> Features:
        """For a stage that the training set has had in another form, or does not need."""
        with self.results.timed("features"):
            unseen = (speech.through(stage) for speech in (features.dev, features.test))
            return Features(Chain([features.frontend, stage]), features.train, *unseen)

    def train(
        self, model: AcousticModel, examples: Examples, gaussians: int = 1, schedule: Schedule | None = None
    ) -> Trained:
        with self.results.timed("train"):
            trained = train(model, examples, schedule or self.training, gaussians)
        dev = {utterance.id for utterance in self.corpus.dev}
        self.skip("train", {name: cause for name, cause in trained.skipped.items() if name not in dev})
        self.skip("dev", trained.skipped)
        last = trained.passes[-1]
        summary = "trained %d models in %d passes: log-likelihood %.3f a frame, %d beams widened in the last"
        log.info(summary, len(model.hmms), len(trained.passes), last.log_likelihood, last.retried)
        return trained

    def save(self, name: str, system: Part) -> None:
        """Write a system, a vote or a set of tiers, and check that it opens with the same scores."""
        folder = self.folder / name / "model"
        save(system, folder)
        if is_first_rank():
            verify(system, folder, self.corpus.train, self.device)
