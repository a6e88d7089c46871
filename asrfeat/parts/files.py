"""Fingerprints of files, and of the code that a user's class runs."""

import sys
from functools import cache
from importlib import metadata
from pathlib import Path

import xxhash

from asrfeat.parts.sources import sources

# For each module: its spec, which a reload replaces, and the fingerprint that its file had when it was imported.
_as_imported: dict[str, tuple[object, str]] = {}


class NoFingerprint(TypeError):
    """Raised for a value whose contents cannot be seen, such as a function."""


def file_fingerprint(path: Path) -> str:
    """The file's checksum, or the cause that it has none. It is read again only if its size or times have changed."""
    try:
        status = path.stat()
        if not path.is_file():
            return "no file"
        return _cached_checksum(path, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    except (OSError, ValueError) as error:
        return type(error).__name__


@cache
def _cached_checksum(path: Path, *_version: int) -> str:
    return file_checksum(path)


def file_checksum(path: Path) -> str:
    """Unlike `file_fingerprint`, this reads the file every time."""
    digest = xxhash.xxh3_128()
    with path.open("rb") as file:
        while block := file.read(1 << 20):
            digest.update(block)
    return digest.hexdigest()


def code_of(kind: type) -> str:
    """A fingerprint of the code that a user's class runs. There is none if a module was edited after its import."""
    files = {name: file_fingerprint(file) for name, file in sources(kind).items()}
    if not files:
        raise NoFingerprint(f"{kind.__qualname__} is defined in no file")
    for name in files.keys() & sys.modules.keys():
        spec = getattr(sys.modules[name], "__spec__", None) or sys.modules[name]
        if name not in _as_imported or _as_imported[name][0] is not spec:
            _as_imported[name] = spec, files[name]
        elif _as_imported[name][1] != files[name]:
            raise NoFingerprint(f"{name} has changed since it was imported")
    versions = [library_version(name) for name in files if "." not in name]
    return xxhash.xxh3_128_hexdigest(ascii([sorted(files.values()), versions]).encode())


@cache
def library_version(library: str) -> str | None:
    try:
        return metadata.version(library)
    except (metadata.PackageNotFoundError, ValueError):
        return None
