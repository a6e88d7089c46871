"""Opening users' files."""

import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedReader, FileIO
from os import PathLike
from pathlib import Path
from typing import IO, Any

from xopen import xopen

from asrfeat.errors import InputError

AnyPath = str | PathLike[str]


@contextmanager
def reading(path: AnyPath) -> Iterator[FileIO]:
    """The file, unbuffered, with the system's errors turned into messages that name it."""
    try:
        with _open(str(path)) as file:
            yield file
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except IsADirectoryError:
        raise InputError(f"{path}: is a folder, not a file") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}") from error


def buffered(file: FileIO) -> BufferedReader:
    """The same file without its name, whose suffix `unpacked` would trust over the content."""
    return BufferedReader(FileIO(file.fileno(), closefd=False))


@contextmanager
def unpacked(path: AnyPath, file: Any) -> Iterator[IO[bytes]]:
    """The content of an open file that is plain, or compressed with gzip, bzip2, xz or Zstandard. It stays open."""
    try:
        yield xopen(file, "rb", threads=0)
    except Exception as error:  # each codec has errors of its own
        if isinstance(error, InputError | UnicodeError | MemoryError):
            raise
        raise InputError(f"{path}: truncated or damaged compressed file ({error})") from error


def _open(name: str) -> FileIO:
    if "\0" in name:
        raise FileNotFoundError(name)
    try:
        return FileIO(name)
    except FileNotFoundError:
        # A list of files and the disk may spell "é" differently, above all when one of them comes from macOS.
        for spelling in (unicodedata.normalize("NFC", name), unicodedata.normalize("NFD", name)):
            if Path(spelling).exists():
                return FileIO(spelling)
        raise
