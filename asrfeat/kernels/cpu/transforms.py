"""The sweeps of `kernels.reference.transforms`, which are thousands of tiny steps that each wait for the last."""

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from asrfeat.kernels.cpu.threads import kernel


@kernel
def _sweep(
    rows: Float[np.ndarray, "batch dim columns"],
    cofactors: Float[np.ndarray, "batch dim dim"],
    inverses: Float[np.ndarray, "batch dim columns columns"],
    unconstrained: Float[np.ndarray, "batch dim columns"],
    counts: Float[np.ndarray, " batch"],
) -> None:
    """Change every row once, in place. `cofactors` starts as the transposed inverse of the rows' square part."""
    batch, dim, columns = rows.shape
    direction, step, of_row = np.empty(columns), np.empty(dim), np.empty(dim)
    for item in range(batch):
        for i in range(dim):
            of_row[:] = cofactors[item, i]
            a = b = 0.0
            for j in range(columns):
                direction[j] = 0.0
                for k in range(dim):
                    direction[j] += inverses[item, i, j, k] * of_row[k]
            for k in range(dim):
                a += of_row[k] * direction[k]
                b += of_row[k] * unconstrained[item, i, k]
            length = (np.sqrt(b * b + 4 * a * counts[item]) - b) / (2 * a)
            for j in range(columns):
                direction[j] = unconstrained[item, i, j] + length * direction[j] - rows[item, i, j]
                rows[item, i, j] += direction[j]
            # Sherman and Morrison's update of the inverse.
            for j in range(dim):
                step[j] = 0.0
                for k in range(dim):
                    step[j] += direction[k] * cofactors[item, j, k]
            for j in range(dim):
                for k in range(dim):
                    cofactors[item, j, k] -= of_row[k] * step[j] / (1 + step[i])


def swept(
    start: Float[Tensor, "batch dim columns"],
    inverses: Float[Tensor, "batch dim columns columns"],
    unconstrained: Float[Tensor, "batch dim columns"],
    count: Float[Tensor, " batch"],
    sweeps: int,
) -> Float[Tensor, "batch dim columns"]:
    rows, *given = (np.array(x.double().cpu().numpy(), order="C") for x in (start, inverses, unconstrained, count))
    for _ in range(sweeps):
        _sweep(rows, np.linalg.inv(rows[..., : rows.shape[1]]).swapaxes(1, 2).copy(), *given)
    return torch.as_tensor(rows, device=start.device).to(start.dtype)
