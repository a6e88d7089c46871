"""Timed words as subtitles, in SubRip's format or as WebVTT."""

import html
import re
import unicodedata
from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import NamedTuple

from asrfeat.formats._files import AnyPath
from asrfeat.formats.atomic import atomic_file

Word = tuple[float, float, str]  # its start and end in seconds, and its text
LINE = 42  # characters
PAUSE = 0.5  # seconds; a longer one always ends a cue
LONGEST = 7.0  # seconds of a cue
SHORTEST = 0.001  # the formats count in milliseconds
CENTRING = 0.2  # a break at the very edge of a stretch needs a pause this many seconds longer than one in the middle
JOINER = "\u2060"  # has no width


class Cue(NamedTuple):
    start: float
    end: float
    lines: list[str]


def cues(words: Sequence[Word], separator: str = " ") -> list[Cue]:
    """Each has at most two lines, and is shown only while its words are said.

    Speech is cut at every long pause. A stretch that is still too long is cut at its longest pause, and so on.
    """
    pieces = [piece for word in words for piece in _within_a_line(word)]
    breaks = [place for place in range(1, len(pieces)) if pieces[place][0] - pieces[place - 1][1] >= PAUSE]
    waiting = [pieces[first:stop] for first, stop in zip([0, *breaks], [*breaks, len(pieces)], strict=True)][::-1]
    found = []
    while pieces and waiting:
        stretch = waiting.pop()
        start, end = stretch[0][0], stretch[-1][1]
        lines = _lines([text for _, _, text in stretch], separator)
        if lines and (end - start <= LONGEST or len(stretch) == 1):
            found.append(Cue(start, max(end, start + SHORTEST), lines))
        else:
            place = _best_break(stretch)
            waiting += stretch[place:], stretch[:place]
    return found


def write_srt(path: AnyPath, subtitles: Sequence[Cue]) -> None:
    """SubRip has no escapes. So a mark of no width goes into whatever a player would take for a tag or a time."""
    with atomic_file(path) as file:
        for number, cue in enumerate(subtitles, 1):
            lines = [re.sub(r"<(?=[\w/])|\{(?=\\)|\\(?=[Nnh])|--(?=>)", rf"\g<0>{JOINER}", line) for line in cue.lines]
            print(number, _times(cue, ","), *lines, sep="\n", end="\n\n", file=file)


def write_vtt(path: AnyPath, subtitles: Sequence[Cue]) -> None:
    with atomic_file(path) as file:
        file.write("WEBVTT\n\n")
        for cue in subtitles:
            lines = [html.escape(line, quote=False) for line in cue.lines]
            print(_times(cue, "."), *lines, sep="\n", end="\n\n", file=file)


def _within_a_line(word: Word) -> Iterator[Word]:
    """A word that no line could hold is cut into pieces, which share its time."""
    start, end, label = word
    text = " ".join(unicodedata.normalize("NFC", label).split())
    for first in range(0, len(text), LINE):
        stop = min(first + LINE, len(text))
        yield start + (end - start) * first / len(text), end - (end - start) * (1 - stop / len(text)), text[first:stop]


def _lines(texts: Sequence[str], separator: str) -> list[str]:
    """One line, or the two that are most alike in length, or none if the words do not fit on two."""
    whole = separator.join(texts)
    if len(whole) <= LINE:
        return [whole]
    starts = accumulate(len(text) + len(separator) for text in texts[:-1])
    second = min(starts, key=lambda start: max(start - len(separator), len(whole) - start))
    lines = [whole[: second - len(separator)], whole[second:]]
    return lines if max(map(len, lines)) <= LINE else []


def _best_break(words: Sequence[Word]) -> int:
    def merit(place: int) -> float:
        pause = words[place][0] - words[place - 1][1]
        return pause - CENTRING * (2 * place / len(words) - 1) ** 2

    return max(range(1, len(words)), key=merit)


def _times(cue: Cue, point: str) -> str:
    def time(seconds: float) -> str:
        whole, milliseconds = divmod(round(1000 * seconds), 1000)
        return f"{whole // 3600:02}:{whole // 60 % 60:02}:{whole % 60:02}{point}{milliseconds:03}"

    return f"{time(cue.start)} --> {time(cue.end)}"
