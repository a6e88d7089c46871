"""Scores and statistics of diagonal Gaussian mixtures, on the chosen back end."""

import math

import torch
from jaxtyping import Float
from torch import Tensor

from asrfeat.errors import InputError
from asrfeat.kernels.backend import implementation
from asrfeat.kernels.values import GaussianSums, Mixtures, Posteriors


def score_mixtures(mixtures: Mixtures, features: Float[Tensor, "frames dim"]) -> Float[Tensor, "frames pdfs"]:
    check_features(mixtures, features)
    return implementation("gaussians", features.device).score_mixtures(mixtures, features)


def accumulate_mixtures(
    mixtures: Mixtures, features: Float[Tensor, "frames dim"], posteriors: Posteriors
) -> GaussianSums:
    """Divide each posterior among the Gaussians of its pdf, and sum the features with those weights."""
    check_features(mixtures, features)
    for index, size in ((posteriors.frame, len(features)), (posteriors.pdf, len(mixtures.sizes))):
        if len(index) and not 0 <= index.min() <= index.max() < size:
            raise InputError("the posteriors name a frame or a pdf that does not exist")
    return implementation("gaussians", features.device).accumulate_mixtures(mixtures, features, posteriors)


def check_features(mixtures: Mixtures, features: Float[Tensor, "frames dim"]) -> None:
    if features.ndim != 2 or features.shape[1] != mixtures.means.shape[1]:
        raise InputError(f"the Gaussians need features [frames, {mixtures.means.shape[1]}], not {list(features.shape)}")


def log_constants(mixtures: Mixtures) -> Float[Tensor, " gaussians"]:
    """The log of each Gaussian's weighted density at its mean."""
    spread = torch.log(2 * math.pi * mixtures.variances.double()).sum(1)
    return mixtures.weights.double().log() - 0.5 * spread
