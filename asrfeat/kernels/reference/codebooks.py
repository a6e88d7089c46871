"""Shared codebooks in plain torch, in float64."""

import torch
from jaxtyping import Float, Int
from torch import Tensor

from asrfeat.kernels.codebooks import Codebook, SharedMixtures, SharedSums
from asrfeat.kernels.reference.gaussians import log_densities
from asrfeat.kernels.values import Mixtures, Posteriors

FRAMES_AT_ONCE = 4096


def quantise(codebook: Codebook, features: Float[Tensor, "frames dim"]) -> Int[Tensor, "frames streams"]:
    scale = codebook.variances.double().rsqrt()[:, None]
    nearest = [
        torch.cdist(_streams(block, len(scale)) * scale, codebook.centres * scale).argmin(2).T
        for block in features.split(FRAMES_AT_ONCE)
    ]
    return torch.cat(nearest)


def score_tables(
    codebook: Codebook, tables: Float[Tensor, "pdfs streams codewords"], features: Float[Tensor, "frames dim"]
) -> Float[Tensor, "frames pdfs"]:
    scores = features.new_zeros(len(features), len(tables))
    for codewords, table in zip(quantise(codebook, features).T, tables.log().permute(1, 2, 0), strict=True):
        scores += table[codewords]
    return scores


def score_shared(mixtures: SharedMixtures, features: Float[Tensor, "frames dim"]) -> Float[Tensor, "frames pdfs"]:
    scores = features.new_zeros(len(features), len(mixtures.weights))
    for group in range(len(mixtures.means)):
        in_group = mixtures.groups == group
        weights = mixtures.weights[in_group].double().permute(1, 2, 0)
        for block, out in zip(features.split(FRAMES_AT_ONCE), scores.split(FRAMES_AT_ONCE), strict=True):
            densities, shift = _densities(mixtures, group, _streams(block, len(weights)))
            out[:, in_group] = ((densities @ weights).log() + shift).sum(0).to(out.dtype)
    return scores


def accumulate_shared(
    mixtures: SharedMixtures, features: Float[Tensor, "frames dim"], posteriors: Posteriors
) -> SharedSums:
    counts = torch.zeros_like(mixtures.weights, dtype=torch.float64)
    first = torch.zeros_like(mixtures.means, dtype=torch.float64)
    second = torch.zeros_like(first)
    for group in range(len(mixtures.means)):
        for entries in (mixtures.groups[posteriors.pdf] == group).nonzero()[:, 0].split(FRAMES_AT_ONCE):
            frame, pdf, weight = (column[entries] for column in posteriors)
            x = _streams(features[frame], counts.shape[1])
            shares = _densities(mixtures, group, x)[0] * mixtures.weights[pdf].transpose(0, 1)
            shares *= weight[:, None] / shares.sum(2, keepdim=True)
            counts.index_add_(0, pdf, shares.transpose(0, 1))
            first[group] += shares.mT @ x
            second[group] += shares.mT @ x.square()
    return SharedSums(counts, first, second)


def _streams(features: Float[Tensor, "frames dim"], streams: int) -> Float[Tensor, "streams frames width"]:
    return features.double().unflatten(1, (streams, -1)).transpose(0, 1)


def _densities(
    mixtures: SharedMixtures, group: int, x: Float[Tensor, "streams frames width"]
) -> tuple[Float[Tensor, "streams frames codewords"], Float[Tensor, "streams frames 1"]]:
    """Each density divided by the greatest of its stream and frame, and the log of that greatest.

    No weight is zero, so a mixture of these densities cannot underflow.
    """
    ones = x.new_ones(mixtures.means.shape[2])
    streams = zip(mixtures.means[group], mixtures.variances[group], x, strict=True)
    logs = torch.stack([log_densities(Mixtures(ones.long(), ones, *moments), rows) for *moments, rows in streams])
    shift = logs.amax(2, keepdim=True)
    densities = (logs - shift).exp()
    if mixtures.top is not None and mixtures.top < len(ones):
        densities *= logs >= logs.topk(mixtures.top, dim=2).values[..., -1:]
    return densities, shift
