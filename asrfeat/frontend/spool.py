"""Features that may be larger than memory.

Beyond `IN_MEMORY` bytes, rows live in a nameless file that is mapped into memory. The system then keeps in RAM only as
much as it has room for, and the file goes away with the last tensor that uses it. Rows that do not fit on a GPU live in
the host's pinned memory instead, which the GPU reads over the bus. The code that uses them still sees a CUDA tensor.
"""

import logging
import math
import mmap
import tempfile
import weakref
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import IO

import torch
from jaxtyping import Float, Shaped
from torch import Tensor

from asrfeat.errors import InputError
from asrfeat.parts.mapped import MAPPED, release
from asrfeat.runtime.folders import cache_folder

log = logging.getLogger(__name__)
IN_MEMORY = 1 << 23  # bytes
PORTABLE_AND_MAPPED = 3  # the flags of cudaHostRegister
GPU_SHARE = 0.25  # of its free memory: joining the parts takes as much again, and the search needs the rest


class Spool:
    """Collects rows a part at a time, and moves them to a scratch file once they are too large to hold."""

    def __init__(self) -> None:
        self.held: list[Tensor] = []  # the parts that are not in the file
        self.size = 0  # bytes, of all the parts so far
        self.released = 0  # the size at the last call of `release`
        self.file: IO[bytes] | None = None

    def add(self, part: Shaped[Tensor, "rows ..."]) -> None:
        self.held.append(part)
        self.size += part.nbytes
        self.empty = part.new_empty(0, *part.shape[1:])  # it keeps the dtype, the device and the shape of a row
        if self.file or (self.size > IN_MEMORY and not part.requires_grad and self.size > _room(part.device)):
            with _reporting_full_disk():
                self.file = self.file or _scratch_file()
                while self.held:
                    self.file.write(self.held.pop(0).contiguous().cpu().numpy().data)
            if self.size > self.released + 4 * IN_MEMORY:  # the parts often come from such a file
                self.released = self.size
                release()

    def whole(self) -> Shaped[Tensor, "total ..."]:
        """All the rows as one tensor. At least one part must have been added."""
        if self.file is None:
            return torch.cat(self.held)
        with _reporting_full_disk(), self.file as file:
            file.flush()
            mapped = mmap.mmap(file.fileno(), 0)
            MAPPED.add(mapped)
        release()
        device = self.empty.device
        whole = torch.frombuffer(mapped, dtype=self.empty.dtype).view(-1, *self.empty.shape[1:])
        if device.type == "cpu":
            return whole
        log.warning("%.1f GB of features do not fit on the GPU, which will read them from the host", whole.nbytes / 1e9)
        return seen_from(device, whole)


def concatenated(parts: Iterable[Shaped[Tensor, "rows ..."]]) -> Shaped[Tensor, "total ..."]:
    """`torch.cat`, holding only a few of the parts at a time. There must be at least one."""
    spool = Spool()
    for part in parts:
        spool.add(part)
    return spool.whole()


def pieces(*columns: Shaped[Tensor, "rows ..."], rows: int = 1 << 20) -> Iterator[tuple[Tensor, ...]]:
    """Yield the same `rows` rows of each tensor in turn. Mapped pages are released after each piece."""
    for piece in zip(*(column.split(rows) for column in columns), strict=True):
        yield piece
        release()


@contextmanager
def _reporting_full_disk() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{cache_folder('stages')}: no room for features ({error.strerror or error}); make room or set "
            "ASRFEAT_CACHE, and the same command will resume"
        ) from error


def _room(device: torch.device) -> float:
    """The bytes of rows that may stay on the device before they move to a file."""
    if device.type != "cuda":
        return 0 if device.type == "cpu" else math.inf
    idle = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
    return GPU_SHARE * (torch.cuda.mem_get_info(device)[0] + idle)


def seen_from(device: torch.device, rows: Float[Tensor, "rows dim"]) -> Float[Tensor, "rows dim"]:
    """Copy rows into the host's pinned memory, and return them as a CUDA tensor that takes no GPU memory."""
    try:
        with torch.cuda.device(device):
            return torch.as_tensor(_Pinned(rows.clone(), device), device=device)
    except RuntimeError as error:
        raise torch.OutOfMemoryError(f"the features fit neither on the GPU nor in pinned memory ({error})") from error


class _Pinned:
    """Presents pinned memory as a CUDA array, which works because it has the same address on the host and on a GPU.

    The rows are locked where they lie, since `pin_memory` would round their size up to a power of two, and never give
    it back. Torch keeps this object, and so the memory, alive for as long as a tensor uses it.
    """

    def __init__(self, rows: Float[Tensor, "rows dim"], device: torch.device) -> None:
        runtime = torch.cuda.cudart()
        torch.cuda.check_error(runtime.cudaHostRegister(rows.data_ptr(), rows.nbytes, PORTABLE_AND_MAPPED))
        self.__cuda_array_interface__ = rows.numpy().__array_interface__ | {"version": 2}

        def unlock() -> None:
            torch.cuda.synchronize(device)  # kernels may still be reading when the last tensor goes
            runtime.cudaHostUnregister(rows.data_ptr())

        weakref.finalize(self, unlock).atexit = False


def _scratch_file() -> IO[bytes]:
    """A nameless file, beside the cache if possible, since the temporary folder is often in RAM itself."""
    try:
        cache_folder("stages").mkdir(parents=True, exist_ok=True)
        return tempfile.TemporaryFile(dir=cache_folder("stages"))
    except OSError:
        return tempfile.TemporaryFile()
