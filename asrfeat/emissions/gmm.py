"""Mixtures of diagonal Gaussians."""

from collections.abc import Sequence
from typing import Self

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor

from asrfeat.emissions.base import Emission, Statistics
from asrfeat.errors import InputError
from asrfeat.kernels.eager import eager
from asrfeat.kernels.gaussians import accumulate_mixtures, check_features, score_mixtures
from asrfeat.kernels.ragged import offsets, ranges
from asrfeat.kernels.values import BlockScorer, Mixtures, Posteriors

SMALLEST_VARIANCE = 1e-6  # for a dimension that is constant in all the training data
SPLIT_DISTANCE = 0.2  # standard deviations, as in HTK


class Gmm(Emission, kind="gmm"):
    """Each pdf owns the next `sizes[pdf]` Gaussians.

    A Gaussian that has under `min_frames` of data keeps its mean and variance, and one is split only if each half
    would have `split_frames`.
    """

    def __init__(
        self,
        sizes: Int[Tensor, " pdfs"],
        weights: Float[Tensor, " gaussians"],
        means: Float[Tensor, "gaussians dim"],
        variances: Float[Tensor, "gaussians dim"],
        variance_floor: Float[Tensor, " dim"],
        weight_floor: float = 1e-5,
        min_frames: float = 3.0,
        split_frames: float = 20.0,
    ) -> None:
        super().__init__()
        shapes = (
            (int(sizes.sum()), len(variance_floor)),
            means.shape,
            variances.shape,
            (*weights.shape, means.shape[-1]),
        )
        if len(set(shapes)) > 1 or (sizes < 1).any() or not (variances > 0).all():
            raise InputError("a GMM needs a weight, a mean and positive variances for each Gaussian of every pdf")
        self.sizes, self.variance_floor = sizes.long(), variance_floor
        self.weights, self.means, self.variances = weights, means, variances
        self.weight_floor, self.min_frames, self.split_frames = weight_floor, min_frames, split_frames

    @classmethod
    def flat(
        cls, pdfs: int, features: Float[Tensor, "frames dim"], variance_floor: float = 0.01, **limits: float
    ) -> Self:
        """Every pdf is the one Gaussian of all the data. Variances are floored at `variance_floor` times its own."""
        variance, mean = torch.var_mean(features, dim=0, correction=0)
        floor = (variance_floor * variance).clamp(min=SMALLEST_VARIANCE)
        ones = features.new_ones(pdfs)
        return cls(ones.long(), ones, mean.repeat(pdfs, 1), variance.maximum(floor).repeat(pdfs, 1), floor, **limits)

    @property
    def mixtures(self) -> Mixtures:
        return Mixtures(self.sizes, self.weights, self.means, self.variances)

    @property
    def pdfs(self) -> int:
        return len(self.sizes)

    @property
    def parameter_count(self) -> int:
        return self.weights.numel() + self.means.numel() + self.variances.numel()

    @property
    def has_hidden_choices(self) -> bool:
        return len(self.weights) > self.pdfs

    @eager
    def forward(self, features: Float[Tensor, "frames dim"]) -> Float[Tensor, "frames pdfs"]:
        return score_mixtures(self.mixtures, features)

    def block_scorer(self, features: Float[Tensor, "frames dim"]) -> BlockScorer:
        from asrfeat.kernels.cpu.gaussians import mixture_scorer  # Numba loads only when it is used

        check_features(self.mixtures, features)
        return mixture_scorer(self.mixtures)

    def accumulate(self, features: Float[Tensor, "frames dim"], posteriors: Posteriors) -> Statistics:
        return accumulate_mixtures(self.mixtures, features, posteriors)._asdict()

    def updated(self, statistics: Statistics) -> Self:
        count, dtype = statistics["count"], self.means.dtype
        enough = (count >= max(self.min_frames, 1e-10))[:, None]
        means = statistics["first"] / count[:, None]
        variances = (statistics["second"] / count[:, None] - means.square()).maximum(self.variance_floor)
        total = self._pdf_totals(count)
        weights = torch.where(total >= max(self.min_frames, 1e-10), count / total, self.weights)
        weights = weights.clamp(min=self.weight_floor)
        return self.replace(
            weights=(weights / self._pdf_totals(weights)).to(dtype),
            means=torch.where(enough, means.to(dtype), self.means),
            variances=torch.where(enough, variances.to(dtype), self.variances),
        )

    def select(self, pdfs: Sequence[int]) -> Self:
        sizes, chosen = self.sizes.cpu().numpy(), np.array(pdfs, dtype=np.int64)
        rows = torch.as_tensor(ranges(offsets(sizes)[chosen], sizes[chosen]), device=self.sizes.device)
        return self.replace(
            sizes=self.sizes[list(pdfs)],
            weights=self.weights[rows],
            means=self.means[rows],
            variances=self.variances[rows],
        )

    def grown(self, gaussians: int, occupancy: Float[Tensor, " pdfs"]) -> Self:
        """Split the heaviest Gaussians of each pdf, each at most once, so a mixture at most doubles."""
        owner = torch.repeat_interleave(self.sizes)
        heaviest_first = torch.argsort(2 * owner - self.weights.double(), stable=True)
        rank = torch.argsort(heaviest_first) - (self.sizes.cumsum(0) - self.sizes)[owner]
        split = (rank < gaussians - self.sizes[owner]) & (self.weights * occupancy[owner] >= 2 * self.split_frames)
        if not split.any():
            return self
        parent = torch.repeat_interleave(1 + split.long())
        side = torch.where(parent.diff(prepend=parent.new_tensor([-1])) > 0, 1, -1) * split[parent]
        return self.replace(
            sizes=torch.bincount(owner[parent]),
            weights=(self.weights / (1 + split))[parent],
            means=self.means[parent] + SPLIT_DISTANCE * side[:, None] * self.variances[parent].sqrt(),
            variances=self.variances[parent],
        )

    def _pdf_totals(self, values: Float[Tensor, " gaussians"]) -> Float[Tensor, " gaussians"]:
        owner = torch.repeat_interleave(self.sizes, output_size=len(values))
        return values.new_zeros(self.pdfs).index_add(0, owner, values)[owner]
