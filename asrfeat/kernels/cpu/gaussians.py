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
from asrfeat.kernels.cpu.threads import kernel, spread
from asrfeat.kernels.gaussians import log_constants
from asrfeat.kernels.ragged import offsets
from asrfeat.kernels.values import BlockScorer, GaussianSums, Mixtures, Posteriors

NEGLIGIBLE = 1e-6  # a Gaussian's share of a pdf's posterior under which it is not accumulated


def pack(mixtures: Mixtures) -> Float[np.ndarray, " gaussians*(1+2*dim)"]:
    scale = (2 * mixtures.variances.double()).rsqrt()
    pairs = torch.stack([scale, -scale * mixtures.means], dim=2).flatten(1)
    return as_array(torch.cat([log_constants(mixtures)[:, None], pairs], dim=1)).ravel()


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
    width, best, g = 1 + 2 * dim, splat(-np.inf), 0
    while g + 4 <= count:  # four at a time, to share the loads and hide the latency of each sum
        p = row + g * width
        a = b = c = e = splat(0.0)
        for d in range(dim):
            value, q = load(block, x + d * LANES), p + 1 + 2 * d
            a, b = _add_square(rows, q, value, a), _add_square(rows, q + width, value, b)
            c, e = _add_square(rows, q + 2 * width, value, c), _add_square(rows, q + 3 * width, value, e)
        for total in (a, b, c, e):
            density = splat(rows[row + g * width]) - total
            store(out, at + g * LANES, density)
            best, g = maximum(density, best), g + 1
    while g < count:
        p, total = row + g * width, splat(0.0)
        for d in range(dim):
            total = _add_square(rows, p + 1 + 2 * d, load(block, x + d * LANES), total)
        density = splat(rows[p]) - total
        store(out, at + g * LANES, density)
        best, g = maximum(density, best), g + 1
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


@block_scorer
def _score(rows: Pointer, ints: Pointer, block: Pointer, scratch: Pointer, _fresh: int, pdf: int, out: Pointer) -> None:
    dim, first, count = ints[0], ints[1 + pdf], ints[2 + pdf] - ints[1 + pdf]
    for at in range(first * (1 + 2 * dim), (first + count) * (1 + 2 * dim), LANES):  # a search asks in no order
        prefetch(rows, at)
    best = log_densities(rows, first * (1 + 2 * dim), count, dim, block, 0, scratch, 0)
    store(out, 0, best if count == 1 else best + log(exponentiate(scratch, 0, count, best)))


def mixture_scorer(mixtures: Mixtures) -> BlockScorer:
    sizes = mixtures.sizes.numpy()
    layout = np.concatenate([[mixtures.means.shape[1]], offsets(sizes)])
    return BlockScorer(_score(), pack(mixtures), layout, len(sizes), int(sizes.max()) * LANES)


def score_mixtures(mixtures: Mixtures, features: Float[Tensor, "frames dim"]) -> Float[Tensor, "frames pdfs"]:
    return score_all(mixture_scorer(mixtures), features).to(features.dtype)


@kernel
def _sort_by_pdf(frame: np.ndarray, pdf: np.ndarray, weight: np.ndarray, first: np.ndarray) -> tuple[np.ndarray, ...]:
    frames, weights, free = np.empty_like(frame), np.empty_like(weight), first.copy()
    for entry in range(len(pdf)):
        at = free[pdf[entry]]
        frames[at], weights[at] = frame[entry], weight[entry]
        free[pdf[entry]] = at + 1
    return frames, weights


def group_by_pdf(
    posteriors: Posteriors, pdfs: int
) -> tuple[Int[np.ndarray, " pdfs+1"], Int[np.ndarray, " entries"], Float[np.ndarray, " entries"]]:
    """Where each pdf's entries start, and their frames and weights. A thread then owns a pdf's statistics alone."""
    frame, pdf = as_array(posteriors.frame, torch.int64), as_array(posteriors.pdf, torch.int64)
    first = offsets(np.bincount(pdf, minlength=pdfs))
    frames, weights = _sort_by_pdf(frame, pdf, as_array(posteriors.weight, torch.float64), first)
    return first, frames, weights


@kernel
def _accumulate(
    rows: np.ndarray,
    features: np.ndarray,
    frames: np.ndarray,
    weights: np.ndarray,
    count: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
) -> None:
    """One pdf's statistics."""
    size, dim = first.shape
    width = -(-dim // DOUBLE_LANES) * DOUBLE_LANES
    block, shares = aligned(dim * LANES), aligned(size * LANES)
    values, sums, squares = np.zeros((LANES, width)), np.zeros((size, width)), np.zeros((size, width))
    lanes, scaled = np.empty(LANES, np.int64), np.empty(LANES)
    shares[:] = 1.0
    for start in range(0, len(frames), LANES):
        used = min(LANES, len(frames) - start)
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
            wanted, taken = above(share, splat(NEGLIGIBLE)) & ((1 << used) - 1), 0
            while wanted:
                lane = lowest_bit(wanted)
                lanes[taken], scaled[taken] = lane * width, shares[g * LANES + lane] * weights[start + lane]
                count[g] += scaled[taken]
                wanted, taken = wanted & (wanted - 1), taken + 1
            for d in range(0, width if taken else 0, DOUBLE_LANES):
                linear, square = load(sums, g * width + d), load(squares, g * width + d)
                for i in range(taken):
                    value = load(values, lanes[i] + d)
                    weighted = value * broadcast(scaled, i)
                    linear, square = linear + weighted, fma(weighted, value, square)
                store(sums, g * width + d, linear)
                store(squares, g * width + d, square)
    for g in range(size):
        for d in range(dim):
            first[g, d], second[g, d] = sums[g, d], squares[g, d]


def accumulate_mixtures(
    mixtures: Mixtures, features: Float[Tensor, "frames dim"], posteriors: Posteriors
) -> GaussianSums:
    x, shape = as_array(features), mixtures.means.shape
    rows, owned = pack(mixtures).reshape(shape[0], -1), offsets(mixtures.sizes.numpy())
    start, frames, weights = group_by_pdf(posteriors, len(mixtures.sizes))
    count, first, second = np.zeros(shape[0]), np.zeros(shape), np.zeros(shape)

    def work(pdf: int) -> None:
        own, entries = slice(owned[pdf], owned[pdf + 1]), slice(start[pdf], start[pdf + 1])
        _accumulate(rows[own].ravel(), x, frames[entries], weights[entries], count[own], first[own], second[own])

    spread(work, np.diff(start).tolist())
    return GaussianSums(*map(torch.from_numpy, (count, first, second)))
