"""What a decoder found in one utterance."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np
from jaxtyping import Int

from asrfeat.corpus.records import Gender, Interval


class Timed(Protocol):
    """Frames, scores or a clock: anything that says when its frames are, in seconds."""

    @property
    def frame_shift(self) -> float: ...
    @property
    def start(self) -> float: ...


class Clock(NamedTuple):
    frame_shift: float = 0.01
    start: float = 0.0

    @staticmethod
    def of(timed: Timed) -> "Clock":
        return Clock(timed.frame_shift, timed.start)

    def time(self, frame: int) -> float:
        """Where a frame starts. Only the very first reaches back to the start of the audio."""
        return round(self.start + frame * self.frame_shift, 9) if frame else 0.0


class Segment(NamedTuple):
    start: int  # the first frame
    end: int  # one past the last
    label: str

    def seconds(self, timed: Timed) -> Interval:
        clock = Clock.of(timed)
        return Interval(clock.time(self.start), clock.time(self.end), self.label)


def _no_frames() -> Int[np.ndarray, " frames"]:
    return np.empty(0, np.int64)


@dataclass(frozen=True)
class Hypothesis:
    """The words of one utterance, with their times. With no path, the score is -inf and the rest is empty.

    Attributes:
        score: of the best path, as `SearchOptions` defines it.
        word_segments: the words, in frames of the scores. Pauses are the gaps between them.
        units: every phone and pause, in frames of the scores.
        clock: turns those frames into seconds.
        confidences: one for each word, from 0 to 1, if they were asked for.
        pdfs: of each frame, if the states were asked for.
        positions: of each frame's state within its HMM, from 0, if the states were asked for.
        gender: whose models won, where they depend on gender.
        retried: the beam lost every whole path, so it was widened or the words are those that were finished.
    """

    score: float = -math.inf
    word_segments: list[Segment] = field(default_factory=list)
    units: list[Segment] = field(default_factory=list)
    clock: Clock = field(default_factory=Clock)
    confidences: list[float] = field(default_factory=list)
    pdfs: Int[np.ndarray, " frames"] = field(default_factory=_no_frames, compare=False)
    positions: Int[np.ndarray, " frames"] = field(default_factory=_no_frames, compare=False)
    gender: Gender | None = None
    retried: bool = False

    @property
    def found(self) -> bool:
        return self.score > -math.inf

    @property
    def words(self) -> tuple[str, ...]:
        return tuple(word.label for word in self.word_segments)

    @property
    def word_times(self) -> list[Interval]:
        return [word.seconds(self.clock) for word in self.word_segments]

    @property
    def unit_times(self) -> list[Interval]:
        return [unit.seconds(self.clock) for unit in self.units]


def between_pauses(
    words: Sequence[str], ends: Sequence[int], units: Sequence[Segment], pauses: set[str]
) -> list[Segment]:
    """Words that end at these frames, each from the end of the word or the pause before it."""
    pause_ends = {unit.start: unit.end for unit in units if unit.label in pauses}
    segments, start = [], 0
    for word, end in zip(words, ends, strict=True):
        while pause_ends.get(start, end) < end:
            start = pause_ends[start]
        segments.append(Segment(start, end, word))
        start = end
    return segments
