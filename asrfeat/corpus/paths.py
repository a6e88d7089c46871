"""Find a corpus's files whatever their letter case or audio format."""

import os
import unicodedata
from collections.abc import Iterator, Sequence
from pathlib import Path

from asrfeat.errors import InputError
from asrfeat.formats.audio import AUDIO_SUFFIXES


def existing(root: Path | None, corpus: str) -> Path:
    if root is None:
        raise InputError(f"corpus {corpus} needs corpus.root=PATH")
    root = Path(root).expanduser().absolute()
    if not root.exists():
        raise InputError(f"{root}: no such file or folder")
    return root


def children(folder: Path) -> list[Path]:
    """A folder's visible content in order of name; macOS leaves a hidden ._x.wav beside each x.wav that it copies."""
    if not folder.is_dir():
        return []
    return sorted(path for path in folder.iterdir() if not path.name.startswith((".", "__MACOSX")))


def child(folder: Path, *names: str) -> Path | None:
    """The first of these lower-case names that the folder holds, in any letter case."""
    found = {path.name.lower(): path for path in children(folder)}
    return next((found[name] for name in names if name in found), None)


def is_audio(path: Path) -> bool:
    return path.suffix.lower() in AUDIO_SUFFIXES and not os.path.isdir(path)  # noqa: PTH112 (as in is_there)


def audio_at(stem: Path) -> Path:
    """The recording with this name and any audio suffix. If there is none, the WAV file that should be there."""
    paths = (Path(f"{stem}{case(suffix)}") for suffix in AUDIO_SUFFIXES for case in (str.lower, str.upper))
    return next(filter(is_there, paths), Path(f"{stem}{AUDIO_SUFFIXES[0]}"))


def recordings(files: list[Path]) -> dict[str, Path]:
    """The audio among one folder's files, by name without the suffix. Of two formats, the lossless one is taken."""
    ranked = sorted(filter(is_audio, files), key=lambda path: (path.stem, AUDIO_SUFFIXES.index(path.suffix.lower())))
    found: dict[str, Path] = {}
    for path in ranked:
        found.setdefault(path.stem, path)
    return found


def resolve(written: str, folders: Sequence[Path]) -> Path:
    """The audio that a list names: absolute, or relative to the first of the folders that holds it.

    The list may come from Windows or macOS, or leave the suffix out. Missing audio is placed in the first folder.
    """
    slashed = os.path.expanduser(written.replace("\\", "/"))  # noqa: PTH111 (Path's raises on an unknown ~user)
    names = dict.fromkeys((written, slashed, *(unicodedata.normalize(form, slashed) for form in ("NFC", "NFD"))))

    def candidates() -> Iterator[Path]:
        yield from (folder / name for name in names for folder in folders)
        if Path(slashed).suffix.lower() not in AUDIO_SUFFIXES:
            yield from (audio_at(folder / slashed) for folder in folders)

    return next(filter(is_there, candidates()), folders[0] / written)


def is_there(path: Path) -> bool:
    return os.path.isfile(path)  # noqa: PTH113 (Path's raises on a name that is too long)
