"""Exact passes over chains: graphs whose states loop, step to the next or skip one, such as CTC's.

With no beam and no null state inside, every state s of a frame takes the same steps, so both passes are whole vectors:

    alpha_t(s) = p_t(s) * (alpha_{t-1}(s) * loop(s) + alpha_{t-1}(s - 1) * step(s) + alpha_{t-1}(s - 2) * skip(s))

The forward loop works in logarithms, and keeps each of the three terms' share of their sum. The backward loop divides
each state's occupancy among its arcs by those shares, so it only multiplies and adds.
"""

from itertools import pairwise
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor

from asrfeat.kernels.cpu.scorers import as_array
from asrfeat.kernels.cpu.simd import DOUBLE_LANES as CHUNK
from asrfeat.kernels.cpu.simd import at_least_or, exp64, gather64, load, log_up_to_3, maximum, splat64, store
from asrfeat.kernels.cpu.threads import kernel, parallel_slices
from asrfeat.kernels.graph import Graph, Structure
from asrfeat.kernels.ragged import offsets, ranges
from asrfeat.kernels.values import Scores, TableSums

LOOP, STEP, SKIP, ENTRY, EXIT = range(5)  # rows of a table of arcs; the first three are also how far the arc goes
MOST_CELLS = 1 << 23  # frames x states of one utterance; past it, the general kernel's checkpoints save memory
LEAST_SHARE = 1e-17  # a smaller share is taken as zero; `exp64` gives a little less than this for -inf
LEAST_OCCUPANCY = 1e-250  # a smaller occupancy is taken as zero, since denormal numbers are slow


class Chains(NamedTuple):
    """The emitting states of each graph, padded to whole chunks.

    Attributes:
        first: [graphs + 1], where each graph's states start.
        pdf: [states], 0 in the padding.
        arcs: [5, states], the number of the LOOP, STEP, SKIP and ENTRY arc into each state, and of the EXIT arc from
            it to the final state. It is -1 where there is none.
    """

    first: Int[np.ndarray, " graphs+1"]
    pdf: Int[np.ndarray, " states"]
    arcs: Int[np.ndarray, "5 states"]


_cache: WeakKeyDictionary[Structure, Chains | None] = WeakKeyDictionary()


def applies(graph: Graph, scores: Scores, summing: bool) -> bool:
    """Whether every graph is a chain, and the utterances are short enough for these kernels."""
    if graph.structure not in _cache:
        _cache[graph.structure] = _arrange(graph.structure)
    chains = _cache[graph.structure]
    return chains is not None and np.diff(chains.first).max() * scores.lengths.max() <= MOST_CELLS


def _arrange(structure: Structure) -> Chains | None:
    """The graphs as chains, or None if any is not one."""
    sizes = np.diff(structure.first_state) - 2
    source = structure.source
    target = structure.target
    emits = structure.pdf >= 0
    if not sizes.all() or emits.sum() != sizes.sum() or len(source) > 5 * sizes.sum():
        return None
    starts, finals = np.zeros((2, len(emits)), bool)
    starts[structure.first_state[:-1]] = finals[structure.first_state[1:] - 1] = True
    near = emits[source] & emits[target] & (target >= source) & (target - source <= SKIP)
    entering = starts[source] & emits[target]
    leaving = emits[source] & finals[target]
    if not (near | entering | leaving).all():
        return None
    first = offsets(-(-sizes // CHUNK) * CHUNK)
    place = np.zeros(len(emits), np.int64)
    place[emits] = ranges(first[:-1], sizes)
    pdf = np.zeros(first[-1], np.int32)
    arcs = np.full((5, first[-1]), -1)
    pdf[place[emits]] = structure.pdf[emits]
    row = np.where(near, target - source, np.where(entering, ENTRY, EXIT))
    arcs[row, place[np.where(leaving, source, target)]] = np.arange(len(source))
    if (arcs >= 0).sum() != len(source):  # parallel arcs have overwritten each other
        return None
    return Chains(first, pdf, arcs)


@kernel
def _sum(
    weight: np.ndarray, pdf: np.ndarray, scores: np.ndarray, shares: np.ndarray, table: np.ndarray, counts: np.ndarray
) -> float:
    """One utterance. It adds to `table` [frames, pdfs] and `counts` [5, states], and returns the log-likelihood."""
    frames, columns = scores.shape
    size = len(pdf)
    zero = splat64(0.0)
    if frames == 0:
        return -np.inf
    skips = weight[SKIP].max() > -np.inf
    # Forward scores, with a chunk of -inf in front, so that the first states have predecessors to load.
    before = np.full(CHUNK + size, -np.inf)
    now = np.full(CHUNK + size, -np.inf)
    for at in range(0, size, CHUNK):
        store(now, CHUNK + at, load(weight, ENTRY * size + at) + gather64(scores, 0, 1, pdf, at))
    for t in range(1, frames):
        before, now = now, before
        for at in range(0, size, CHUNK):
            looped = load(before, CHUNK + at - LOOP) + load(weight, LOOP * size + at)
            stepped = load(before, CHUNK + at - STEP) + load(weight, STEP * size + at)
            skipped = load(before, CHUNK + at - SKIP) + load(weight, SKIP * size + at)
            peak = maximum(maximum(looped, stepped), skipped)
            looped = exp64(looped - peak)
            stepped = exp64(stepped - peak)
            skipped = exp64(skipped - peak) if skips else zero
            total = looped + stepped + skipped
            cell = 3 * (t * size + at)
            store(now, CHUNK + at, peak + log_up_to_3(total) + gather64(scores, t * columns, 1, pdf, at))
            scale = splat64(1.0) / total
            least_share = splat64(LEAST_SHARE)
            store(shares, cell + LOOP * CHUNK, at_least_or(looped, least_share, zero) * scale)
            store(shares, cell + STEP * CHUNK, at_least_or(stepped, least_share, zero) * scale)
            store(shares, cell + SKIP * CHUNK, at_least_or(skipped, least_share, zero) * scale)

    ending = now[CHUNK:] + weight[EXIT]
    best = ending.max()
    if best == -np.inf:
        return -np.inf
    occupancy = np.exp(ending - best)
    total_share = occupancy.sum()
    occupancy /= total_share
    counts[EXIT] = occupancy
    flows = np.zeros((3, size + CHUNK))
    width = size + CHUNK
    for t in range(frames - 1, -1, -1):
        row = table[t]
        for s in range(size):
            row[np.uint32(pdf[s])] += occupancy[s]
        if t == 0:
            break
        for at in range(0, size, CHUNK):
            for arc in (LOOP, STEP, SKIP):
                flow = load(occupancy, at) * load(shares, 3 * (t * size + at) + arc * CHUNK)
                store(flows, arc * width + at, flow)
                store(counts, arc * size + at, flow + load(counts, arc * size + at))
        for at in range(0, size, CHUNK):
            earlier = load(flows, at) + load(flows, STEP * width + at + STEP) + load(flows, SKIP * width + at + SKIP)
            store(occupancy, at, at_least_or(earlier, splat64(LEAST_OCCUPANCY), zero))
    counts[ENTRY] = occupancy
    return best + np.log(total_share)


@kernel
def _best(weight: np.ndarray, pdf: np.ndarray, scores: np.ndarray, alpha: np.ndarray, states: np.ndarray) -> float:
    """One utterance. It writes the best path's states, counted from the graph's start, and returns its score."""
    frames, columns = scores.shape
    size = len(pdf)
    if frames == 0:
        return -np.inf
    width = CHUNK + size
    for t in range(frames):
        store(alpha, t * width, splat64(-np.inf))
        for at in range(0, size, CHUNK):
            peak = load(weight, ENTRY * size + at)
            here = t * width + CHUNK + at
            if t:
                peak = load(alpha, here - width - LOOP) + load(weight, LOOP * size + at)
                peak = maximum(load(alpha, here - width - STEP) + load(weight, STEP * size + at), peak)
                peak = maximum(load(alpha, here - width - SKIP) + load(weight, SKIP * size + at), peak)
            store(alpha, here, peak + gather64(scores, t * columns, 1, pdf, at))
    ending = alpha[frames * width - size : frames * width] + weight[EXIT]
    s = ending.argmax()
    score = ending[s]
    if score == -np.inf:
        return -np.inf
    for t in range(frames - 1, 0, -1):
        states[t] = s + 1
        best = -np.inf
        winner = LOOP
        for arc in (SKIP, STEP, LOOP):  # a tie goes to the lowest source
            arriving = alpha[t * width - size + s - arc] + weight[arc, s]
            if arriving > best:
                best = arriving
                winner = arc
        s -= winner
    states[0] = s + 1
    return score


class _Batch:
    """For each utterance: its chain's weights and pdfs, its arcs' numbers, its frames and the size of its trellis."""

    def __init__(self, graph: Graph, scores: Scores, which: Int[np.ndarray, " batch"]) -> None:
        chains = _cache[graph.structure]
        padded = np.append(as_array(graph.weight, torch.float64), -np.inf)
        assert chains is not None
        spans = [slice(*pair) for pair in pairwise(chains.first.tolist())]
        graphs = [(np.ascontiguousarray(padded[chains.arcs[:, span]]), chains.pdf[span]) for span in spans]
        self.values = as_array(scores.values, torch.promote_types(scores.values.dtype, torch.float32))
        self.graphs = [graphs[i] for i in which]
        self.arcs = [chains.arcs[:, spans[i]] for i in which]
        bounds = offsets(scores.lengths).tolist()
        self.frames = [slice(*pair) for pair in pairwise(bounds)]
        self.cells = (scores.lengths * (np.diff(chains.first)[which] + CHUNK)).tolist()


def sum_table(graph: Graph, scores: Scores, which: Int[np.ndarray, " batch"]) -> TableSums:
    batch = _Batch(graph, scores, which)
    table = np.zeros_like(batch.values)
    totals = np.empty(len(which))
    counts = [np.zeros(arcs.shape) for arcs in batch.arcs]

    def work(run: slice) -> None:
        shares = np.empty(3 * max(batch.cells[run]))
        for i in range(run.start, run.stop):
            totals[i] = _sum(*batch.graphs[i], batch.values[batch.frames[i]], shares, table[batch.frames[i]], counts[i])

    def arcs(scale: Float[Tensor, " batch"]) -> Float[Tensor, " arcs"]:
        numbers = np.concatenate([arcs.ravel() + 1 for arcs in batch.arcs])  # a missing arc goes to bin 0
        scaled = np.concatenate([count.ravel() * factor for count, factor in zip(counts, scale.tolist(), strict=True)])
        return torch.from_numpy(np.bincount(numbers, scaled, len(graph.weight) + 1)[1:])

    parallel_slices(work, batch.cells)
    return TableSums(torch.from_numpy(totals), torch.from_numpy(table), arcs)


def best_states(
    graph: Graph, scores: Scores, which: Int[np.ndarray, " batch"]
) -> tuple[Float[np.ndarray, " batch"], Int[np.ndarray, " frames"]]:
    batch = _Batch(graph, scores, which)
    states = np.full(len(batch.values), -1)
    totals = np.empty(len(which))

    def work(run: slice) -> None:
        alpha = np.empty(max(batch.cells[run]))
        for i in range(run.start, run.stop):
            totals[i] = _best(*batch.graphs[i], batch.values[batch.frames[i]], alpha, states[batch.frames[i]])

    parallel_slices(work, batch.cells)
    return totals, states
