"""A path through a graph, read as words, units and states."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Int

from asrfeat.corpus.records import Gender, Interval
from asrfeat.frontend.frames import Frames
from asrfeat.hmm.compile import NO_WORD, Compiled
from asrfeat.hmm.context import Context
from asrfeat.kernels.ragged import offsets, ranges
from asrfeat.kernels.values import Path, Posteriors


class Segment(NamedTuple):
    start: int  # the first frame
    end: int  # one past the last
    label: str

    def seconds(self, frames: Frames) -> Interval:
        """Only the very first frame reaches back to the start of the audio."""
        start = frames.start + self.start / frames.rate if self.start else 0.0
        return Interval(start, frames.start + self.end / frames.rate, self.label)


@dataclass(frozen=True)
class StatePath:
    """With no path, the score is -inf and everything else is empty."""

    graphs: Compiled
    path: Path
    gender: Gender | None = None

    @property
    def score(self) -> float:
        return self.path.score

    @property
    def found(self) -> bool:
        return self.path.score > -math.inf

    @property
    def words(self) -> tuple[str, ...]:
        ended = self.graphs.word[self.path.arcs]
        return tuple(self.graphs.words[word] for word in ended[ended != NO_WORD])

    @cached_property
    def states(self) -> Int[np.ndarray, " frames"]:
        return self.graphs.structure.target[self.path.arcs[self._emits]]

    @property
    def pdfs(self) -> Int[np.ndarray, " frames"]:
        return self.graphs.structure.pdf[self.states].astype(np.int64)

    @property
    def positions(self) -> Int[np.ndarray, " frames"]:
        """Each frame's state within its model, counted from 0."""
        return self.graphs.position[self.states]

    @cached_property
    def units(self) -> list[Segment]:
        """Every phone and pause. They cover the utterance."""
        starts = np.flatnonzero(self.graphs.enters[self.path.arcs[self._emits]]).tolist()
        nodes = [self.graphs.nodes[node] for node in self.graphs.node[self.states[starts]]]
        spans = zip(starts, [*starts[1:], len(self.states)], nodes, strict=False)
        return [Segment(start, end, node[0]) for start, end, node in spans if node]

    def triphones(self, context: Context) -> list[tuple[str, str, str]]:
        """Each of `units` between its neighbours, as the context sees them."""
        around = [context.neighbour(label) for label in (None, *(unit.label for unit in self.units), None)]
        return [(around[i], unit.label, around[i + 2]) for i, unit in enumerate(self.units)]

    def word_segments(self, pauses: set[str]) -> list[Segment]:
        """The words, each from the end of the pause before it."""
        consumed = np.cumsum(self._emits) - self._emits
        ends = consumed[self.graphs.word[self.path.arcs] != NO_WORD].tolist()
        pause_ends = {unit.start: unit.end for unit in self.units if unit.label in pauses}
        segments, start = [], 0
        for word, end in zip(self.words, ends, strict=True):
            while pause_ends.get(start, end) < end:
                start = pause_ends[start]
            segments.append(Segment(start, end, word))
            start = end
        return segments

    @cached_property
    def _emits(self) -> np.ndarray:
        return self.graphs.structure.pdf[self.graphs.structure.target[self.path.arcs]] >= 0


def as_posteriors(paths: Sequence[StatePath | None], frames: Frames) -> Posteriors:
    """The pdf of each frame, from a path for each utterance. The frames of an utterance with none are left out."""
    found = np.array([path is not None and path.found for path in paths], bool)
    frame = frames.index(ranges(offsets(frames.lengths)[:-1][found], frames.lengths[found]))
    pdf = frames.index(np.concatenate([np.empty(0, np.int64), *(path.pdfs for path in paths if path)]))
    return Posteriors(frame, pdf, torch.ones_like(frame).double())


def of_utterances(alignment: Posteriors, frames: Frames, rows: Sequence[int]) -> Posteriors:
    """The entries for `frames.select(rows)`, of an alignment that is in the order of its frames."""
    chosen, first = np.array(rows, np.int64), offsets(frames.lengths)
    low, high = (
        torch.searchsorted(alignment.frame, frames.index(first[own])).cpu().numpy() for own in (chosen, chosen + 1)
    )
    entries, shift = frames.index(ranges(low, high - low)), offsets(frames.lengths[chosen])[:-1] - first[chosen]
    frame, pdf, weight = (column[entries] for column in alignment)
    return Posteriors(frame + frames.index(shift.repeat(high - low)), pdf, weight)
