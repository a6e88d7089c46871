"""Exact passes over one graph in which every emitting state leads to every other: one matrix product for each frame.

With W the matrix of arc probabilities and p_t the likelihoods of frame t, and each vector scaled to add up to one,

    forward_t  = p_t * (forward_{t-1} @ W)
    backward_t = p_t * (backward_{t+1} @ W.T)
    gamma_t    = forward_t * backward_t / p_t    the occupancies

Sums are of scaled probabilities, not logs. In general that loses paths to underflow. Here it cannot: every arc is
within `SPAN` of the best, so each state is reached with at least that share of all the probability, and what underflows
is far under it. A graph with weaker arcs is left to the general kernel.
"""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import torch
from jaxtyping import Float, Int
from numba import njit
from torch import Tensor

from asrfeat.kernels.cpu.scorers import as_array
from asrfeat.kernels.cpu.simd import DOUBLE_LANES, broadcast, fma, load, maximum, store
from asrfeat.kernels.cpu.threads import kernel, parallel_slices
from asrfeat.kernels.graph import Graph, Structure
from asrfeat.kernels.ragged import offsets
from asrfeat.kernels.values import Scores, TableSums

ROWS = 4  # utterances that share each load of the matrix
SPAN = {torch.float32: 20.0, torch.float64: 150.0}  # in the log; probabilities under 3 spans are taken as zero


class Complete(NamedTuple):
    """The arc numbers of a fully connected graph, with -1 where there is none.

    Attributes:
        inner: [states, states], from each emitting state to each. None is missing.
        entries: [states], from the start.
        exits: [states], to the final state.
    """

    inner: Int[np.ndarray, "states states"]
    entries: Int[np.ndarray, " states"]
    exits: Int[np.ndarray, " states"]


_cache: WeakKeyDictionary[Structure, Complete | None] = WeakKeyDictionary()


def applies(graph: Graph, scores: Scores, summing: bool) -> bool:
    """Whether there is one graph, which is fully connected and, for a sum, has no arc that is too weak."""
    if graph.structure not in _cache:
        _cache[graph.structure] = _arrange(graph.structure)
    return _cache[graph.structure] is not None and (not summing or _precision(graph, scores) is not None)


def _arrange(structure: Structure) -> Complete | None:
    size = len(structure.pdf) - 2
    arcs = len(structure.source)
    if len(structure.first_state) > 2 or size < 1 or arcs < size**2 or (structure.pdf[1:-1] < 0).any():
        return None
    numbers = np.full((size + 2, size + 2), -1, np.int32)
    numbers[structure.source, structure.target] = np.arange(arcs)
    complete = Complete(*(part.copy() for part in (numbers[1:-1, 1:-1], numbers[0, 1:-1], numbers[1:-1, -1])))
    fully_connected = complete.inner.min() >= 0
    has_every_arc = sum((part >= 0).sum() for part in complete) == arcs
    return complete if fully_connected and has_every_arc else None


def _precision(graph: Graph, scores: Scores) -> torch.dtype | None:
    """The cheapest type that is as precise as the scores and can span the arcs."""
    low, high = _bounds(_weights(graph), _complete(graph).inner)
    for dtype, span in SPAN.items():
        if dtype.itemsize >= scores.values.itemsize and high - low <= span:
            return dtype
    return None


def _complete(graph: Graph) -> Complete:
    complete = _cache[graph.structure]
    assert complete is not None
    return complete


def _weights(graph: Graph) -> Float[np.ndarray, " arcs"]:
    return as_array(graph.weight, torch.promote_types(graph.weight.dtype, torch.float32))


@kernel
def _bounds(weight: np.ndarray, numbers: np.ndarray) -> tuple[float, float]:
    low, high = np.inf, -np.inf
    for number in numbers.ravel():
        low = min(low, weight[np.uint32(number)])
        high = max(high, weight[np.uint32(number)])
    return low, high


@kernel
def _fill(weight: np.ndarray, numbers: np.ndarray, panels: np.ndarray) -> None:
    """The matrix as panels [columns / lanes, rows, lanes], so that a product reads it in order."""
    lanes = panels.shape[2]
    for band in range(0, len(numbers), 16):  # these rows stay in the cache, even if `numbers` is transposed
        for panel in range(len(panels)):
            for row in range(band, min(band + 16, len(numbers))):
                for lane in range(min(lanes, len(numbers) - panel * lanes)):
                    panels[panel, row, lane] = weight[np.uint32(numbers[row, panel * lanes + lane])]


def _panels(weight: Float[np.ndarray, " arcs"], numbers: Int[np.ndarray, "states states"], dtype: type) -> np.ndarray:
    lanes = 64 // np.dtype(dtype).itemsize
    panels: np.ndarray = np.zeros((-(-len(numbers) // lanes), len(numbers), lanes), dtype)
    _fill(weight, numbers, panels)
    return panels


@njit(error_model="numpy", forceinline=True)
def _product(summing: bool, vectors: np.ndarray, panels: np.ndarray, out: np.ndarray) -> None:
    """`vectors @ matrix`, or the same with max for sum and plus for times."""
    count, size, lanes = panels.shape
    width = vectors.shape[1]
    out[0, 0] = 0.0 if summing else -np.inf
    identity = broadcast(out, 0)
    for panel in range(count):
        for row in range(0, len(vectors) * width, ROWS * width):
            at = row + panel * lanes
            first = panel * size * lanes
            a = b = c = d = identity
            if summing:
                for k in range(size):
                    arcs = load(panels, first + k * lanes)
                    element = row + k
                    a = fma(broadcast(vectors, element), arcs, a)
                    b = fma(broadcast(vectors, element + width), arcs, b)
                    c = fma(broadcast(vectors, element + 2 * width), arcs, c)
                    d = fma(broadcast(vectors, element + 3 * width), arcs, d)
            else:
                for k in range(size):
                    arcs = load(panels, first + k * lanes)
                    element = row + k
                    a = maximum(broadcast(vectors, element) + arcs, a)
                    b = maximum(broadcast(vectors, element + width) + arcs, b)
                    c = maximum(broadcast(vectors, element + 2 * width) + arcs, c)
                    d = maximum(broadcast(vectors, element + 3 * width) + arcs, d)
            for total in (a, b, c, d):
                store(out, at, total)
                at += width


@kernel
def _recur(
    panels: np.ndarray, emitted: np.ndarray, starts: np.ndarray, lengths: np.ndarray, step: int, floor: float
) -> tuple[np.ndarray, np.ndarray]:
    """One direction of the recurrence. Each utterance starts at its row in `starts`, and `step` is 1 or -1.

    Returns the probability of each state at each frame, which includes that frame's emission and is scaled to add up to
    one, and the sums that were divided out. Probabilities of at most `floor` become zero.
    """
    size = emitted.shape[1]
    width = panels.shape[0] * panels.shape[2]
    now = np.zeros((-(-len(starts) // ROWS) * ROWS, width), emitted.dtype)
    arriving = np.ones_like(now)
    scaled = np.empty_like(emitted)
    scales = np.empty(len(emitted))
    for t in range(lengths.max()):
        if t:
            _product(True, now, panels, arriving)
        for i in range(len(starts)):
            if t < lengths[i]:
                frame = starts[i] + step * t
                total = 0.0
                for s in range(size):
                    total += arriving[i, s] * emitted[frame, s]
                scales[frame] = total
                inverse = 1 / total if total else 0.0
                for s in range(size):
                    share = arriving[i, s] * emitted[frame, s] * inverse
                    scaled[frame, s] = now[i, s] = share if share > floor else 0.0
    return scaled, scales


@kernel
def _posteriors(
    forward: np.ndarray,
    backward: np.ndarray,
    emitted: np.ndarray,
    pdf: np.ndarray,
    gamma: np.ndarray,
    table: np.ndarray,
) -> np.ndarray:
    """Fill the states' occupancies, and add them to the pdfs' `table`. Returns each frame's sum before normalisation.

    Both directions include each frame's emission, so it is divided out once.
    """
    totals = np.zeros(len(forward))
    for frame in range(len(forward)):
        total = 0.0
        for s in range(len(pdf)):
            gamma[frame, s] = forward[frame, s] / emitted[frame, s] * backward[frame, s] if emitted[frame, s] else 0.0
            total += gamma[frame, s]
        totals[frame] = total
        inverse = 1 / total if total else 0.0
        for s in range(len(pdf)):
            gamma[frame, s] *= inverse
            table[frame, np.uint32(pdf[s])] += gamma[frame, s]
    return totals


def _entry_and_exit_weights(graph: Graph) -> tuple[Float[np.ndarray, " states"], ...]:
    """The weights of the entries and of the exits, with -inf where there is none."""
    return tuple(np.where(arcs < 0, -np.inf, _weights(graph)[arcs]).astype(float) for arcs in _complete(graph)[1:])


def sum_table(graph: Graph, scores: Scores, which: Int[np.ndarray, " batch"]) -> TableSums:
    complete = _complete(graph)
    dtype = _precision(graph, scores)
    lengths = scores.lengths
    assert dtype is not None
    pdf = graph.structure.pdf[1:-1]
    first = offsets(lengths)
    floor = float(np.exp(-3 * SPAN[dtype]))
    best_arc = _bounds(_weights(graph), complete.inner)[1]
    matrix = (graph.weight.detach().to(dtype) - best_arc).exp_().numpy()
    forward_panels = _panels(matrix, complete.inner, matrix.dtype.type)
    backward_panels = _panels(matrix, complete.inner.T, matrix.dtype.type)

    # The entries are added to the first frame's scores and the exits to the last's, so SPAN does not limit them.
    logs = as_array(scores.values, dtype).take(pdf, axis=1)
    has_frames = lengths > 0
    ends = first[:-1][has_frames], first[1:][has_frames] - 1
    for frames, weights in zip(ends, _entry_and_exit_weights(graph), strict=True):
        logs[frames] += weights
    shifts = torch.from_numpy(logs).amax(1).nan_to_num_(neginf=0.0)
    shifted = torch.from_numpy(logs).sub_(shifts[:, None])
    emitted = torch.threshold_(shifted, -3 * SPAN[dtype], -np.inf).exp_().numpy()
    forward, backward, gamma = np.empty((3, *emitted.shape), emitted.dtype)
    table = np.zeros(scores.values.shape, emitted.dtype)
    scales = np.empty(len(logs))
    totals = np.empty(len(logs))

    def work(run: slice) -> None:
        rows = slice(first[run.start], first[run.stop])
        bounds = first[run.start : run.stop + 1] - first[run.start]
        forward[rows], scales[rows] = _recur(forward_panels, emitted[rows], bounds[:-1], lengths[run], 1, floor)
        backward[rows] = _recur(backward_panels, emitted[rows], bounds[1:] - 1, lengths[run], -1, floor)[0]
        totals[rows] = _posteriors(forward[rows], backward[rows], emitted[rows], pdf, gamma[rows], table[rows])

    def arcs(scale: Float[Tensor, " batch"]) -> Float[Tensor, " arcs"]:
        factor = np.repeat(scale.numpy(), lengths)
        counts = np.zeros(len(matrix) + 1)
        for frames, numbers in zip(ends, complete[1:], strict=True):
            counts[numbers] = factor[frames] @ gamma[frames]
        factor[ends[0]] = 0.0  # no arc leads from one utterance into the next
        factor = np.divide(factor, totals * scales, out=np.zeros_like(factor), where=totals > 0)
        flows = torch.from_numpy(forward[:-1]).double().T @ torch.from_numpy(backward[1:] * factor[1:, None])
        counts[complete.inner] = flows.numpy() * matrix[complete.inner]
        return torch.from_numpy(counts[:-1])

    parallel_slices(work, lengths.tolist())
    frame_logs = torch.from_numpy(scales).log() + shifts + best_arc
    summed = np.bincount(np.repeat(np.arange(len(lengths)), lengths), frame_logs.numpy(), len(lengths)) - best_arc
    return TableSums(torch.from_numpy(np.where(has_frames, summed, -np.inf)), torch.from_numpy(table), arcs)


@kernel
def _best(
    panels: np.ndarray,
    entries: np.ndarray,
    exits: np.ndarray,
    scores: np.ndarray,
    first: np.ndarray,
    states: np.ndarray,
    totals: np.ndarray,
) -> None:
    """Viterbi. `scores` [frames, states] are overwritten with the forward scores, which the traceback reads."""
    size = len(entries)
    lanes = DOUBLE_LANES
    lengths = first[1:] - first[:-1]
    now = np.full((-(-len(lengths) // ROWS) * ROWS, len(panels) * lanes), -np.inf)
    arriving = now.copy()
    for t in range(lengths.max()):
        if t:
            _product(False, now, panels, arriving)
        for i in range(len(lengths)):
            for s in range(size if t < lengths[i] else 0):
                incoming = arriving[i, s] if t else entries[s]
                scores[first[i] + t, s] = now[i, s] = incoming + scores[first[i] + t, s]
    for i in range(len(lengths)):
        if lengths[i] == 0:
            continue
        ending = scores[first[i + 1] - 1] + exits
        target = ending.argmax()
        totals[i] = ending.max()
        if totals[i] > -np.inf:
            for frame in range(first[i + 1] - 1, first[i] - 1, -1):
                states[frame] = target + 1
                panel = target // lanes
                lane = target % lanes
                best = -np.inf
                for s in range(size if frame > first[i] else 0):
                    score = scores[frame - 1, s] + panels[panel, s, lane]
                    if score > best:
                        best = score
                        target = s


def best_states(
    graph: Graph, scores: Scores, which: Int[np.ndarray, " batch"]
) -> tuple[Float[np.ndarray, " batch"], Int[np.ndarray, " frames"]]:
    panels = _panels(_weights(graph), _complete(graph).inner, np.float64)
    ends = _entry_and_exit_weights(graph)
    logs = as_array(scores.values, torch.float64).take(graph.structure.pdf[1:-1], axis=1)
    first = offsets(scores.lengths)
    states = np.full(len(logs), -1)
    totals = np.full(len(which), -np.inf)
    parallel_slices(
        lambda run: _best(panels, *ends, logs, first[run.start : run.stop + 1], states, totals[run]),
        scores.lengths.tolist(),
    )
    return totals, states
