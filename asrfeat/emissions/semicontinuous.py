"""Semicontinuous output distributions: mixtures of Gaussians that many pdfs share."""

import logging
from collections.abc import Sequence
from typing import Self

import torch
from jaxtyping import Float, Int
from torch import Tensor

from asrfeat.emissions.base import Statistics
from asrfeat.emissions.codebook import cell_sums, train_codebook
from asrfeat.emissions.discrete import Discrete
from asrfeat.emissions.tables import Smoothing, Table, Tables, uniform
from asrfeat.errors import InputError
from asrfeat.kernels.codebooks import Codebook, SharedMixtures, accumulate_shared, score_shared, used_columns
from asrfeat.kernels.eager import eager
from asrfeat.kernels.values import BlockScorer, Posteriors

log = logging.getLogger(__name__)
Moments = Float[Tensor, "groups streams codewords width"]
MIN_FRAMES = 3.0  # a Gaussian with less data keeps its mean and variance


class Semicontinuous(Tables, kind="semicontinuous"):
    """In each stream, a pdf is a mixture of the diagonal Gaussians of its group. Training re-estimates both.

    The streams are consecutive parts of the feature vector, each of `width` values. Their likelihoods are multiplied.

    Args:
        means: [groups, streams, codewords, width], where a codeword is one Gaussian.
        variances: [groups, streams, codewords, width], all positive.
        variance_floor: [streams, width], the least variance that training gives.
        groups: [pdfs], the group whose Gaussians each pdf uses, which must be its parent's too.
        weights: [pdfs, streams, codewords], the mixture weights. All must be positive.
        smoothing: How training smooths the weights.
        parents: [pdfs], the pdf that each is smoothed towards (see `Tables`). By default each is its own parent.
        top: Only this many of a stream's Gaussians, the likeliest, count at a frame, in training as in decoding. By
            default all of them do.
    """

    def __init__(
        self,
        means: Moments,
        variances: Moments,
        variance_floor: Float[Tensor, "streams width"],
        groups: Int[Tensor, " pdfs"],
        weights: Table,
        smoothing: Smoothing,
        parents: Int[Tensor, " pdfs"] | None = None,
        top: int | None = None,
    ) -> None:
        super().__init__(weights, smoothing, parents)
        shapes = (means.shape[1:-1], variances.shape, variance_floor.shape, groups.shape)
        if (
            shapes != (weights.shape[1:], means.shape, means.shape[1::2], weights.shape[:1])
            or not (variances > 0).all()
        ):
            raise InputError("a semicontinuous emission needs a mean and positive variances for each weight")
        if not ((groups >= 0) & (groups < len(means)) & (groups == groups[self.parents])).all():
            raise InputError(f"each pdf needs one of the {len(means)} groups of Gaussians, the same as its parent's")
        if top is not None and top < 1:
            raise InputError(f"at least one density must count, not {top}")
        self.means, self.variances, self.variance_floor = means, variances, variance_floor
        self.groups = groups.long()
        self.top = top

    @classmethod
    def of(
        cls,
        discrete: Discrete,
        features: Float[Tensor, "frames dim"],
        smoothing: Smoothing,
        variance_floor: float = 0.01,
        top: int | None = None,
    ) -> Self:
        """Each codeword becomes a Gaussian with the variance of its frames, and the tables become the weights."""
        floor = variance_floor * discrete.variances
        variances = _cell_variances(discrete.codebook, features).maximum(floor[:, None])
        groups = torch.zeros_like(discrete.parents)
        return cls(
            discrete.centres[None], variances[None], floor, groups, discrete.weights, smoothing, discrete.parents, top
        )

    def regrouped(
        self, groups: Int[Tensor, " pdfs"], features: Float[Tensor, "frames dim"], alignment: Posteriors, seed: int = 0
    ) -> Self:
        """New Gaussians for each group, from the frames that are aligned with its pdfs, and weights to go with them."""
        features = used_columns(self.means, features)
        _, streams, size, _ = self.means.shape
        parts = [features[alignment.frame[groups[alignment.pdf] == group]] for group in range(int(groups.max()) + 1)]
        parts = [part if len(part) else features for part in parts]
        codebooks = [train_codebook(part, streams, size, seed=seed) for part in parts]
        if (fewest := min(codebook.centres.shape[1] for codebook in codebooks)) < size:
            log.warning("every group of pdfs gets %d Gaussians a stream, as many as the smallest can have", fewest)
            codebooks = [train_codebook(part, streams, fewest, seed=seed) for part in parts]
        means = torch.stack([codebook.centres for codebook in codebooks])
        variances = torch.stack(list(map(_cell_variances, codebooks, parts))).maximum(self.variance_floor[:, None])
        flat = self.replace(means=means, variances=variances, groups=groups, weights=uniform(self.pdfs, means))
        return flat.updated(flat.accumulate(features, alignment))

    @property
    def mixtures(self) -> SharedMixtures:
        return SharedMixtures(self.weights, self.groups, self.means, self.variances, self.top)

    @property
    def parameter_count(self) -> int:
        return self.weights.numel() + self.means.numel() + self.variances.numel()

    @eager
    def forward(self, features: Float[Tensor, "frames dim"]) -> Float[Tensor, "frames pdfs"]:
        return score_shared(self.mixtures, features)

    def block_scorer(self, features: Float[Tensor, "frames dim"]) -> BlockScorer:
        from asrfeat.kernels.cpu.codebooks import shared_scorer  # Numba loads only when it is used

        used_columns(self.means, features)
        return shared_scorer(self.mixtures)

    def accumulate(self, features: Float[Tensor, "frames dim"], posteriors: Posteriors) -> Statistics:
        return accumulate_shared(self.mixtures, features, posteriors)._asdict()

    def updated(self, statistics: Statistics) -> Self:
        counts, dtype = statistics["counts"], self.means.dtype
        count = counts.new_zeros(self.means.shape[:-1]).index_add_(0, self.groups, counts)[..., None]
        means = statistics["first"] / count
        variances = (statistics["second"] / count - means.square()).maximum(self.variance_floor[:, None])
        return self.replace(
            weights=self._estimated(counts, self.groups),
            means=torch.where(count >= MIN_FRAMES, means.to(dtype), self.means),
            variances=torch.where(count >= MIN_FRAMES, variances.to(dtype), self.variances),
        )

    def select(self, pdfs: Sequence[int]) -> Self:
        """The copies have no parents, and still share the Gaussians."""
        return self.replace(weights=self.weights[list(pdfs)], groups=self.groups[list(pdfs)], parents=None)


def _cell_variances(
    codebook: Codebook, features: Float[Tensor, "frames dim"]
) -> Float[Tensor, "streams codewords width"]:
    """The variance of each codeword's frames, pooled with a few frames of the average so that none is zero."""
    x = used_columns(codebook.centres, features).unflatten(1, (len(codebook.centres), -1)).double()
    count, (first, second) = cell_sums(codebook, features, x, x.square())
    scatter = second - first.square() / count.clamp(min=1)
    return ((scatter + MIN_FRAMES * scatter.sum(1, keepdim=True) / len(x)) / (count + MIN_FRAMES)).to(features.dtype)
