"""The stage cache, which is also what a killed run resumes from.

An entry is one safetensors file, named after everything that its value depends on, with a checksum of that value. It
is renamed into place when whole, so jobs can share the folder, and whatever fails its checksum is made again.
"""

import json
import logging
import os
import secrets
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import torch
from safetensors import SafetensorError, safe_open
from safetensors.torch import save_file

from asrfeat.parts.files import NoFingerprint
from asrfeat.parts.fingerprint import code_version, fingerprint
from asrfeat.parts.packing import pack, unpack
from asrfeat.runtime import ranks
from asrfeat.runtime.eviction import Lease
from asrfeat.runtime.folders import cache_folder

log = logging.getLogger(__name__)
# Inside `caching`: the part of the key that all entries share, and the job's lease.
_active: ContextVar[tuple[str, Lease] | None] = ContextVar("cache", default=None)
_unwritable: set[Path] = set()


@contextmanager
def caching(enabled: bool, *circumstances: str) -> Iterator[None]:
    """Use the cache in this block; outside one, nothing is cached. `circumstances` go into every key."""
    lease = Lease() if enabled else None
    token = _active.set((fingerprint(code_version(), circumstances), lease) if lease else None)
    try:
        yield
    finally:
        _active.reset(token)
        if lease:
            lease.close()


class Entry:
    """Where one stage's value is stored. If its inputs have no fingerprint, it is not stored, and always made anew.

    Args:
        stage: The stage's name, which begins the file's name.
        inputs: Gives all that the value depends on. It is called only when the cache is in use.
        device: Where the tensors of a loaded value go.
    """

    def __init__(self, stage: str, inputs: Callable[[], Any], device: torch.device | str = "cpu") -> None:
        self.device = device
        self.path: Path | None = None
        if (active := _active.get()) is None:
            return
        shared_key, self._lease = active
        rank_key = None
        with suppress(NoFingerprint):
            rank_key = fingerprint(shared_key, inputs())
        keys = set(ranks.gather(rank_key))  # each rank may hold only a part of the inputs
        if None not in keys:
            self.path = cache_folder("stages") / f"{stage}-{fingerprint(sorted(map(str, keys)))}.safetensors"
            self._lease.use(self.path)

    def load(self) -> Any:
        """The value, with lists for its tuples, or None. Tensors on the CPU are mapped from the file, not read."""
        if self.path is None:
            return None
        value = checksum = None
        try:
            with safe_open(self.path, "pt") as file:
                metadata = file.metadata()
                tensors = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
            if metadata["checksum"] != _checksum(metadata["value"], tensors):
                raise ValueError("the checksum is wrong")
            value = unpack(json.loads(metadata["value"]), tensors, self.device)
            checksum = metadata["checksum"]
        except (OSError, ValueError, TypeError, KeyError, RuntimeError, SafetensorError) as error:
            if os.path.exists(self.path):  # noqa: PTH110 (Path.exists raises where a folder is unreadable)
                log.warning("%s is damaged (%s), and will be made again", self.path, error)
        # Ranks that disagreed about what is done already would wait for each other for ever.
        return value if len(set(ranks.gather(checksum))) == 1 else None

    def store(self, value: Any) -> None:
        """A run does not need its cache, so a failure is only a warning. One rank on each machine writes."""
        if self.path is None or (ranks.world() > 1 and os.environ.get("LOCAL_RANK", "0") != "0"):
            return
        description, tensors = pack(value)
        text = json.dumps(description)
        draft = self.path.with_suffix(f".{secrets.token_hex(6)}.tmp")
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            draft.touch()
            mode = draft.stat().st_mode  # safetensors makes files that only their owner can read
            save_file(tensors, draft, {"value": text, "checksum": _checksum(text, tensors)})
            draft.chmod(mode)
            size = draft.stat().st_size
            draft.replace(self.path)
            self._lease.stored(size)
        except (OSError, SafetensorError) as error:
            if self.path.parent not in _unwritable:
                log.warning("%s cannot be written (%s); the run goes on without it", self.path.parent, error)
            _unwritable.add(self.path.parent)
        finally:
            with suppress(OSError):
                draft.unlink()

    def get(self, make: Callable[[], Any]) -> Any:
        """The stored value, or else a new one, which is then stored."""
        if (value := self.load()) is None:
            self.store(value := make())
        return value


def _checksum(text: str, tensors: dict[str, torch.Tensor]) -> str:
    return fingerprint(text, sorted(tensors.items(), key=lambda item: item[0]))
