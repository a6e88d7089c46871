"""Mixtures of diagonal Gaussians."""

from collections.abc import Sequence
from typing import Self

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor

from asrfeat.emissions.base import Emission, Statistics
from asrfeat.errors import InputError
from asrfeat.frontend.frames import Frames
from asrfeat.kernels.eager import eager
from asrfeat.kernels.gaussians import accumulate_mixtures, check_features, score_mixtures, tempered
from asrfeat.kernels.ragged import offsets, ranges
from asrfeat.kernels.values import BlockScorer, Mixtures, Posteriors, Scores

SMALLEST_VARIANCE = 1e-6  # for a dimension that is constant in all the training data
SPLIT_DISTANCE = 0.2  # standard deviations, as in HTK


class Gmm(Emission, kind="gmm"):
    """A mixture of diagonal Gaussians for each pdf. The Gaussians are stored end to end, in the order of the pdfs.

    Args:
        sizes: [pdfs], how many Gaussians each pdf has.
        weights: [gaussians], the mixture weights, which sum to one within a pdf.
        means: [gaussians, dim].
        variances: [gaussians, dim], all positive.
        variance_floor: [dim], the least variance that training gives.
        weight_floor: The least weight that training gives, before it normalises the weights again.
        min_frames: A Gaussian with fewer frames of data keeps its mean and variance, and such a pdf keeps its weights.
        split_frames: A Gaussian is split only if each half would have this many frames.
        temperature: T. A pdf scores T log sum(weight x density ^ (1 / T)), which for 1 is its log-likelihood. Where the
            features count their evidence T times over, this keeps a mixture from acting as its one nearest Gaussian.
        usual_misfit: As in `Scorer`.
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
        temperature: float = 1.0,
        usual_misfit: float = 0.0,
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
        self.sizes = sizes.long()
        self.variance_floor = variance_floor
        self.weights, self.means, self.variances = weights, means, variances
        self.weight_floor, self.min_frames, self.split_frames = weight_floor, min_frames, split_frames
        self.temperature, self.usual_misfit = temperature, usual_misfit

    @classmethod
    def flat(
        cls, pdfs: int, features: Float[Tensor, "frames dim"], variance_floor: float = 0.01, **limits: float
    ) -> Self:
        """Every pdf is the one Gaussian of all the data.

        `variance_floor` is a share of the data's variance. `limits` are further arguments of the constructor.
        """
        variance, mean = torch.var_mean(features, dim=0, correction=0)
        floor = (variance_floor * variance).clamp(min=SMALLEST_VARIANCE)
        ones = features.new_ones(pdfs)
        return cls(ones.long(), ones, mean.repeat(pdfs, 1), variance.maximum(floor).repeat(pdfs, 1), floor, **limits)

    @classmethod
    def single(cls, means: Float[Tensor, "pdfs dim"], variances: Float[Tensor, " dim"]) -> Self:
        """One Gaussian for each pdf, all with the same variances."""
        ones = means.new_ones(len(means))
        return cls(ones.long(), ones, means, variances.repeat(len(means), 1), variances)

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
        scores = score_mixtures(self._tempered, features)
        return scores if self.temperature == 1 else self.temperature * scores

    def block_scorer(self, features: Float[Tensor, "frames dim"]) -> BlockScorer:
        from asrfeat.kernels.cpu.gaussians import mixture_scorer  # Numba loads only when it is used
        from asrfeat.kernels.cpu.scaled import scaled_scorer

        check_features(self.mixtures, features)
        scorer = mixture_scorer(self._tempered)
        return scorer if self.temperature == 1 else scaled_scorer(scorer, self.temperature)

    def scores(self, features: Frames) -> Scores:
        """A subclass may score in another way, so it gets no rounded form."""
        scores = super().scores(features)
        if scores.scorer is None or type(self) is not Gmm or not self.has_hidden_choices:
            return scores
        from asrfeat.kernels.cpu.quantised import rounded_filler
        from asrfeat.kernels.cpu.scaled import scaled_filler

        fill = rounded_filler(self._tempered)
        return scores._replace(rounded=fill if self.temperature == 1 else scaled_filler(fill, self.temperature))

    def at_scale(self, scale: float) -> Self:
        """A subclass may have changed the scores in another way, so it is left as it is."""
        temperature = max(scale, 1.0)
        return self.replace(temperature=temperature) if type(self) is Gmm and temperature != self.temperature else self

    def accumulate(self, features: Float[Tensor, "frames dim"], posteriors: Posteriors) -> Statistics:
        return accumulate_mixtures(self._tempered, features, posteriors)._asdict()

    def updated(self, statistics: Statistics) -> Self:
        count, dtype = statistics["count"], self.means.dtype
        enough = (count >= max(self.min_frames, 1e-10))[:, None]
        means = statistics["first"] / count[:, None]
        variances = (statistics["second"] / count[:, None] - means.square()).maximum(self.variance_floor)
        pdf_count = self._pdf_totals(count)
        weights = torch.where(pdf_count >= max(self.min_frames, 1e-10), count / pdf_count, self.weights)
        weights = weights.clamp(min=self.weight_floor)
        return self.replace(
            weights=(weights / self._pdf_totals(weights)).to(dtype),
            means=torch.where(enough, means.to(dtype), self.means),
            variances=torch.where(enough, variances.to(dtype), self.variances),
        )

    def select(self, pdfs: Sequence[int]) -> Self:
        sizes = self.sizes.cpu().numpy()
        chosen = np.array(pdfs, dtype=np.int64)
        rows = torch.as_tensor(ranges(offsets(sizes)[chosen], sizes[chosen]), device=self.sizes.device)
        return self.replace(
            sizes=self.sizes[list(pdfs)],
            weights=self.weights[rows],
            means=self.means[rows],
            variances=self.variances[rows],
        )

    def grown(self, gaussians: int, occupancy: Float[Tensor, " pdfs"]) -> Self:
        """Split the heaviest Gaussians of each pdf, each at most once, so a mixture at most doubles."""
        pdf = torch.repeat_interleave(self.sizes)  # of each Gaussian
        heaviest_first = torch.argsort(2 * pdf - self.weights.double(), stable=True)  # within each pdf
        first_of_pdf = self.sizes.cumsum(0) - self.sizes
        rank = torch.argsort(heaviest_first) - first_of_pdf[pdf]
        has_room = rank < gaussians - self.sizes[pdf]
        has_data = self.weights * occupancy[pdf] >= 2 * self.split_frames
        split = has_room & has_data
        if not split.any():
            return self
        parent = torch.repeat_interleave(1 + split.long())  # the old Gaussian that each new one comes from
        is_first_half = parent.diff(prepend=parent.new_tensor([-1])) > 0
        side = torch.where(is_first_half, 1, -1) * split[parent]
        return self.replace(
            sizes=torch.bincount(pdf[parent]),
            weights=(self.weights / (1 + split))[parent],
            means=self.means[parent] + SPLIT_DISTANCE * side[:, None] * self.variances[parent].sqrt(),
            variances=self.variances[parent],
        )

    @property
    def _tempered(self) -> Mixtures:
        return self.mixtures if self.temperature == 1 else tempered(self.mixtures, self.temperature)

    def _pdf_totals(self, values: Float[Tensor, " gaussians"]) -> Float[Tensor, " gaussians"]:
        """For each Gaussian, the sum of the values over its pdf."""
        pdf = torch.repeat_interleave(self.sizes, output_size=len(values))
        return values.new_zeros(self.pdfs).index_add(0, pdf, values)[pdf]
