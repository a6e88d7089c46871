"""Checks of the input that are made before a kernel runs, since compiled kernels check nothing."""

import math

import numpy as np
import torch
from torch import Tensor

from asrfeat.errors import InputError


def as_tensor(values: Tensor | np.ndarray, name: str) -> Tensor:
    """A tensor as it is, or a copy of a NumPy array, which may be read-only or reversed. `name` is for the error."""
    if isinstance(values, Tensor):
        return values
    if isinstance(values, np.ndarray) and values.dtype.kind in "fiu":
        return torch.from_numpy(values.astype(values.dtype.newbyteorder("="), order="C"))
    raise InputError(f"{name} must be a tensor or an array of numbers, not a {type(values).__name__}")


def check_devices(**tensors: Tensor) -> None:
    first_name_on = {tensor.device: name for name, tensor in reversed(tensors.items())}
    if len(first_name_on) > 1:
        places = " and ".join(f"{name.replace('_', ' ')} on {device}" for device, name in first_name_on.items())
        raise InputError(f"the tensors must share one device, but there are {places}; move them with .to(device)")


def all_below(index: Tensor, size: int) -> bool:
    """Whether every index is in 0..size - 1. It synchronises with the device only once."""
    if len(index) == 0:
        return True
    low, high = index.aminmax()
    return bool((low >= 0) & (high < size))


def check_logs(scores: Tensor, weight: Tensor) -> None:
    """It synchronises with the device only once."""
    named = {name: logs for name, logs in (("scores", scores), ("arc weights", weight)) if logs.numel()}
    maxima = torch.stack([logs.detach().max() for logs in named.values()]).tolist() if named else []
    for name, maximum in zip(named, maxima, strict=True):
        if not maximum < math.inf:  # the maximum is NaN if any value is
            raise InputError(f"the {name} hold NaN or +inf")
