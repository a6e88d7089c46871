"""TextGrids that have the times of words and phones, as an aligner writes them and as people correct them."""

import unicodedata
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from asrfeat.corpus.paths import children
from asrfeat.corpus.records import Interval, Utterance
from asrfeat.corpus.speech_tiers import ALIGNED_TIER
from asrfeat.corpus.user_corpus import PAUSES
from asrfeat.formats.textgrid import read_textgrid

Tiers = dict[str, Sequence[Interval]]
TURN_GAP = 1.0  # seconds of a speaker's silence, that end an utterance in a grid of several speakers
MARGIN = 0.3  # seconds that such an utterance has on either side of its words


class GridsBeside:
    """Finds the TextGrid that has a recording's name and folder. Each folder is listed once."""

    def __init__(self) -> None:
        self._by_folder: dict[Path, dict[str, Path]] = {}

    def __call__(self, audio: Path) -> Path | None:
        if audio.parent not in self._by_folder:
            grids = (path for path in children(audio.parent) if path.suffix.lower() == ".textgrid")
            self._by_folder[audio.parent] = {_key(path): path for path in grids}
        return self._by_folder[audio.parent].get(_key(audio))


def _key(path: Path) -> str:
    return unicodedata.normalize("NFC", path.stem).casefold()


def read_aligned_tiers(path: Path) -> dict[str, Tiers]:
    """For each speaker whom a tier's name gives, or for "": the tiers "word" and "phone", as far as they are there."""
    speakers: dict[str, Tiers] = {}
    for name, spans in read_textgrid(path).items():
        if match := ALIGNED_TIER.fullmatch(name):
            intervals = [Interval(*span) for span in spans if span[0] < span[1] and not _is_pause(span[2])]
            speakers.setdefault(match[1] or "", {})[match[2].lower()] = intervals
    return speakers


def _is_pause(label: str) -> bool:
    """`spn` is speech, of a word with no pronunciation."""
    return label.lower() in PAUSES - {"spn"}


def turns(whole: Utterance, words: Sequence[Interval], phones: Sequence[Interval] | None) -> Iterator[Utterance]:
    """One speaker's words in a recording of several, as utterances with their own times. `whole` gives all else."""
    breaks = [n for n in range(1, len(words)) if words[n].start - words[n - 1].end >= TURN_GAP]
    for number, (first, stop) in enumerate(zip([0, *breaks], [*breaks, len(words)], strict=True), 1):
        if said := words[first:stop]:
            start, end = max(said[0].start - MARGIN, 0.0), said[-1].end + MARGIN
            yield replace(
                whole,
                id=f"{whole.id}-{number:04}",
                words=tuple(word.label for word in said),
                span=(start, end),
                word_times=within(said, start, end),
                phone_times=None if phones is None else within(phones, start, end),
            )


def within(intervals: Sequence[Interval], start: float, end: float) -> tuple[Interval, ...]:
    """Of intervals in order, those whose midpoints lie between the two times, counted from the first."""
    first, stop = (bisect_left(intervals, time, key=lambda one: (one.start + one.end) / 2) for time in (start, end))
    inside = intervals[first:stop]
    return tuple(Interval(round(max(a - start, 0.0), 6), round(b - start, 6), label) for a, b, label in inside)
