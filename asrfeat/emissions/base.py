"""What the EM loop and the decoder ask of a family of output distributions."""

from collections.abc import Sequence
from typing import Self

from jaxtyping import Float
from torch import Tensor

from asrfeat.frontend.frames import Frames
from asrfeat.kernels.backend import backend
from asrfeat.kernels.values import BlockScorer, Posteriors, Scores
from asrfeat.parts.part import Part

Statistics = dict[str, Tensor]  # float64, and additive over frames


class Emission(Part):
    """A numbered set of output distributions (pdfs)."""

    slack = 0.0  # how far the right pdf usually lies from a frame's best, as a share of the way down to the mean

    @property
    def pdfs(self) -> int:
        raise NotImplementedError

    @property
    def parameter_count(self) -> int:
        raise NotImplementedError

    @property
    def has_hidden_choices(self) -> bool:
        """Whether a second update from the same posteriors can change anything."""
        return True

    def forward(self, features: Float[Tensor, "frames dim"]) -> Float[Tensor, "frames pdfs"]:
        """The log-likelihood of every frame under every pdf."""
        raise NotImplementedError

    def table(self, frames: Frames) -> Float[Tensor, "frames pdfs"]:
        """The same for whole utterances. A family whose scores depend on neighbouring frames needs their bounds."""
        return self(frames.values)

    def accumulate(self, features: Float[Tensor, "frames dim"], posteriors: Posteriors) -> Statistics:
        """The E-step."""
        raise NotImplementedError

    def updated(self, statistics: Statistics) -> Self:
        """The M-step. A pdf with too little data keeps its parameters."""
        raise NotImplementedError

    def select(self, pdfs: Sequence[int]) -> Self:
        """Copies of some pdfs, in that order. A pdf that is listed twice gives two that train apart."""
        raise NotImplementedError

    def grown(self, gaussians: int, occupancy: Float[Tensor, " pdfs"]) -> Self:
        """Mixtures split towards that size, where the data allow. A family that has nothing to split returns itself."""
        return self

    def block_scorer(self, features: Float[Tensor, "frames dim"]) -> BlockScorer | None:
        """A way for the CPU search to score only the pdfs in its beam. Without one, it gets the whole table."""
        return None

    def scores(self, frames: Frames) -> Scores:
        scorer = self.block_scorer(frames.values) if backend(frames.values.device) == "numba" else None
        return Scores(self.table(frames) if scorer is None else frames.values, frames.lengths, scorer)
