"""Training every system of the experiment in the same way, from the alignment of one GMM system."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch

from asrfeat.emissions.base import Emission
from asrfeat.emissions.hmm2 import Hmm2
from asrfeat.frontend.speech import Speech
from asrfeat.hmm.backoff import BackOff
from asrfeat.hmm.em import Schedule
from asrfeat.hmm.examples import Examples
from asrfeat.hmm.model import AcousticModel
from asrfeat.kernels.values import Posteriors
from asrfeat.recipes.hmm2.settings import Settings
from asrfeat.runs.features import Features
from asrfeat.runs.run import Run
from asrfeat.search.state_path import as_posteriors
from asrfeat.stages.evaluation import Trial, recogniser
from asrfeat.stages.monophones import PAUSES, flat_gmm, mixture_limits, train_monophones
from asrfeat.systems.aligning import align
from asrfeat.systems.system import System


class Candidate(NamedTuple):
    """A system that is trained and tuned, but not yet tested.

    Attributes:
        system: With the search options that dev chose.
        features: Those that it was trained on.
        dev_error_rate: In per cent.
    """

    system: System
    features: Features
    dev_error_rate: float


class PaperTrainer:
    """Holds the GMM monophones, and the alignment and the triphones that all systems take from them.

    Args:
        run: Gives the corpus and the training schedule, and receives the results.
        settings: The experiment's settings.
        baseline: The features of the GMM system.
    """

    def __init__(self, run: Run, settings: Settings, baseline: Features) -> None:
        self.run = run
        self.settings = settings
        self.baseline = baseline
        self.monophones = train_monophones(run, baseline.train)
        examples = self.examples(baseline.train)
        with run.results.timed("train"):
            aligned = align(self.monophones, examples, run.training.beam)
        self.alignment = as_posteriors(aligned, examples.speech.frames)
        units = [[unit.label for unit in hypothesis.units] for hypothesis in aligned]
        count = settings.triphone_count
        self.context = BackOff.counted(units, threshold=count) if count else None

    def examples(self, speech: Speech) -> Examples:
        return Examples.of_words(speech, self.run.corpus.lexicon, PAUSES)

    def gmm(self) -> Candidate:
        model = self._in_context(self.monophones, self.examples(self.baseline.train), self.run.training)
        return self._tuned(model, self.baseline)

    def robust_gmm(self, features: Features) -> Candidate:
        """On other features than the baseline's, so it starts from the alignment, as the second passes do."""
        examples = self.examples(features.train)
        flat = flat_gmm(self.run, self.monophones.emission.pdfs, examples.speech)
        start = flat.updated(flat.accumulate(examples.speech.frames.values, self.alignment))
        return self._tuned(self._trained(start, examples, self.run.model.gaussians, self.run.training), features)

    def hmm2(self, features: Features, index: bool) -> Candidate:
        """Trained on all paths, unless training is by Viterbi; decoded on the best path at both levels."""
        examples = self.examples(features.train)
        run = self.run
        with run.results.timed("train"):
            flat = self._flat_hmm2(self.monophones.emission.pdfs, features.train, index)
            start = flat.with_fitted_bands(examples.speech.frames.values, self.alignment, index)
        start = start.replace(viterbi=run.training.method == "viterbi")
        model = self._trained(start, examples, self.settings.gaussians, run.training)
        return self._tuned(_with_viterbi(model, True), features)

    def second_pass(self, features: Features, segmentation_columns: int) -> Candidate:
        """A conventional HMM. The last columns take few values, so their variances get a floor of their own."""
        examples = self.examples(features.train)
        settings = self.settings
        pdfs = self.monophones.emission.pdfs
        values = examples.speech.frames.values
        flat = flat_gmm(self.run, pdfs, examples.speech)
        floor = flat.variance_floor.clone()
        floor[-segmentation_columns:] = settings.second_floor * flat.variances[0, -segmentation_columns:]
        schedule = self.run.training
        if segmentation_columns == len(floor) and schedule.beam:
            schedule = replace(schedule, beam=settings.second_beam)
        start = flat.replace(variance_floor=floor).updated(flat.accumulate(values, self.alignment))
        return self._tuned(self._trained(start, examples, self.run.model.gaussians, schedule), features)

    @torch.no_grad()
    def single(self, speech: Speech) -> Hmm2:
        """One frequency HMM for all frames, whatever their labels."""
        values = speech.frames.values
        settings = self.settings
        hmm = self._flat_hmm2(1, speech, settings.single_index)
        frame = speech.frames.index(np.arange(len(values)))
        everything = Posteriors(frame, torch.zeros_like(frame), torch.ones_like(frame).double())
        # Normalised bands all look alike, so the states start as rising and falling slopes in turn: HLHL.
        means = hmm.gmm.means.clone()
        signs = (-1) ** torch.arange(settings.bands, device=values.device)
        means[: settings.bands, 0] += signs * hmm.gmm.variances[: settings.bands, 0].sqrt()
        hmm = hmm.replace(gmm=hmm.gmm.replace(means=means))
        with self.run.results.timed("train"):
            for power in range((settings.single_gaussians - 1).bit_length() + 1):
                hmm = hmm.grown(min(2**power, settings.single_gaussians), everything.weight.sum()[None])
                for _ in range(settings.single_passes):
                    hmm = hmm.updated(hmm.accumulate(values, everything))
        return hmm

    def evaluate(self, name: str, candidate: Candidate, **details: object) -> System:
        """Refit on dev too, if so configured, then test. Gives the system as it was tested."""
        system = candidate.system
        training = self.run.training
        learning = system.replace(model=_with_viterbi(system.model, training.method == "viterbi"))
        trial = Trial(self.run, learning, *candidate[1:]).refitted()
        decoding = trial.system.replace(model=_with_viterbi(trial.system.model, True))
        return replace(trial, system=decoding).tested(name, **details).system

    def _flat_hmm2(self, pdfs: int, speech: Speech, index: bool) -> Hmm2:
        settings = self.settings
        floor = self.run.model.variance_floor
        index_floor = settings.index_floor if index else None
        return Hmm2.flat(
            pdfs,
            speech.frames.values,
            settings.coefficients,
            settings.looped,
            floor,
            index_floor,
            **mixture_limits(self.run),
        )

    def _trained(self, emission: Emission, examples: Examples, gaussians: int, schedule: Schedule) -> AcousticModel:
        monophones = self.run.train(
            self.monophones.replace(emission=emission, scale=1.0), examples, gaussians, schedule
        ).model
        return self._in_context(monophones, examples, schedule)

    def _in_context(self, monophones: AcousticModel, examples: Examples, schedule: Schedule) -> AcousticModel:
        if self.context is None:
            return monophones
        triphones = monophones.cloned(self.context.sources(monophones.hmms), self.context)
        return self.run.train(triphones, examples, schedule=schedule).model

    def _tuned(self, model: AcousticModel, features: Features) -> Candidate:
        trial = Trial.tuned(self.run, recogniser(self.run, features, model), features)
        return Candidate(trial.system, features, trial.dev_error_rate)


def _with_viterbi(model: AcousticModel, viterbi: bool) -> AcousticModel:
    emission = model.emission
    return model.replace(emission=emission.replace(viterbi=viterbi)) if isinstance(emission, Hmm2) else model
