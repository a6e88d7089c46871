"""Frequency-filtered filterbank coefficients, and their arrangement as subvectors.

Nadeu's frequency filtering decorrelates log band energies, as a cosine transform does, but stays on the frequency axis.
"""

import math

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from asrfeat.errors import InputError
from asrfeat.frontend.base import FrontEnd
from asrfeat.frontend.frames import Frames
from asrfeat.frontend.mfcc import mel_filters
from asrfeat.frontend.spectrum import Analysis, log_energy


class MelBands(Analysis, kind="mel_bands"):
    """Log mel band magnitudes and then the frame's log energy, [frames, bands + 1].

    Args:
        bands: the number of bands, which start at 0 Hz.
        top: where they end, in Hz. It is at most half the sample rate, which is the default.
        window, shift, preemphasis: as in `Analysis`.
    """

    htk_kind = "FBANK_E"

    def __init__(
        self,
        bands: int = 13,
        top: float | None = None,
        window: float = 0.025,
        shift: float = 0.01,
        preemphasis: float = 0.97,
    ) -> None:
        super().__init__(window, shift, preemphasis)
        if bands < 1 or not (top is None or top >= 100):
            raise InputError(f"mel_bands needs at least one band and a top of 100 Hz or more, not {bands} and {top}")
        self.bands = bands
        self.top = top

    def hertz(self, band: Float[np.ndarray, "*shape"], rate: float) -> Float[np.ndarray, "*shape"]:
        """The centres of bands, counted from 0. A fraction lies between two centres."""
        return 700 * np.expm1((band + 1) / (self.bands + 1) * math.log1p(self._top(rate) / 700))

    def analyse(self, windows: Float[Tensor, "frames samples"], rate: float) -> Float[Tensor, "frames bands+1"]:
        power = self.power(windows)
        top = self._top(rate)
        bins = max(1, round((power.shape[1] - 1) * 2 * top / rate)) + 1
        bands = power[:, :bins].sqrt() @ mel_filters(bins, self.bands, 2 * top).to(windows.device)
        return torch.cat([bands.clamp(min=1).log(), log_energy(windows).clamp(min=0)], dim=1)

    def _top(self, rate: float) -> float:
        return min(self.top or math.inf, rate / 2)


class FrequencyFilter(FrontEnd, kind="frequency_filter"):
    """The filter z - 1/z along the bands: each inner band becomes its upper neighbour minus its lower one.

    It takes the [frames, bands + 1] of `MelBands` and gives [frames, bands - 1], with the energy still last.
    """

    def forward(self, frames: Frames) -> Frames:
        if frames.dim < 4:
            raise InputError(f"frequency filtering needs at least 3 bands and energy, not {frames.dim} values")
        bands, energy = frames.values[:, :-1], frames.values[:, -1:]
        return frames.with_values(torch.cat([bands[:, 2:] - bands[:, :-2], energy], dim=1))


class Subvectors(FrontEnd, kind="subvectors"):
    """Reorders a frame into subvectors, each of which is one coefficient with its own derivatives.

    It must come after any normalisation, which would erase the index.

    Args:
        count: the number of static coefficients, and so of subvectors.
        index: whether each subvector ends with its frequency index, counted from 1.
    """

    def __init__(self, count: int = 12, index: bool = True) -> None:
        super().__init__()
        if count < 1:
            raise InputError(f"a frame needs at least one subvector, not {count}")
        self.count = count
        self.index = index

    def forward(self, frames: Frames) -> Frames:
        if frames.dim % self.count:
            raise InputError(f"features of {frames.dim} values do not divide into {self.count} subvectors")
        columns = list(frames.values.split(self.count, dim=1))
        if self.index:
            columns.append(torch.arange(1, self.count + 1).to(frames.values).expand_as(columns[0]))
        return frames.with_values(torch.stack(columns, dim=2).flatten(1))
