"""Hot words and phrases as a caller gives them: a list, or a file."""

import os
from collections.abc import Iterable
from pathlib import Path

from asrfeat.errors import InputError
from asrfeat.formats.text import read_lines

Hotwords = Iterable[str] | str | os.PathLike[str]
Phrase = tuple[str, ...]
AROUND_WORDS = '"“”„«»,;'  # as a spreadsheet or a list leaves them
INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200b\u200e\u200f\u2060"))  # soft hyphens, and spaces and marks of no width


def hot_phrases(hotwords: Hotwords | None) -> list[Phrase]:
    """The words of each phrase. A file has one on each line, and lines that begin with # are comments."""
    if hotwords is None:
        return []
    if isinstance(hotwords, str | os.PathLike):
        path = Path(hotwords).expanduser()
        if not os.path.lexists(path):
            raise InputError(f"{hotwords}: no such file; hot words are a list, or a file with one on each line")
        lines = [line for _, line in read_lines(path) if not line.startswith("#")]
    else:
        lines = list(hotwords)
    if wrong := [line for line in lines if not isinstance(line, str)]:
        raise InputError(f"a hot word or phrase is a string, not {wrong[0]!r}")
    return list(dict.fromkeys(filter(None, map(_words, lines))))


def _words(line: str) -> Phrase:
    visible = line.translate(INVISIBLE)
    return tuple(filter(None, (word.strip(AROUND_WORDS) for word in visible.split())))
