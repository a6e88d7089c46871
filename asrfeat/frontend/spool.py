"""Features that may be larger than memory.

Past a size, rows live in a nameless file that is mapped into memory. The system then keeps in RAM only as much as it
has room for, and the file goes away with the last tensor that uses it.
"""

import mmap
import tempfile
from collections.abc import Iterable
from itertools import chain
from typing import IO

import torch
from jaxtyping import Float
from torch import Tensor

from asrfeat.errors import InputError
from asrfeat.runtime.folders import cache_folder

IN_MEMORY = 1 << 26  # bytes


def concatenated(parts: Iterable[Float[Tensor, "rows dim"]]) -> Float[Tensor, "total dim"]:
    """`torch.cat`, holding only a few of the parts at a time. There must be at least one."""
    parts, held, size = iter(parts), [], 0
    for part in parts:
        held.append(part)
        size += part.nbytes
        if size > IN_MEMORY and part.device.type == "cpu" and not part.requires_grad:
            break
    else:
        return torch.cat(held)
    try:
        with _scratch_file() as file:
            for rows in chain(held, parts):
                file.write(rows.contiguous().numpy().data)
                held = []
            file.flush()
            mapped = torch.frombuffer(mmap.mmap(file.fileno(), 0), dtype=part.dtype)
    except OSError as error:
        raise InputError(f"{cache_folder('stages')}: no room for features ({error}); set ASRFEAT_CACHE") from error
    return mapped.view(-1, part.shape[1])


def _scratch_file() -> IO[bytes]:
    """Beside the cache if possible, since the temporary folder is often in RAM itself."""
    try:
        cache_folder("stages").mkdir(parents=True, exist_ok=True)
        return tempfile.TemporaryFile(dir=cache_folder("stages"))
    except OSError:
        return tempfile.TemporaryFile()
