"""Boundaries that are finer than a frame.

The best path puts a boundary where one frame happens to tip the balance. The mean over all paths is steadier. It needs
no posteriors of states: a unit's expected length is the sum of the expected counts of the arcs into its states.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from jaxtyping import Float

from asrfeat.acoustic.scale import divided
from asrfeat.alignment.aligner import Timing
from asrfeat.alignment.filler import UNKNOWN, UNTRANSCRIBED
from asrfeat.alignment.habits import Boundary, Habits
from asrfeat.alignment.placing import PAUSE
from asrfeat.frontend.frames import Frames
from asrfeat.hmm.acceptor import sequence
from asrfeat.hmm.compile import compile_graphs
from asrfeat.hmm.topology import SILENCE
from asrfeat.kernels.paths import sum_paths
from asrfeat.kernels.ragged import batches, offsets, runs
from asrfeat.search.hypothesis import Segment

SHORTEST_PAUSE = 0.05  # seconds; a shorter gap between words is most often the closure of a stop
SHORTEST_PHONE = 0.015  # seconds that a phone keeps beside a pause
MOST_UNITS = 400  # the longest chain of units that is timed in one pass
BEAM = 40.0
FRAMES_AT_ONCE = 1 << 15


def without_short_pauses(units: Sequence[Segment], pauses: set[str], rate: float) -> list[Segment]:
    """Each run of pauses becomes one silence. Between two phones, a short one is left out."""
    kept: list[Segment] = []
    for unit in units:
        if unit.label in pauses or unit.label == PAUSE:
            unit = Segment(kept.pop().start if kept and kept[-1].label == SILENCE else unit.start, unit.end, SILENCE)
        kept.append(unit)
    inner = (unit for unit in kept[1:-1] if unit.label != SILENCE or unit.end - unit.start >= SHORTEST_PAUSE * rate)
    return [*kept[:1], *inner, *kept[1:][-1:]]


@torch.no_grad()
def boundaries(
    timing: Timing, frames: Frames, units: Sequence[Sequence[Segment]]
) -> list[Float[np.ndarray, " units+1"]]:
    """For each utterance, where its units start and the last ends, in frames. The edges of fillers stay."""
    found = [np.array([0, *(unit.end for unit in segments)], float) for segments in units]
    chains = [
        (row, start, min(start + MOST_UNITS, end))
        for row, segments in enumerate(units)
        for begin, end in runs(np.array([unit.label not in (UNKNOWN, UNTRANSCRIBED) for unit in segments])).tolist()
        for start in range(begin, end, MOST_UNITS)
    ]
    first = offsets(frames.lengths)
    spans = [found[row][[start, end]].astype(int) for row, start, end in chains]
    for part in batches([int(end - start) for start, end in spans], FRAMES_AT_ONCE):
        values = [frames.values[first[row] :][a:b] for (row, *_), (a, b) in zip(chains[part], spans[part], strict=True)]
        batch = replace(Frames.of(values), rate=frames.rate)
        labels = [[unit.label for unit in units[row][start:end]] for row, start, end in chains[part]]
        for (row, start, end), lengths in zip(chains[part], _expected_lengths(timing, batch, labels), strict=True):
            if lengths.all():
                found[row][start + 1 : end] = found[row][start] + lengths.cumsum()[:-1]
    for segments, edges in zip(units, found, strict=True):
        _widen_pauses(timing, segments, edges, frames.rate)
        if timing.habits:
            _shift(timing.habits, segments, edges, frames.rate)
    return found


def _expected_lengths(timing: Timing, frames: Frames, labels: list[list[str]]) -> list[Float[np.ndarray, " units"]]:
    """The expected number of frames of each unit in each chain. A chain with no path gets zeros."""
    model = timing.model
    graphs = compile_graphs(model, [sequence(chain) for chain in labels])
    scores = divided(model.table(frames), 1 / timing.scale)
    found = sum_paths(graphs.graph(model), scores, np.arange(len(frames)), BEAM, 1e-2)
    node = graphs.node[graphs.structure.target[found.arc.cpu().numpy()]]
    lengths = np.bincount(node, found.arc_count.cpu().numpy(), len(graphs.nodes))
    is_unit = [entry is not None for entry in graphs.nodes]
    return np.split(lengths[is_unit], offsets(list(map(len, labels)))[1:-1])


def _widen_pauses(timing: Timing, units: Sequence[Segment], edges: Float[np.ndarray, " units+1"], rate: float) -> None:
    least = SHORTEST_PHONE * rate
    for i in (i for i, unit in enumerate(units) if unit.label == SILENCE):
        if i:
            edges[i] -= np.clip(edges[i] - edges[i - 1] - least, 0, timing.offset * rate)
        if i + 1 < len(units):
            edges[i + 1] += np.clip(edges[i + 2] - edges[i + 1] - least, 0, timing.onset * rate)


def _shift(habits: Habits, units: Sequence[Segment], edges: Float[np.ndarray, " units+1"], rate: float) -> None:
    labels = [SILENCE if unit.label == UNTRANSCRIBED else unit.label for unit in units]
    lengths = (np.diff(edges) / rate).tolist()
    boundaries = map(Boundary, labels, labels[1:], lengths, lengths[1:])
    edges[1:-1] += rate * np.array([habits.shift(boundary) for boundary in boundaries])
