"""The recurrences of `kernels.shared_graph`, in two launches. One program runs one utterance through all its frames.

A stage of either pass is the product of a sparse matrix of arcs with a vector of states:

    out[state] = sum over the state's arcs of probability[arc] * values[other[arc]]

In the example of `kernels.shared_graph`, the scaled alpha at time 2 is 1/2 in A and 1/6 in B. The rows of A and B give
1/4 and 1/3, which times the scale, 3/2, and the scaled likelihoods, 0.2 and 1, are the alpha at time 3: 0.075 and 1/2.

The stages and their tiles are those of `layout`, and the barriers work as in `trellis`. Each sum has one writer, except
the occupancy of a pdf that several states share.
"""

from typing import NamedTuple

import numpy as np
import torch
import triton
import triton.language as tl
from jaxtyping import Float, Int
from torch import Tensor
from torch.utils.weak import WeakTensorKeyDictionary

from asrfeat.kernels.cuda import layout
from asrfeat.kernels.cuda.launch import Block, kernel, launch
from asrfeat.kernels.shared_graph import ArcLists, ScaledSums, SortedGraph

FEW, TALL, FLAT = map(tl.constexpr, (layout.FEW, layout.TALL, layout.FLAT))
CELLS = tl.constexpr(2048)  # states x arcs that a tile reads at once


# fmt: off
@triton.jit
def _tile_sums(
    tile: Block, listed: Block, first: Block, other: Block, probability: Block, values: Block, ROWS: tl.constexpr
) -> tuple[Block, Block, Block]:
    """The states of a tile, which of them exist, and their sums."""
    row = tl.load(tile) + tl.arange(0, ROWS)
    valid = row < tl.load(tile + 1)
    state = tl.load(listed + row, valid, 0)
    arc = tl.load(first + state)[:, None] + tl.arange(0, CELLS // ROWS)[None, :]
    stop = tl.load(first + 1 + state, valid, 0)[:, None]
    total = tl.full([ROWS, CELLS // ROWS], 0, values.dtype.element_ty)
    for step in range(0, tl.load(tile + 2), CELLS // ROWS):
        at = arc + step
        used = at < stop
        total += tl.load(values + tl.load(other + at, used, 0), used, 0.0) * tl.load(probability + at, used, 0.0)
    return state, valid, tl.sum(total, 1)


@triton.jit
def _forward_tile(
    tile: Block, listed: Block, first: Block, other: Block, probability: Block, pdf: Block, before: Block, now: Block,
    frame: Block, emits: Block, start: Block, scale: Block, tiny: Block, ROWS: tl.constexpr,
) -> Block:
    """Write the alphas of one tile, and return their sum. `start` is the state that a path begins in now, if any."""
    state, valid, total = _tile_sums(tile, listed, first, other, probability, before, ROWS)
    likelihood = tl.load(frame + tl.load(pdf + state, valid & emits, 0), valid & emits, 0.0)
    alpha = tl.where(emits, total * scale * likelihood, total + (state == start)) + tiny
    tl.store(now + state, alpha, valid)
    return tl.sum(tl.where(valid, alpha, 0.0), 0)


@kernel
def shared_forward(
    first_tile: Block, tiles: Block, listed: Block, first: Block, other: Block, probability: Block, pdf: Block,
    stages: tl.int64, states: tl.int64, start: tl.int64, likelihoods: Block, lengths: Block, frames: tl.int64,
    pdfs: tl.int64, floor: Block, alphas: Block, scales: Block,
) -> None:
    """Fill the alphas [frames + 1, states], which start as 0, and the scales [frames + 1], which start as 1."""
    utterance = tl.program_id(0).to(tl.int64)
    length = tl.load(lengths + utterance)
    likelihoods += utterance * frames * pdfs
    alphas += utterance * (frames + 1) * states
    scales += utterance * (frames + 1)
    tiny = tl.load(floor)
    scale = tl.full([], 1, tiny.dtype)
    for t in range(length + 1):
        now = alphas + t * states
        frame = likelihoods + (t - 1) * pdfs
        starting = tl.where(t == 0, start, -1)
        for stage in range(tl.where(t == 0, 1, 0), stages):
            emits = stage == 0
            before = now - tl.where(emits, states, 0)
            summed = tl.full([], 0, tiny.dtype)
            for index in range(tl.load(first_tile + stage), tl.load(first_tile + stage + 1)):
                tile = tiles + 3 * index
                if tl.load(tile + 2) <= FEW:
                    summed += _forward_tile(tile, listed, first, other, probability, pdf, before, now, frame, emits,
                                            starting, scale, tiny, TALL)
                else:
                    summed += _forward_tile(tile, listed, first, other, probability, pdf, before, now, frame, emits,
                                            starting, scale, tiny, FLAT)
            if emits & (t < length):
                scale = 1 / (summed + tiny)
                tl.store(scales + t + 1, scale)
            # Barrier: the next stage and the next frame read what other threads have just written.
            tl.debug_barrier()


@triton.jit
def _backward_tile(
    tile: Block, listed: Block, first: Block, other: Block, probability: Block, pdf: Block, now: Block, earlier: Block,
    alpha: Block, frame: Block, occupancy: Block, emits: Block, final: Block, last: Block, scale: Block, tiny: Block,
    ROWS: tl.constexpr,
) -> Block:
    """Write the betas of one tile, and return what they add to the error bound, over `tiny`."""
    state, valid, beta = _tile_sums(tile, listed, first, other, probability, now, ROWS)
    beta = tl.where(valid, beta + tl.where(state == final, 1 / last, 0.0), 0.0)
    emitting = valid & emits
    column = tl.load(pdf + state, emitting, 0)
    tl.atomic_add(occupancy + column, tl.load(alpha + state, emitting, 0.0) * beta, emitting, sem="relaxed")
    passed = beta * scale * tl.load(frame + column, emitting, 0.0) + tiny
    tl.store(tl.where(emits, earlier, now) + state, tl.where(emits, passed, beta), valid)
    return tl.sum(beta, 0) * tl.where(emits, 1 + scale, 1.0)


@kernel
def shared_backward(
    first_tile: Block, tiles: Block, listed: Block, first: Block, other: Block, probability: Block, pdf: Block,
    stages: tl.int64, states: tl.int64, final: tl.int64, likelihoods: Block, lengths: Block, frames: tl.int64,
    pdfs: tl.int64, floor: Block, alphas: Block, scales: Block, betas: Block, occupancies: Block, results: Block,
) -> None:
    """Add to the occupancies, and write the log total and the error bound.

    The betas [2, states] start as 0, and the times take the rows in turn. A row has the betas of its time's null states
    and, for the emitting states, those of the next time, times their scaled likelihoods.
    """
    utterance = tl.program_id(0).to(tl.int64)
    length = tl.load(lengths + utterance)
    likelihoods += utterance * frames * pdfs
    occupancies += utterance * frames * pdfs
    alphas += utterance * (frames + 1) * states
    scales += utterance * (frames + 1)
    betas += utterance * 2 * states
    tiny = tl.load(floor)
    last = tl.load(alphas + length * states + final)
    total = tl.log(last.to(tl.float64))
    error = tl.full([], 0, tiny.dtype)
    for back in range(length + 1):
        t = length - back
        now = betas + t % 2 * states
        earlier = betas + (t + 1) % 2 * states
        alpha = alphas + t * states
        frame = likelihoods + (t - 1) * pdfs
        occupancy = occupancies + (t - 1) * pdfs
        ending = tl.where(back == 0, final, -1)
        scale = tl.load(scales + t)
        total -= tl.log(scale.to(tl.float64))
        for down in range(stages - tl.where(t == 0, 1, 0)):
            stage = stages - 1 - down
            for index in range(tl.load(first_tile + stage), tl.load(first_tile + stage + 1)):
                tile = tiles + 3 * index
                if tl.load(tile + 2) <= FEW:
                    error += _backward_tile(tile, listed, first, other, probability, pdf, now, earlier, alpha, frame,
                                            occupancy, stage == 0, ending, last, scale, tiny, TALL)
                else:
                    error += _backward_tile(tile, listed, first, other, probability, pdf, now, earlier, alpha, frame,
                                            occupancy, stage == 0, ending, last, scale, tiny, FLAT)
            # Barrier: the next stage and the next frame read what other threads have just written.
            tl.debug_barrier()
    tl.store(results + 2 * utterance, total)
    tl.store(results + 2 * utterance + 1, tiny.to(tl.float64) * error.to(tl.float64))
# fmt: on


class _Tiles(NamedTuple):
    """As in `layout.Side`."""

    first_tile: Int[Tensor, " stages+1"]
    tiles: Int[Tensor, "tiles 3"]
    listed: Int[Tensor, " states"]


_tiles: WeakTensorKeyDictionary = WeakTensorKeyDictionary()


def _tiled(arcs: ArcLists, levels: list[int]) -> tuple[Tensor, ...]:
    """A kernel's first arguments. The tiles are made once for a graph."""
    if arcs.first not in _tiles:
        stage = np.repeat(np.arange(len(levels)), np.diff([0, *levels]))
        tables = layout.tiles_of(stage, np.diff(arcs.first.cpu().numpy()))
        _tiles[arcs.first] = _Tiles(*(torch.as_tensor(table, device=arcs.first.device) for table in tables))
    return *_tiles[arcs.first], *arcs


def scaled_sums(
    graph: SortedGraph, likelihoods: Float[Tensor, "batch frames pdfs"], lengths: Int[Tensor, " batch"], tiny: float
) -> ScaledSums:
    likelihoods = likelihoods.contiguous()
    batch, frames, pdfs = likelihoods.shape
    states = graph.levels[-1]
    sizes = graph.pdf, len(graph.levels), states
    speech = likelihoods, lengths, frames, pdfs, likelihoods.new_full((1,), tiny)
    history = likelihoods.new_zeros(batch, frames + 1, states), likelihoods.new_ones(batch, frames + 1)
    launch(shared_forward, (batch,), *_tiled(graph.into, graph.levels), *sizes, graph.start, *speech, *history)

    occupancy = torch.zeros_like(likelihoods)
    results = likelihoods.new_empty(batch, 2, dtype=torch.float64)
    outputs = likelihoods.new_zeros(batch, 2, states), occupancy, results
    arcs = _tiled(graph.out_of, graph.levels)
    launch(shared_backward, (batch,), *arcs, *sizes, graph.final, *speech, *history, *outputs)
    return ScaledSums(results[:, 0], occupancy, results[:, 1])
