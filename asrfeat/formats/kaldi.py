"""Kaldi's binary archives of matrices, with the script file that indexes them."""

import re
import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from jaxtyping import Float

from asrfeat.errors import InputError
from asrfeat.formats._fields import escape
from asrfeat.formats._files import AnyPath
from asrfeat.formats.atomic import atomic_file


@contextmanager
def ark_writer(
    ark_path: AnyPath, scp_path: AnyPath, final_ark_path: AnyPath | None = None
) -> Iterator[Callable[[str, Float[np.ndarray, "frames dim"]], None]]:
    """A function that appends a float32 matrix under a key. Both files appear when the block ends.

    White space in a key is percent-encoded. A matrix that is refused leaves the archive valid. The script file
    points to `final_ark_path`, if the archive is going to be moved there.
    """
    location = Path(final_ark_path or ark_path).absolute()
    if re.search("[\n\udc80-\udcff]", str(location)):
        raise InputError(
            f"{str(location)!r}: a script file cannot point to a path with a line break or that is not UTF-8"
        )
    keys: set[str] = set()
    with atomic_file(scp_path) as scp, atomic_file(ark_path, "wb") as ark:

        def write(key: str, values: Float[np.ndarray, "frames dim"]) -> None:
            values = np.asarray(values)
            if not key or key in keys:
                raise InputError(f"{ark_path}: the key '{key}' is empty or already used")
            if values.ndim != 2:
                raise InputError(f"{ark_path}: '{key}' is not a matrix: its shape is {values.shape}")
            if not (np.abs(values) <= np.finfo(np.float32).max).all():
                raise InputError(f"{ark_path}: '{key}' holds values that are NaN or infinite")
            keys.add(key)
            rows, columns = values.shape if values.size else (0, 0)  # the only empty matrix that Kaldi reads
            ark.write(f"{escape(key)} ".encode())
            scp.write(f"{escape(key)} {location}:{ark.tell()}\n")
            ark.write(b"\0BFM " + struct.pack("<bibi", 4, rows, 4, columns))
            ark.write(values.astype("<f4").tobytes())

        yield write
        scp.flush()  # if the disk is full, fail before the new archive replaces the one that the old index describes
