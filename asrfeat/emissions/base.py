"""What the EM loop asks of a family of output distributions, besides their scores."""

from collections.abc import Sequence
from typing import Self

from jaxtyping import Float
from torch import Tensor

from asrfeat.acoustic.scorer import Scorer
from asrfeat.kernels.values import Posteriors

Statistics = dict[str, Tensor]  # float64, and additive over frames


class Emission(Scorer):
    """A scorer whose pdfs are output distributions that EM can train. Its `forward` gives their log-likelihoods."""

    @property
    def has_hidden_choices(self) -> bool:
        """Whether a second update from the same posteriors can change anything."""
        return True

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
