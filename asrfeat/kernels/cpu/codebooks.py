"""Shared codebooks on blocks of 16 frames.

A block's codewords or densities are computed once, in the scorer's scratch space, and serve every pdf. Densities are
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
from asrfeat.kernels.cpu.threads import kernel, parallel_map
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
    """The codewords as Gaussians of one variance, among which the likeliest is the nearest."""
    return _packed(codebook.centres, codebook.variances[:, None].expand_as(codebook.centres))


@njit(error_model="numpy")
def _nearest(rows: Pointer, streams: int, size: int, width: int, block: Pointer, scratch: Pointer) -> None:
    """Leave each stream's codewords in the first vectors of `scratch`, which needs `size` more to work in."""
    work = streams * LANES
    for s in range(streams):
        best = log_densities(rows, s * size * (1 + 2 * width), size, width, block, s * width * LANES, scratch, work)
        nearest = splat(size - 1)
        # An argmax without branches: the least of k + 1e30 * (best - score) is the first k that has the best score.
        for k in range(size):
            nearest = minimum(fma(best - load(scratch, work + k * LANES), splat(1e30), splat(k)), nearest)
        store(scratch, s * LANES, nearest)


@kernel
def _quantise(rows: np.ndarray, size: int, features: np.ndarray, codewords: np.ndarray) -> None:
    dim = features.shape[1]
    streams = codewords.shape[1]
    block = aligned(dim * LANES)
    scratch = aligned((streams + size) * LANES)
    for start in range(0, len(features), LANES):
        transpose(features, start, block)
        _nearest(rows, streams, size, dim // streams, block, scratch)
        for lane in range(min(LANES, len(features) - start)):
            for s in range(streams):
                codewords[start + lane, s] = scratch[s * LANES + lane]


def quantise(codebook: Codebook, features: Float[Tensor, "frames dim"]) -> Int[Tensor, "frames streams"]:
    streams, size, _ = codebook.centres.shape
    x = as_array(features)
    rows = _packed_codebook(codebook)
    codewords = np.empty((len(features), streams), np.int64)
    tasks = [slice(start, start + FRAMES_A_TASK) for start in range(0, len(x), FRAMES_A_TASK)]
    parallel_map(lambda task: _quantise(rows, size, x[tasks[task]], codewords[tasks[task]]), [1] * len(tasks))
    return torch.from_numpy(codewords)


@block_scorer
def _look_up(
    floats: Pointer, ints: Pointer, block: Pointer, scratch: Pointer, fresh: int, pdf: int, out: Pointer
) -> None:
    streams = ints[0]
    size = ints[1]
    width = ints[2]
    tables = ints[3]  # where the log probabilities start in `floats`
    if fresh:
        _nearest(floats, streams, size, width, block, scratch)
    for lane in range(LANES):
        total = np.float32(0.0)
        for s in range(streams):
            total += floats[tables + (pdf * streams + s) * size + np.int64(scratch[s * LANES + lane])]
        out[lane] = total


def table_scorer(codebook: Codebook, tables: Float[Tensor, "pdfs streams codewords"]) -> BlockScorer:
    rows = _packed_codebook(codebook)
    streams, size, width = codebook.centres.shape
    floats = np.concatenate([rows, as_array(tables.log()).ravel()])
    layout = np.array([streams, size, width, len(rows)])
    return BlockScorer(_look_up(), floats, layout, len(tables), (streams + size) * LANES)


def score_tables(
    codebook: Codebook, tables: Float[Tensor, "pdfs streams codewords"], features: Float[Tensor, "frames dim"]
) -> Float[Tensor, "frames pdfs"]:
    return score_all(table_scorer(codebook, tables), features).to(features.dtype)


@njit(error_model="numpy", inline="always")
def _list_layout(size: int) -> tuple[int, int, int]:
    """Where a list's Gaussian numbers start, where its density vectors start, and its whole size, in floats.

    A list of densities holds its length, the log of the greatest density (a vector), the numbers of the listed
    Gaussians, and a vector of densities for each, divided by the greatest.
    """
    rounded = (size + LANES - 1) // LANES * LANES
    return 2 * LANES, 2 * LANES + rounded, 2 * LANES + rounded + rounded * LANES


@njit(error_model="numpy")
def _nth_greatest(values: Pointer, at: int, count: int, n: int, ranks: int) -> Lanes:
    """The n-th greatest of `count` vectors from `values[at]`, lane by lane.

    The greatest `n` are kept in order from `values[ranks]` on.
    """
    for rank in range(n):
        store(values, ranks + rank * LANES, splat(-np.inf))
    last = ranks + (n - 1) * LANES
    for k in range(count):
        value = load(values, at + k * LANES)
        if _any_reaches(value, load(values, last)):
            for place in range(ranks, last + 1, LANES):
                ranked = load(values, place)
                store(values, place, maximum(value, ranked))
                value = minimum(value, ranked)
    return load(values, last)


@njit(error_model="numpy")
def _list_densities(
    rows: Pointer, codebook: int, size: int, width: int, top: int, block: Pointer, x: int, scratch: Pointer, at: int
) -> None:
    """Write one codebook's list of densities at `scratch[at]`, padded with zeros to a multiple of 4.

    Its stream starts at `block[x]`. The first `top` vectors of `scratch` are overwritten.
    """
    numbers, vectors, _ = _list_layout(size)
    numbers = at + numbers
    vectors = at + vectors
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
    least_density = exp(least - best)
    for i in range(listed):
        density = exp(load(scratch, vectors + i * LANES) - best)
        store(scratch, vectors + i * LANES, at_least_or(density, least_density, splat(0.0)))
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
        number = at + numbers + i
        vector = at + vectors + i * LANES
        a = _add_weighted(weights, row, scratch, number, vector, a)
        b = _add_weighted(weights, row, scratch, number + 1, vector + LANES, b)
        c = _add_weighted(weights, row, scratch, number + 2, vector + 2 * LANES, c)
        d = _add_weighted(weights, row, scratch, number + 3, vector + 3 * LANES, d)
    return (a + b) + (c + d)


@block_scorer
def _mix(floats: Pointer, ints: Pointer, block: Pointer, scratch: Pointer, fresh: int, pdf: int, out: Pointer) -> None:
    groups = ints[0]
    streams = ints[1]
    size = ints[2]
    width = ints[3]
    top = ints[4]
    weights = ints[5]
    list_size = _list_layout(size)[2]
    total = splat(0.0)
    if fresh:
        # Mark every list as missing. A group's lists are made when one of its pdfs is first scored.
        for codebook in range(groups * streams):
            scratch[top * LANES + codebook * list_size] = -1
    for s in range(streams):
        codebook = ints[6 + pdf] * streams + s
        at = top * LANES + codebook * list_size
        if scratch[at] < 0:
            _list_densities(floats, codebook, size, width, top, block, s * width * LANES, scratch, at)
        mixture = _mixture(floats, weights + (pdf * streams + s) * size, size, scratch, at)
        total = total + log(mixture) + load(scratch, at + LANES)
    store(out, 0, total)


def _top(mixtures: SharedMixtures) -> int:
    """How many densities of a stream count, or 0 if all do."""
    return mixtures.top if mixtures.top is not None and mixtures.top < mixtures.means.shape[2] else 0


def shared_scorer(mixtures: SharedMixtures) -> BlockScorer:
    rows = _packed(mixtures.means, mixtures.variances)
    top = _top(mixtures)
    groups, streams, size, _ = mixtures.means.shape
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
    numbers, vectors, list_size = _list_layout(size)
    at = top * LANES
    block = aligned(streams * width * LANES)
    scratch = aligned(at + list_size)
    shares = aligned(LANES)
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
    x = as_array(features)
    tables = as_array(mixtures.weights)
    groups = mixtures.groups.tolist()
    top = _top(mixtures)
    rows = _packed(mixtures.means, mixtures.variances).reshape(len(mixtures.means), -1)
    start, frames, weights = group_by_pdf(posteriors, len(tables))
    tasks = list(batches(np.diff(start).tolist(), len(frames) // TASKS))
    counts = np.zeros(tables.shape)
    moments = np.zeros((len(tasks), 2, *mixtures.means.shape))

    def work(task: int) -> None:
        for pdf in range(len(tables))[tasks[task]]:
            entries = slice(start[pdf], start[pdf + 1])
            group = groups[pdf]
            sums = counts[pdf], *moments[task, :, group]
            _accumulate(rows[group], tables[pdf].ravel(), top, x, frames[entries], weights[entries], *sums)

    parallel_map(work, [1] * len(tasks))
    return SharedSums(torch.from_numpy(counts), *torch.from_numpy(moments.sum(0)))
