"""Which implementation of the kernels runs."""

import logging
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from importlib import import_module
from importlib.metadata import version
from importlib.util import find_spec
from types import SimpleNamespace
from typing import Any

import torch
from torch import Tensor

from asrfeat.errors import InputError, unknown

log = logging.getLogger(__name__)
PACKAGES = {"reference": "reference", "numba": "cpu", "triton": "cuda"}
ON_HOST = {"lattices", "transforms"}  # families that the Triton back end leaves to Numba, which copies their input
_chosen: ContextVar[str] = ContextVar("kernels", default="auto")


@contextmanager
def use(name: str) -> Iterator[None]:
    """Run the body of a `with` statement on one back end.

    Args:
        name: `reference` (plain torch, on any device), `numba` (the CPU), `triton` (a GPU), or `auto`, which takes the
            fastest for the device of the data. Outside any `use`, the choice is `auto`.
    """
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
    """Whether Triton is installed. This does not import it."""
    return find_spec("triton") is not None


def backend(device: torch.device) -> str:
    """The name of the back end that runs on a device, under the current `use`."""
    name = _chosen.get()
    if name == "auto":
        if device.type == "cpu":
            return "numba"
        if device.type == "cuda" and has_triton() and _triton_runs(device):
            return "triton"
        return "reference"
    if name == "numba" and device.type != "cpu":
        raise InputError(f"kernels=numba runs on the CPU only, and the data is on {device}; use kernels=auto")
    if name == "triton" and device.type != "cuda" and os.environ.get("TRITON_INTERPRET") != "1":
        raise InputError(
            f"kernels=triton needs a GPU or TRITON_INTERPRET=1, and the data is on {device}; use kernels=auto"
        )
    if name == "triton" and (fault := triton_fault(device)):
        raise InputError(f"kernels=triton, but {fault}; use kernels=reference or device=cpu")
    return name


@cache
def triton_fault(device: torch.device) -> str | None:
    """Why Triton, though it is installed, cannot run a trial kernel on a GPU, or None if it can."""
    if os.environ.get("TRITON_INTERPRET") == "1":
        return interpreter_fault()
    try:
        import_module(_module("triton", "probe")).probe(device)
    except Exception as error:  # Triton's compiler, the C compiler and the driver each raise their own types
        compilers = [os.environ["CC"]] if "CC" in os.environ else ["gcc", "clang"]
        if not any(map(shutil.which, compilers)):
            return "Triton needs a C compiler at run time, and there is none (install gcc, or set CC)"
        cause = " ".join(str(error).split())[:200]
        return f"Triton cannot run here; it needs a C compiler, Python's headers and a recent GPU ({cause})"
    return None


def interpreter_fault() -> str | None:
    triton, numpy = (tuple(map(int, version(package).split(".")[:2])) for package in ("triton", "numpy"))
    if triton <= (3, 6) and numpy >= (2, 5):
        return "the interpreter of Triton 3.6 and earlier fails with NumPy 2.5 (install Triton 3.8, or numpy<2.5)"
    return None


def _triton_runs(device: torch.device) -> bool:
    if fault := triton_fault(device):
        _warn_once(fault)
    return fault is None


@cache
def _warn_once(fault: str) -> None:
    log.warning("%s; going on with kernels=reference, which may be slower than device=cpu", fault)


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
    """The Triton functions of a family, and the reference's for any that Triton does not implement."""
    names = ["numba"] if family in ON_HOST else ["reference", "triton"]
    functions: dict[str, Any] = {}
    for name in names:
        if find_spec(module := _module(name, family)):
            functions.update(vars(import_module(module)))
    return SimpleNamespace(**functions)


def _module(name: str, family: str) -> str:
    return f"asrfeat.kernels.{PACKAGES[name]}.{family}"
