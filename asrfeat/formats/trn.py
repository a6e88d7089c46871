"""sclite's transcript format: the words of an utterance, then its id in brackets."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence

from asrfeat.errors import InputError
from asrfeat.formats._fields import escape, unescape
from asrfeat.formats._files import AnyPath
from asrfeat.formats.atomic import atomic_file
from asrfeat.formats.text import read_text

NOTHING = "@"  # the empty alternative


def is_alternatives(word: str) -> bool:
    """Whether this stands for any one of several texts, as "{ okay / all right / @ }" does."""
    return word.startswith("{ ")


def write_trn(path: AnyPath, transcripts: Mapping[str, Sequence[str]]) -> None:
    """Spaces and round brackets in ids, which sclite would misread, are percent-encoded; `read_trn` restores them."""
    with atomic_file(path) as file:
        for name, words in transcripts.items():
            if not name:
                raise InputError(f"{path}: an utterance has an empty id")
            if any(grouped(word) != (word,) and word.split() != [word] for word in words):
                raise InputError(f"{path}: a word of '{name}' is empty or holds white space")
            line = " ".join([*words, f"({escape(name, also='()')})"])
            file.write(f" {line}\n" if line.startswith(";;") else f"{line}\n")  # or it would be a comment


def read_trn(path: AnyPath) -> dict[str, tuple[str, ...]]:
    """The words (in NFC form) of each utterance, in the file's order. A set of alternatives counts as one word."""
    return parse_trn(path, enumerate(read_text(path).split("\n"), 1))


def parse_trn(path: AnyPath, lines: Iterable[tuple[int, str]]) -> dict[str, tuple[str, ...]]:
    """From numbered lines. The path is only for messages."""
    transcripts: dict[str, tuple[str, ...]] = {}
    for number, line in lines:
        if line.startswith(";;") or not line.strip():
            continue
        words, name = _split(line.rstrip())
        if not name:
            raise InputError(f"{path}:{number}: the line does not end in an utterance id in round brackets")
        if name in transcripts:
            raise InputError(f"{path}:{number}: the utterance '{name}' is listed twice")
        if (sets := grouped(unicodedata.normalize("NFC", words))) is None:
            raise InputError(f"{path}:{number}: a '{{' opens alternatives, and no '}}' closes them")
        transcripts[name] = sets
    return transcripts


def grouped(text: str) -> tuple[str, ...] | None:
    """The words, with each set of alternatives as one. None if a set is never closed."""
    if "{" not in text:
        return tuple(text.split())
    text = re.sub(r"(?<!\S)\{([^{}]* / [^{}]*)\}(?!\S)", r"{ \1 }", text)  # {a / b} means the same
    if "/" not in text.split():  # in X-SAMPA, a brace is a vowel
        return tuple(text.split())
    groups: list[list[str]] = []
    depth = 0
    for field in text.split():
        if not depth:
            groups.append([])
        groups[-1].append(field)
        depth += (field == "{") - (field == "}" and depth > 0)
    return None if depth else tuple(map(" ".join, groups))


def _split(line: str) -> tuple[str, str]:
    """The text before the bracket that matches the closing one, and the id within."""
    depth = 0
    if line.endswith(")"):
        for index in reversed(range(len(line))):
            depth += (line[index] == ")") - (line[index] == "(")
            if depth == 0:
                return line[:index], unescape(line[index + 1 : -1].strip())
    return line, ""
