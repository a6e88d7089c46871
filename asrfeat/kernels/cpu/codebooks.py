"""Shared codebooks on blocks of 16 frames.

A block's codewords or densities are worked out once, in the scorer's scratch space, and serve every pdf. Densities are
kept as a short list: a Gaussian that counts at none of the 16 frames is left off it, and costs the pdfs nothing.
"""

import numpy as np
import torch
from jaxtyping import Float, Int
from numba import njit
from torch import Tensor

from asrfeat.kernels.codebooks import Codebook, SharedMixtures, SharedSums
from asrfeat.kernels.cpu.gaussians import group_by_pdf, log_densities, pack
from asrfeat.kernels.cpu.scorers import FRAMES_A_TASK, Pointer, aligned, as_array, block_scorer, score_all, transpose
from asrfeat.kernels.cpu.simd import (
    LANES,
    Lanes,
    above,
    at_least_or,
    exp,
    fma,
    load,
    log,
    maximum,
    minimum,
    splat,
    store,
)
from asrfeat.kernels.cpu.threads import kernel, spread
from asrfeat.kernels.ragged import batches
from asrfeat.kernels.values import BlockScorer, Mixtures, Posteriors

DENSITY_RANGE = 30.0  # a density this far under the greatest, in logs, is lost in rounding even beside a weight of 1e-7
NEGLIGIBLE = 1e-6  # a Gaussian's share of a frame under which it is not accumulated
TASKS = 8  # each has its own sums for the Gaussians; a fixed number, so that results do not depend on the threads


@njit(error_model="numpy", inline="always")
def _any_reaches(a: Lanes, b: Lanes) -> bool:
    """Whether a >= b in some lane."""
    return above(b, a) != (1 << LANES) - 1


def _packed(means: Float[Tensor, "*gaussians width"], variances: Float[Tensor, "*gaussians width"]) -> np.ndarray:
    ones = means.new_ones(means.shape[:-1].numel())
    return pack(Mixtures(ones.long(), ones, means.flatten(0, -2), variances.flatten(0, -2)))


def _packed_codebook(codebook: Codebook) -> np.ndarray:
    """Among Gaussians of one variance, the likeliest is the nearest."""
    return _packed(codebook.centres, codebook.variances[:, None].expand_as(codebook.centres))


@njit(error_model="numpy")
def _nearest(rows: Pointer, streams: int, size: int, width: int, block: Pointer, scratch: Pointer) -> None:
    """Leave each stream's codewords in the first vectors of `scratch`, which needs `size` more to work in."""
    work = streams * LANES
    for s in range(streams):
        best = log_densities(rows, s * size * (1 + 2 * width), size, width, block, s * width * LANES, scratch, work)
        found = splat(size - 1)
        for k in range(size):  # any shortfall from the best, times this, puts the codeword's number out of reach
            found = minimum(fma(best - load(scratch, work + k * LANES), splat(1e30), splat(k)), found)
        store(scratch, s * LANES, found)


@kernel
def _quantise(rows: np.ndarray, size: int, features: np.ndarray, codewords: np.ndarray) -> None:
    dim, streams = features.shape[1], codewords.shape[1]
    block, scratch = aligned(dim * LANES), aligned((streams + size) * LANES)
    for start in range(0, len(features), LANES):
        transpose(features, start, block)
        _nearest(rows, streams, size, dim // streams, block, scratch)
        for lane in range(min(LANES, len(features) - start)):
            for s in range(streams):
                codewords[start + lane, s] = scratch[s * LANES + lane]


def quantise(codebook: Codebook, features: Float[Tensor, "frames dim"]) -> Int[Tensor, "frames streams"]:
    streams, size, _ = codebook.centres.shape
    x, rows, codewords = as_array(features), _packed_codebook(codebook), np.empty((len(features), streams), np.int64)
    tasks = [slice(start, start + FRAMES_A_TASK) for start in range(0, len(x), FRAMES_A_TASK)]
    spread(lambda task: _quantise(rows, size, x[tasks[task]], codewords[tasks[task]]), [1] * len(tasks))
    return torch.from_numpy(codewords)


@block_scorer
def _look_up(
    floats: Pointer, ints: Pointer, block: Pointer, scratch: Pointer, fresh: int, pdf: int, out: Pointer
) -> None:
    streams, size, width, tables = ints[0], ints[1], ints[2], ints[3]
    if fresh:
        _nearest(floats, streams, size, width, block, scratch)
    for lane in range(LANES):
        total = np.float32(0.0)
        for s in range(streams):
            total += floats[tables + (pdf * streams + s) * size + np.int64(scratch[s * LANES + lane])]
        out[lane] = total


def table_scorer(codebook: Codebook, tables: Float[Tensor, "pdfs streams codewords"]) -> BlockScorer:
    rows, (streams, size, width) = _packed_codebook(codebook), codebook.centres.shape
    floats, layout = np.concatenate([rows, as_array(tables.log()).ravel()]), np.array([streams, size, width, len(rows)])
    return BlockScorer(_look_up(), floats, layout, len(tables), (streams + size) * LANES)


def score_tables(
    codebook: Codebook, tables: Float[Tensor, "pdfs streams codewords"], features: Float[Tensor, "frames dim"]
) -> Float[Tensor, "frames pdfs"]:
    return score_all(table_scorer(codebook, tables), features).to(features.dtype)


@njit(error_model="numpy", inline="always")
def _list_layout(size: int) -> tuple[int, int, int]:
    """A list of densities: its length, the log of the greatest (a vector), the Gaussians' numbers and their vectors.

    Gives where the numbers start, where the vectors start, and the room that the list takes.
    """
    rounded = (size + LANES - 1) // LANES * LANES
    return 2 * LANES, 2 * LANES + rounded, 2 * LANES + rounded + rounded * LANES


@njit(error_model="numpy")
def _nth_greatest(values: Pointer, at: int, count: int, n: int, ranks: int) -> Lanes:
    """Of `count` vectors from `values[at]`, lane by lane. The greatest `n` are kept in order from `values[ranks]`."""
    for rank in range(n):
        store(values, ranks + rank * LANES, splat(-np.inf))
    last = ranks + (n - 1) * LANES
    for k in range(count):
        value = load(values, at + k * LANES)
        if _any_reaches(value, load(values, last)):
            for place in range(ranks, last + 1, LANES):
                held = load(values, place)
                store(values, place, maximum(value, held))
                value = minimum(value, held)
    return load(values, last)


@njit(error_model="numpy")
def _list_densities(
    rows: Pointer, codebook: int, size: int, width: int, top: int, block: Pointer, x: int, scratch: Pointer, at: int
) -> None:
    """Write one codebook's list at `scratch[at]`, padded with zeros to a multiple of 4. The first `top` vectors of
    `scratch` are overwritten."""
    numbers, vectors, _ = _list_layout(size)
    numbers, vectors = at + numbers, at + vectors
    best = log_densities(rows, codebook * size * (1 + 2 * width), size, width, block, x, scratch, vectors)
    least = best - splat(DENSITY_RANGE)
    if top:
        least = maximum(least, _nth_greatest(scratch, vectors, size, top, 0))
    listed = 0
    for k in range(size):
        value = load(scratch, vectors + k * LANES)
        store(scratch, vectors + listed * LANES, value)
        scratch[np.uint64(numbers + listed)] = k
        listed += _any_reaches(value, least)
    faintest = exp(least - best)
    for i in range(listed):
        density = exp(load(scratch, vectors + i * LANES) - best)
        store(scratch, vectors + i * LANES, at_least_or(density, faintest, splat(0.0)))
    while listed % 4:
        store(scratch, vectors + listed * LANES, splat(0.0))
        scratch[numbers + listed] = 0
        listed += 1
    scratch[at] = listed
    store(scratch, at + LANES, best)


@njit(error_model="numpy", inline="always")
def _add_weighted(weights: Pointer, row: int, scratch: Pointer, number: int, vector: int, total: Lanes) -> Lanes:
    return fma(load(scratch, vector), splat(weights[np.uint64(row + np.int64(scratch[np.uint64(number)]))]), total)


@njit(error_model="numpy")
def _mixture(weights: Pointer, row: int, size: int, scratch: Pointer, at: int) -> Lanes:
    """The list at `scratch[at]`, summed with the weights from `weights[row]`."""
    numbers, vectors, _ = _list_layout(size)
    a = b = c = d = splat(0.0)
    for i in range(0, np.int64(scratch[at]), 4):  # four sums, to hide the latency of each
        number, vector = at + numbers + i, at + vectors + i * LANES
        a = _add_weighted(weights, row, scratch, number, vector, a)
        b = _add_weighted(weights, row, scratch, number + 1, vector + LANES, b)
        c = _add_weighted(weights, row, scratch, number + 2, vector + 2 * LANES, c)
        d = _add_weighted(weights, row, scratch, number + 3, vector + 3 * LANES, d)
    return (a + b) + (c + d)


@block_scorer
def _mix(floats: Pointer, ints: Pointer, block: Pointer, scratch: Pointer, fresh: int, pdf: int, out: Pointer) -> None:
    groups, streams, size, width, top, weights = ints[0], ints[1], ints[2], ints[3], ints[4], ints[5]
    room, total = _list_layout(size)[2], splat(0.0)
    if fresh:
        for codebook in range(groups * streams):
            scratch[top * LANES + codebook * room] = -1  # a group's lists are made when one of its pdfs is first scored
    for s in range(streams):
        codebook = ints[6 + pdf] * streams + s
        at = top * LANES + codebook * room
        if scratch[at] < 0:
            _list_densities(floats, codebook, size, width, top, block, s * width * LANES, scratch, at)
        mixture = _mixture(floats, weights + (pdf * streams + s) * size, size, scratch, at)
        total = total + log(mixture) + load(scratch, at + LANES)
    store(out, 0, total)


def _top(mixtures: SharedMixtures) -> int:
    """0 stands for all."""
    return mixtures.top if mixtures.top is not None and mixtures.top < mixtures.means.shape[2] else 0


def shared_scorer(mixtures: SharedMixtures) -> BlockScorer:
    rows, top, (groups, streams, size, _) = _packed(*mixtures[2:4]), _top(mixtures), mixtures.means.shape
    floats = np.concatenate([rows, as_array(mixtures.weights).ravel()])
    layout = np.concatenate([[*mixtures.means.shape, top, len(rows)], as_array(mixtures.groups, torch.int64)])
    scratch = top * LANES + groups * streams * _list_layout.py_func(size)[2]
    return BlockScorer(_mix(), floats, layout, len(mixtures.weights), scratch)


def score_shared(mixtures: SharedMixtures, features: Float[Tensor, "frames dim"]) -> Float[Tensor, "frames pdfs"]:
    return score_all(shared_scorer(mixtures), features).to(features.dtype)


@kernel
def _accumulate(
    rows: np.ndarray,
    mixture: np.ndarray,
    top: int,
    features: np.ndarray,
    frames: np.ndarray,
    weights: np.ndarray,
    counts: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
) -> None:
    """Add one pdf's statistics. `rows`, `first` and `second` are its group's."""
    streams, size, width = first.shape
    numbers, vectors, room = _list_layout(size)
    at = top * LANES
    block, scratch, shares = aligned(streams * width * LANES), aligned(at + room), aligned(LANES)
    for start in range(0, len(frames), LANES):
        used = min(LANES, len(frames) - start)
        for lane in range(LANES):
            x = features[frames[start + min(lane, used - 1)]]
            for d in range(streams * width):
                block[d * LANES + lane] = x[d]
        for s in range(streams):
            _list_densities(rows, s, size, width, top, block, s * width * LANES, scratch, at)
            inverse = splat(1.0) / _mixture(mixture, s * size, size, scratch, at)
            for i in range(np.int64(scratch[at])):
                k = np.int64(scratch[at + numbers + i])
                share = load(scratch, at + vectors + i * LANES) * inverse * splat(mixture[s * size + k])
                if not _any_reaches(share, splat(NEGLIGIBLE)):
                    continue
                store(shares, 0, share)
                for lane in range(used):
                    if shares[lane] >= NEGLIGIBLE:
                        weight = shares[lane] * weights[start + lane]
                        counts[s, k] += weight
                        for d in range(width):
                            value = np.float64(block[np.uint64((s * width + d) * LANES + lane)])
                            first[s, k, d] += weight * value
                            second[s, k, d] += weight * value * value


def accumulate_shared(
    mixtures: SharedMixtures, features: Float[Tensor, "frames dim"], posteriors: Posteriors
) -> SharedSums:
    x, tables, groups, top = as_array(features), as_array(mixtures.weights), mixtures.groups.tolist(), _top(mixtures)
    rows = _packed(mixtures.means, mixtures.variances).reshape(len(mixtures.means), -1)
    start, frames, weights = group_by_pdf(posteriors, len(tables))
    tasks = list(batches(np.diff(start).tolist(), len(frames) // TASKS))
    counts, moments = np.zeros(tables.shape), np.zeros((len(tasks), 2, *mixtures.means.shape))

    def work(task: int) -> None:
        for pdf in range(len(tables))[tasks[task]]:
            own, group = slice(start[pdf], start[pdf + 1]), groups[pdf]
            sums = counts[pdf], *moments[task, :, group]
            _accumulate(rows[group], tables[pdf].ravel(), top, x, frames[own], weights[own], *sums)

    spread(work, [1] * len(tasks))
    return SharedSums(torch.from_numpy(counts), *torch.from_numpy(moments.sum(0)))
