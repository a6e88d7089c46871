"""Handing autograd a result whose gradients the kernels have found already."""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

from asrfeat.kernels.eager import eager

Backward = Callable[[Tensor, Tensor], Sequence[Tensor | None]]  # from the result's gradient and the table


def with_gradients(result: Tensor, inputs: Sequence[Tensor | None], table: Tensor, backward: Backward) -> Tensor:
    """A result that was found without autograd, as a function of the inputs that can be differentiated once.

    `backward` gives a gradient for each input. The table, such as the occupancies, is held until then.
    """
    return _WithGradients.apply([result], backward, table, *inputs)


class _WithGradients(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, result: list[Tensor], backward: Backward, table: Tensor, *inputs: Tensor) -> Tensor:
        """The result comes in a list, since autograd would make a view of a bare tensor that is passed through."""
        context.save_for_backward(table, *inputs)
        context.find_gradients = backward
        return result[0].detach()

    @staticmethod
    @eager
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        table, *inputs = context.saved_tensors
        with torch.no_grad():
            found = context.find_gradients(gradient, table)
        if torch.is_grad_enabled():  # create_graph=True, under which autograd would take the table as a constant
            found = [None if each is None else _FirstDerivative.apply(each, gradient, *inputs) for each in found]
        return None, None, None, *found


class _FirstDerivative(torch.autograd.Function):
    """Ties a gradient to all that it depends on, so that differentiating it raises."""

    @staticmethod
    def forward(_context: Any, gradient: Tensor, *_inputs: Tensor) -> Tensor:
        return gradient.clone()

    @staticmethod
    def backward(_context: Any, _gradient: Tensor) -> Any:
        raise RuntimeError("the second derivative of forward_backward and of LatticeFreeMmi is not implemented")
