"""Keeping torch.compile out of the kernels."""

import sys
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

import torch

P = ParamSpec("P")
T = TypeVar("T")


def eager(function: Callable[P, T]) -> Callable[P, T]:
    """The function runs as it is written, even inside a compiled one, whose graph breaks around the call.

    The compiler would trace NumPy's index arithmetic as torch's, and cannot see what Numba writes into a tensor. Unlike
    `torch.compiler.disable`, this does not import the compiler, which takes seconds.
    """

    @wraps(function)
    def uncompiled(*arguments: P.args, **keywords: P.kwargs) -> T:
        if "torch._dynamo" not in sys.modules:
            return function(*arguments, **keywords)
        # The wrapper is not kept for the next call: the compiler can lose an assignment to a closure's variable.
        disabled: Callable[P, T] = torch.compiler.disable(function)
        return disabled(*arguments, **keywords)

    return uncompiled
