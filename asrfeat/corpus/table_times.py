"""The columns of a table that give times, and the units that they are in."""

import math
import re
import statistics
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

from asrfeat.errors import InputError
from asrfeat.formats.audio import audio_info
from asrfeat.formats.timed_text import seconds

_ROLE_WORDS = {
    "start": {"start", "begin", "beginning", "beg", "onset", "tmin", "xmin"},
    "end": {"end", "stop", "finish", "tmax", "xmax"},
    "duration": {"duration", "dur"},
}
_WHOLE_NAMES = {"from": "start", "to": "end", "length": "duration", "num_samples": "duration"}
_NOT_TIMES = {"date", "day", "year", "char", "character", "word", "token", "line", "page", "byte", "session", "video"}
_UNIT_WORDS = {"s": "s|secs?|seconds?|ss", "ms": "ms|msecs?|millis|milliseconds?", "samples": "samples?"}
_PLAIN_WORDS = re.compile("|".join(["time", "t", "in", *_UNIT_WORDS.values()]))
_SECONDS_PER_LETTER = 0.08  # of ordinary speech, with its spaces
_LEEWAY = 3.5  # the factor by which speech may be faster or slower; samples and milliseconds differ by 8 or more
_SAMPLED = 20  # rows that the unit is judged on


class Times(NamedTuple):
    """The times of one row, in the table's own unit.

    Attributes:
        start: 0 if the cell is empty.
        end: None if the table or the row has none.
        duration: likewise.
    """

    start: float
    end: float | None
    duration: float | None


def time_columns(names: Iterable[str]) -> dict[str, int]:
    """The positions of the start, the end and the duration. The plainest name wins."""
    words = [_words(name) for name in names]
    ranked = sorted(range(len(words)), key=lambda column: len(words[column]))
    found: dict[str, int] = {}
    for column in ranked:
        roles = [role for role, usual in _ROLE_WORDS.items() if usual & set(words[column])]
        roles = roles or [role for name, role in _WHOLE_NAMES.items() if name == "_".join(words[column])]
        if len(roles) == 1 and not _NOT_TIMES & set(words[column]):
            found.setdefault(roles[0], column)
    # Beside an onset, the offset is the end. Otherwise it is the start, as in NeMo's manifests.
    if offsets := [column for column in ranked if "offset" in words[column] and column not in found.values()]:
        if "start" not in found:
            found["start"] = offsets[0]
        elif "onset" in words[found["start"]] or "duration" not in found:
            found.setdefault("end", offsets[0])
    for role, partners in (("start", {"end", "duration"}), ("end", {"start"})):
        if role in found and not partners & found.keys():  # alone, a name such as front_end means something else
            is_plain = sum(not _PLAIN_WORDS.fullmatch(word) for word in words[found[role]]) == 1
            if not is_plain or words[found[role]] in (["from"], ["to"]):
                del found[role]
    return found


def times_of(cells: dict[str, str], columns: dict[str, str]) -> Times | None:
    """None for the whole file. In a table with no start column, a duration only describes the file."""
    if not (cells.get("start") or cells.get("end") or ("start" in cells and cells.get("duration"))):
        return None
    if "end" not in cells and "duration" not in cells:
        raise InputError(f"the column '{columns['start']}' needs another named end or duration")

    def value(role: str) -> float | None:
        try:
            return seconds(cells[role]) if cells.get(role) else None
        except InputError as error:
            raise InputError(f"{error}, in the column '{columns[role]}'") from None

    times = Times(value("start") or 0.0, value("end"), None if cells.get("end") else value("duration"))
    return None if times[:2] == (0, 0) else times  # SpeechBrain's way to name a whole file


class Units:
    """Turns the times of one table into seconds. A unit that no column's name gives is told from the recordings.

    Args:
        columns: the name of each role's column.
        rows: the audio, the times and the text of the table's rows.
    """

    def __init__(self, columns: dict[str, str], rows: Sequence[tuple[Path, Times, str]]) -> None:
        self._info = cache(audio_info)
        named = {role: _named_unit(columns.get(role, "")) for role in _ROLE_WORDS}
        unit = named["start"] or named["end"]
        self._units = {role: column_unit or unit or "s" for role, column_unit in named.items()}
        if not unit:
            self._tell_unit(columns, rows[:: len(rows) // _SAMPLED + 1], named["duration"])

    def span(self, audio: Path, times: Times) -> tuple[float, float]:
        start = self._seconds(audio, times.start, "start")
        if times.end is not None:
            return start, math.inf if times.end == -1 else self._seconds(audio, times.end, "end")
        return start, math.inf if times.duration is None else start + self._seconds(audio, times.duration, "duration")

    def _seconds(self, audio: Path, value: float, role: str) -> float:
        unit = self._units[role]
        return value if unit == "s" else value / (1000 if unit == "ms" else self._info(audio).rate)

    def _tell_unit(self, columns: dict[str, str], rows: Sequence[tuple[Path, Times, str]], of_duration: str) -> None:
        """Seconds, unless another unit puts the times inside the recordings and gives a likelier rate of speech."""
        readable = []
        for audio, times, text in rows:
            with suppress(InputError):  # the row's audio is reported when it is read
                readable.append((audio, times, text, self._info(audio).frames / self._info(audio).rate))

        def overrun() -> float:
            ends = ((self.span(audio, times), length) for audio, times, _, length in readable)
            return max((start if end == math.inf else end) / (length + 0.5) for (start, end), length in ends)

        def oddness() -> float:
            spans = ((self.span(audio, times), text, length) for audio, times, text, length in readable)
            pace = statistics.median(
                (min(end, length) - start) / (len(text) + 4) for (start, end), text, length in spans
            )
            return abs(math.log(max(pace, 1e-9) / _SECONDS_PER_LETTER))

        if not readable or (overrun() < _LEEWAY and oddness() < math.log(_LEEWAY)):
            return
        fits = []
        for unit, duration_unit in (("ms", "ms"), ("ms", "s"), ("samples", "samples"), ("samples", "s")):
            self._units = {"start": unit, "end": unit, "duration": of_duration or duration_unit}
            if overrun() <= 1 and oddness() < math.log(_LEEWAY):
                fits.append((oddness(), self._units))
        self._units = min(fits, key=lambda fit: fit[0])[1] if fits else dict.fromkeys(_ROLE_WORDS, "s")
        overruns = [self.span(audio, times)[1] > length + 0.5 for audio, times, _, length in readable]
        if not fits and 2 * sum(overruns) > len(overruns):
            names = " and ".join(f"'{columns[role]}'" for role in _ROLE_WORDS if role in columns)
            raise InputError(
                f"the times in {names} do not fit the recordings as seconds, and their unit is unclear; "
                "give seconds, or end the columns' names in _ms or _samples"
            )


def _words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()
    return re.findall(r"[^\W_]+", re.sub(r"(start|begin|end|stop)(?=time|sample|sec|ms)", r"\1 ", spaced))


def _named_unit(name: str) -> str:
    """Seconds come first, for ELAN's "Begin Time - ss.msec"."""
    return next((unit for unit, usual in _UNIT_WORDS.items() if any(re.fullmatch(usual, w) for w in _words(name))), "")
