"""Gaussian mixtures on blocks of 16 frames.

A Gaussian is a row `[c, a_0, b_0, a_1, b_1, ...]`, and its log density is `c - sum((a_d * x_d + b_d) ** 2)`. That is
two multiply-adds a dimension, like the expanded square, but it does not cancel in float32.
"""

import numpy as np
import torch
from jaxtyping import Float, Int
from numba import njit
from torch import Tensor

from asrfeat.kernels.cpu.scorers import Pointer, aligned, as_array, block_scorer, score_all
from asrfeat.kernels.cpu.simd import (
    DOUBLE_LANES,
    LANES,
    Lanes,
    above,
    broadcast,
    divide,
    exp,
    fma,
    load,
    log,
    lowest_bit,
    maximum,
    prefetch,
    splat,
    store,
)
from asrfeat.kernels.cpu.threads import kernel, parallel_slices
from asrfeat.kernels.ragged import offsets
from asrfeat.kernels.values import BlockScorer, GaussianSums, Mixtures, Posteriors

NEGLIGIBLE = 1e-6  # a Gaussian's share of a pdf's posterior under which it is not accumulated


def pack(mixtures: Mixtures) -> Float[np.ndarray, " gaussians*(1+2*dim)"]:
    """The rows of all the Gaussians, end to end, in float32."""
    log_weights = mixtures.weights.double().log()
    log_weights = log_weights if mixtures.log_factors is None else log_weights + mixtures.log_factors
    dtype = torch.promote_types(mixtures.means.dtype, torch.float32)
    means, variances = as_array(mixtures.means, dtype), as_array(mixtures.variances, dtype)
    return _pack(as_array(log_weights, torch.float64), means, variances).ravel()


@kernel
def _pack(log_weights: np.ndarray, means: np.ndarray, variances: np.ndarray) -> np.ndarray:
    gaussians, dim = means.shape
    rows = np.empty((gaussians, 1 + 2 * dim), np.float32)
    scales = np.empty(dim)
    for g in range(gaussians):
        for d in range(dim):
            scales[d] = 1 / np.sqrt(2.0 * variances[g, d])
        constant, product = log_weights[g] - dim / 2 * np.log(np.pi), 1.0
        for d in range(dim):
            rows[g, 1 + 2 * d] = scales[d]
            rows[g, 2 + 2 * d] = -scales[d] * means[g, d]
            product *= scales[d]
            if not 1e-100 < product < 1e100:  # one logarithm serves many dimensions
                constant, product = constant + np.log(product), 1.0
        rows[g, 0] = constant + np.log(product)
    return rows


@njit(error_model="numpy", inline="always")
def _add_square(rows: Pointer, at: int, x: Lanes, total: Lanes) -> Lanes:
    distance = fma(x, splat(rows[np.uint64(at)]), splat(rows[np.uint64(at + 1)]))
    return fma(distance, distance, total)


@njit(error_model="numpy")
def log_densities(
    rows: Pointer, row: int, count: int, dim: int, block: Pointer, x: int, out: Pointer, at: int
) -> Lanes:
    """Score `count` packed Gaussians from `rows[row]` on the `dim` vectors from `block[x]`.

    It stores their vectors from `out[at]` on, and returns their maximum.
    """
    width = 1 + 2 * dim
    best = splat(-np.inf)
    g = 0
    while g + 4 <= count:  # four at a time, to share the loads and hide the latency of each sum
        first_row = row + g * width
        sum0 = sum1 = sum2 = sum3 = splat(0.0)
        for d in range(dim):
            value = load(block, x + d * LANES)
            pair = first_row + 1 + 2 * d
            sum0 = _add_square(rows, pair, value, sum0)
            sum1 = _add_square(rows, pair + width, value, sum1)
            sum2 = _add_square(rows, pair + 2 * width, value, sum2)
            sum3 = _add_square(rows, pair + 3 * width, value, sum3)
        for total in (sum0, sum1, sum2, sum3):
            density = splat(rows[row + g * width]) - total
            store(out, at + g * LANES, density)
            best = maximum(density, best)
            g += 1
    while g < count:
        first_row = row + g * width
        total = splat(0.0)
        for d in range(dim):
            total = _add_square(rows, first_row + 1 + 2 * d, load(block, x + d * LANES), total)
        density = splat(rows[first_row]) - total
        store(out, at + g * LANES, density)
        best = maximum(density, best)
        g += 1
    return best


@njit(error_model="numpy")
def exponentiate(values: Pointer, at: int, count: int, shift: Lanes) -> Lanes:
    """Replace `count` vectors from `values[at]` by `exp(value - shift)`, and return their sum."""
    total = splat(0.0)
    for g in range(count):
        share = exp(load(values, at + g * LANES) - shift)
        store(values, at + g * LANES, share)
        total = total + share
    return total


@njit(error_model="numpy", inline="always")
def mixture_score(rows: Pointer, first: int, count: int, dim: int, block: Pointer, scratch: Pointer) -> Lanes:
    """Of the mixture that has `count` Gaussians from number `first` on. It needs a vector of scratch for each."""
    # Pdfs are asked for in no particular order, so their rows are seldom in the cache.
    for at in range(first * (1 + 2 * dim), (first + count) * (1 + 2 * dim), LANES):
        prefetch(rows, at)
    best = log_densities(rows, first * (1 + 2 * dim), count, dim, block, 0, scratch, 0)
    return best if count == 1 else best + log(exponentiate(scratch, 0, count, best))


@block_scorer
def _score(rows: Pointer, ints: Pointer, block: Pointer, scratch: Pointer, _fresh: int, pdf: int, out: Pointer) -> None:
    store(out, 0, mixture_score(rows, ints[1 + pdf], ints[2 + pdf] - ints[1 + pdf], ints[0], block, scratch))


def mixture_scorer(mixtures: Mixtures) -> BlockScorer:
    sizes = mixtures.sizes.numpy()
    layout = np.concatenate([[mixtures.means.shape[1]], offsets(sizes)])
    return BlockScorer(_score(), pack(mixtures), layout, len(sizes), int(sizes.max()) * LANES)


def score_mixtures(mixtures: Mixtures, features: Float[Tensor, "frames dim"]) -> Float[Tensor, "frames pdfs"]:
    return score_all(mixture_scorer(mixtures), features).to(features.dtype)


@kernel
def _sort_by_pdf(frame: np.ndarray, pdf: np.ndarray, weight: np.ndarray, first: np.ndarray) -> tuple[np.ndarray, ...]:
    frames = np.empty_like(frame)
    weights = np.empty_like(weight)
    next_place = first.copy()
    for entry in range(len(pdf)):
        at = next_place[pdf[entry]]
        frames[at] = frame[entry]
        weights[at] = weight[entry]
        next_place[pdf[entry]] = at + 1
    return frames, weights


def group_by_pdf(
    posteriors: Posteriors, pdfs: int
) -> tuple[Int[np.ndarray, " pdfs+1"], Int[np.ndarray, " entries"], Float[np.ndarray, " entries"]]:
    """Sort the entries by pdf, so that one thread can take each pdf. Returns the offsets, frames and weights."""
    frame = as_array(posteriors.frame, torch.int64)
    pdf = as_array(posteriors.pdf, torch.int64)
    first = offsets(np.bincount(pdf, minlength=pdfs))
    frames, weights = _sort_by_pdf(frame, pdf, as_array(posteriors.weight, torch.float64), first)
    return first, frames, weights


@njit(error_model="numpy")
def _accumulate_pdf(
    rows: np.ndarray,
    features: np.ndarray,
    frames: np.ndarray,
    weights: np.ndarray,
    count: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
) -> None:
    """Fill one pdf's statistics, from its packed Gaussians and its posteriors' frames and weights."""
    size, dim = first.shape
    width = -(-dim // DOUBLE_LANES) * DOUBLE_LANES
    block = aligned(dim * LANES)
    shares = aligned(size * LANES)
    values = np.zeros((LANES, width))
    sums = np.zeros((size, width))
    squares = np.zeros((size, width))
    kept_rows = np.empty(LANES, np.int64)
    kept_weights = np.empty(LANES)
    shares[:] = 1.0
    for start in range(0, len(frames), LANES):
        used = min(LANES, len(frames) - start)
        for coming in frames[start + LANES : start + 2 * LANES]:  # a pdf's frames lie all over the features
            for d in range(0, dim + LANES - 1, LANES):
                prefetch(features, coming * dim + d)
        for lane in range(used):
            frame = np.uint64(frames[start + lane])
            for d in range(dim):
                values[lane, d] = features[frame, d]
            for d in range(dim if size > 1 else 0):
                block[np.uint64(d * LANES + lane)] = features[frame, d]
        total = splat(1.0)
        if size > 1:
            total = exponentiate(shares, 0, size, log_densities(rows, 0, size, dim, block, 0, shares, 0))
        for g in range(size):
            share = divide(load(shares, g * LANES), total)
            store(shares, g * LANES, share)
            lane_bits = above(share, splat(NEGLIGIBLE)) & ((1 << used) - 1)
            kept = 0
            while lane_bits:
                lane = lowest_bit(lane_bits)
                kept_rows[kept] = lane * width
                kept_weights[kept] = shares[g * LANES + lane] * weights[start + lane]
                count[g] += kept_weights[kept]
                lane_bits &= lane_bits - 1
                kept += 1
            for d in range(0, width if kept else 0, DOUBLE_LANES):
                linear = load(sums, g * width + d)
                square = load(squares, g * width + d)
                for i in range(kept):
                    value = load(values, kept_rows[i] + d)
                    weighted = value * broadcast(kept_weights, i)
                    linear = linear + weighted
                    square = fma(weighted, value, square)
                store(sums, g * width + d, linear)
                store(squares, g * width + d, square)
    for g in range(size):
        for d in range(dim):
            first[g, d] = sums[g, d]
            second[g, d] = squares[g, d]


@kernel
def _accumulate(
    rows: np.ndarray,
    first_gaussian: np.ndarray,
    features: np.ndarray,
    first_entry: np.ndarray,
    frames: np.ndarray,
    weights: np.ndarray,
    count: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
) -> None:
    """A run of pdfs, which is given by the offsets of their Gaussians and of their entries."""
    for pdf in range(len(first_entry) - 1):
        if first_entry[pdf] < first_entry[pdf + 1]:
            gaussians = slice(first_gaussian[pdf], first_gaussian[pdf + 1])
            entries = slice(first_entry[pdf], first_entry[pdf + 1])
            sums = count[gaussians], first[gaussians], second[gaussians]
            _accumulate_pdf(rows[gaussians].ravel(), features, frames[entries], weights[entries], *sums)


def accumulate_mixtures(
    mixtures: Mixtures, features: Float[Tensor, "frames dim"], posteriors: Posteriors
) -> GaussianSums:
    x = as_array(features)
    shape = mixtures.means.shape
    rows = pack(mixtures).reshape(shape[0], -1)
    first_gaussian = offsets(mixtures.sizes.numpy())
    start, frames, weights = group_by_pdf(posteriors, len(mixtures.sizes))
    count = np.zeros(shape[0])
    first = np.zeros(shape)
    second = np.zeros(shape)

    def work(pdfs: slice) -> None:
        bounds = slice(pdfs.start, pdfs.stop + 1)
        _accumulate(rows, first_gaussian[bounds], x, start[bounds], frames, weights, count, first, second)

    parallel_slices(work, np.diff(start).tolist())
    return GaussianSums(*map(torch.from_numpy, (count, first, second)))
