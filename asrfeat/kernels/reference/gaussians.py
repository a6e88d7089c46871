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
    pdfs = len(mixtures.sizes)
    pdf_of = _pdf_of_gaussians(mixtures)
    return torch.cat([log_sum_by(log_densities(mixtures, block), pdf_of, pdfs).to(features.dtype) for block in blocks])


def accumulate_mixtures(
    mixtures: Mixtures, features: Float[Tensor, "frames dim"], posteriors: Posteriors
) -> GaussianSums:
    first = torch.zeros_like(mixtures.means, dtype=torch.float64)
    count = first[:, 0].clone()
    second = first.clone()
    pdfs = len(mixtures.sizes)
    pdf_of = _pdf_of_gaussians(mixtures)
    step = _frames_at_once(mixtures)
    for start in range(0, len(features), step):
        block = features[start : start + step].double()
        inside = (posteriors.frame >= start) & (posteriors.frame < start + step)
        frame, pdf, weight = (column[inside] for column in posteriors)
        occupancy = block.new_zeros(len(block), pdfs).index_put_((frame - start, pdf), weight.double(), accumulate=True)
        densities = log_densities(mixtures, block)
        log_posteriors = densities - log_sum_by(densities, pdf_of, pdfs).index_select(1, pdf_of)
        share = occupancy.index_select(1, pdf_of) * flushed_exp(log_posteriors)
        count += share.sum(0)
        first += share.T @ block
        second += share.T @ block.square()
    return GaussianSums(count, first, second)


def log_densities(mixtures: Mixtures, features: Float[Tensor, "frames dim"]) -> Float[Tensor, "frames gaussians"]:
    """The log of each Gaussian's density times its weight."""
    x = features.double()
    means = mixtures.means.double()
    precisions = 1 / mixtures.variances.double()
    constant = log_constants(mixtures) - 0.5 * (means.square() * precisions).sum(1)
    return constant + x @ (means * precisions).T - 0.5 * x.square() @ precisions.T


def _pdf_of_gaussians(mixtures: Mixtures) -> Int[Tensor, " gaussians"]:
    return torch.repeat_interleave(mixtures.sizes, output_size=len(mixtures.weights))


def _frames_at_once(mixtures: Mixtures) -> int:
    return max(1, CELLS // len(mixtures.weights))
