"""Forward-backward and Viterbi search over a batch, with the utterances shared out among threads.

Memory does not grow with an utterance's length. When the history is full, the forward pass keeps its last row as a
checkpoint and starts again; the backward pass then recomputes each stretch from its checkpoint.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Float, Int

from asrfeat.kernels.cpu.layout import CHUNK, layout_of, weights_of
from asrfeat.kernels.cpu.scorers import as_array
from asrfeat.kernels.cpu.threads import spread
from asrfeat.kernels.cpu.trellis import History, backward, forward
from asrfeat.kernels.graph import Graph
from asrfeat.kernels.ragged import offsets, ranges
from asrfeat.kernels.values import BlockScorer, Expectation, Path, Posteriors, Scores

SLOTS = 1 << 20  # chunks of history for each thread: 64 MB, if an utterance ever fills it
TABLE = BlockScorer(0, np.empty(0, np.float32), np.empty(0, np.int64), 0)


class Workspace:
    """A history and the backward loop's output. They are reused, as fresh pages cost more than the work done in them."""

    def __init__(self, slots: int) -> None:
        self.history = History(np.empty(slots, np.int64), np.empty(slots, np.int32), np.empty(slots * CHUNK))
        self.found, self.posterior = np.empty((slots * CHUNK, 2), np.int64), np.empty(slots * CHUNK)

    def restore(self, chunk: np.ndarray, score: np.ndarray) -> None:
        first, chunk_at, score_at = self.history
        first[:2], chunk_at[: len(chunk)], score_at[: len(score)] = (0, len(chunk)), chunk, score

    def checkpoint(self, row: int) -> tuple[np.ndarray, np.ndarray]:
        low, high = self.history.first[row : row + 2]
        return self.history.chunk[low:high].copy(), self.history.score[low * CHUNK : high * CHUNK].copy()


_idle: list[Workspace] = []


@contextmanager
def _workspace(chunks: int) -> Iterator[Workspace]:
    slots = max(SLOTS, 16 * chunks)
    try:
        space = _idle.pop()
    except IndexError:
        space = Workspace(slots)
    if len(space.history.chunk) != slots:
        space = Workspace(slots)
    yield space
    _idle.append(space)


class Outcome(NamedTuple):
    total: float
    retried: bool
    found: Int[np.ndarray, "entries 2"]  # as `backward` gives them
    posterior: Float[np.ndarray, " entries"]


def _search(
    summing: bool, graph: Graph, scores: Scores, which: Int[np.ndarray, " batch"], beams: list[float], floor: float
) -> tuple[list[Outcome], Float[np.ndarray, " arcs"]]:
    """Both loops for every utterance. When summing, the counts are those of each one's arcs, end to end."""
    layout, numbers = layout_of(graph.structure)
    weights, scorer = weights_of(numbers, as_array(graph.weight, torch.float64)), scores.scorer or TABLE
    exact = scores.scorer is None and scores.values.dtype == torch.float64
    values = as_array(scores.values, torch.float64 if exact else torch.float32)
    first_frame, first_arc = offsets(scores.lengths).tolist(), offsets(graph.structure.arc_spans(which)[1]).tolist()
    counts, graphs = np.zeros(first_arc[-1] if summing else 0), which.tolist()
    most_chunks = int(np.diff(layout.first_chunk).max())

    def run(utterance: int, space: Workspace) -> Outcome:
        frames = values[first_frame[utterance] : first_frame[utterance + 1]]
        task = summing, layout, weights, graphs[utterance]
        for beam in map(float, beams):
            times, checkpoints, pruned = [-1], [(counts[:0], counts[:0])], False
            while True:
                space.restore(*checkpoints[-1])
                reached, total, dropped = forward(*task, frames, scorer, beam, times[-1], space.history)
                pruned |= dropped
                times.append(reached)
                if reached == len(frames):
                    break
                checkpoints.append(space.checkpoint(reached - times[-2]))
            if total > -math.inf or not pruned:
                break
        if total == -math.inf:
            return Outcome(total, False, np.empty((0, 2), np.int64), np.empty(0))

        occupancy, parts = np.zeros(layout.final[graphs[utterance]] + 1), list[tuple[np.ndarray, np.ndarray]]()
        occupancy[-1] = 1.0
        output = counts[first_arc[utterance] : first_arc[utterance + 1]], space.found, space.posterior
        for stretch in reversed(range(len(checkpoints))):
            if parts:
                space.restore(*checkpoints[stretch])
                forward(*task, frames, scorer, beam, times[stretch], space.history)
            entries = backward(*task, *times[stretch : stretch + 2], space.history, occupancy, float(floor), *output)
            parts.append((space.found[:entries].copy(), space.posterior[: entries * summing].copy()))
        found, posterior = parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))
        return Outcome(total, beam > beams[0], found, posterior)

    def work(utterance: int) -> Outcome:
        with _workspace(most_chunks) as space:
            return run(utterance, space)

    return spread(work, (scores.lengths + 1).tolist()), counts


def sum_paths(
    graph: Graph, scores: Scores, which: Int[np.ndarray, " batch"], beams: list[float], floor: float
) -> Expectation:
    outcomes, counts = _search(True, graph, scores, which, beams, floor)
    totals, retried, found, posteriors = zip(*outcomes, strict=True)
    frame, pdf = (np.concatenate([entries[:, column] for entries in found]) for column in (0, 1))
    frame += np.repeat(offsets(scores.lengths)[:-1], [len(entries) for entries in found])
    return Expectation(
        torch.tensor(totals, dtype=torch.float64),
        Posteriors(*map(torch.from_numpy, (frame, pdf, np.concatenate(posteriors)))),
        torch.from_numpy(layout_of(graph.structure)[1].incoming[ranges(*graph.structure.arc_spans(which))]),
        torch.from_numpy(counts),
        np.array(retried),
    )


def best_paths(graph: Graph, scores: Scores, which: Int[np.ndarray, " batch"], beams: list[float]) -> list[Path]:
    outcomes, arcs = _search(False, graph, scores, which, beams, 0.0)[0], layout_of(graph.structure)[1].incoming
    return [Path(outcome.total, arcs[outcome.found[::-1, 0]], outcome.retried) for outcome in outcomes]
