"""Mean and variance normalisation."""

from collections.abc import Iterator
from typing import Annotated, Literal

import numpy as np
import torch
from annotated_types import Ge
from jaxtyping import Bool, Float, Int
from torch import Tensor

from asrfeat.frontend.base import FrontEnd
from asrfeat.frontend.frames import Frames
from asrfeat.frontend.spool import concatenated
from asrfeat.kernels.ragged import batches
from asrfeat.parts.mapped import release

SMALLEST_VARIANCE = 1e-6  # a constant dimension becomes zero, not NaN
CELLS_AT_ONCE = {"cpu": 1 << 16}  # on a CPU, what stays in the cache


class Normalise(FrontEnd, kind="normalise"):
    """Normalises the mean, and optionally the variance, of each speaker or utterance.

    One short file says little about its speaker. So once the stage is `fitted`, each group's statistics are
    interpolated with those of an average training group. A lone file then relies mostly on the training statistics,
    and a speaker with many files mostly on their own.

    Args:
        by: whether the statistics are those of each speaker or of each utterance.
        variance: whether the variance is normalised too.
        prior_frames: the weight of the prior, as a number of frames.
        prior: [2, dim], the mean and the variance of an average training group. `fitted` sets it.
        columns: if given, only this many leading columns are normalised, as HTK's _Z leaves energy and derivatives
            alone.
    """

    def __init__(
        self,
        by: Literal["speaker", "utterance"] = "speaker",
        variance: bool = True,
        prior_frames: Annotated[float, Ge(0)] = 100.0,
        prior: Float[Tensor, "2 dim"] | None = None,
        columns: int | None = None,
    ) -> None:
        super().__init__()
        self.by = by
        self.variance = variance
        self.prior_frames = prior_frames
        self.prior = prior
        self.columns = columns

    @property
    def htk_kind(self) -> str:
        return "_Z" if self.by == "utterance" and self.columns and not self.variance and self.prior is None else "USER"

    @property
    def pools_speakers(self) -> bool:
        return self.by == "speaker"

    def fitted(self, training: Frames) -> "Normalise":
        """A copy whose prior is the average of the training groups' statistics, weighted by their frames."""
        _, count, mean, variance = self._moments(training)
        weighted = torch.stack([(count * mean).sum(0), (count * variance).sum(0)])
        sums, total = training.pooled(weighted, count.sum())
        return self.replace(prior=sums / total)

    def forward(self, frames: Frames, sample: Frames | None = None) -> Frames:
        """If a `sample` is given, which holds some frames of each utterance, the statistics are taken from it."""
        group, count, mean, variance = self._moments(frames if sample is None else sample)
        if self.prior is not None:
            weight = count / (count + self.prior_frames).clamp(min=1)
            mean = torch.lerp(self.prior[0], mean, weight)
            variance = torch.lerp(self.prior[1], variance, weight)
        scale = variance.clamp(min=SMALLEST_VARIANCE).rsqrt() if self.variance else torch.ones_like(mean)
        if self.columns is not None:
            mean[:, self.columns :] = 0.0
            scale[:, self.columns :] = 1.0
        return frames.with_values(
            concatenated(
                ((part.values - mean[row_group]) * scale[row_group]).to(part.values.dtype)
                for part, row_group in _in_parts(frames, group)
            )
        )

    def counted(self, frames: Frames) -> Bool[Tensor, " frames"] | slice:
        """The frames that the moments are taken from."""
        return slice(None)

    def _moments(self, frames: Frames) -> tuple[Int[np.ndarray, " batch"], Tensor, Tensor, Tensor]:
        """Each utterance's group, and each group's count [groups, 1], mean and variance [groups, dim]."""
        group = np.unique(frames.speakers, return_inverse=True)[1] if self.pools_speakers else np.arange(len(frames))
        sums = frames.values.new_zeros(group.max(initial=0) + 1, 1 + 2 * frames.dim, dtype=torch.float64)
        for part, row_group in _in_parts(frames, group):
            counted = self.counted(part)
            rows = part.values[counted].double()
            sums.index_add_(0, row_group[counted], torch.cat([rows.new_ones(len(rows), 1), rows, rows.square()], 1))
        count = sums[:, :1]
        mean, square = (sums[:, 1:] / count.clamp(min=1)).tensor_split(2, dim=1)
        return group, count, mean, square - mean.square()


def _in_parts(frames: Frames, group: Int[np.ndarray, " batch"]) -> Iterator[tuple[Frames, Int[Tensor, " frames"]]]:
    """Runs of utterances, with the group of each of their frames."""
    cells = CELLS_AT_ONCE.get(frames.values.device.type, 1 << 24)
    for rows in batches(frames.lengths.tolist(), cells // max(frames.dim, 1)):
        yield frames.select(rows), frames.index(np.repeat(group[rows], frames.lengths[rows]))
        release()
