"""A GMM system whose alignment starts whatever is trained next."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import torch
from jaxtyping import Int
from torch import Tensor

from asrfeat.emissions.base import Emission
from asrfeat.emissions.tables import Tables
from asrfeat.frontend.speech import Speech
from asrfeat.hmm.em import grown_on
from asrfeat.hmm.examples import Examples
from asrfeat.hmm.model import AcousticModel
from asrfeat.kernels.values import Posteriors
from asrfeat.language.lexicon import Lexicon
from asrfeat.runs.run import Features, Run
from asrfeat.runs.settings import checked
from asrfeat.search.decoder import align_words
from asrfeat.search.hypothesis import Hypothesis, as_posteriors
from asrfeat.search.system import System
from asrfeat.stages.evaluation import recogniser
from asrfeat.stages.monophones import PAUSES, Homophones, decoding_lexicon, first_monophones, flat_gmm, train_monophones
from asrfeat.stages.phone_times import PhoneTimes, find_phone_times
from asrfeat.stages.sizes import FIRST_GAUSSIANS, is_large

UPDATES = 4  # after each doubling of the mixtures, on a large corpus


def homophones(run: Run) -> Homophones:
    return checked(run.config["homophones"], Homophones, "homophones")


class Option:
    """An option of a config group, with its settings."""

    def check(self, run: Run) -> None:
        """Refuse, before any training, what cannot work."""


class Teacher:
    """`root` is the monophone system that this one descends from. Its pdfs come first in every later model."""

    def __init__(self, run: Run, features: Features, model: AcousticModel, root: "Teacher | None" = None) -> None:
        self.run, self.features, self.model, self.root = run, features, model, root or self

    @staticmethod
    def monophones(run: Run, only_to_align: bool = False) -> "Teacher":
        homophones(run)  # a wrong value should stop the run before any training
        features = run.features()
        if only_to_align and is_large(features.train):
            size = min(run.model.gaussians, FIRST_GAUSSIANS)
            return Teacher(run, features, first_monophones(run, features.train, size, run.corpus.lexicon))
        return Teacher(run, features, train_monophones(run, features.train))

    @cached_property
    def lexicon(self) -> Lexicon:
        return decoding_lexicon(self.run, self.features.train, homophones(self.run))

    @cached_property
    def paths(self) -> Sequence[Hypothesis | None]:
        """One for each training utterance."""
        return self._paths(self.features.train)

    @cached_property
    def alignment(self) -> Posteriors:
        return as_posteriors(self.paths, self.features.train.frames)

    @cached_property
    def dev_alignment(self) -> Posteriors:
        return as_posteriors(self._paths(self.features.dev), self.features.dev.frames)

    @cached_property
    def phone_times(self) -> PhoneTimes:
        return find_phone_times(self.run, lambda: (self.model, self.features))

    @cached_property
    def parents(self) -> Int[Tensor, " pdfs"]:
        """The monophone pdf that each pdf is a variant of."""
        parents, units = np.arange(self.model.emission.pdfs), self.root.model.hmms
        for name, unit in self.model.context.units(units).items():
            parents[list(self.model.hmms[name].pdfs)] = units[unit].pdfs
        return self.features.train.frames.index(parents)

    def system(self, features: Features, model: AcousticModel) -> System:
        return recogniser(self.run, features, model, self.root.lexicon)

    def examples(self, speech: Speech) -> Examples:
        return Examples.of_words(speech, self.run.corpus.lexicon, PAUSES)

    def taught(self, flat: Emission, features: Features, gaussians: int, beam: float = 1.0) -> AcousticModel:
        """The same HMMs with another emission, which is given as untrained monophone pdfs. `beam` scales the run's.

        Each pdf starts from its phone's, so a context that never occurs still has a model.
        """
        values, parents, run = features.train.frames.values, self.parents, self.run
        with run.results.timed("train"), torch.no_grad():
            emission = flat.updated(flat.accumulate(values, self.alignment._replace(pdf=parents[self.alignment.pdf])))
            if len(parents) > flat.pdfs:
                emission = emission.select(parents.tolist())
                emission = emission.replace(parents=parents) if isinstance(emission, Tables) else emission
                emission = emission.updated(emission.accumulate(values, self.alignment))
            if is_large(features.train):
                emission, gaussians = grown_on(emission, features.train.frames, self.alignment, gaussians, UPDATES), 1
        examples = self.examples(features.train)
        return run.train(self.model.replace(emission=emission), examples, gaussians, run.schedule(beam)).model

    def on(self, features: Features) -> "Teacher":
        """New Gaussians, for other features of the same frames."""
        flat = flat_gmm(self.run, self.root.model.emission.pdfs, features.train)
        return Teacher(self.run, features, self.taught(flat, features, self.run.model.gaussians), self.root)

    def with_features(self, features: Features) -> "Teacher":
        """The same alignment beside other features of the same frames, to build a context from."""
        other = Teacher(self.run, features, self.model, self.root)
        other.paths, other.alignment = self.paths, self.alignment
        return other

    def _paths(self, speech: Speech) -> Sequence[Hypothesis | None]:
        with self.run.results.timed("train"):
            return align_words(self.model, speech, self.run.corpus.lexicon, PAUSES, self.run.training.beam)
