"""Fixed linear maps of each frame, and those that are fitted to training data."""

import torch
from jaxtyping import Float
from torch import Tensor

from asrfeat.errors import InputError
from asrfeat.frontend.base import FrontEnd
from asrfeat.frontend.frames import Frames
from asrfeat.frontend.normalise import SMALLEST_VARIANCE

ROWS_AT_ONCE = 1 << 14


class Affine(FrontEnd, kind="affine"):
    """(frame - origin) @ matrix."""

    def __init__(self, matrix: Float[Tensor, "dim out"], origin: Float[Tensor, " dim"] | None = None) -> None:
        super().__init__()
        self.matrix, self.origin = matrix, origin

    def forward(self, frames: Frames) -> Frames:
        if frames.dim != len(self.matrix):
            raise InputError(f"a linear map of {len(self.matrix)} values was given frames of {frames.dim}")
        return frames.with_values((frames.values if self.origin is None else frames.values - self.origin) @ self.matrix)


def whitening(training: Frames) -> Affine:
    """The principal components, largest first, each with unit variance. One that has no variance becomes zero."""
    mean = training.values.mean(0)
    blocks = ((block - mean).double() for block in training.values.split(ROWS_AT_ONCE))
    variances, axes = torch.linalg.eigh(sum(block.T @ block for block in blocks) / len(training.values))
    scale = torch.where(variances > SMALLEST_VARIANCE, variances.rsqrt(), 0)
    return Affine((axes * scale).flip(1).to(mean.dtype), mean)
