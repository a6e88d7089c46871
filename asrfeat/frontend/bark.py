"""Critical-band energies, after Hermansky, "Perceptual linear predictive (PLP) analysis of speech"."""

from functools import lru_cache

import torch
from jaxtyping import Float
from torch import Tensor

from asrfeat.errors import InputError
from asrfeat.frontend.spectrum import Analysis

CLOSEST = 0.95  # the least distance of two centres, in Bark: a critical band is one Bark wide, and 15 fit under 4 kHz


def bark(hertz: Tensor) -> Tensor:
    return 6 * torch.asinh(hertz / 600)


def bark_centres(bands: int, rate: float) -> Float[Tensor, " bands"]:
    """The bands' centres in hertz. They are evenly spaced in Bark, strictly between 0 Hz and half the sample rate."""
    top = float(bark(torch.tensor(rate / 2)))
    if not 1 <= bands <= (most := int(top / CLOSEST) - 1):
        raise InputError(
            f"{bands} critical bands do not fit a sample rate of {rate:g} Hz, which has room for 1 to {most}"
        )
    return 600 * torch.sinh(torch.arange(1, bands + 1, dtype=torch.float64) * top / (bands + 1) / 6)


@lru_cache
def bark_filters(bins: int, bands: int, rate: float) -> Float[Tensor, "bins bands"]:
    """Flat for one Bark, with skirts of 10 dB a Bark below and 25 dB a Bark above."""
    hertz = torch.linspace(0, rate / 2, bins, dtype=torch.float64)
    offset = bark(hertz)[:, None] - bark(bark_centres(bands, rate))
    gain = 10 ** torch.minimum(offset + 0.5, -2.5 * (offset - 0.5)).clamp(max=0)
    return (gain * (gain >= 0.01)).float()


class BarkBands(Analysis, kind="bark"):
    """Log critical-band energies, [frames, bands].

    Args:
        bands: the number of critical bands.
        window, shift, preemphasis: as in `Analysis`.
    """

    def __init__(self, bands: int = 15, window: float = 0.025, shift: float = 0.01, preemphasis: float = 0.97) -> None:
        super().__init__(window, shift, preemphasis)
        self.bands = bands

    def analyse(self, windows: Float[Tensor, "frames samples"], rate: float) -> Float[Tensor, "frames bands"]:
        power = self.power(windows)
        return (power @ bark_filters(power.shape[1], self.bands, rate).to(windows.device)).clamp(min=1).log()
