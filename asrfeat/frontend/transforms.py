"""Linear maps that are estimated from aligned frames: LDA, MLLT and fMLLR.

MLLT and fMLLR are solved a row at a time, as in Gales, "Maximum likelihood linear transformations for HMM-based speech
recognition".
"""

from typing import cast

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor
from torch.nn.functional import pad

from asrfeat.frontend.affine import ROWS_AT_ONCE, Affine, whitening
from asrfeat.frontend.frames import Frames
from asrfeat.frontend.spool import pieces
from asrfeat.kernels.backend import implementation

MLLT_ROUNDS = 20
PRIOR_FRAMES = 10.0  # each class's covariance is smoothed with this many frames of the average covariance
SMALLEST_SPREAD = 1e-4  # within the classes, as a share of a direction's whole variance


def lda(training: Frames, rows: Int[Tensor, " labelled"], classes: Int[Tensor, " labelled"], dim: int) -> Affine:
    """The `dim` directions that best part the classes, the best first, each with unit variance within a class."""
    white = whitening(training)
    mean = cast(Tensor, white.origin)
    basis = white.matrix[:, white.matrix.any(0)].double()  # without the zero columns of linearly dependent features
    count = _counts(training, classes)
    sums = basis.new_zeros(len(count), basis.shape[1])
    total = basis.new_zeros(*basis.shape[1:] * 2)
    for block_rows, block_classes in pieces(rows, classes, rows=ROWS_AT_ONCE):
        x = (training.values[block_rows] - mean).double() @ basis
        sums = sums.index_add_(0, block_classes, x)
        total = total + x.T @ x
    sums, total, count = training.pooled(sums, total, count.double())
    within = (total - sums.T @ (sums / count.clamp(min=1)[:, None])) / count.sum()
    variances, axes = torch.linalg.eigh(within)  # the total variance is 1, so the smallest separate best
    matrix = basis @ axes[:, :dim] * variances[:dim].clamp(min=SMALLEST_SPREAD).rsqrt()
    return Affine(matrix.to(training.values.dtype), mean)


def _counts(training: Frames, classes: Int[Tensor, " labelled"]) -> Int[Tensor, " classes"]:
    """This rank's frames in each class, with a place for every class that any rank has."""
    return classes.bincount(minlength=max(training.all_gather([len(classes.bincount())])))


def mllt(
    features: Float[Tensor, "frames dim"] | Frames, rows: Int[Tensor, " labelled"], classes: Int[Tensor, " labelled"]
) -> Float[Tensor, "dim dim"]:
    """The map, applied on the right, under which one diagonal Gaussian for each class loses least likelihood."""
    training = features if isinstance(features, Frames) else Frames(features, np.array([len(features)]), ("",))
    values = training.values
    groups = rows[classes.argsort()].split(_counts(training, classes).tolist())
    padded = (pad(values[group].double(), (0, 1), value=1.0) for group in groups)
    (sums,) = training.pooled(torch.stack([x.T @ x for x in padded]))
    sums = sums[sums[:, -1, -1] > 0]
    count, first = sums[:, -1, -1], sums[:, :-1, -1:]
    scatter = sums[:, :-1, :-1] - first @ first.mT / count[:, None, None]
    matrix = torch.eye(training.dim).to(sums)
    average = scatter.sum(0) / count.sum() + SMALLEST_SPREAD * matrix
    covariance = (scatter + PRIOR_FRAMES * average) / (count + PRIOR_FRAMES)[:, None, None]
    for _ in range(MLLT_ROUNDS):
        variances = ((matrix @ covariance) * matrix).sum(2)
        quadratic = torch.einsum("ci,cjk->ijk", count[:, None] / variances, covariance)
        matrix = best_rows(matrix[None], quadratic[None], torch.zeros_like(matrix)[None], count.sum()[None], 2)[0]
    return matrix.T.to(values.dtype)


def best_rows(
    start: Float[Tensor, "batch dim columns"],
    quadratic: Float[Tensor, "batch dim columns columns"],
    linear: Float[Tensor, "batch dim columns"],
    count: Float[Tensor, " batch"],
    sweeps: int,
) -> Float[Tensor, "batch dim columns"]:
    """Climb `count * log det(W[:, :dim]) + sum(W * linear) - sum_i(W[i] @ quadratic[i] @ W[i]) / 2`."""
    inverses = torch.linalg.inv(quadratic)
    unconstrained = (inverses @ linear[..., None])[..., 0]
    return implementation("transforms", start.device).swept(start, inverses, unconstrained, count, sweeps)
