"""Keeping the stage cache under its limit: what was used longest ago goes first, but not what a running job uses.

A job lists its entries in a file, beside a lock that it holds. The system frees the lock if the job is killed.
"""

import math
import os
import secrets
import time
from contextlib import suppress
from pathlib import Path

from filelock import FileLock, Timeout

from asrfeat.errors import InputError
from asrfeat.runtime.folders import cache_folder

VARIABLE = "ASRFEAT_CACHE_LIMIT"
GIGABYTES = 50.0  # the default limit
ABANDONED = 24 * 3600  # seconds, after which a half-written entry may be deleted


def limit() -> float:
    """The cache's limit, in bytes."""
    given = os.environ.get(VARIABLE) or GIGABYTES
    with suppress(ValueError):
        if (gigabytes := float(given)) >= 0:
            return 1e9 * gigabytes
    raise InputError(f"{VARIABLE}={given}: give a number of gigabytes, or inf")


class Lease:
    """The entries that one running job uses, which no job may evict.

    The cache is only a convenience, so a folder that cannot be written is not an error.

    Attributes:
        limit: The cache's limit, in bytes.
        unchecked: The bytes stored since the cache was last trimmed. It starts infinite, so the first store trims.
        names: The file names of the entries.
        file: The list of those names that other jobs read.
        lock: Held for as long as the job runs.
    """

    def __init__(self) -> None:
        self.limit = limit()
        self.unchecked = math.inf
        self.names: set[str] = set()
        self.file = _running() / f"{secrets.token_hex(8)}.uses"
        self.lock = FileLock(self.file.with_suffix(".lock"))

    def use(self, entry: Path) -> None:
        if entry.name not in self.names:
            self.names.add(entry.name)
            with suppress(OSError, NotImplementedError):
                self.file.parent.mkdir(parents=True, exist_ok=True)
                self.lock.acquire(blocking=False)
                with self.file.open("a", encoding="utf-8") as file:
                    print(entry.name, file=file)
            with suppress(OSError):
                os.utime(entry)

    def stored(self, size: int) -> None:
        self.unchecked += size
        if self.unchecked > self.limit / 100:  # listing a large folder takes a while
            self.unchecked = 0
            trim(self.limit)

    def close(self) -> None:
        with suppress(OSError):
            self.file.unlink(missing_ok=True)
            self.lock.release(force=True)
            self.file.with_suffix(".lock").unlink(missing_ok=True)
        if self.names:
            trim(self.limit)


def trim(size: float) -> None:
    """Delete the least recently used entries, until the cache has at most `size` bytes or the rest are in use."""
    entries = []
    with suppress(OSError):
        for file in cache_folder("stages").iterdir():
            with suppress(OSError):  # another job has just dropped or renamed it
                status = file.stat()
                is_abandoned = file.suffix == ".tmp" and status.st_mtime < time.time() - ABANDONED
                if file.suffix == ".safetensors" or is_abandoned:
                    entries.append((status.st_mtime, status.st_size, file))
    if (excess := sum(file_size for _, file_size, _ in entries) - size) <= 0:
        return
    with suppress(OSError, NotImplementedError):  # nothing is dropped unless all the leases can be read
        needed = _needed()
        for _, file_size, file in sorted(entries):
            if excess > 0 and file.name not in needed:
                file.unlink(missing_ok=True)
                excess -= file_size


def _needed() -> set[str]:
    """The entries that running jobs use. The list of a job whose lock is free is deleted."""
    names = set[str]()
    for file in _running().glob("*.uses"):
        try:
            with FileLock(lock := file.with_suffix(".lock"), blocking=False):
                file.unlink(missing_ok=True)
            lock.unlink(missing_ok=True)
        except (Timeout, PermissionError):
            with suppress(FileNotFoundError):
                names.update(file.read_text(encoding="utf-8").split())
    return names


def _running() -> Path:
    return cache_folder("stages").with_name("running")
