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
    """A vector quantiser for each stream.

    Attributes:
        centres: [streams, codewords, width].
        variances: [streams, width]. In a distance, each squared difference is divided by its variance.
    """

    centres: Float[Tensor, "streams codewords width"]
    variances: Float[Tensor, "streams width"]


class SharedMixtures(NamedTuple):
    """Semicontinuous pdfs: in each stream, a pdf is a mixture of the diagonal Gaussians of its group.

    Attributes:
        weights: [pdfs, streams, codewords], the mixture weights, all positive.
        groups: [pdfs], the group whose Gaussians each pdf uses.
        means: [groups, streams, codewords, width].
        variances: [groups, streams, codewords, width].
        top: at each frame, only this many of a stream's greatest densities count, with any that tie with the last
            of them. With None, all count.
    """

    weights: Float[Tensor, "pdfs streams codewords"]
    groups: Int[Tensor, " pdfs"]
    means: Float[Tensor, "groups streams codewords width"]
    variances: Float[Tensor, "groups streams codewords width"]
    top: int | None = None


class SharedSums(NamedTuple):
    """The sufficient statistics of `SharedMixtures`, in float64.

    Attributes:
        counts: [pdfs, streams, codewords], the occupancy of each Gaussian under each pdf.
        first: [groups, streams, codewords, width], the sum of occupancy * x.
        second: [groups, streams, codewords, width], the sum of occupancy * x * x.
    """

    counts: Float[Tensor, "pdfs streams codewords"]
    first: Float[Tensor, "groups streams codewords width"]
    second: Float[Tensor, "groups streams codewords width"]


def quantise(codebook: Codebook, features: Float[Tensor, "frames dim"]) -> Int[Tensor, "frames streams"]:
    """The nearest codeword of each stream. A tie goes to the first."""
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
    """The columns of the features that the codebooks' streams cover. Any further streams are ignored."""
    streams, _, width = centres.shape[-3:]
    if features.ndim != 2 or features.shape[1] < streams * width or features.shape[1] % width:
        raise InputError(
            f"the codebooks need {streams} or more streams of {width} features, not {list(features.shape)}"
        )
    return features[:, : streams * width]
