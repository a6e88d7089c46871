"""Where corpora are kept, and how the free ones are downloaded and unpacked."""

import os
import shutil
import tarfile
import tempfile
import zlib
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import platformdirs

from asrfeat.corpus.paths import existing
from asrfeat.errors import InputError


class Archive(NamedTuple):
    """A corpus that can be downloaded.

    Attributes:
        name: the archive's file name under downloads/.
        url: where it is fetched from.
        sha256: its checksum, if one is published.
    """

    name: str
    url: str
    sha256: str | None = None


def data_folder() -> Path:
    return Path(os.environ.get("ASRFEAT_DATA") or platformdirs.user_data_dir("asrfeat")).expanduser().absolute()


def locate(root: Path | None, folder: str, part: str, archive: Archive) -> Path:
    """The folder that holds `part`: the user's `root`, or else `folder` in the data folder, fetched if need be."""
    if root is not None:
        root = existing(root, folder)
        for candidate in (root, root / folder):
            if (candidate / part).exists():
                return candidate
        raise InputError(f"{root}: expected {part} in this folder, as in {archive.url}")
    target = data_folder() / folder
    if not (target / part).exists():
        _unpack(_fetch(archive, target), target, part)
    return target


def _fetch(archive: Archive, target: Path) -> Path:
    import pooch

    path = data_folder() / "downloads" / archive.name
    if path.exists():
        # Checked here because pooch would overwrite a file that the user put there.
        if archive.sha256 and pooch.file_hash(str(path)) != archive.sha256:
            raise InputError(f"{path}: its SHA-256 is not that of {archive.url}; remove it or download it again")
        return path
    try:
        pooch.retrieve(archive.url, archive.sha256, fname=path.name, path=path.parent)
    except (OSError, ValueError) as error:  # requests' errors are OSErrors; a wrong checksum is a ValueError
        cause = "its checksum is wrong" if type(error) is ValueError else _cause(error)
        raise InputError(
            f"{target} is missing or incomplete, and the download failed ({cause}). "
            f"Fetch {archive.url} and save it as {path}, or set corpus.root= to an unpacked copy"
        ) from error
    return path


def _cause(error: Exception) -> str:
    response = getattr(error, "response", None)
    if response is not None:
        return f"HTTP {response.status_code}"
    return getattr(error, "strerror", None) or type(error).__name__


def _unpack(path: Path, target: Path, part: str) -> None:
    """Unpack beside the target, then move the files in. `part` moves last, so that half a corpus counts as missing."""
    try:
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=".unpacking-") as scratch:
            unpacked = Path(scratch) / target.name
            _extract(path, unpacked)
            if not (unpacked / part).exists():
                raise tarfile.ReadError(f"it holds no {part}")
            _move(unpacked, target, PurePosixPath(part).parts)
    except (tarfile.TarError, EOFError, zlib.error, OSError) as error:
        cause = str(error).splitlines()[0].rstrip(":")
        raise InputError(f"{path}: cannot be unpacked into {target} ({cause}); if it is damaged, remove it") from error


def _extract(path: Path, folder: Path) -> None:
    """Write the regular files, without the archive's top folder. Links, devices and modes are not restored."""
    with tarfile.open(path) as archive:
        for member in archive:
            name = PurePosixPath(member.name)
            file = folder.joinpath(*name.parts[1:])
            if name.is_absolute() or ".." in name.parts or not file.resolve().is_relative_to(folder.resolve()):
                raise tarfile.ReadError(f"{member.name} lies outside the archive's folder")
            if member.isfile() and file != folder and (content := archive.extractfile(member)):
                file.parent.mkdir(parents=True, exist_ok=True)
                with file.open("wb") as out:
                    shutil.copyfileobj(content, out)


def _move(source: Path, target: Path, last: tuple[str, ...]) -> None:
    """Rename, or merge into a folder that exists (LibriSpeech's subsets share one). No file is overwritten."""
    if not target.exists():
        source.rename(target)
    elif source.is_dir():
        for path in sorted(source.iterdir(), key=lambda path: path.name in last[:1]):
            _move(path, target / path.name, last[1:])
