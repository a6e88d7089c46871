"""Mel filterbank energies and cepstra, as HTK's HCopy computes them."""

import math
from functools import lru_cache

import torch
from jaxtyping import Float
from torch import Tensor

from asrfeat.errors import InputError
from asrfeat.frontend.frames import Frames
from asrfeat.frontend.spectrum import Analysis, log_energy
from asrfeat.kernels.reference.groups import max_by


@lru_cache
def mel_filters(bins: int, bands: int, rate: float) -> Float[Tensor, "bins bands"]:
    """Triangles that are linear in mel, from 0 Hz to half the sample rate. (torchaudio's are linear in hertz.)"""
    mel = torch.log1p(torch.linspace(0, rate / 2, bins, dtype=torch.float64) / 700)
    position = mel / mel[-1] * (bands + 1)
    return (1 - (position[:, None] - torch.arange(1, bands + 1)).abs()).clamp(min=0).float()


@lru_cache
def liftered_dct(bands: int, cepstra: int, lifter: int) -> Float[Tensor, "bands cepstra"]:
    """The matrix from log bands to liftered cepstra, starting at c1."""
    order = torch.arange(1, cepstra + 1, dtype=torch.float64)
    basis = math.sqrt(2 / bands) * torch.cos(math.pi / bands * (torch.arange(bands)[:, None] + 0.5) * order)
    return (basis * (1 + lifter / 2 * torch.sin(math.pi * order / lifter) if lifter else 1)).float()


class Filterbank(Analysis, kind="fbank"):
    """Log mel band magnitudes, [frames, bands].

    Args:
        bands: the number of bands between 0 Hz and half the sample rate.
        window, shift, preemphasis: as in `Analysis`.
    """

    htk_kind = "FBANK"

    def __init__(self, bands: int = 24, window: float = 0.025, shift: float = 0.01, preemphasis: float = 0.97) -> None:
        super().__init__(window, shift, preemphasis)
        if bands < 1:
            raise InputError(f"a filterbank needs at least one band, not {bands}")
        self.bands = bands

    def analyse(self, windows: Float[Tensor, "frames samples"], rate: float) -> Float[Tensor, "frames bands"]:
        magnitude = self.power(windows).sqrt_()
        return (magnitude @ mel_filters(magnitude.shape[1], self.bands, rate).to(windows.device)).clamp(min=1).log()


class Mfcc(Filterbank, kind="mfcc"):
    """Mel cepstra from c1 upwards and then log energy, [frames, cepstra + 1].

    Args:
        cepstra: the number of cepstra.
        bands: the number of mel bands.
        lifter: the liftering coefficient, or 0 for none.
        energy_range: in dB. Energy is floored this far under the utterance's peak, and the peak is moved to 1. None
            leaves the energy as it is.
        window, shift, preemphasis: as in `Analysis`.
    """

    htk_kind = "MFCC_E"

    def __init__(
        self,
        cepstra: int = 12,
        bands: int = 24,
        lifter: int = 22,
        energy_range: float | None = 50.0,
        window: float = 0.025,
        shift: float = 0.01,
        preemphasis: float = 0.97,
    ) -> None:
        super().__init__(bands, window, shift, preemphasis)
        if not 0 < cepstra < bands:
            raise InputError(f"{bands} bands give from 1 to {bands - 1} cepstra, not {cepstra}")
        self.cepstra = cepstra
        self.lifter = lifter
        self.energy_range = energy_range

    def analyse(self, windows: Float[Tensor, "frames samples"], rate: float) -> Float[Tensor, "frames cepstra+1"]:
        basis = liftered_dct(self.bands, self.cepstra, self.lifter).to(windows.device)
        return torch.cat([super().analyse(windows, rate) @ basis, log_energy(windows)], dim=1)

    def forward(self, frames: Frames) -> Frames:
        frames = super().forward(frames)
        if self.energy_range is not None:
            energy = frames.values[:, -1]
            owners = frames.owners()
            below_peak = energy - max_by(energy, owners, len(frames))[owners]
            energy.copy_(1 + below_peak.clamp(min=-self.energy_range * math.log(10) / 10))
        return frames
