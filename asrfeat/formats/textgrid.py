"""Praat's TextGrids.

praatio writes them. Its reader drops minus signs and takes a truncated file for a whole one, so reading follows
Praat's own rule: the long and the short form are one sequence of numbers and strings, and the rest is comment.
"""

import math
import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping

from praatio.utilities.textgrid_io import getTextgridAsStr

from asrfeat.errors import InputError
from asrfeat.formats._files import AnyPath
from asrfeat.formats.atomic import atomic_file
from asrfeat.formats.text import read_text

Interval = tuple[float, float, str]  # start and end in seconds, and label

_TOKEN = re.compile(r'(?P<value>"(?:[^"]|"")*+"?|[-+.0-9][^\s!"]*|<\w+>)|!.*|\[[^\]\n]{0,20}\]|[^\s="!\[]+')
_ROUNDING = 1e-6  # seconds by which boundaries may differ and still be the same


def read_textgrid(path: AnyPath) -> dict[str, list[Interval]]:
    """The labelled intervals of each tier, stripped and in NFC form. A point is an interval of no length.

    A second tier named "words" is returned as "words (2)".
    """
    values = _opened(path)
    values.number()  # the grid's end
    tiers: dict[str, list[Interval]] = {}
    for _ in range(0 if values.take("<exists>") == "<absent>" else values.count()):
        kind = values.string()
        if kind not in ("IntervalTier", "TextTier"):
            raise values.error(f"expected an IntervalTier or a TextTier, not {kind[:40]!r}")
        name = given = values.string()
        repeat = 1
        while name in tiers:
            repeat += 1
            name = f"{given} ({repeat})"
        tiers[name] = _read_tier(values, points=kind == "TextTier")
    if next(values.tokens, None):
        raise values.error("more follows than the sizes in the file announce")
    return tiers


def textgrid_end(path: AnyPath) -> float:
    """In seconds."""
    return _opened(path).number()


def _opened(path: AnyPath) -> "_Values":
    """The values that follow the grid's start."""
    values = _Values(path)
    if not re.match(r'\s*(File\s+type\s*=\s*)?"ooTextFile[^"]*"[^"]*"TextGrid"', values.text):
        raise InputError(f"{path}: not a TextGrid in Praat's long or short text form")
    values.string()  # the file type
    values.string()  # the object class
    values.number()  # the grid's start
    return values


def write_textgrid(
    path: AnyPath, tiers: Mapping[str, Iterable[Interval]], duration: float, points: Collection[str] = ()
) -> None:
    """In the long form, in UTF-8. Gaps become empty intervals; the grid grows to hold the last one.

    The tiers that are named in `points` are written as point tiers, from the starts of their intervals.
    """
    if not tiers or not 0 < duration < math.inf:
        raise InputError(f"{path}: a TextGrid needs a tier and a positive duration")
    entries = {
        name: sorted(intervals) if name in points else _in_order(f"{path}: tier '{name}'", intervals)
        for name, intervals in tiers.items()
    }
    end = max([float(duration), *(tier[-1][1] for tier in entries.values() if tier)])
    span = {"xmin": 0.0, "xmax": end}
    praat_tiers = [
        {"class": "TextTier", "name": name, "entries": [(time, label) for time, _, label in tier], **span}
        if name in points
        else {"class": "IntervalTier", "name": name, "entries": tier, **span}
        for name, tier in entries.items()
    ]
    grid = {**span, "tiers": praat_tiers}
    with atomic_file(path) as file:
        file.write(getTextgridAsStr(grid, "long_textgrid", includeBlankSpaces=True))


def _in_order(where: str, intervals: Iterable[Interval]) -> list[Interval]:
    ordered: list[Interval] = []
    previous = 0.0
    for start, end, label in sorted(intervals):
        if not previous - _ROUNDING <= start <= end < math.inf:
            raise InputError(f"{where}: '{label}' at {start:g} to {end:g} s overlaps another or has impossible times")
        if end - start <= 2 * _ROUNDING:
            if label:
                raise InputError(f"{where}: '{label}' at {start:g} s has no duration, which Praat cannot show")
            continue
        ordered.append((previous if start < previous + _ROUNDING else float(start), float(end), label))
        previous = float(end)
    return ordered


def _read_tier(values: "_Values", points: bool) -> list[Interval]:
    values.number()  # the tier's start
    values.number()  # the tier's end
    intervals = []
    for _ in range(values.count()):
        start = values.number()
        end = start if points else values.number()
        if end < start:
            raise values.error(f"an interval ends at {end:g} s, before its start at {start:g} s")
        if label := values.string():
            intervals.append((start, end, label))
    return sorted(intervals, key=lambda interval: interval[:2])


class _Values:
    """The numbers, strings and flags of a Praat text file, in order."""

    def __init__(self, path: AnyPath) -> None:
        self.path = path
        self.text = read_text(path)
        self.offset = 0
        self.tokens = (found for found in _TOKEN.finditer(self.text) if found["value"])

    def take(self, wanted: str) -> str:
        found = next(self.tokens, None)
        if found is None:
            raise self.error(f"truncated: the file ends where {wanted} should be")
        self.offset = found.start()
        return found[0]

    def string(self) -> str:
        token = self.take("a text in quotes")
        if not token.startswith('"'):
            raise self.error(f"expected a text in quotes, not {token[:40]!r}")
        if token.count('"') % 2:
            raise self.error("truncated: a text has no closing quote")
        after = self.offset + len(token)
        if self.text[after : after + 1].strip(" \t\n!"):
            raise self.error('a quote inside a text must be doubled, as in "say ""a"" again"')
        return unicodedata.normalize("NFC", token[1:-1].replace('""', '"')).strip()

    def number(self) -> float:
        token = self.take("a number")
        try:
            if math.isfinite(value := float(token)):
                return value
        except ValueError:
            pass
        hint = "; write decimals with a point" if re.fullmatch(r"-?\d+,\d+", token) else ""
        raise self.error(f"expected a number, not {token[:40]!r}{hint}")

    def count(self) -> int:
        value = self.number()
        if value < 0 or not value.is_integer():
            raise self.error(f"expected a count, not {value:g}")
        return int(value)

    def error(self, cause: str) -> InputError:
        line = self.text.count("\n", 0, self.offset) + 1
        return InputError(f"{self.path}:{line}: {cause}")
