"""Scores and statistics of diagonal Gaussian mixtures, on the chosen back end."""

import math

import torch
from jaxtyping import Float
from torch import Tensor

from asrfeat.errors import InputError
from asrfeat.kernels.backend import implementation
from asrfeat.kernels.checks import all_below, check_devices
from asrfeat.kernels.values import GaussianSums, Mixtures, Posteriors


def score_mixtures(mixtures: Mixtures, features: Float[Tensor, "frames dim"]) -> Float[Tensor, "frames pdfs"]:
    """The log density of every pdf, in at least float32. It is differentiable in the features and the parameters."""
    check_features(mixtures, features)
    features = features.to(torch.promote_types(features.dtype, torch.float32))
    return implementation("gaussians", features.device, features, *mixtures.parameters.values()).score_mixtures(
        mixtures, features
    )


def accumulate_mixtures(
    mixtures: Mixtures, features: Float[Tensor, "frames dim"], posteriors: Posteriors
) -> GaussianSums:
    """Divide each posterior among the Gaussians of its pdf, and sum the features with those weights."""
    check_features(mixtures, features)
    check_devices(features=features, **posteriors._asdict())
    if {column.shape for column in posteriors} != {posteriors.frame.shape[:1]}:
        raise InputError("the posteriors need a frame, a pdf and a weight for each entry")
    for index, size in ((posteriors.frame, len(features)), (posteriors.pdf, len(mixtures.sizes))):
        if not all_below(index, size):
            raise InputError("the posteriors name a frame or a pdf that does not exist")
    return implementation("gaussians", features.device).accumulate_mixtures(mixtures, features, posteriors)


def check_features(mixtures: Mixtures, features: Float[Tensor, "frames dim"]) -> None:
    check_devices(features=features, **mixtures.parameters)
    if mixtures.variances.shape != mixtures.means.shape or mixtures.weights.shape != mixtures.means.shape[:-1]:
        raise InputError("each Gaussian needs a weight, and as many variances as means")
    if features.ndim != 2 or features.shape[1] != mixtures.means.shape[1]:
        raise InputError(f"the Gaussians need features [frames, {mixtures.means.shape[1]}], not {list(features.shape)}")


def log_constants(mixtures: Mixtures) -> Float[Tensor, " gaussians"]:
    """The log of each Gaussian's weighted density at its mean."""
    log_determinants = torch.log(2 * math.pi * mixtures.variances.double()).sum(1)
    constants = mixtures.weights.double().log() - 0.5 * log_determinants
    return constants if mixtures.log_factors is None else constants + mixtures.log_factors


def tempered(mixtures: Mixtures, temperature: float) -> Mixtures:
    """With each Gaussian's log density divided by the temperature. That is a wider Gaussian, times a constant."""
    log_determinants = torch.log(2 * math.pi * mixtures.variances.double()).sum(1)
    widening = mixtures.means.shape[1] * math.log(temperature)
    log_factors = 0.5 * (log_determinants + widening - log_determinants / temperature)
    return mixtures._replace(variances=temperature * mixtures.variances, log_factors=log_factors)
