"""Features that may be larger than memory.

Past a size, rows live in a nameless file that is mapped into memory. The system then keeps in RAM only as much as it
has room for, and the file goes away with the last tensor that uses it. Rows that are too many for a GPU live in the
host's pinned memory instead, which the GPU reads over the bus: they are still a CUDA tensor to all that uses them.
"""

import logging
import math
import mmap
import tempfile
import weakref
from collections.abc import Iterable
from itertools import chain
from typing import IO

import torch
from jaxtyping import Float
from torch import Tensor

from asrfeat.errors import InputError
from asrfeat.runtime.folders import cache_folder

log = logging.getLogger(__name__)
IN_MEMORY = 1 << 26  # bytes
GPU_SHARE = 0.25  # of its free memory: joining the parts takes as much again, and the search needs the rest


def concatenated(parts: Iterable[Float[Tensor, "rows dim"]]) -> Float[Tensor, "total dim"]:
    """`torch.cat`, holding only a few of the parts at a time. There must be at least one."""
    parts, held, size = iter(parts), [], 0
    for part in parts:
        held.append(part)
        size += part.nbytes
        if size > IN_MEMORY and not part.requires_grad and size > _room(part.device):
            break
    else:
        return torch.cat(held)
    try:
        with _scratch_file() as file:
            for rows in chain(held, parts):
                file.write(rows.contiguous().cpu().numpy().data)
                held = []
            file.flush()
            mapped = torch.frombuffer(mmap.mmap(file.fileno(), 0), dtype=part.dtype)
    except OSError as error:
        raise InputError(f"{cache_folder('stages')}: no room for features ({error}); set ASRFEAT_CACHE") from error
    whole = mapped.view(-1, part.shape[1])
    if part.device.type == "cpu":
        return whole
    log.warning("%.1f GB of features do not fit on the GPU, which will read them from the host", whole.nbytes / 1e9)
    return seen_from(part.device, whole)


def _room(device: torch.device) -> float:
    if device.type != "cuda":
        return 0 if device.type == "cpu" else math.inf
    idle = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
    return GPU_SHARE * (torch.cuda.mem_get_info(device)[0] + idle)


def seen_from(device: torch.device, rows: Float[Tensor, "rows dim"]) -> Float[Tensor, "rows dim"]:
    """A copy of the host's rows, as a tensor of a GPU that takes none of its memory."""
    try:
        with torch.cuda.device(device):
            return torch.as_tensor(_Pinned(rows.pin_memory(), device), device=device)
    except RuntimeError as error:
        raise torch.OutOfMemoryError(f"the features fit neither on the GPU nor in pinned memory ({error})") from error


class _Pinned:
    """Pinned memory has the same address on the host and on a GPU. Torch holds this object while it uses that."""

    def __init__(self, rows: Float[Tensor, "rows dim"], device: torch.device) -> None:
        self.rows, self.__cuda_array_interface__ = rows, rows.numpy().__array_interface__ | {"version": 2}
        # Kernels may still be reading when the last tensor goes, and torch would hand the memory out again at once.
        weakref.finalize(self, lambda _: torch.cuda.synchronize(device), rows).atexit = False


def _scratch_file() -> IO[bytes]:
    """Beside the cache if possible, since the temporary folder is often in RAM itself."""
    try:
        cache_folder("stages").mkdir(parents=True, exist_ok=True)
        return tempfile.TemporaryFile(dir=cache_folder("stages"))
    except OSError:
        return tempfile.TemporaryFile()
