"""Forward-backward and Viterbi search over a batch, with the utterances shared out among threads.

Memory does not grow with an utterance's length. When the history is full, the forward pass keeps its last row as a
checkpoint and starts again; the backward pass then recomputes each stretch from its checkpoint.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple, TypeVar

import numpy as np
import torch
from jaxtyping import Float, Int

from asrfeat.kernels.cpu.layout import CHUNK, layout_of, weights_of
from asrfeat.kernels.cpu.scorers import as_array
from asrfeat.kernels.cpu.threads import parallel_map
from asrfeat.kernels.cpu.trellis import History, backward, forward
from asrfeat.kernels.graph import Graph
from asrfeat.kernels.ragged import offsets, ranges
from asrfeat.kernels.values import BlockScorer, Expectation, Path, Posteriors, Scores

T = TypeVar("T")
SLOTS = 1 << 20  # chunks of history for each thread: 64 MB, if an utterance ever fills it
# A scorer at address 0 tells the search that its values are a table of scores already.
TABLE = BlockScorer(0, np.empty(0, np.float32), np.empty(0, np.int64), 0)


class Workspace:
    """One thread's history, and the buffers for the output of `backward`.

    Workspaces are reused, since touching fresh pages of memory would take longer than the search does.

    Args:
        slots: how many chunks the history can hold, over all its times.
    """

    def __init__(self, slots: int) -> None:
        self.history = History(np.empty(slots, np.int64), np.empty(slots, np.int32), np.empty(slots * CHUNK))
        self.found = np.empty((slots * CHUNK, 2), np.int64)
        self.posterior = np.empty(slots * CHUNK)

    def restore(self, chunk: np.ndarray, score: np.ndarray) -> None:
        """Make a checkpoint the history's row 0."""
        first, chunk_at, score_at = self.history
        first[:2] = (0, len(chunk))
        chunk_at[: len(chunk)] = chunk
        score_at[: len(score)] = score

    def checkpoint(self, row: int) -> tuple[np.ndarray, np.ndarray]:
        """A copy of the chunks and scores of one row of the history."""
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


class Sweep:
    """The forward loop over a batch, and its history for any backward loop to walk.

    Args:
        summing: whether to sum over paths, or to take the best.
        graph: the graphs.
        scores: a table, or features with a scorer.
        which: [batch], the graph of each utterance.
        beams: the beams to try in turn, until one leaves a path.
    """

    def __init__(
        self, summing: bool, graph: Graph, scores: Scores, which: Int[np.ndarray, " batch"], beams: list[float]
    ) -> None:
        self.layout, self.numbers = layout_of(graph.structure)
        self.weights = weights_of(self.numbers, as_array(graph.weight, torch.float64))
        in_float64 = scores.scorer is None and scores.values.dtype == torch.float64
        self.values = as_array(scores.values, torch.float64 if in_float64 else torch.float32)
        self.summing = summing
        self.scorer = scores.scorer or TABLE
        self.beams = beams
        self.first_frame = offsets(scores.lengths).tolist()
        self.graphs = which.tolist()

    def each(self, run: Callable[[int, Workspace], T]) -> list[T]:
        """`run(utterance, space)` for every utterance, shared out among threads."""
        most_chunks = int(np.diff(self.layout.first_chunk).max())

        def work(utterance: int) -> T:
            with _workspace(most_chunks) as space:
                return run(utterance, space)

        return parallel_map(work, (np.diff(self.first_frame) + 1).tolist())

    def run(self, utterance: int, space: Workspace) -> tuple[float, bool, Iterator[tuple[int, int]]]:
        """The total, whether the beam was widened, and the (start, stop) times of each stretch, the last first.

        A stretch is in the space's history when it is yielded.
        """
        frames = self.values[self.first_frame[utterance] : self.first_frame[utterance + 1]]
        task = self.summing, self.layout, self.weights, self.graphs[utterance], frames, self.scorer
        for beam in map(float, self.beams):
            times = [-1]
            checkpoints = [(np.empty(0), np.empty(0))]
            pruned = False
            while True:
                space.restore(*checkpoints[-1])
                reached, total, dropped = forward(*task, beam, times[-1], space.history)
                pruned |= dropped
                times.append(reached)
                if reached == len(frames):
                    break
                checkpoints.append(space.checkpoint(reached - times[-2]))
            if total > -math.inf or not pruned:
                break

        def stretches() -> Iterator[tuple[int, int]]:
            yield times[-2], times[-1]
            for stretch in reversed(range(len(checkpoints) - 1)):
                space.restore(*checkpoints[stretch])
                forward(*task, beam, times[stretch], space.history)
                yield times[stretch], times[stretch + 1]

        return total, beam > self.beams[0], stretches()


class Outcome(NamedTuple):
    """One utterance's result. `found` and `posterior` are the entries that `trellis.backward` writes."""

    total: float
    retried: bool
    found: Int[np.ndarray, "2 entries"]
    posterior: Float[np.ndarray, " entries"]


def _search(
    summing: bool, graph: Graph, scores: Scores, which: Int[np.ndarray, " batch"], beams: list[float], floor: float
) -> tuple[list[Outcome], Float[np.ndarray, " arcs"]]:
    """Run both loops on every utterance. When summing, it also returns their arc counts, utterance after utterance."""
    sweep = Sweep(summing, graph, scores, which, beams)
    first_arc = offsets(graph.structure.arc_spans(which)[1]).tolist()
    counts = np.zeros(first_arc[-1] if summing else 0)

    def run(utterance: int, space: Workspace) -> Outcome:
        total, retried, stretches = sweep.run(utterance, space)
        if total == -math.inf:
            return Outcome(total, False, np.empty((2, 0), np.int64), np.empty(0))
        index = sweep.graphs[utterance]
        parts = list[tuple[np.ndarray, np.ndarray]]()
        task = (summing, sweep.layout, sweep.weights, index)
        occupancy = np.zeros(sweep.layout.final[index] + 1)
        occupancy[-1] = 1.0
        output = counts[first_arc[utterance] : first_arc[utterance + 1]], space.found, space.posterior
        for stretch in stretches:
            entries = backward(*task, *stretch, space.history, occupancy, float(floor), *output)
            parts.append((space.found[:entries].T.copy(), space.posterior[: entries * summing].copy()))
        found, posterior = parts[0] if len(parts) == 1 else map(np.hstack, zip(*parts, strict=True))
        return Outcome(total, retried, found, posterior)

    return sweep.each(run), counts


def sum_paths(
    graph: Graph, scores: Scores, which: Int[np.ndarray, " batch"], beams: list[float], floor: float
) -> Expectation:
    outcomes, counts = _search(True, graph, scores, which, beams, floor)
    totals, retried, found, posteriors = zip(*outcomes, strict=True)
    frame, pdf = np.concatenate(found, axis=1)
    frame += np.repeat(offsets(scores.lengths)[:-1], list(map(len, posteriors)))
    return Expectation(
        torch.tensor(totals, dtype=torch.float64),
        Posteriors(*map(torch.from_numpy, (frame, pdf, np.concatenate(posteriors)))),
        torch.from_numpy(layout_of(graph.structure)[1].incoming[ranges(*graph.structure.arc_spans(which))]),
        torch.from_numpy(counts),
        np.array(retried),
    )


def best_paths(graph: Graph, scores: Scores, which: Int[np.ndarray, " batch"], beams: list[float]) -> list[Path]:
    outcomes, _ = _search(False, graph, scores, which, beams, 0.0)
    arcs = layout_of(graph.structure)[1].incoming
    return [Path(outcome.total, arcs[outcome.found[0, ::-1]], outcome.retried) for outcome in outcomes]
