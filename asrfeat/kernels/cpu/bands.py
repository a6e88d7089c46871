"""Exact passes over chains: graphs whose states loop, step on or skip one, such as CTC's.

With no beam, no null state inside and no far arc, every state of a frame takes the same steps, so both directions are
whole vectors. The forward loop keeps each arc's share of its target, and the backward loop only multiplies and adds.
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
from asrfeat.kernels.cpu.threads import kernel, spread_runs
from asrfeat.kernels.graph import Graph, Structure
from asrfeat.kernels.ragged import offsets, ranges
from asrfeat.kernels.values import Scores, TableSums

LOOP, STEP, SKIP, ENTRY, EXIT = range(5)  # rows of a table of arcs; the first three are also how far the arc goes
MOST_CELLS = 1 << 23  # frames x states of one utterance; past it, the general kernel's checkpoints save memory
FAINT_SHARE, FAINT_OCCUPANCY = 1e-17, 1e-250  # the first is what `exp64` gives for -inf; the second is near denormal


class Chains(NamedTuple):
    """The emitting states of each graph, padded to whole chunks."""

    first: Int[np.ndarray, " graphs+1"]
    pdf: Int[np.ndarray, " states"]
    arcs: Int[np.ndarray, "5 states"]  # -1 where there is none


_known: WeakKeyDictionary[Structure, Chains | None] = WeakKeyDictionary()


def applies(graph: Graph, scores: Scores, summing: bool) -> bool:
    if graph.structure not in _known:
        _known[graph.structure] = _arrange(graph.structure)
    chains = _known[graph.structure]
    return chains is not None and np.diff(chains.first).max() * scores.lengths.max() <= MOST_CELLS


def _arrange(structure: Structure) -> Chains | None:
    sizes, source, target = np.diff(structure.first_state) - 2, structure.source, structure.target
    emits = structure.pdf >= 0
    if not sizes.all() or emits.sum() != sizes.sum() or len(source) > 5 * sizes.sum():
        return None
    starts, finals = np.zeros((2, len(emits)), bool)
    starts[structure.first_state[:-1]] = finals[structure.first_state[1:] - 1] = True
    near = emits[source] & emits[target] & (target >= source) & (target - source <= SKIP)
    entering, leaving = starts[source] & emits[target], emits[source] & finals[target]
    if not (near | entering | leaving).all():
        return None
    first, place = offsets(-(-sizes // CHUNK) * CHUNK), np.zeros(len(emits), np.int64)
    place[emits] = ranges(first[:-1], sizes)
    pdf, arcs = np.zeros(first[-1], np.int32), np.full((5, first[-1]), -1)
    pdf[place[emits]] = structure.pdf[emits]
    row = np.where(near, target - source, np.where(entering, ENTRY, EXIT))
    arcs[row, place[np.where(leaving, source, target)]] = np.arange(len(source))
    return Chains(first, pdf, arcs) if (arcs >= 0).sum() == len(source) else None  # else some are parallel


@kernel
def _sum(
    weight: np.ndarray, pdf: np.ndarray, scores: np.ndarray, shares: np.ndarray, table: np.ndarray, counts: np.ndarray
) -> float:
    """One utterance. It adds to `table` [frames, pdfs] and `counts` [5, states], and returns the log-likelihood."""
    (frames, columns), size, zero = scores.shape, len(pdf), splat64(0.0)
    if frames == 0:
        return -np.inf
    skips = weight[SKIP].max() > -np.inf
    before, now = np.full(CHUNK + size, -np.inf), np.full(CHUNK + size, -np.inf)  # each has a dead chunk in front
    for at in range(0, size, CHUNK):
        store(now, CHUNK + at, load(weight, ENTRY * size + at) + gather64(scores, 0, 1, pdf, at))
    for t in range(1, frames):
        before, now = now, before
        for at in range(0, size, CHUNK):
            a = load(before, CHUNK + at - LOOP) + load(weight, LOOP * size + at)
            b = load(before, CHUNK + at - STEP) + load(weight, STEP * size + at)
            c = load(before, CHUNK + at - SKIP) + load(weight, SKIP * size + at)
            top = maximum(maximum(a, b), c)
            a, b, c = exp64(a - top), exp64(b - top), exp64(c - top) if skips else zero
            total, cell = a + b + c, 3 * (t * size + at)
            store(now, CHUNK + at, top + log_up_to_3(total) + gather64(scores, t * columns, 1, pdf, at))
            scale, faint = splat64(1.0) / total, splat64(FAINT_SHARE)
            store(shares, cell + LOOP * CHUNK, at_least_or(a, faint, zero) * scale)
            store(shares, cell + STEP * CHUNK, at_least_or(b, faint, zero) * scale)
            store(shares, cell + SKIP * CHUNK, at_least_or(c, faint, zero) * scale)

    ending = now[CHUNK:] + weight[EXIT]
    best = ending.max()
    if best == -np.inf:
        return -np.inf
    occupancy = np.exp(ending - best)
    total_share = occupancy.sum()
    occupancy /= total_share
    counts[EXIT] = occupancy
    flows, width = np.zeros((3, size + CHUNK)), size + CHUNK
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
            back = load(flows, at) + load(flows, STEP * width + at + STEP) + load(flows, SKIP * width + at + SKIP)
            store(occupancy, at, at_least_or(back, splat64(FAINT_OCCUPANCY), zero))
    counts[ENTRY] = occupancy
    return best + np.log(total_share)


@kernel
def _best(weight: np.ndarray, pdf: np.ndarray, scores: np.ndarray, rows: np.ndarray, states: np.ndarray) -> float:
    """One utterance. It writes the best path's states, counted from the graph's start, and returns its score."""
    (frames, columns), size = scores.shape, len(pdf)
    if frames == 0:
        return -np.inf
    width = CHUNK + size
    for t in range(frames):
        store(rows, t * width, splat64(-np.inf))
        for at in range(0, size, CHUNK):
            top, here = load(weight, ENTRY * size + at), t * width + CHUNK + at
            if t:
                top = load(rows, here - width - LOOP) + load(weight, LOOP * size + at)
                top = maximum(load(rows, here - width - STEP) + load(weight, STEP * size + at), top)
                top = maximum(load(rows, here - width - SKIP) + load(weight, SKIP * size + at), top)
            store(rows, here, top + gather64(scores, t * columns, 1, pdf, at))
    ending = rows[frames * width - size : frames * width] + weight[EXIT]
    s = ending.argmax()
    score = ending[s]
    if score == -np.inf:
        return -np.inf
    for t in range(frames - 1, 0, -1):
        states[t], best, winner = s + 1, -np.inf, LOOP
        for arc in (SKIP, STEP, LOOP):  # a tie goes to the lowest source
            arriving = rows[t * width - size + s - arc] + weight[arc, s]
            if arriving > best:
                best, winner = arriving, arc
        s -= winner
    states[0] = s + 1
    return score


class _Batch:
    def __init__(self, graph: Graph, scores: Scores, which: Int[np.ndarray, " batch"]) -> None:
        chains, padded = _known[graph.structure], np.append(as_array(graph.weight, torch.float64), -np.inf)
        assert chains is not None
        spans = [slice(*pair) for pair in pairwise(chains.first.tolist())]
        graphs = [(np.ascontiguousarray(padded[chains.arcs[:, span]]), chains.pdf[span]) for span in spans]
        self.values = as_array(scores.values, torch.promote_types(scores.values.dtype, torch.float32))
        self.graphs, self.arcs = [graphs[i] for i in which], [chains.arcs[:, spans[i]] for i in which]
        bounds = offsets(scores.lengths).tolist()
        self.frames = [slice(*pair) for pair in pairwise(bounds)]
        self.cells = (scores.lengths * (np.diff(chains.first)[which] + CHUNK)).tolist()


def sum_table(graph: Graph, scores: Scores, which: Int[np.ndarray, " batch"]) -> TableSums:
    batch = _Batch(graph, scores, which)
    table, totals = np.zeros_like(batch.values), np.empty(len(which))
    counts = [np.zeros(arcs.shape) for arcs in batch.arcs]

    def work(run: slice) -> None:
        shares = np.empty(3 * max(batch.cells[run]))
        for i in range(run.start, run.stop):
            totals[i] = _sum(*batch.graphs[i], batch.values[batch.frames[i]], shares, table[batch.frames[i]], counts[i])

    def arcs(scale: Float[Tensor, " batch"]) -> Float[Tensor, " arcs"]:
        numbers = np.concatenate([own.ravel() + 1 for own in batch.arcs])
        scaled = np.concatenate([own.ravel() * factor for own, factor in zip(counts, scale.tolist(), strict=True)])
        return torch.from_numpy(np.bincount(numbers, scaled, len(graph.weight) + 1)[1:])

    spread_runs(work, batch.cells)
    return TableSums(torch.from_numpy(totals), torch.from_numpy(table), arcs)


def best_states(
    graph: Graph, scores: Scores, which: Int[np.ndarray, " batch"]
) -> tuple[Float[np.ndarray, " batch"], Int[np.ndarray, " frames"]]:
    batch = _Batch(graph, scores, which)
    states, totals = np.full(len(batch.values), -1), np.empty(len(which))

    def work(run: slice) -> None:
        rows = np.empty(max(batch.cells[run]))
        for i in range(run.start, run.stop):
            totals[i] = _best(*batch.graphs[i], batch.values[batch.frames[i]], rows, states[batch.frames[i]])

    spread_runs(work, batch.cells)
    return totals, states
