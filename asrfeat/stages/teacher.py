"""A Gaussian system whose alignment starts whatever is trained next."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from jaxtyping import Int
from torch import Tensor

from asrfeat.frontend.speech import Speech
from asrfeat.hmm.model import AcousticModel
from asrfeat.kernels.values import Posteriors
from asrfeat.runs.features import Features
from asrfeat.runs.run import Run
from asrfeat.search.state_path import StatePath
from asrfeat.stages.aligned import Aligned, Said
from asrfeat.stages.monophones import PAUSES, aligning_monophones, train_monophones
from asrfeat.stages.phone_times import PhoneTimes, find_phone_times
from asrfeat.systems.aligning import align_words


class Teacher:
    """Its alignments are made when they are first asked for. `teaching.py` trains new models from them.

    Args:
        run: gives the lexicon and the beam.
        features: that the model was trained on.
        model: aligns them.
        root: the monophone system that this one descends from. Its pdfs come first in every later model.
        said: counts the pronunciations and pauses in the alignment that this model started from.
    """

    def __init__(
        self,
        run: Run,
        features: Features,
        model: AcousticModel,
        root: "Teacher | None" = None,
        said: Said | None = None,
    ) -> None:
        self.run, self.features, self.model = run, features, model
        self.root = root or self
        self.said = said or Said()

    @staticmethod
    def monophones(run: Run, features: Features, only_to_align: bool = False) -> "Teacher":
        train = aligning_monophones if only_to_align else train_monophones
        return Teacher(run, features, train(run, features.train, run.model.gaussians, run.corpus.lexicon))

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
    def phone_times(self) -> PhoneTimes:
        return find_phone_times(self.run, lambda: (self.model, self.features))

    @cached_property
    def parents(self) -> Int[Tensor, " pdfs"]:
        """The monophone pdf that each pdf is a variant of."""
        parents = np.arange(self.model.emission.pdfs)
        monophones = self.root.model.hmms
        for name, unit in self.model.context.units(monophones).items():
            parents[list(self.model.hmms[name].pdfs)] = monophones[unit].pdfs
        return self.features.train.frames.index(parents)

    @cached_property
    def variants(self) -> tuple[list[int], list[float]]:
        """Each pdf's parent and training frames, as Gaussian sharing takes them."""
        return self.parents.tolist(), self.alignment.pdf.bincount(minlength=len(self.parents)).tolist()

    def followed_by(self, features: Features, model: AcousticModel, said: Said) -> "Teacher":
        return Teacher(self.run, features, model, self.root, said)

    def with_features(self, features: Features, model: AcousticModel | None = None) -> "Teacher":
        """The same training alignment beside other features of the same speech, or another model, to learn from."""
        other = Teacher(self.run, features, model or self.model, self.root)
        other.aligned = self.aligned.resampled(self.features.train.frames, features.train.frames)
        return other

    def at_rate_of(self, features: Features) -> "Teacher":
        """With its alignments on the frames of these features, where they have another frame shift."""
        if features.train.frames.rate == self.features.train.frames.rate:
            return self
        other = self.with_features(features)
        other.dev_aligned = self.dev_aligned.resampled(self.features.dev.frames, features.dev.frames)
        return other

    def _aligned(self, speech: Speech) -> Aligned:
        return Aligned.of(speech, self._paths, list(self.root.model.hmms), PAUSES.units)

    def _paths(self, speech: Speech) -> Sequence[StatePath | None]:
        with self.run.results.timed("train"):
            return align_words(self.model, speech, self.run.corpus.lexicon, PAUSES, self.run.training.beam)
