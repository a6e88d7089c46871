"""Which device a job runs on."""

import logging
import re
from functools import cache

import torch

from asrfeat.errors import InputError, unknown
from asrfeat.runtime import ranks

log = logging.getLogger(__name__)


def choose_device(name: str) -> torch.device:
    """The device of that name. `auto` takes a GPU only if torch can run on it, which it cannot on the oldest cards."""
    if not re.fullmatch(r"auto|cpu|cuda(:(0|[1-9][0-9]?))?", str(name)):
        raise unknown("device", name, ["auto", "cpu", "cuda", "cuda:N"])
    if name == "cpu" or (name == "auto" and not torch.cuda.is_available()):
        return torch.device("cpu")
    if not torch.cuda.is_available():
        raise InputError(f"device={name}, but torch finds no GPU; use device=cpu or device=auto")
    device = torch.device("cuda" if name == "auto" else name)
    count = torch.cuda.device_count()
    if (device.index or 0) >= count:
        raise InputError(f"device={name}, but torch finds {count} GPU(s), which count from 0")
    if (fault := _fault(ranks.local_gpu(device))) is None:
        return device
    if name != "auto":
        raise InputError(f"device={name}, but torch cannot run on that GPU ({fault}); use device=cpu")
    _warn_once(f"torch cannot run on the GPU ({fault}); going on with the CPU")
    return torch.device("cpu")


@cache
def _fault(device: torch.device) -> str | None:
    """Why torch cannot compute on the device, or None if it can."""
    try:
        (torch.ones(2, device=device) + 1).sum().item()
    except (RuntimeError, AssertionError, torch.cuda.DeferredCudaCallError) as error:
        return str(error).strip().partition("\n")[0]
    return None


@cache
def _warn_once(text: str) -> None:
    log.warning("%s", text)
