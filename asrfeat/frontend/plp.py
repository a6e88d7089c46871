"""Perceptual linear prediction, in the variant of HTK's HCopy, which has mel bands."""

import math
from functools import lru_cache

import torch
from jaxtyping import Float
from torch import Tensor

from asrfeat.errors import InputError
from asrfeat.frontend.frames import Frames
from asrfeat.frontend.mfcc import Filterbank, mel_filters

LOUDNESS_POWER = 0.33


class Plp(Filterbank, kind="plp"):
    """The cepstra of an all-pole model of the auditory spectrum, [frames, cepstra + 1].

    They run from c1 upwards, and are followed by c0, the log of the model's gain.

    Args:
        cepstra: the number of cepstra, not counting c0.
        poles: the order of the all-pole model.
        bands: the number of mel bands.
        lifter: the liftering coefficient, or 0 for none.
        window, shift, preemphasis: as in `Analysis`.
    """

    htk_kind = "PLP_0"

    def __init__(
        self,
        cepstra: int = 12,
        poles: int = 12,
        bands: int = 24,
        lifter: int = 22,
        window: float = 0.025,
        shift: float = 0.01,
        preemphasis: float = 0.97,
    ) -> None:
        super().__init__(bands, window, shift, preemphasis)
        if cepstra < 1 or not 0 < poles <= bands:
            raise InputError(f"PLP needs a cepstrum or more and from 1 to {bands} poles, not {cepstra} and {poles}")
        self.cepstra = cepstra
        self.poles = poles
        self.lifter = lifter

    def analyse(self, windows: Float[Tensor, "frames samples"], rate: float) -> Float[Tensor, "frames bands"]:
        power = self.power(windows)
        energies = (power @ mel_filters(power.shape[1], self.bands, rate).to(windows.device)).clamp(min=1)
        return (energies * _equal_loudness(self.bands, rate).to(windows.device)).pow(LOUDNESS_POWER)

    def forward(self, frames: Frames) -> Frames:
        frames = super().forward(frames)
        return frames.with_values(all_pole_cepstra(frames.values, self.poles, self.cepstra, self.lifter))


def all_pole_cepstra(
    loudness: Float[Tensor, "frames bands"], poles: int, count: int, lifter: int
) -> Float[Tensor, "frames count+1"]:
    """Fit an all-pole model to each frame, and return its liftered cepstra c1 to c`count`, then c0."""
    to_autocorrelations = _cosines(poles, loudness.shape[1]).to(loudness.device)
    polynomial, gain = _levinson(to_autocorrelations @ loudness.T.double())
    order = torch.arange(1, count + 1, device=gain.device)[:, None]
    weights = 1 + lifter / 2 * torch.sin(math.pi * order / lifter) if lifter else 1
    return torch.cat([weights * _cepstra(polynomial, count), gain.log()[None]]).T.float().contiguous()


def loudness_weights(hertz: Float[Tensor, " bands"]) -> Float[Tensor, " bands"]:
    """The equal-loudness curve at these frequencies."""
    square = hertz.square()
    return (square / (square + 1.6e5)).square() * (square + 1.44e6) / (square + 9.61e6)


@lru_cache
def _equal_loudness(bands: int, rate: float) -> Float[Tensor, " bands"]:
    return loudness_weights(700 * torch.expm1(torch.arange(1, bands + 1) / (bands + 1) * math.log1p(rate / 1400)))


@lru_cache
def _cosines(poles: int, bands: int) -> Float[Tensor, "poles+1 bands"]:
    """From bands to autocorrelations. The first and last bands are repeated at 0 Hz and half the sample rate."""
    spectra = torch.eye(bands, dtype=torch.float64)[[0, *range(bands), bands - 1]]
    return torch.fft.irfft(spectra, dim=0)[: poles + 1]


def _levinson(lags: Float[Tensor, "poles+1 frames"]) -> tuple[Float[Tensor, "poles frames"], Float[Tensor, " frames"]]:
    """The coefficients of A(z) after its leading 1, and the power of the residual."""
    polynomial = lags[:0]
    error = lags[0]
    for order in range(1, len(lags)):
        reflection = -(lags[order] + (polynomial.flip(0) * lags[1:order]).sum(0)) / error
        polynomial = torch.cat([polynomial + reflection * polynomial.flip(0), reflection[None]])
        error = error * (1 - reflection.square())
    return polynomial, error


def _cepstra(polynomial: Float[Tensor, "poles frames"], count: int) -> Float[Tensor, "count frames"]:
    cepstra = polynomial.new_zeros(count, polynomial.shape[1])
    cepstra[: len(polynomial)] = -polynomial[:count]
    for n in range(2, count + 1):
        for k in range(1, min(n - 1, len(polynomial)) + 1):
            cepstra[n - 1].addcmul_(polynomial[k - 1], cepstra[n - k - 1], value=(k - n) / n)
    return cepstra
