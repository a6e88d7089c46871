"""The recurrences of `kernels.shared_graph`, with an utterance in each lane of a vector."""

import numpy as np
import torch
from jaxtyping import Float, Int
from numba import njit, uint64
from torch import Tensor

from asrfeat.kernels.cpu.simd import Lanes, broadcast, fma, load, store
from asrfeat.kernels.cpu.threads import kernel, spread
from asrfeat.kernels.shared_graph import Scaled, Sorted

Rows = tuple[np.ndarray, np.ndarray, np.ndarray]


@njit(error_model="numpy", inline="always")
def _row_sum(rows: Rows, state: int, values: np.ndarray, base: int, lanes: int, zero: Lanes) -> Lanes:
    first, other, probability = rows
    arc, end, a, b = first[uint64(state)], first[uint64(state + 1)], zero, zero
    while arc + 2 <= end:  # two sums, to hide the latency of each
        a = fma(load(values, base + other[uint64(arc)] * lanes), broadcast(probability, arc), a)
        b = fma(load(values, base + other[uint64(arc + 1)] * lanes), broadcast(probability, arc + 1), b)
        arc += 2
    if arc < end:
        a = fma(load(values, base + other[uint64(arc)] * lanes), broadcast(probability, arc), a)
    return a + b


@kernel
def _both_ways(
    pdf: np.ndarray,
    into: Rows,
    out_of: Rows,
    ends: tuple[int, int],
    p: Float[np.ndarray, "frames pdfs lanes"],
    lengths: Int[np.ndarray, " lanes"],
    constants: Float[np.ndarray, " 3"],
    alpha: Float[np.ndarray, " (frames+1)*states*lanes"],
    beta: Float[np.ndarray, " 2*states*lanes"],
) -> Float[np.ndarray, "2 lanes"]:
    """Gives each lane's log total and its sum of beta. `p` is replaced by the occupancies."""
    (frames, pdfs, lanes), emitting, states, (start, final) = p.shape, len(pdf), len(into[0]) - 1, ends
    zero, one, tiny, width = broadcast(constants, 0), broadcast(constants, 1), broadcast(constants, 2), states * lanes
    scales, result = np.ones((frames + 2, lanes), p.dtype), np.zeros((2, lanes))
    alpha[:width] = 0
    for t in range(frames + 1):
        now, scale, total = t * width, load(scales, t * lanes), zero
        for j in range(emitting if t else 0):
            likelihood = load(p, ((t - 1) * pdfs + pdf[uint64(j)]) * lanes)
            value = fma(_row_sum(into, j, alpha, now - width, lanes, zero) * scale, likelihood, tiny)
            store(alpha, now + j * lanes, value)
            total = total + value
        for n in range(emitting, states):
            floor = one if t == 0 and n == start else tiny
            store(alpha, now + n * lanes, _row_sum(into, n, alpha, now, lanes, zero) + floor)
        store(scales, (t + 1) * lanes, one / (total + tiny) if t else one)
    for lane in range(lanes):
        last = alpha[lengths[lane] * width + final * lanes + lane]
        result[0, lane] = np.log(np.float64(last)) - np.log(scales[: lengths[lane] + 1, lane].astype(np.float64)).sum()

    # `beta[now:]` has this frame's null states, and the next frame's emitting states times their likelihoods.
    beta[:], occupancy, doubt = 0, np.empty((pdfs, lanes), p.dtype), zero
    for t in range(frames, -1, -1):
        now, before, scale = t % 2 * width, (t + 1) % 2 * width, load(scales, t * lanes)
        for n in range(states - 1, emitting - 1, -1):
            store(beta, now + n * lanes, _row_sum(out_of, n, beta, now, lanes, zero))
            for lane in range(lanes if n == final else 0):
                if lengths[lane] == t:
                    beta[now + n * lanes + lane] += 1 / alpha[t * width + n * lanes + lane]
            doubt = doubt + load(beta, now + n * lanes)
        if t == 0:
            break
        occupancy[:] = constants[2]
        for j in range(emitting):
            value, own = _row_sum(out_of, j, beta, now, lanes, zero), pdf[uint64(j)] * lanes
            store(occupancy, own, fma(load(alpha, t * width + j * lanes), value, load(occupancy, own)))
            store(beta, before + j * lanes, fma(value * scale, load(p, (t - 1) * pdfs * lanes + own), tiny))
            doubt = fma(value, one + scale, doubt)  # the likelihoods have TINY as a floor too
        for own in range(0, pdfs * lanes, lanes):
            store(p, (t - 1) * pdfs * lanes + own, load(occupancy, own))
    store(scales, 0, doubt)
    result[1] = scales[0]
    return result


def scaled_sums(
    graph: Sorted, likelihoods: Float[Tensor, "batch frames pdfs"], lengths: Int[Tensor, " batch"], tiny: float
) -> Scaled:
    (batch, frames, pdfs), lanes = likelihoods.shape, 64 // likelihoods.element_size()
    arrays = graph.pdf.numpy(), *(tuple(column.numpy() for column in own) for own in (graph.into, graph.out_of))
    width, constants = graph.levels[-1] * lanes, likelihoods.new_tensor([0, 1, tiny]).numpy()
    given, idle = likelihoods.numpy(), list[np.ndarray]()

    def work(group: int) -> np.ndarray:
        try:
            space = idle.pop()
        except IndexError:
            space = likelihoods.new_empty((frames + 3) * width).numpy()  # torch aligns it to a cache line
        rows = slice(group * lanes, (group + 1) * lanes)
        p, own, size = np.ones((frames, pdfs, lanes), given.dtype), np.zeros(lanes, np.int64), len(given[rows])
        p[..., :size], own[:size] = given[rows].transpose(1, 2, 0), lengths[rows]
        found = _both_ways(
            *arrays, (graph.start, graph.final), p, own, constants, space[2 * width :], space[: 2 * width]
        )
        given[rows] = p[..., :size].transpose(2, 0, 1)
        idle.append(space)
        return found[:, :size]

    total, doubt = torch.from_numpy(np.concatenate(spread(work, [1] * -(-batch // lanes)), axis=1))
    return Scaled(total, likelihoods, tiny * doubt)
