"""A GMM system whose alignment starts whatever is trained next."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from jaxtyping import Int
from torch import Tensor

from asrfeat.emissions.base import Emission
from asrfeat.emissions.tables import Tables
from asrfeat.frontend.speech import Speech
from asrfeat.frontend.spool import concatenated, pieces
from asrfeat.hmm.em import grown_on, updated_on
from asrfeat.hmm.examples import Examples
from asrfeat.hmm.model import AcousticModel
from asrfeat.kernels.values import Posteriors
from asrfeat.language.lexicon import Lexicon, with_probabilities
from asrfeat.runs.run import Features, Run
from asrfeat.runs.settings import checked
from asrfeat.search.graph_decoder import align_words
from asrfeat.search.state_path import StatePath
from asrfeat.stages.aligned import Aligned, Said
from asrfeat.stages.evaluation import recogniser
from asrfeat.stages.monophones import (
    PAUSES,
    Homophones,
    aligning_monophones,
    decoding_lexicon,
    flat_gmm,
    train_monophones,
)
from asrfeat.stages.phone_times import PhoneTimes, find_phone_times
from asrfeat.systems.system import System

UPDATES = 4  # after each doubling of the mixtures, on a fixed alignment


def homophones(run: Run) -> Homophones:
    return checked(run.config["homophones"], Homophones, "homophones")


class Option:
    """An option of a config group, with its settings."""

    @property
    def divides(self) -> bool:
        """Whether it can learn from frames that are divided among the ranks."""
        return False

    def check(self, run: Run) -> None:
        """Refuse, before any training, what cannot work."""


class Teacher:
    """`root` is the monophone system that this one descends from. Its pdfs come first in every later model.

    `said` counts the pronunciations in the alignment that this one started from.
    """

    def __init__(self, run: Run, features: Features, model: AcousticModel, root: "Teacher | None" = None) -> None:
        self.run, self.features, self.model, self.root = run, features, model, root or self
        self.said = Said()

    @staticmethod
    def monophones(run: Run, only_to_align: bool = False) -> "Teacher":
        homophones(run)  # a wrong value should stop the run before any training
        features = run.features()
        train = aligning_monophones if only_to_align else train_monophones
        return Teacher(run, features, train(run, features.train, run.model.gaussians, run.corpus.lexicon))

    @cached_property
    def lexicon(self) -> Lexicon:
        return decoding_lexicon(self.run, self.features.train, homophones(self.run))

    @cached_property
    def paths(self) -> Sequence[StatePath | None]:
        """One for each training utterance."""
        return self._paths(self.features.train)

    @cached_property
    def aligned(self) -> Aligned:
        return self._aligned(self.features.train)

    @cached_property
    def alignment(self) -> Posteriors:
        return self.aligned.posteriors

    @cached_property
    def dev_aligned(self) -> Aligned:
        return self._aligned(self.features.dev)

    @cached_property
    def dev_alignment(self) -> Posteriors:
        return self.dev_aligned.posteriors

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

    @cached_property
    def variants(self) -> tuple[list[int], list[float]]:
        """Each pdf's parent and training frames, as Gaussian sharing takes them."""
        return self.parents.tolist(), self.alignment.pdf.bincount(minlength=len(self.parents)).tolist()

    def system(self, features: Features, model: AcousticModel) -> System:
        """Beside an n-gram, pronunciations have probabilities. In a loop they would upset the order of homophones."""
        system = recogniser(self.run, features, model, self.root.lexicon)
        return system.replace(lexicon=with_probabilities(system.lexicon, self.said)) if system.ngram else system

    def examples(self, speech: Speech) -> Examples:
        return Examples.of_words(speech, self.run.corpus.lexicon, PAUSES)

    def taught(self, flat: Emission, features: Features, gaussians: int, beam: float = 1.0) -> AcousticModel:
        """The same HMMs with another emission, which is given as untrained monophone pdfs. `beam` scales the run's.

        Each pdf starts from its phone's, so a context that never occurs still has a model.
        """
        frames, parents, run = features.train.frames, self.parents, self.run
        with run.results.timed("train"):
            pdfs = concatenated(parents[some] for (some,) in pieces(self.alignment.pdf))
            emission = updated_on(flat, frames, self.alignment._replace(pdf=pdfs))
            if len(parents) > flat.pdfs:
                emission = emission.select(parents.tolist())
                emission = emission.replace(parents=parents) if isinstance(emission, Tables) else emission
                emission = updated_on(emission, frames, self.alignment)
            if run.preset.fixed_alignment:
                emission, gaussians = grown_on(emission, frames, self.alignment, gaussians, UPDATES), 1
        examples = self.examples(features.train)
        return run.train(self.model.replace(emission=emission), examples, gaussians, run.schedule(beam)).model

    def on(self, features: Features) -> "Teacher":
        """New Gaussians, for other features of the same frames."""
        flat = flat_gmm(self.run, self.root.model.emission.pdfs, features.train)
        return self.after(features, self.taught(flat, features, self.run.model.gaussians), self.aligned.said)

    def suited_to(self, features: Features) -> "Teacher":
        return self if features is self.features else self.on(features)

    def settled(self) -> "Teacher":
        """After the passes again. Mixtures that were grown on a fixed alignment have had few."""
        return self.after(
            self.features, self.run.train(self.model, self.examples(self.features.train)).model, self.said
        )

    def after(self, features: Features, model: AcousticModel, said: Said) -> "Teacher":
        other = Teacher(self.run, features, model, self.root)
        other.said = said
        return other

    def with_features(self, features: Features, model: AcousticModel | None = None) -> "Teacher":
        """The same alignment beside other features of the same frames, or another model, to build a context from."""
        other = Teacher(self.run, features, model or self.model, self.root)
        other.aligned = self.aligned
        return other

    def _aligned(self, speech: Speech) -> Aligned:
        return Aligned.of(speech, self._paths, list(self.root.model.hmms), PAUSES.units)

    def _paths(self, speech: Speech) -> Sequence[StatePath | None]:
        with self.run.results.timed("train"):
            return align_words(self.model, speech, self.run.corpus.lexicon, PAUSES, self.run.training.beam)
