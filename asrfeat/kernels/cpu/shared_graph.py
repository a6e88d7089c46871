"""The recurrences of `kernels.shared_graph`, with an utterance in each lane of a vector.

A vector holds one state's value in 16 utterances (8 in float64), so for each arc of a state, both passes do

    total += vector[other end of the arc] * probability of the arc

The arrays are flat: alpha of state j at time t starts at `alpha[(t * states + j) * lanes]`. Every time's alpha is kept,
and only two times' beta.

The example of `kernels.shared_graph` is renumbered as A = 0, B = 1, start = 2 and final = 3. Its incoming arcs are

    first = [0, 2, 4, 4, 5]    other = [0, 2, 0, 1, 1]    probability = [1/2, 1, 1/2, 1/2, 1/2]

so the sum for B takes arcs 2 and 3, and is alpha(A) / 2 + alpha(B) / 2.
"""

import numpy as np
import torch
from jaxtyping import Float, Int
from numba import njit, uint64
from torch import Tensor

from asrfeat.kernels.cpu.simd import Lanes, broadcast, fma, load, store
from asrfeat.kernels.cpu.threads import kernel, parallel_map
from asrfeat.kernels.shared_graph import ScaledSums, SortedGraph

ArcArrays = tuple[np.ndarray, np.ndarray, np.ndarray]


@njit(error_model="numpy", inline="always")
def _sum_over_arcs(arcs: ArcArrays, state: int, values: np.ndarray, base: int, lanes: int, zero: Lanes) -> Lanes:
    """The sum over a state's arcs of probability * value at the other end. The values start at `values[base]`."""
    first, other, probability = arcs
    arc = first[uint64(state)]
    end = first[uint64(state + 1)]
    a = b = zero
    while arc + 2 <= end:  # two sums, to hide the latency of each
        a = fma(load(values, base + other[uint64(arc)] * lanes), broadcast(probability, arc), a)
        b = fma(load(values, base + other[uint64(arc + 1)] * lanes), broadcast(probability, arc + 1), b)
        arc += 2
    if arc < end:
        a = fma(load(values, base + other[uint64(arc)] * lanes), broadcast(probability, arc), a)
    return a + b


@kernel
def _forward_backward(
    pdf: np.ndarray,
    into: ArcArrays,
    out_of: ArcArrays,
    ends: tuple[int, int],
    p: Float[np.ndarray, "frames pdfs lanes"],
    lengths: Int[np.ndarray, " lanes"],
    constants: Float[np.ndarray, " 3"],
    alpha: Float[np.ndarray, " (frames+1)*states*lanes"],
    beta: Float[np.ndarray, " 2*states*lanes"],
) -> Float[np.ndarray, "2 lanes"]:
    """Returns each lane's log total, and its error bound divided by TINY. `p` is replaced by the occupancies.

    `ends` are the start and the final state. `constants` are 0, 1 and TINY, in the dtype of `p`.
    """
    frames, pdfs, lanes = p.shape
    emitting = len(pdf)
    states = len(into[0]) - 1
    start, final = ends
    zero = broadcast(constants, 0)
    one = broadcast(constants, 1)
    tiny = broadcast(constants, 2)
    width = states * lanes
    scales = np.ones((frames + 2, lanes), p.dtype)
    result = np.zeros((2, lanes))
    alpha[:width] = 0
    for t in range(frames + 1):
        now = t * width
        scale = load(scales, t * lanes)
        total = zero
        for j in range(emitting if t else 0):
            likelihood = load(p, ((t - 1) * pdfs + pdf[uint64(j)]) * lanes)
            arriving = _sum_over_arcs(into, j, alpha, now - width, lanes, zero)
            value = fma(arriving * scale, likelihood, tiny)
            store(alpha, now + j * lanes, value)
            total = total + value
        for n in range(emitting, states):
            floor = one if t == 0 and n == start else tiny
            store(alpha, now + n * lanes, _sum_over_arcs(into, n, alpha, now, lanes, zero) + floor)
        store(scales, (t + 1) * lanes, one / (total + tiny) if t else one)
    for lane in range(lanes):
        last = alpha[lengths[lane] * width + final * lanes + lane]
        log_scale = np.log(scales[: lengths[lane] + 1, lane].astype(np.float64)).sum()
        result[0, lane] = np.log(np.float64(last)) - log_scale

    # `beta[now:]` has this frame's null states, and the next frame's emitting states times their likelihoods.
    beta[:] = 0
    occupancy = np.empty((pdfs, lanes), p.dtype)
    error = zero
    for t in range(frames, -1, -1):
        now = t % 2 * width
        before = (t + 1) % 2 * width
        scale = load(scales, t * lanes)
        for n in range(states - 1, emitting - 1, -1):
            store(beta, now + n * lanes, _sum_over_arcs(out_of, n, beta, now, lanes, zero))
            for lane in range(lanes if n == final else 0):
                if lengths[lane] == t:
                    beta[now + n * lanes + lane] += 1 / alpha[t * width + n * lanes + lane]
            error = error + load(beta, now + n * lanes)
        if t == 0:
            break
        occupancy[:] = constants[2]
        for j in range(emitting):
            value = _sum_over_arcs(out_of, j, beta, now, lanes, zero)
            pdf_at = pdf[uint64(j)] * lanes
            store(occupancy, pdf_at, fma(load(alpha, t * width + j * lanes), value, load(occupancy, pdf_at)))
            store(beta, before + j * lanes, fma(value * scale, load(p, (t - 1) * pdfs * lanes + pdf_at), tiny))
            error = fma(value, one + scale, error)  # the likelihoods have TINY as a floor too
        for pdf_at in range(0, pdfs * lanes, lanes):
            store(p, (t - 1) * pdfs * lanes + pdf_at, load(occupancy, pdf_at))
    store(scales, 0, error)  # a vector's lanes can be read only from memory
    result[1] = scales[0]
    return result


def scaled_sums(
    graph: SortedGraph, likelihoods: Float[Tensor, "batch frames pdfs"], lengths: Int[Tensor, " batch"], tiny: float
) -> ScaledSums:
    batch, frames, pdfs = likelihoods.shape
    lanes = 64 // likelihoods.element_size()
    pdf = graph.pdf.numpy()
    into = tuple(column.numpy() for column in graph.into)
    out_of = tuple(column.numpy() for column in graph.out_of)
    ends = graph.start, graph.final
    width = graph.levels[-1] * lanes
    constants = likelihoods.new_tensor([0, 1, tiny]).numpy()
    table = likelihoods.numpy()  # the occupancies are written over it
    idle_spaces: list[np.ndarray] = []

    def work(group: int) -> np.ndarray:
        try:
            space = idle_spaces.pop()
        except IndexError:
            space = likelihoods.new_empty((frames + 3) * width).numpy()  # torch aligns it to a cache line
        beta = space[: 2 * width]
        alpha = space[2 * width :]
        rows = slice(group * lanes, (group + 1) * lanes)
        used = len(table[rows])  # the last group may not fill its lanes
        p = np.ones((frames, pdfs, lanes), table.dtype)
        p[..., :used] = table[rows].transpose(1, 2, 0)
        lane_lengths = np.zeros(lanes, np.int64)
        lane_lengths[:used] = lengths[rows]
        result = _forward_backward(pdf, into, out_of, ends, p, lane_lengths, constants, alpha, beta)
        table[rows] = p[..., :used].transpose(2, 0, 1)
        idle_spaces.append(space)
        return result[:, :used]

    groups = -(-batch // lanes)
    total, error = torch.from_numpy(np.concatenate(parallel_map(work, [1] * groups), axis=1))
    return ScaledSums(total, likelihoods, tiny * error)
