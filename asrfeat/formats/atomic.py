"""Writing files and folders so that they appear whole or not at all."""

import codecs
import ctypes
import os
import secrets
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any
from urllib.parse import quote

from asrfeat.errors import InputError
from asrfeat.formats._files import AnyPath

_PERCENT = "asrfeat.percent"


def _percent_encoded(error: UnicodeError) -> tuple[str, int]:
    """Percent-encode the bytes of a file's name that are not UTF-8. Backslash escapes would make JSON invalid."""
    assert isinstance(error, UnicodeEncodeError)
    return quote(error.object[error.start : error.end], errors="surrogateescape"), error.end


codecs.register_error(_PERCENT, _percent_encoded)


@contextmanager
def atomic_file(path: AnyPath, mode: str = "w") -> Iterator[IO[Any]]:
    """A file open for text (UTF-8, "w") or bytes ("wb") that takes the place of `path` if the block succeeds."""
    if mode not in ("w", "wt", "wb"):
        raise ValueError(f"the mode must be 'w' or 'wb', not '{mode}'")
    options: dict[str, Any] = {} if mode == "wb" else {"encoding": "utf-8", "newline": "", "errors": _PERCENT}
    with writing(path):
        if Path(path).exists() and not Path(path).is_file():  # a pipe or a device must not be replaced
            with Path(path).open(mode, **options) as file:
                yield file
            return
        target = Path(os.path.realpath(path))
        draft = _beside(target, "tmp")
        try:
            with draft.open(mode.replace("w", "x"), **options) as file:
                yield file
                if not file.closed:
                    file.flush()
                    os.fsync(file.fileno())
            with suppress(FileNotFoundError):
                shutil.copymode(target, draft)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)


@contextmanager
def atomic_folder(path: AnyPath) -> Iterator[Path]:
    """An empty folder that takes the place of `path`, and of all that it held, if the block succeeds."""
    with writing(path):
        target = Path(os.path.realpath(path))
        if target.exists() and not target.is_dir():
            raise InputError(f"{path}: is a file, not a folder")
        if Path.cwd().is_relative_to(target):
            raise InputError(f"{path}: holds the working folder, so it cannot be replaced")
        draft = _beside(target, "tmp")
        draft.mkdir()
        try:
            yield draft
            _flush_files(draft)
            if not target.exists():
                draft.rename(target)
            elif not _exchange(draft, target):
                _replace_in_two_steps(draft, target)
        finally:
            shutil.rmtree(draft, ignore_errors=True)


@contextmanager
def writing(path: AnyPath) -> Iterator[None]:
    """Turn the system's errors into an `InputError` that names the path."""
    try:
        yield
    except FileExistsError as error:
        raise InputError(f"{path}: cannot be written: the file {error.filename} is in the way") from error
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from error
    except UnicodeEncodeError as error:
        raise InputError(f"{path}: cannot be written: {error.object[:80]!r} is not valid Unicode") from error


def _beside(target: Path, suffix: str) -> Path:
    """A hidden, unused name in the same folder, since a rename cannot cross file systems."""
    target.parent.mkdir(parents=True, exist_ok=True)
    return target.with_name(f".{target.name[:40]}.{secrets.token_hex(6)}.{suffix}")


def _flush_files(folder: Path) -> None:
    for path in folder.rglob("*"):
        if path.is_file():
            with suppress(PermissionError), path.open("r+b") as file:
                os.fsync(file.fileno())


def _exchange(first: Path, second: Path) -> bool:
    """Swap two folders in one step, where the system can."""
    swap = getattr(ctypes.CDLL(None), "renameat2", None) if sys.platform == "linux" else None
    at_fdcwd = -100
    rename_exchange = 2
    return swap is not None and swap(at_fdcwd, bytes(first), at_fdcwd, bytes(second), rename_exchange) == 0


def _replace_in_two_steps(draft: Path, target: Path) -> None:
    """A process killed between the steps leaves the old folder whole, under a name that ends in ".old"."""
    old = _beside(target, "old")
    try:
        target.rename(old)
        draft.rename(target)
    finally:
        if not target.exists():
            old.rename(target)
    shutil.rmtree(old, ignore_errors=True)
