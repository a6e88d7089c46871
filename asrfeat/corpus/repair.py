"""Making a corpus's time labels fit each other and the audio."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from asrfeat.corpus.records import Interval, Utterance
from asrfeat.errors import InputError

LONGEST_OVERRUN = 0.1  # seconds past the end of the audio; labels that run further belong to another recording
ROUNDING = 1e-9


def repaired(utterance: Utterance, seconds: float) -> tuple[Utterance, Counter[str]]:
    """Put the labels in order, end their overlaps, and keep them within the audio's length of `seconds`.

    Returns the new utterance, and counts of the labels that were "overlapping" or "overlong". Neighbours that overlap
    meet halfway. No label is dropped, though one may be left with no length.
    """
    faults = Counter[str]()

    def tier(labels: Sequence[Interval] | None) -> tuple[Interval, ...] | None:
        kept: list[Interval] = []
        for start, end, label in sorted(labels or ()):
            if end < start:
                raise InputError(f"{utterance.audio}: the label '{label}' ends at {end:g} s, before it starts")
            if end > seconds + LONGEST_OVERRUN:
                raise InputError(f"{utterance.audio}: lasts {seconds:g} s, but the label '{label}' ends at {end:g} s")
            faults["overlong"] += end > seconds + ROUNDING
            start = min(start, seconds)
            end = min(end, seconds)
            if kept and start < kept[-1].end - ROUNDING:
                faults["overlapping"] += 1
                previous = kept[-1]
                start = max((start + min(end, previous.end)) / 2, previous.start)
                end = max(end, previous.end)
                kept[-1] = previous._replace(end=start)
            kept.append(Interval(start, end, label))
        return None if labels is None else tuple(kept)

    phone_times = tier(utterance.phone_times)
    word_times = tier(utterance.word_times)
    return replace(utterance, phone_times=phone_times, word_times=word_times), +faults  # the + drops counts of zero
