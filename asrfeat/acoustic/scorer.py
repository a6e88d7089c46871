"""The one thing that the search, the aligner and the tuner ask of an acoustic model: a table of scores."""

from typing import Self

from jaxtyping import Float
from torch import Tensor

from asrfeat.frontend.frames import Frames
from asrfeat.kernels.backend import backend
from asrfeat.kernels.values import BlockScorer, Scores
from asrfeat.parts.part import Part


class Scorer(Part):
    """Turns features into a score for each of a numbered set of units, which are called pdfs whatever they are.

    A subclass writes `pdfs`, `parameter_count` and `forward`. One that looks at neighbouring frames, or that has a
    frame shift of its own, does that part of its work in `encode`. The scores may have any scale: see `scale.py`.

    Attributes:
        usual_misfit: how far the right pdf usually lies below a frame's best, as a share of the way down to the mean.
            The aligner allows for it.
    """

    usual_misfit = 0.0

    @property
    def pdfs(self) -> int:
        raise NotImplementedError

    @property
    def parameter_count(self) -> int:
        raise NotImplementedError

    def encode(self, features: Frames) -> Frames:
        """What `forward` takes: one row for each frame of scores."""
        return features

    def forward(self, features: Float[Tensor, "frames dim"]) -> Float[Tensor, "frames pdfs"]:
        """The score of every pdf at every frame. Each row is scored by itself."""
        raise NotImplementedError

    def block_scorer(self, features: Float[Tensor, "frames dim"]) -> BlockScorer | None:
        """A way for the CPU search to score only the pdfs in its beam. Without one, it gets the whole table."""
        return None

    def at_scale(self, scale: float) -> Self:
        """It is told the scale that was measured. One that sums over alternatives may weigh them to suit that."""
        return self

    def table(self, features: Frames) -> Scores:
        """Every pdf at every frame, on the scorer's own scale. `AcousticModel.table` gives standard units."""
        encoded = self.encode(features)
        return as_scores(encoded.with_values(self(encoded.values)))

    def scores(self, features: Frames) -> Scores:
        """The same, but left for the search to compute on demand where that is possible."""
        on_demand = self.block_scorer(features.values) if backend(features.values.device) == "numba" else None
        return self.table(features) if on_demand is None else as_scores(features)._replace(scorer=on_demand)


def as_scores(table: Frames) -> Scores:
    return Scores(table.values, table.lengths, None, table.frame_shift, table.start)
