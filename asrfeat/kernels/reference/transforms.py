"""Improving linear maps a row at a time, as in Gales, "Maximum likelihood linear transformations for HMM-based speech
recognition"."""

import torch
from jaxtyping import Float
from torch import Tensor


def swept(
    start: Float[Tensor, "batch dim columns"],
    inverses: Float[Tensor, "batch dim columns columns"],
    unconstrained: Float[Tensor, "batch dim columns"],
    count: Float[Tensor, " batch"],
    sweeps: int,
) -> Float[Tensor, "batch dim columns"]:
    """`inverses` are those of each row's quadratic term, and `unconstrained` is each row's best with no determinant."""
    rows = start.clone()
    dim = start.shape[1]
    for _ in range(sweeps):
        inverse = torch.linalg.inv(rows[..., :dim])
        for i in range(dim):
            cofactors = inverse[:, :, i]
            direction = (inverses[:, i, :, :dim] @ cofactors[..., None])[..., 0]
            a, b = ((cofactors * vector[:, :dim]).sum(1) for vector in (direction, unconstrained[:, i]))
            new = unconstrained[:, i] + direction * (((b * b + 4 * a * count).sqrt() - b) / (2 * a))[:, None]
            change = (new - rows[:, i])[:, None, :dim] @ inverse  # Sherman and Morrison's update of the inverse
            inverse = inverse - cofactors[..., None] * change / (1 + change[..., i, None])
            rows[:, i] = new
    return rows
