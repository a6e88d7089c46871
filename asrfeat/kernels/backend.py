"""Which implementation of the kernels runs."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from importlib import import_module
from types import ModuleType

import torch

from asrfeat.errors import InputError, unknown

PACKAGES = {"reference": "reference", "numba": "cpu"}
_chosen: ContextVar[str] = ContextVar("kernels", default="auto")


@contextmanager
def use(name: str) -> Iterator[None]:
    """Run the block on one back end. `auto`, the default, takes the fastest for the device of the data."""
    if name != "auto" and name not in PACKAGES:
        raise unknown("kernels", name, ["auto", *PACKAGES])
    token = _chosen.set(name)
    try:
        yield
    finally:
        _chosen.reset(token)


def backend(device: torch.device) -> str:
    name = _chosen.get()
    if name == "auto":
        return "numba" if device.type == "cpu" else "reference"
    if name == "numba" and device.type != "cpu":
        raise InputError(f"kernels=numba runs on the CPU only, and the data is on {device}; use kernels=auto")
    return name


def implementation(family: str, device: torch.device) -> ModuleType:
    """The chosen back end's module for a family of kernels. Every back end gives its functions the same signatures."""
    return import_module(f"asrfeat.kernels.{PACKAGES[backend(device)]}.{family}")
