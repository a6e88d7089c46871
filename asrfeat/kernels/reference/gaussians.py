"""Gaussian mixtures as matrix products. They are in float64, since the expanded square cancels badly in float32."""

import torch
from jaxtyping import Float, Int
from torch import Tensor

from asrfeat.kernels.gaussians import log_constants
from asrfeat.kernels.reference.groups import flushed_exp, log_sum_by
from asrfeat.kernels.values import GaussianSums, Mixtures, Posteriors

CELLS = 1 << 21  # frames x Gaussians held at once


def score_mixtures(mixtures: Mixtures, features: Float[Tensor, "frames dim"]) -> Float[Tensor, "frames pdfs"]:
    blocks = features.split(_frames_at_once(mixtures))
    pdfs, owner = len(mixtures.sizes), _owner(mixtures)
    return torch.cat([log_sum_by(log_densities(mixtures, block), owner, pdfs).to(features.dtype) for block in blocks])


def accumulate_mixtures(
    mixtures: Mixtures, features: Float[Tensor, "frames dim"], posteriors: Posteriors
) -> GaussianSums:
    first = torch.zeros_like(mixtures.means, dtype=torch.float64)
    count, second = first[:, 0].clone(), first.clone()
    pdfs, owner, step = len(mixtures.sizes), _owner(mixtures), _frames_at_once(mixtures)
    for start in range(0, len(features), step):
        block = features[start : start + step].double()
        inside = (posteriors.frame >= start) & (posteriors.frame < start + step)
        frame, pdf, weight = (column[inside] for column in posteriors)
        occupancy = block.new_zeros(len(block), pdfs).index_put_((frame - start, pdf), weight.double(), True)
        densities = log_densities(mixtures, block)
        within = densities - log_sum_by(densities, owner, pdfs).index_select(1, owner)
        share = occupancy.index_select(1, owner) * flushed_exp(within)
        count += share.sum(0)
        first += share.T @ block
        second += share.T @ block.square()
    return GaussianSums(count, first, second)


def log_densities(mixtures: Mixtures, features: Float[Tensor, "frames dim"]) -> Float[Tensor, "frames gaussians"]:
    """The log of each Gaussian's density times its weight."""
    x, means, precisions = features.double(), mixtures.means.double(), 1 / mixtures.variances.double()
    constant = log_constants(mixtures) - 0.5 * (means.square() * precisions).sum(1)
    return constant + x @ (means * precisions).T - 0.5 * x.square() @ precisions.T


def _owner(mixtures: Mixtures) -> Int[Tensor, " gaussians"]:
    return torch.repeat_interleave(mixtures.sizes, output_size=len(mixtures.weights))


def _frames_at_once(mixtures: Mixtures) -> int:
    return max(1, CELLS // len(mixtures.weights))
