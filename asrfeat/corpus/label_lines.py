"""Tell a label file, whose lines start with two times, from a transcript whose lines start with two numerals."""

import re
from itertools import pairwise
from pathlib import Path

from asrfeat.corpus.user_corpus import PAUSES
from asrfeat.errors import InputError
from asrfeat.formats.audio import audio_info

TIMED_LINE = re.compile(r"([0-9]+(?:\.[0-9]+)?)\s+[0-9]+(?:\.[0-9]+)?\s+(.+)")
_SCORE = re.compile(r"\s+-[0-9]+\.[0-9]+$")  # HVite writes one after each label
_FEWEST_TICKS = 4000  # a quarter of a second in samples


def without_times(lines: list[str], audio: Path) -> list[str]:
    """Strip the two times that start each line of a label file from HTK, Audacity or TIMIT. Other text is unchanged."""
    timed = [match for line in lines if (match := TIMED_LINE.fullmatch(line))]
    if not timed or len(timed) < len(lines) or not _are_times(lines, [match[2] for match in timed], audio):
        return lines
    labels = (_SCORE.sub("", match[2]) for match in timed)
    return [label for label in labels if label.lower() not in PAUSES]


def _are_times(lines: list[str], labels: list[str], audio: Path) -> bool:
    """Whether the two numbers that start each line are times, and not numerals that were spoken."""
    written = [line.split()[:2] for line in lines]
    spans = [(float(start), float(end)) for start, end in written]
    if any(start > end for start, end in spans) or any(a[0] > b[0] for a, b in pairwise(spans)):
        return False
    times = [time for pair in written for time in pair]
    first = spans[0][0]
    last = spans[-1][1]
    if all(re.search(r"\.\d{3}", time) for time in times):
        return True
    has_words = any(re.search(r"[^\W\d]", label) for label in labels)
    adjoining = len(spans) > 1 and all(a[1] == b[0] for a, b in pairwise(spans))
    if any("." in time for time in times) or all("\t" in line for line in lines):  # seconds
        if not has_words:
            return any("." in time for time in times) and (adjoining or first == 0) and _fits(last, audio, (1,))
        return first == 0 or len(lines) > 1 or "\t" in lines[0]
    if has_words and (adjoining or any(label.lower() in PAUSES for label in labels)):
        return True
    if last >= _FEWEST_TICKS and ((has_words and (first == 0 or len(lines) > 1)) or (adjoining and first == 0)):
        return True
    # The unit may be samples or HTK's 100 ns, or milliseconds if the labels have words. Whole seconds are never
    # accepted, because they look just like spoken digits.
    ticks = (None, 1e7, 1e3) if has_words else (None, 1e7)
    return last >= 300 and (first == 0 or len(lines) > 1 or last >= 1e6) and _fits(last, audio, ticks)


def _fits(end: float, audio: Path, ticks_a_second: tuple[float | None, ...]) -> bool:
    """Whether the labels end about where the recording does, in one of these units. None stands for samples."""
    try:
        rate, frames, _ = audio_info(audio)
    except InputError:
        return False
    return any(0.7 < end / (ticks or rate) / (frames / rate) < 1.05 for ticks in ticks_a_second)
