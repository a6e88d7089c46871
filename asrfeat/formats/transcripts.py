"""Recognised or reference words from any toolkit: sclite's trn, NIST's CTM, or Kaldi's text."""

import re
from collections import Counter, defaultdict
from pathlib import Path
from typing import Literal

from asrfeat.errors import InputError
from asrfeat.formats._fields import unescape
from asrfeat.formats._files import AnyPath
from asrfeat.formats.text import read_lines
from asrfeat.formats.trn import grouped, parse_trn

Format = Literal["trn", "ctm", "text"]
Lines = list[tuple[int, str]]
Transcripts = dict[str, tuple[str, ...]]

_TIME = r"(?:[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?|\*)"
_CTM_LINE = re.compile(rf"(\S+)\s+(\S+)\s+({_TIME})\s+{_TIME}\s+(\S+)(?:\s+(?:{_TIME}|NA)(?:\s+\S+){{0,2}})?")
_ALTERNATIVES = {"<ALT_BEGIN>": "{", "<ALT>": "/", "<ALT_END>": "}"}
_FIRST_CHANNEL = "1"


def read_transcripts(path: AnyPath, format: Format | None = None, encoding: str | None = None) -> Transcripts:
    """The words of each utterance, by its id. Unless it is given, the format is told from the suffix or the lines.

    In a CTM file an utterance is one channel of a recording. Its id is the recording's, followed by a hyphen and the
    channel's number for any channel but the first. The channels A and B are 1 and 2.
    """
    lines = [(number, line) for number, line in read_lines(path, encoding) if not line.startswith(";;")]
    parse = {"trn": parse_trn, "ctm": _parse_ctm, "text": _parse_kaldi}[format or _format(Path(path), lines)]
    return parse(path, lines)


def _format(path: Path, lines: Lines) -> Format:
    """That of most lines, so that the parser names a line that is faulty."""
    suffixes = [suffix.lower() for suffix in path.suffixes]
    if ".stm" in suffixes:
        raise InputError(f"{path}: is an STM file; give its segments as trn or as Kaldi's text")
    if ".ctm" in suffixes:
        return "ctm"
    if ".trn" in suffixes:
        return "trn"
    votes = Counter(_format_of_line(line) for _, line in lines)
    return max(votes, key=votes.__getitem__, default="text")


def _format_of_line(line: str) -> Format:
    if line.endswith(")"):
        return "trn"
    timed = _CTM_LINE.fullmatch(line)
    return "ctm" if timed and not timed[3].isdecimal() else "text"  # "u1 4 7 1 9" is a string of digits


def _parse_kaldi(path: AnyPath, lines: Lines) -> Transcripts:
    transcripts: Transcripts = {}
    for number, line in lines:
        name, *words = line.split()
        if name in transcripts:
            raise InputError(f"{path}:{number}: the utterance '{name}' is listed twice")
        transcripts[name] = tuple(words)
    return transcripts


def _parse_ctm(path: AnyPath, lines: Lines) -> Transcripts:
    timed = defaultdict[str, list[tuple[float, list[str]]]](list)  # the start of a word or of a set of alternatives
    depth = 0
    for number, line in lines:
        if not (found := _CTM_LINE.fullmatch(line)):
            raise InputError(f"{path}:{number}: a CTM line has a recording, a channel, a start, a duration and a word")
        recording, channel, start, word = found.groups()
        channel = {"A": "1", "B": "2"}.get(channel.upper(), channel)
        entries = timed[unescape(recording) + ("" if channel == _FIRST_CHANNEL else f"-{channel}")]
        if not (depth and entries):
            entries.append((entries[-1][0] if entries else 0.0, []))
        if start != "*":
            entries[-1] = float(start.replace(",", ".")), entries[-1][1]
        entries[-1][1].append(_ALTERNATIVES.get(word.upper(), unescape(word)))
        depth += (word.upper() == "<ALT_BEGIN>") - (word.upper() == "<ALT_END>")
    if depth:
        raise InputError(f"{path}: its <ALT_BEGIN> and <ALT_END> lines do not pair up")
    return {
        name: tuple(
            word for _, words in sorted(entries, key=lambda entry: entry[0]) for word in grouped(" ".join(words)) or ()
        )
        for name, entries in timed.items()
    }
