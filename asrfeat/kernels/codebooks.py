"""Codebooks that many pdfs share, on the chosen back end.

A feature vector is cut into streams of equal width, from its first column on. Streams are independent given the pdf.
"""

from typing import NamedTuple

from jaxtyping import Float, Int
from torch import Tensor

from asrfeat.errors import InputError
from asrfeat.kernels.backend import implementation
from asrfeat.kernels.checks import all_below
from asrfeat.kernels.values import Posteriors


class Codebook(NamedTuple):
    centres: Float[Tensor, "streams codewords width"]
    variances: Float[Tensor, "streams width"]  # each squared difference is divided by its variance


class SharedMixtures(NamedTuple):
    """In each stream, a pdf is a mixture of the diagonal Gaussians of its group."""

    weights: Float[Tensor, "pdfs streams codewords"]  # all positive
    groups: Int[Tensor, " pdfs"]
    means: Float[Tensor, "groups streams codewords width"]
    variances: Float[Tensor, "groups streams codewords width"]
    top: int | None = None  # only this many densities of a stream count at each frame, and any that tie with the last


class SharedSums(NamedTuple):
    """In float64."""

    counts: Float[Tensor, "pdfs streams codewords"]
    first: Float[Tensor, "groups streams codewords width"]  # sum of x
    second: Float[Tensor, "groups streams codewords width"]  # sum of x * x


def quantise(codebook: Codebook, features: Float[Tensor, "frames dim"]) -> Int[Tensor, "frames streams"]:
    """The nearest codeword of each stream. Of equals, the first."""
    return implementation("codebooks", features.device).quantise(codebook, used_columns(codebook.centres, features))


def score_tables(
    codebook: Codebook, tables: Float[Tensor, "pdfs streams codewords"], features: Float[Tensor, "frames dim"]
) -> Float[Tensor, "frames pdfs"]:
    """The log probability of each frame's codewords."""
    features = used_columns(codebook.centres, features)
    return implementation("codebooks", features.device).score_tables(codebook, tables, features)


def score_shared(mixtures: SharedMixtures, features: Float[Tensor, "frames dim"]) -> Float[Tensor, "frames pdfs"]:
    return implementation("codebooks", features.device).score_shared(mixtures, used_columns(mixtures.means, features))


def accumulate_shared(
    mixtures: SharedMixtures, features: Float[Tensor, "frames dim"], posteriors: Posteriors
) -> SharedSums:
    """In each stream, divide each posterior among the Gaussians, and sum the features with those weights."""
    features = used_columns(mixtures.means, features)
    for index, size in ((posteriors.frame, len(features)), (posteriors.pdf, len(mixtures.weights))):
        if not all_below(index, size):
            raise InputError("the posteriors name a frame or a pdf that does not exist")
    return implementation("codebooks", features.device).accumulate_shared(mixtures, features, posteriors)


def used_columns(
    centres: Float[Tensor, "*groups streams codewords width"], features: Float[Tensor, "frames dim"]
) -> Float[Tensor, "frames streams*width"]:
    streams, _, width = centres.shape[-3:]
    if features.ndim != 2 or features.shape[1] < streams * width or features.shape[1] % width:
        raise InputError(
            f"the codebooks need {streams} or more streams of {width} features, not {list(features.shape)}"
        )
    return features[:, : streams * width]
