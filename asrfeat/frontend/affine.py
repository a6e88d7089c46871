"""Fixed linear maps of each frame, and those that are fitted to training data."""

import torch
from jaxtyping import Float
from torch import Tensor

from asrfeat.errors import InputError
from asrfeat.frontend.base import FrontEnd
from asrfeat.frontend.frames import Frames
from asrfeat.frontend.normalise import SMALLEST_VARIANCE
from asrfeat.frontend.spool import pieces

ROWS_AT_ONCE = 1 << 14


class Affine(FrontEnd, kind="affine"):
    """Maps each frame to (frame - origin) @ matrix.

    Args:
        matrix: [dim, out].
        origin: [dim], or None for zero.
    """

    def __init__(self, matrix: Float[Tensor, "dim out"], origin: Float[Tensor, " dim"] | None = None) -> None:
        super().__init__()
        self.matrix = matrix
        self.origin = origin

    def forward(self, frames: Frames) -> Frames:
        if frames.dim != len(self.matrix):
            raise InputError(f"a linear map of {len(self.matrix)} values was given frames of {frames.dim}")
        centred = frames.values if self.origin is None else frames.values - self.origin
        return frames.with_values(centred @ self.matrix)


def whitening(training: Frames) -> Affine:
    """The principal components, largest first, each with unit variance. One that has no variance becomes zero."""
    mean = training.moments()[1]
    scatter = mean.new_zeros(len(mean), len(mean), dtype=torch.float64)
    for (rows,) in pieces(training.values, rows=ROWS_AT_ONCE):
        centred = (rows - mean).double()
        scatter += centred.T @ centred
    scatter, count = training.pooled(scatter, scatter.new_tensor(len(training.values)))
    variances, axes = torch.linalg.eigh(scatter / count)
    scale = torch.where(variances > SMALLEST_VARIANCE, variances.rsqrt(), 0)
    return Affine((axes * scale).flip(1).to(mean.dtype), mean)
