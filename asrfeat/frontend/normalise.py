"""Mean and variance normalisation."""

from typing import Annotated, Literal

import numpy as np
import torch
from annotated_types import Ge
from jaxtyping import Float, Int
from torch import Tensor

from asrfeat.frontend.base import FrontEnd
from asrfeat.frontend.frames import Frames
from asrfeat.frontend.spool import concatenated

SMALLEST_VARIANCE = 1e-6  # a constant dimension becomes zero, not NaN


class Normalise(FrontEnd, kind="normalise"):
    """Removes the mean, and optionally the variance, of each speaker or utterance.

    One short file says little about its speaker. So once `fitted`, every group's statistics are pooled with
    `prior_frames` frames of an average training group: a lone file leans on training, and a whole speaker hardly does.
    """

    def __init__(
        self,
        by: Literal["speaker", "utterance"] = "speaker",
        variance: bool = True,
        prior_frames: Annotated[float, Ge(0)] = 100.0,
        prior: Float[Tensor, "2 dim"] | None = None,  # mean and variance
        columns: int | None = None,  # only the first so many, as HTK's _Z leaves energy and derivatives alone
    ) -> None:
        super().__init__()
        self.by, self.variance, self.prior_frames, self.prior = by, variance, prior_frames, prior
        self.columns = columns

    @property
    def htk_kind(self) -> str:
        return "_Z" if self.by == "utterance" and self.columns and not self.variance and self.prior is None else "USER"

    @property
    def pools_speakers(self) -> bool:
        return self.by == "speaker"

    def fitted(self, training: Frames) -> "Normalise":
        _, count, mean, variance = self._moments(training)
        sums, total = training.pooled(torch.stack([(count * own).sum(0) for own in (mean, variance)]), count.sum())
        return self.replace(prior=sums / total)

    def forward(self, frames: Frames, sample: Frames | None = None) -> Frames:
        """With a `sample`, which holds some frames of each utterance, the moments are the sample's."""
        group, count, mean, variance = self._moments(frames if sample is None else sample)
        if self.prior is not None:
            own = count / (count + self.prior_frames).clamp(min=1)
            mean, variance = torch.lerp(self.prior[0], mean, own), torch.lerp(self.prior[1], variance, own)
        scale = variance.clamp(min=SMALLEST_VARIANCE).rsqrt() if self.variance else torch.ones_like(mean)
        if self.columns is not None:
            mean[:, self.columns :], scale[:, self.columns :] = 0.0, 1.0
        pairs = zip(frames.split(), group, strict=True)
        return frames.with_values(concatenated(((rows - mean[g]) * scale[g]).to(rows.dtype) for rows, g in pairs))

    def counted(self, rows: Float[Tensor, "frames dim"]) -> Float[Tensor, "counted dim"]:
        """The frames of an utterance that the moments are taken from."""
        return rows

    def _moments(self, frames: Frames) -> tuple[Int[np.ndarray, " batch"], Tensor, Tensor, Tensor]:
        """Each utterance's group, and each group's count [groups, 1], mean and variance [groups, dim]."""
        group = np.unique(frames.speakers, return_inverse=True)[1] if self.pools_speakers else np.arange(len(frames))
        sums = frames.values.new_zeros(2, group.max(initial=0) + 1, frames.dim, dtype=torch.float64)
        count = sums.new_zeros(sums.shape[1], 1)
        for rows, g in zip(map(self.counted, frames.split()), group, strict=True):
            sums[0, g] += (rows := rows.double()).sum(0)
            sums[1, g] += rows.square().sum(0)
            count[g] += len(rows)
        mean, square = sums / count.clamp(min=1)
        return group, count, mean, square - mean.square()
