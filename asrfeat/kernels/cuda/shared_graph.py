"""The recurrences of `kernels.shared_graph`, with the batch as the last axis, so that a load serves many utterances.

Each step of either pass is the product of a sparse matrix of arcs with a dense one [states, batch]:

    out[state, :] = sum over the state's arcs of probability[arc] * values[other[arc], :]

`row_sums` computes that, and torch does the rest. In the example of `kernels.shared_graph`, the scaled alpha at time 2
is 1/2 in A and 1/6 in B. The rows of A and B give 1/4 and 1/3, which times the scale, 3/2, and the scaled likelihoods,
0.2 and 1, are the alpha at time 3: 0.075 and 1/2.

A launch does one frame of the emitting states, or one level of the null states. Each sum has one writer and its terms
were written by earlier launches, so there is no barrier and no atomic.
"""

from itertools import pairwise

import torch
import triton
import triton.language as tl
from jaxtyping import Float, Int
from torch import Tensor

from asrfeat.kernels.cuda.launch import Block, kernel, launch
from asrfeat.kernels.shared_graph import ArcLists, ScaledSums, SortedGraph

ARCS, UTTERANCES = 16, 32  # the shape of the block that a program reads at once


# fmt: off
@kernel
def row_sums(
    first: Block, other: Block, probability: Block, low: tl.int64, values: Block, batch: tl.int64, out: Block,
    ARCS: tl.constexpr, UTTERANCES: tl.constexpr,
) -> None:
    row = tl.program_id(0).to(tl.int64)
    utterance = tl.program_id(1).to(tl.int64) * UTTERANCES + tl.arange(0, UTTERANCES)
    start, end = tl.load(first + low + row), tl.load(first + low + row + 1)
    total = tl.full([ARCS, UTTERANCES], 0, out.dtype.element_ty)
    for block in range(start, end, ARCS):
        arc = block + tl.arange(0, ARCS)[:, None]
        place = tl.load(other + arc, arc < end, 0).to(tl.int64) * batch + utterance[None, :]
        value = tl.load(values + place, (arc < end) & (utterance < batch)[None, :], 0.0)
        total += value * tl.load(probability + arc, arc < end, 0.0)
    tl.store(out + row * batch + utterance, tl.sum(total, 0), utterance < batch)
# fmt: on


def _sums(
    rows: ArcLists, low: int, high: int, values: Float[Tensor, "states batch"]
) -> Float[Tensor, "high-low batch"]:
    """The sums of the states from `low` up to `high`."""
    batch = values.shape[1]
    out = values.new_empty(high - low, batch)
    grid = high - low, triton.cdiv(batch, UTTERANCES)
    launch(row_sums, grid, *rows, low, values, batch, out, warps=4, ARCS=ARCS, UTTERANCES=UTTERANCES)
    return out


def scaled_sums(
    graph: SortedGraph, likelihoods: Float[Tensor, "batch frames pdfs"], lengths: Int[Tensor, " batch"], tiny: float
) -> ScaledSums:
    p = likelihoods.permute(1, 2, 0).contiguous()
    emitting = len(graph.pdf)
    levels = list(pairwise(graph.levels))
    frames, _, batch = p.shape
    alpha = p.new_zeros(frames + 1, graph.levels[-1], batch)
    scales = p.new_ones(frames + 2, batch)
    alpha[0, graph.start] = 1
    for t, now in enumerate(alpha):
        if t:
            now[:emitting] = _sums(graph.into, 0, emitting, alpha[t - 1]) * scales[t] * p[t - 1, graph.pdf] + tiny
            scales[t + 1] = 1 / (now[:emitting].sum(0) + tiny)
        for low, high in levels:
            now[low:high] += _sums(graph.into, low, high, now) + tiny
    utterance = torch.arange(batch, device=p.device)
    last = alpha[lengths, graph.final, utterance]
    total = last.double().log() - scales.double().log().cumsum(0)[lengths, utterance]

    beta = torch.zeros_like(alpha[0])
    occupancy = torch.zeros_like(p)
    error = torch.zeros_like(last)
    for t in range(frames, -1, -1):
        beta[emitting:] = 0
        beta[graph.final] = (lengths == t) / last
        for low, high in reversed(levels):
            beta[low:high] += _sums(graph.out_of, low, high, beta)
        error += beta[emitting:].sum(0)
        if t:
            # The emitting rows of `beta` hold the next time's values, times their scaled likelihoods.
            emitting_beta = _sums(graph.out_of, 0, emitting, beta)
            occupancy[t - 1].index_add_(0, graph.pdf, alpha[t, :emitting] * emitting_beta)
            beta[:emitting] = emitting_beta * scales[t] * p[t - 1, graph.pdf] + tiny
            error += emitting_beta.sum(0) * (1 + scales[t])
    return ScaledSums(total, occupancy.permute(2, 0, 1), tiny * error.double())
