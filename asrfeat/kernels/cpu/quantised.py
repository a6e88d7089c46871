"""Gaussian mixtures in 16-bit integers, for a search that takes the scores of all pdfs.

With z a feature that has been standardised by the model's own mean and spread, a Gaussian's log density is

    constant + sum over the dimensions of (b * z + a * z * z)

The pairs (z, z * z) and (b, a) are rounded to 16 bits each. One instruction then takes a dimension of 16 frames, where
floats need two. Each Gaussian has its own unit, which is as fine as the 32 bits of its sum allow. Scores near a frame's
best are off by about a hundredth of a nat. Frames and models that would lose much more are scored in floats.
"""

from functools import cache, partial
from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Float, Int

from asrfeat.kernels.cpu.gaussians import exponentiate, mixture_scorer
from asrfeat.kernels.cpu.scorers import aligned, as_array, score_into, transpose
from asrfeat.kernels.cpu.simd import (
    LANES,
    add_pair_products,
    broadcast,
    fma,
    from_integers,
    load,
    log,
    maximum,
    splat,
    store,
)
from asrfeat.kernels.cpu.threads import kernel
from asrfeat.kernels.gaussians import log_constants
from asrfeat.kernels.ragged import offsets
from asrfeat.kernels.values import Mixtures, TableFiller

LARGEST = 2**15 - 1
REACH = 8.0  # the largest z
STEP, SQUARE_STEP = REACH / LARGEST, REACH**2 / LARGEST  # of z, and of z * z
MOST_ERROR = 0.25  # nats: the root of the mean square that rounding may cause in any Gaussian, near its mean
AT_ONCE = 4  # Gaussians, to share the loads and hide the latency of each sum
TILE = 16  # pdfs, whose parameters stay in the nearest cache while all the frames pass


class Quantised(NamedTuple):
    """The Gaussians are followed by `AT_ONCE` rows of zeros. A pair of 16-bit integers has the type of one float32."""

    first: Int[np.ndarray, " pdfs+1"]  # of each pdf's Gaussians
    pairs: Float[np.ndarray, "gaussians dim"]
    unit: Float[np.ndarray, " gaussians"]  # in nats
    constant: Float[np.ndarray, " gaussians"]
    centre: Float[np.ndarray, " dim"]  # z = (x - centre) / spread
    spread: Float[np.ndarray, " dim"]


def quantise(mixtures: Mixtures) -> Quantised | None:
    """None if some Gaussian is too narrow for it."""
    means, variances = (as_array(values, torch.float64) for values in (mixtures.means, mixtures.variances))
    centre = means.mean(0).astype(np.float32)
    spread = np.sqrt(means.var(0) + variances.mean(0)).astype(np.float32)
    means = (means - centre) / spread
    a = -0.5 * spread.astype(np.float64) ** 2 / variances
    pairs, unit, at_mean, error = _rounded(means, a)
    if not error <= MOST_ERROR:
        return None
    constant = as_array(log_constants(mixtures), torch.float64) - at_mean
    padded_pairs = np.pad(pairs.view(np.float32)[..., 0], [(0, AT_ONCE), (0, 0)])
    unit, constant = (np.pad(values, (0, AT_ONCE)).astype(np.float32) for values in (unit, constant))
    return Quantised(offsets(mixtures.sizes.numpy()), padded_pairs, unit, constant, centre, spread)


@kernel
def _rounded(
    means: Float[np.ndarray, "gaussians dim"], a: Float[np.ndarray, "gaussians dim"]
) -> tuple[Int[np.ndarray, "gaussians dim 2"], Float[np.ndarray, " gaussians"], Float[np.ndarray, " gaussians"], float]:
    """Each Gaussian's pairs, its unit, and their sum at its mean. Also the largest error of any."""
    gaussians, dim = means.shape
    pairs = np.empty((gaussians, dim, 2), np.int16)
    units, at_mean = np.empty(gaussians), np.zeros(gaussians)
    worst = 0.0
    for g in range(gaussians):
        largest = total = variance = 0.0
        for d in range(dim):
            linear, square = abs(2 * a[g, d] * means[g, d]) * STEP, abs(a[g, d]) * SQUARE_STEP
            largest = max(largest, linear, square)
            total += linear + square
            variance += (linear**2 + square**2) / 12
        units[g] = unit = 1.01 * max(largest / LARGEST, total * LARGEST / 2**31)
        for d in range(dim):
            # The rounding of a is made up for in b, so that the peak stays at the mean.
            square = np.rint(a[g, d] * SQUARE_STEP / unit)
            linear = np.rint(-2 * square / SQUARE_STEP * means[g, d] * STEP)
            pairs[g, d, 0], pairs[g, d, 1] = linear, square
            at_mean[g] += unit * (linear * means[g, d] / STEP + square * means[g, d] ** 2 / SQUARE_STEP)
            variance += (unit / STEP) ** 2 / 12 * -0.5 / a[g, d]
        worst = max(worst, np.sqrt(variance))
    return pairs, units, at_mean, worst


@kernel
def _fill(model: Quantised, pairs: Float[np.ndarray, "frames dim"], table: Float[np.ndarray, "frames pdfs"]) -> None:
    first, parameters, unit, constant, _, _ = model
    frames, dim = pairs.shape
    pdfs = len(first) - 1
    blocks = aligned((frames + LANES) * dim)
    for start in range(0, frames, LANES):
        transpose(pairs, start, blocks[start * dim :])
    densities = aligned((TILE * np.diff(first).max() + AT_ONCE) * LANES)
    scores = aligned(TILE * LANES)
    for low in range(0, pdfs, TILE):
        high = min(low + TILE, pdfs)
        for start in range(0, frames, LANES):
            for g in range(first[low], first[high], AT_ONCE):
                sum0 = sum1 = sum2 = sum3 = splat(0.0)
                for d in range(dim):
                    values = load(blocks, start * dim + d * LANES)
                    sum0 = add_pair_products(values, broadcast(parameters, g * dim + d), sum0)
                    sum1 = add_pair_products(values, broadcast(parameters, (g + 1) * dim + d), sum1)
                    sum2 = add_pair_products(values, broadcast(parameters, (g + 2) * dim + d), sum2)
                    sum3 = add_pair_products(values, broadcast(parameters, (g + 3) * dim + d), sum3)
                gaussian = g
                for total in (sum0, sum1, sum2, sum3):
                    density = fma(from_integers(total), broadcast(unit, gaussian), broadcast(constant, gaussian))
                    store(densities, (gaussian - first[low]) * LANES, density)
                    gaussian += 1
            for pdf in range(low, high):
                at, count = (first[pdf] - first[low]) * LANES, first[pdf + 1] - first[pdf]
                best = load(densities, at)
                for g in range(1, count):
                    best = maximum(load(densities, at + g * LANES), best)
                store(scores, (pdf - low) * LANES, best + log(exponentiate(densities, at, count, best)))
            for lane in range(min(LANES, frames - start)):
                for pdf in range(high - low):
                    table[np.uint64(start + lane), np.uint64(low + pdf)] = scores[np.uint64(pdf * LANES + lane)]


def rounded_filler(mixtures: Mixtures) -> TableFiller:
    """It scores every pdf on every frame, on the calling thread. The Gaussians are packed only once it is called."""
    quantised = cache(partial(quantise, mixtures))
    in_floats = cache(partial(mixture_scorer, mixtures))

    def fill(features: Float[np.ndarray, "frames dim"], table: Float[np.ndarray, "frames pdfs"]) -> None:
        if (model := quantised()) is None:
            return score_into(in_floats(), features, table)
        z = (features - model.centre) / model.spread
        is_outlier = ~(np.abs(z) <= REACH).all(1)
        z[is_outlier] = 0
        pairs = np.stack([z / STEP, z * z / SQUARE_STEP], 2).round().astype(np.int16)
        _fill(model, pairs.view(np.float32)[..., 0].copy(), table)
        if is_outlier.any():
            rows = table[is_outlier]
            score_into(in_floats(), features[is_outlier], rows)
            table[is_outlier] = rows

    return fill
