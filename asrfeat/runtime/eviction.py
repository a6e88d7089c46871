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

VARIABLE, GIGABYTES = "ASRFEAT_CACHE_LIMIT", 50.0
ABANDONED = 24 * 3600  # seconds, after which a half-written entry is no one's


def limit() -> float:
    """In bytes."""
    given = os.environ.get(VARIABLE) or GIGABYTES
    with suppress(ValueError):
        if (gigabytes := float(given)) >= 0:
            return 1e9 * gigabytes
    raise InputError(f"{VARIABLE}={given}: give a number of gigabytes, or inf")


class Lease:
    """The entries of one running job. The cache is a convenience, so a folder that cannot be written is no error."""

    def __init__(self) -> None:
        self.limit, self.unchecked, self.names = limit(), math.inf, set[str]()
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
    entries = []
    with suppress(OSError):
        for file in cache_folder("stages").iterdir():
            with suppress(OSError):  # another job has just dropped or renamed it
                status = file.stat()
                if file.suffix == ".safetensors" or (
                    file.suffix == ".tmp" and status.st_mtime < time.time() - ABANDONED
                ):
                    entries.append((status.st_mtime, status.st_size, file))
    if (excess := sum(own for _, own, _ in entries) - size) <= 0:
        return
    with suppress(OSError, NotImplementedError):  # nothing is dropped unless all the leases can be read
        needed = _needed()
        for _, own, file in sorted(entries):
            if excess > 0 and file.name not in needed:
                file.unlink(missing_ok=True)
                excess -= own


def _needed() -> set[str]:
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
