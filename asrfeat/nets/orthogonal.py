"""Muon (Jordan and others): momentum whose step is made orthogonal, so that a matrix learns in all directions at once.

PyTorch's own Muon works in bfloat16, which most processors only emulate.
"""

from collections.abc import Iterable
from typing import Any

import torch
from jaxtyping import Float
from torch import Tensor

MOMENTUM = 0.9
ROUNDS = 5  # of the Newton-Schulz iteration
A, B, C = 3.4445, -4.775, 2.0315  # of the polynomial that takes every singular value near to one
STEP_RMS = 0.2  # the size of a step's entries at a learning rate of one, which is about Adam's


class Muon(torch.optim.Optimizer):
    """Nesterov momentum with orthogonalised steps.

    Args:
        matrices: The parameters to train, each with two axes.
        lr: The learning rate, on the same scale as Adam's.
        weight_decay: Decoupled, as in AdamW.
    """

    def __init__(self, matrices: Iterable[Tensor], lr: float, weight_decay: float) -> None:
        super().__init__(matrices, {"lr": lr, "weight_decay": weight_decay})

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        for group in self.param_groups:
            for weight in group["params"]:
                if weight.grad is None:
                    continue
                velocity = self.state[weight].setdefault("velocity", torch.zeros_like(weight))
                velocity.lerp_(weight.grad, 1 - MOMENTUM)
                update = weight.grad.lerp(velocity, MOMENTUM)
                weight.mul_(1 - group["lr"] * group["weight_decay"])
                weight.sub_(orthogonalised(update), alpha=group["lr"] * STEP_RMS * max(weight.shape) ** 0.5)


def orthogonalised(matrix: Float[Tensor, "rows columns"]) -> Float[Tensor, "rows columns"]:
    """The matrix with all its singular values brought near to one, by the Newton-Schulz iteration."""
    if matrix.shape[0] > matrix.shape[1]:
        return orthogonalised(matrix.T).T
    x = matrix / matrix.norm().clamp(min=1e-20)
    for _ in range(ROUNDS):
        gram = x @ x.T
        x = torch.addmm(x, torch.addmm(gram, gram, gram, beta=B, alpha=C), x, beta=A)
    return x
