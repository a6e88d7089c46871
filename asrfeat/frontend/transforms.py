"""Linear maps that are estimated from aligned frames: LDA, MLLT and fMLLR.

MLLT and fMLLR are solved a row at a time, as in Gales, "Maximum likelihood linear transformations for HMM-based speech
recognition".
"""

import torch
from jaxtyping import Float, Int
from torch import Tensor

from asrfeat.frontend.affine import ROWS_AT_ONCE, Affine, whitening
from asrfeat.frontend.frames import Frames

MLLT_ROUNDS = 20
PRIOR_FRAMES = 10.0  # of the average class, pooled with each class's own covariance
SMALLEST_SPREAD = 1e-4  # within the classes, as a share of a direction's whole variance


def lda(training: Frames, rows: Int[Tensor, " labelled"], classes: Int[Tensor, " labelled"], dim: int) -> Affine:
    """The `dim` directions that best part the classes, the best first, each with unit variance within a class."""
    white, mean = whitening(training), training.values.mean(0)
    basis = white.matrix[:, white.matrix.any(0)].double()  # spliced derivatives can depend on each other
    sums, total = basis.new_zeros(int(classes.max()) + 1, basis.shape[1]), basis.new_zeros(*basis.shape[1:] * 2)
    for some, own in zip(rows.split(ROWS_AT_ONCE), classes.split(ROWS_AT_ONCE), strict=True):
        x = (training.values[some] - mean).double() @ basis
        sums, total = sums.index_add_(0, own, x), total + x.T @ x
    between = sums.T @ (sums / classes.bincount().clamp(min=1)[:, None])
    spread, axes = torch.linalg.eigh((total - between) / len(rows))  # all the data has unit variance, so least is best
    matrix = basis @ axes[:, :dim] * spread[:dim].clamp(min=SMALLEST_SPREAD).rsqrt()
    return Affine(matrix.to(training.values.dtype), mean)


def mllt(
    features: Float[Tensor, "frames dim"], rows: Int[Tensor, " labelled"], classes: Int[Tensor, " labelled"]
) -> Float[Tensor, "dim dim"]:
    """The map, applied on the right, under which one diagonal Gaussian for each class loses least likelihood."""
    count = classes.bincount()
    groups = (features[own].double() for own in rows[classes.argsort()].split(count[count > 0].tolist()))
    scatter, count = torch.stack([(x - x.mean(0)).T @ (x - x.mean(0)) for x in groups]), count[count > 0].double()
    matrix = torch.eye(features.shape[1]).to(scatter)
    average = scatter.sum(0) / len(rows) + SMALLEST_SPREAD * matrix
    covariance = (scatter + PRIOR_FRAMES * average) / (count + PRIOR_FRAMES)[:, None, None]
    for _ in range(MLLT_ROUNDS):
        variances = ((matrix @ covariance) * matrix).sum(2)
        quadratic = torch.einsum("ci,cjk->ijk", count[:, None] / variances, covariance)
        matrix = best_rows(matrix[None], quadratic[None], torch.zeros_like(matrix)[None], count.sum()[None], 2)[0]
    return matrix.T.to(features.dtype)


def best_rows(
    start: Float[Tensor, "batch dim columns"],
    quadratic: Float[Tensor, "batch dim columns columns"],
    linear: Float[Tensor, "batch dim columns"],
    count: Float[Tensor, " batch"],
    sweeps: int,
) -> Float[Tensor, "batch dim columns"]:
    """Climb `count * log det(W[:, :dim]) + sum(W * linear) - sum_i(W[i] @ quadratic[i] @ W[i]) / 2`."""
    rows, dim, inverses = start.clone(), start.shape[1], torch.linalg.inv(quadratic)
    unconstrained = (inverses @ linear[..., None])[..., 0]
    for _ in range(sweeps):
        inverse = torch.linalg.inv(rows[..., :dim])
        for i in range(dim):
            cofactors = inverse[:, :, i]
            direction = (inverses[:, i, :, :dim] @ cofactors[..., None])[..., 0]
            a, b = ((cofactors * vector[:, :dim]).sum(1) for vector in (direction, unconstrained[:, i]))
            new = unconstrained[:, i] + direction * (((b * b + 4 * a * count).sqrt() - b) / (2 * a))[:, None]
            change = (new - rows[:, i])[:, None, :dim] @ inverse  # Sherman and Morrison's update of the inverse
            inverse, rows[:, i] = inverse - cofactors[..., None] * change / (1 + change[..., i, None]), new
    return rows
