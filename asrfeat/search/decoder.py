"""The one interface of decoders. They know an acoustic model only by its HMMs and its scores."""

from collections.abc import Callable, Sequence
from copy import copy
from typing import Literal, Protocol, Self, TypeVar

from asrfeat.hmm.model import AcousticModel
from asrfeat.kernels.values import Scores
from asrfeat.search.hypothesis import Hypothesis
from asrfeat.search.lattice import Lattice
from asrfeat.search.options import SearchOptions

T = TypeVar("T")
Words = tuple[str, ...]
# Every hypothesis has its words and units, with their times. Confidences and states may take a further search.
Detail = Literal["times", "confidences", "states"]


class ScoredSpeech(Protocol):
    def each(self, work: Callable[[Scores], list[T]], keep: bool = False) -> list[T]:
        """What `work` makes of each utterance, from batches of scores. `keep` says that they will be needed again."""


class Trials(Protocol):
    """The words that some speech would get under other weights. This is all that the tuner asks of a decoder."""

    exact: bool  # if not, the words come from lattices, which hold the best path only near the weights that made them

    def words(self, settings: Sequence[SearchOptions]) -> list[list[Words]]:
        """For each of the settings, which differ only in their weight and penalty, the words of each utterance."""


class Decoder:
    """What a decoder builds depends on the shape of its model's HMMs, and not on their parameters."""

    model: AcousticModel

    def decode(self, scores: Scores, options: SearchOptions, detail: Detail = "times") -> list[Hypothesis]:
        """The best words of each utterance."""
        raise NotImplementedError

    def lattices(
        self, scores: Scores, options: SearchOptions, tokens: int = 3, width: float | None = None
    ) -> list[Lattice]:
        """The paths within `width` of each utterance's best, which is `decode`'s.

        Args:
            tokens: the rivals that each state of a compiled graph keeps. A prefix tree keeps them all.
            width: by default `options.rivals_width`.
        """
        raise NotImplementedError

    def trials(self, speech: ScoredSpeech, options: SearchOptions) -> Trials:
        """Ready to try settings near these options."""
        raise NotImplementedError

    def for_model(self, model: AcousticModel) -> Self | None:
        """The same decoder with other parameters, or None if the model has another shape."""
        if not model.has_shape_of(self.model):
            return None
        other = copy(self)
        other.model = model
        return other
