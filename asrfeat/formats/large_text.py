"""Text that is too large to hold as strings, plain or compressed, as arrays of fields a block at a time."""

import codecs
import io
import os
import shutil
import tempfile
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from jaxtyping import Int, UInt8, UInt64
from xopen import xopen

from asrfeat.errors import InputError
from asrfeat.formats._files import AnyPath, buffered, reading, unpacked
from asrfeat.formats.atomic import atomic_file
from asrfeat.formats.text import decoded_text
from asrfeat.kernels.cpu.fields import split
from asrfeat.runtime.progress import progress

BLOCK = 1 << 22  # bytes
LONGEST_LINE = 1 << 30


class Fields(NamedTuple):
    """A block of whole lines, divided into fields at ASCII white space.

    Attributes:
        text: [bytes], the block in UTF-8.
        start: [fields], the offset in `text` of each field's first byte.
        end: [fields], the offset after its last byte.
        hash: [fields]. Equal fields have equal hashes, and different fields almost never do.
        line: [fields], each field's line in the file, counted from 1.
    """

    text: UInt8[np.ndarray, " bytes"]
    start: Int[np.ndarray, " fields"]
    end: Int[np.ndarray, " fields"]
    hash: UInt64[np.ndarray, " fields"]
    line: Int[np.ndarray, " fields"]

    def spelling(self, field: int) -> str:
        return self.text[self.start[field] : self.end[field]].tobytes().decode()

    def lines(self) -> Int[np.ndarray, " lines+1"]:
        """The first field of each line that has any, and then the number of fields."""
        return np.append(np.flatnonzero(np.diff(self.line, prepend=0)), len(self.line))


def read_fields(path: AnyPath, encoding: str | None = None) -> Generator[Fields, None, None]:
    """UTF-8 is streamed. Any other encoding is left to `decoded_text`, with its limit on size."""
    line = 1
    with reading(path) as raw, _rereadable(raw) as file:
        try:
            if encoding is not None:
                raise UnicodeError
            for block in _utf8_blocks(path, file):
                fields, line = _fields(block, line)
                yield fields
        except UnicodeError:
            file.seek(0)
            rest = decoded_text(path, file, encoding).split("\n", line - 1)[-1]
            for block in _whole_lines(path, io.BytesIO(rest.encode(errors="replace"))):
                fields, line = _fields(block, line)
                yield fields


@contextmanager
def _rereadable(raw: io.FileIO) -> Iterator[Any]:
    """A pipe can be read only once, so it is copied to a temporary file."""
    if raw.seekable():
        yield buffered(raw)
        return
    with tempfile.TemporaryFile() as copy:
        shutil.copyfileobj(raw, copy)
        copy.seek(0)
        yield copy


@contextmanager
def compressing(path: AnyPath) -> Iterator[IO[bytes]]:
    """A file that appears whole or not at all, compressed if its name ends in .gz, .xz, .bz2 or .zst."""
    codec: Any = Path(path).suffix.lower()[1:]
    with atomic_file(path, "wb") as file:
        if codec in ("gz", "xz", "bz2", "zst"):
            with xopen(file, "wb", compresslevel=1, threads=0, format=codec) as packed:  # the default takes minutes
                yield packed
        else:
            yield file


def _fields(block: bytes, line: int) -> tuple[Fields, int]:
    text = np.frombuffer(block.replace(codecs.BOM_UTF8, b""), np.uint8)
    start, end, hashes, lines, count = split(text)
    return Fields(text, start, end, hashes, lines.astype(np.int64) + line), line + count


def _utf8_blocks(path: AnyPath, file: io.BufferedReader) -> Iterator[bytes]:
    """Blocks of whole lines, decompressed if need be. Raises `UnicodeError` at one that is not UTF-8 text."""
    size = os.fstat(file.fileno()).st_size
    reported = 0
    with progress(f"reading {Path(path).name}", size or None) as advance, unpacked(path, file) as stream:
        for block in _whole_lines(path, stream):
            if b"\0" in block or block.startswith((b"%PDF-", b"{\\rtf")):
                raise UnicodeError
            if not block.isascii():
                block.decode()  # only to check it
            yield block.removesuffix(b"\x1a")
            position = file.tell() if size else 0
            advance(position - reported)
            reported = position


def _whole_lines(path: AnyPath, stream: IO[bytes]) -> Iterator[bytes]:
    held = list[bytes]()
    while block := stream.read(BLOCK):
        # A carriage return at the very end of the block may be the first half of a line end.
        cut = (block.rfind(b"\n") + 1) or (block.rfind(b"\r", 0, -1) + 1)
        if cut:
            yield b"".join([*held, block[:cut]])
            held.clear()
        held.append(block[cut:])
        if len(held) * BLOCK > LONGEST_LINE:
            raise InputError(f"{path}: has a line of more than {LONGEST_LINE:,} bytes")
    if last := b"".join(held):
        yield last
