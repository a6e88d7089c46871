"""Mel bands of speech from which steady noise has been filtered."""

import math

import torch
from jaxtyping import Float
from torch import Tensor

from asrfeat.errors import InputError
from asrfeat.frontend.frames import Frames
from asrfeat.frontend.mfcc import Filterbank, mel_filters

QUIET_SHARE = 0.2  # of an utterance's frames, which are taken for noise
SMOOTHING = 2  # frames and bins on either side


class WienerBands(Filterbank, kind="wiener"):
    """Log mel band magnitudes after a Wiener filter, [frames, bands].

    The noise is estimated as the mean spectrum of the utterance's quietest frames.

    Args:
        bands: the number of mel bands.
        oversubtraction: the filter removes this many times the estimated noise.
        attenuation: the most that the filter lowers any bin by, in dB.
        dynamic_range: each band is floored this many dB under its mean in the utterance, so that clean and filtered
            pauses look alike.
        window, shift, preemphasis: as in `Analysis`.
    """

    def __init__(
        self,
        bands: int = 23,
        oversubtraction: float = 1.0,
        attenuation: float = 12.0,
        dynamic_range: float = 18.0,
        window: float = 0.025,
        shift: float = 0.01,
        preemphasis: float = 0.97,
    ) -> None:
        super().__init__(bands, window, shift, preemphasis)
        if not all(0 <= value < math.inf for value in (oversubtraction, attenuation, dynamic_range)):
            raise InputError("a Wiener filter's oversubtraction, attenuation and dynamic_range must be 0 or more")
        self.oversubtraction = oversubtraction
        self.attenuation = attenuation
        self.dynamic_range = dynamic_range

    def analyse(self, windows: Float[Tensor, "frames samples"], rate: float) -> Float[Tensor, "frames bins"]:
        return self.power(windows)

    def forward(self, frames: Frames) -> Frames:
        spectra = super().forward(frames)
        filters = mel_filters(spectra.dim, self.bands, frames.rate).to(spectra.values.device)
        return spectra.with_values(torch.cat([self._bands(power, filters) for power in spectra.split()]))

    def _bands(self, power: Float[Tensor, "frames bins"], filters: Float[Tensor, "bins bands"]) -> Tensor:
        if len(power) == 0:
            return power @ filters
        loudness = _smoothed((power @ filters).log1p().sum(1))
        quietest = loudness.topk(math.ceil(QUIET_SHARE * len(power)), largest=False).indices
        noise = _smoothed(power[quietest].mean(0))
        observed = _smoothed(_smoothed(power).T).T  # along time, then along frequency
        gain = (1 - self.oversubtraction * noise / observed.clamp(min=1)).clamp(min=10 ** (-self.attenuation / 20))
        bands = (gain * power.sqrt()) @ filters
        return (bands + bands.mean(0) * 10 ** (-self.dynamic_range / 20)).clamp(min=1).log()


def _smoothed(values: Float[Tensor, "length *rest"]) -> Float[Tensor, "length *rest"]:
    """A triangular moving average along the first axis, with the edges repeated."""
    for _ in range(SMOOTHING):
        padded = torch.cat([values[:1], values, values[-1:]])
        values = torch.add(padded[:-2] + padded[2:], values, alpha=2).mul_(0.25)
    return values
