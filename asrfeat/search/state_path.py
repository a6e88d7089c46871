"""A path through a graph, read as words, units and states."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch
from jaxtyping import Int

from asrfeat.corpus.records import Gender
from asrfeat.frontend.frames import Frames
from asrfeat.hmm.compile import NO_WORD, Compiled
from asrfeat.hmm.context import Context
from asrfeat.kernels.ragged import offsets, ranges
from asrfeat.kernels.values import Path, Posteriors
from asrfeat.search.hypothesis import Clock, Hypothesis, Segment, between_pauses


@dataclass(frozen=True)
class StatePath:
    """With no path, the score is -inf and everything else is empty.

    Attributes:
        graphs: the compiled graphs, which say what each arc and state stands for.
        path: the arcs that it takes in them.
        gender: that the graph was compiled for.
    """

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
        consumed = np.cumsum(self._emits) - self._emits
        ends = consumed[self.graphs.word[self.path.arcs] != NO_WORD].tolist()
        return between_pauses(self.words, ends, self.units, pauses)

    def hypothesis(self, pauses: set[str], clock: Clock, with_states: bool = False) -> Hypothesis:
        """What it says, without the graph."""
        found = Hypothesis(
            self.score,
            self.word_segments(pauses),
            self.units,
            clock,
            gender=self.gender,
            retried=bool(self.path.retried),
        )
        return replace(found, pdfs=self.pdfs, positions=self.positions) if with_states else found

    @cached_property
    def _emits(self) -> np.ndarray:
        return self.graphs.structure.pdf[self.graphs.structure.target[self.path.arcs]] >= 0


def as_posteriors(paths: Sequence[StatePath | Hypothesis | None], frames: Frames) -> Posteriors:
    """The pdf of each frame, from a path for each utterance. The frames of an utterance with none are left out."""
    found = np.array([path is not None and path.found for path in paths], bool)
    frame = frames.index(ranges(offsets(frames.lengths)[:-1][found], frames.lengths[found]))
    pdf = frames.index(np.concatenate([np.empty(0, np.int64), *(path.pdfs for path in paths if path)]))
    return Posteriors(frame, pdf, torch.ones_like(frame).double())


def of_utterances(alignment: Posteriors, frames: Frames, rows: Sequence[int]) -> Posteriors:
    """The entries for `frames.select(rows)`, of an alignment that is in the order of its frames."""
    chosen = np.array(rows, np.int64)
    first_frame = offsets(frames.lengths)
    first_entry = torch.searchsorted(alignment.frame, frames.index(first_frame)).cpu().numpy()
    low, high = first_entry[chosen], first_entry[chosen + 1]
    entries = frames.index(ranges(low, high - low))
    shift = offsets(frames.lengths[chosen])[:-1] - first_frame[chosen]
    frame, pdf, weight = (column[entries] for column in alignment)
    return Posteriors(frame + frames.index(shift.repeat(high - low)), pdf, weight)
