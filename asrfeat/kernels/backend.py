"""Which implementation of the kernels runs."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from types import SimpleNamespace
from typing import Any

import torch
from torch import Tensor

from asrfeat.errors import InputError, unknown

PACKAGES = {"reference": "reference", "numba": "cpu", "triton": "cuda"}
ON_HOST = {"lattices"}  # families that the Triton back end leaves to Numba, which copies their input
_chosen: ContextVar[str] = ContextVar("kernels", default="auto")


@contextmanager
def use(name: str) -> Iterator[None]:
    """Run the block on one back end. `auto`, the default, takes the fastest for the device of the data."""
    if name != "auto" and name not in PACKAGES:
        raise unknown("kernels", name, ["auto", *PACKAGES])
    if name == "triton" and not has_triton():
        raise InputError("kernels=triton, but Triton is not installed; install it or use kernels=auto")
    token = _chosen.set(name)
    try:
        yield
    finally:
        _chosen.reset(token)


def has_triton() -> bool:
    """Found without importing it."""
    return find_spec("triton") is not None


def backend(device: torch.device) -> str:
    name = _chosen.get()
    if name == "auto":
        return "numba" if device.type == "cpu" else "triton" if device.type == "cuda" and has_triton() else "reference"
    if name == "numba" and device.type != "cpu":
        raise InputError(f"kernels=numba runs on the CPU only, and the data is on {device}; use kernels=auto")
    if name == "triton" and device.type != "cuda" and os.environ.get("TRITON_INTERPRET") != "1":
        raise InputError(
            f"kernels=triton needs a GPU or TRITON_INTERPRET=1, and the data is on {device}; use kernels=auto"
        )
    return name


def implementation(family: str, device: torch.device, *inputs: Tensor) -> Any:
    """The chosen back end's functions for a family of kernels. Every back end gives them the same signatures.

    If a gradient is wanted for any of `inputs`, they are the reference's, which autograd can follow.
    """
    name = backend(device)
    if torch.is_grad_enabled() and any(tensor.requires_grad for tensor in inputs):
        name = "reference"
    return _triton(family) if name == "triton" else import_module(_module(name, family))


@cache
def _triton(family: str) -> SimpleNamespace:
    """The Triton functions of a family, and the reference's for any that have no twin."""
    modules = [_module(name, family) for name in (["numba"] if family in ON_HOST else ["reference", "triton"])]
    found = [vars(import_module(module)) for module in modules if find_spec(module)]
    return SimpleNamespace(**{key: value for names in found for key, value in names.items()})


def _module(name: str, family: str) -> str:
    return f"asrfeat.kernels.{PACKAGES[name]}.{family}"
