"""Features with all of HCopy's options that can be repeated, for models that were trained by HTK."""

import math
from functools import lru_cache
from typing import Literal

import torch
from jaxtyping import Float
from torch import Tensor

from asrfeat.errors import InputError
from asrfeat.frontend.base import FrontEnd
from asrfeat.frontend.deltas import Deltas
from asrfeat.frontend.frames import Frames
from asrfeat.frontend.mfcc import liftered_dct
from asrfeat.frontend.plp import all_pole_cepstra, loudness_weights
from asrfeat.frontend.spectrum import Analysis, log_energy
from asrfeat.kernels.reference.groups import max_by

Base = Literal["MFCC", "PLP", "FBANK", "MELSPEC"]


class HtkStatics(Analysis, kind="htk_statics"):
    """Cepstra or bands, then C0 and log energy if they are asked for. The defaults are HTK's; times are in seconds."""

    def __init__(
        self,
        base: Base = "MFCC",
        c0: bool = False,
        energy: bool = False,
        window: float = 0.0256,
        shift: float = 0.01,
        preemphasis: float = 0.97,
        centre: bool = False,  # each window loses its mean
        hamming: bool = True,
        double_fft: bool = False,
        use_power: bool = False,
        bands: int = 20,
        low: float = -1.0,  # hertz; below zero, there is no limit
        high: float = -1.0,
        cepstra: int = 12,
        lifter: int = 22,
        scale: float = 1.0,
        poles: int = 12,
        compression: float = 0.33,
        raw_energy: bool = True,
        normalise_energy: bool = True,
        energy_scale: float = 0.1,
        energy_range: float = 50.0,
    ) -> None:
        super().__init__(window, shift, preemphasis)
        self.base, self.c0, self.energy, self.centre, self.hamming = base, c0, energy, centre, hamming
        self.double_fft, self.use_power, self.bands, self.low, self.high = double_fft, use_power, bands, low, high
        self.cepstra, self.lifter, self.scale, self.poles, self.compression = cepstra, lifter, scale, poles, compression
        self.raw_energy, self.normalise_energy = raw_energy, normalise_energy
        self.energy_scale, self.energy_range = energy_scale, energy_range
        if c0 and not self._is_cepstral:
            raise InputError(f"{base} has no C0")
        if (base == "PLP" and poles > bands) or (base == "MFCC" and cepstra > bands):
            raise InputError(f"{bands} bands are too few for {poles if base == 'PLP' else cepstra} coefficients")

    @property
    def htk_kind(self) -> str:
        return self.base + "_0" * self.c0 + "_E" * self.energy

    @property
    def spectral_columns(self) -> int:
        """All but energy."""
        return self.cepstra + self.c0 if self._is_cepstral else self.bands

    @property
    def _is_cepstral(self) -> bool:
        return self.base in ("MFCC", "PLP")

    def analyse(self, windows: Float[Tensor, "frames samples"], rate: float) -> Float[Tensor, "frames dim"]:
        size, device = windows.shape[1], windows.device
        raw = windows - windows.mean(1, keepdim=True) if self.centre else windows
        shaped = raw - self.preemphasis * torch.cat([raw[:, :1], raw[:, :-1]], dim=1)
        if self.hamming:
            shaped *= torch.hamming_window(size, periodic=False, device=device)
        points = 1 << (size - 1).bit_length() + self.double_fft
        filters, centres = _filters(points, self.bands, rate, self.low, self.high)
        bands = torch.fft.rfft(shaped, points).abs().pow(1 + self.use_power) @ filters.to(device)
        if self.base == "PLP":
            loudness = (bands.clamp(min=1) * loudness_weights(centres).to(device)).pow(self.compression)
            values = all_pole_cepstra(loudness, self.poles, self.cepstra, self.lifter)
        else:
            values = bands if self.base == "MELSPEC" else bands.clamp(min=1).log()
        if self.base == "MFCC":
            c0 = math.sqrt(2 / self.bands) * values.sum(1, keepdim=True)
            values = torch.cat([values @ liftered_dct(self.bands, self.cepstra, self.lifter).to(device), c0], dim=1)
        values = self.scale * values[:, : self.spectral_columns] if self._is_cepstral else values
        return torch.cat([values, log_energy(raw if self.raw_energy else shaped)], dim=1) if self.energy else values

    def forward(self, frames: Frames) -> Frames:
        frames = super().forward(frames)
        if self.energy and self.normalise_energy:
            energy, owners = frames.values[:, -1], frames.owners()
            below_peak = energy - max_by(energy, owners, len(frames))[owners]
            energy.copy_(1 + self.energy_scale * below_peak.clamp(min=-self.energy_range * math.log(10) / 10))
        return frames


class HtkDifferences(FrontEnd, kind="htk_differences"):
    """Appends a derivative for each of `widths`: a regression or, if `simple`, the slope between the window's ends.

    With `drop_last` the last static coefficient goes, as energy does under _N.
    """

    def __init__(self, widths: list[int], simple: bool = False, drop_last: bool = False) -> None:
        super().__init__()
        self.widths, self.simple, self.drop_last = widths, simple, drop_last

    @property
    def htk_kind(self) -> str:
        return "_D_A_T"[: 2 * len(self.widths)] + "_N" * self.drop_last

    def forward(self, frames: Frames) -> Frames:
        streams, (first, last) = [frames.values], frames.bounds()
        row = torch.arange(len(first), device=first.device)
        for width in self.widths:
            values = streams[-1]
            if self.simple:
                streams.append((values[last.minimum(row + width)] - values[first.maximum(row - width)]) / (2 * width))
            else:
                streams.append(Deltas(1, width)(frames.with_values(values)).values[:, frames.dim :])
        return frames.with_values(torch.cat([streams[0][:, : frames.dim - self.drop_last], *streams[1:]], dim=1))


@lru_cache
def _filters(
    points: int, bands: int, rate: float, low: float, high: float
) -> tuple[Float[Tensor, "bins bands"], Float[Tensor, " bands"]]:
    """Mel triangles between two frequencies, and their centres in hertz."""
    if max(low, 0) >= (high if high >= 0 else rate / 2):
        raise InputError(f"the band from {low:g} to {high:g} Hz is empty at a sample rate of {rate:g} Hz")
    step = 1e7 / int(1e7 / rate + 1e-6) / points  # HTK cuts the sample period to whole 100 ns
    bins = torch.arange(points // 2 + 1, dtype=torch.float64)
    start, end = (math.log1p(hertz / 700) for hertz in (max(low, 0), high if high >= 0 else step * points / 2))
    position = (torch.log1p(bins * step / 700) - start) / (end - start) * (bands + 1)
    triangles = (1 - (position[:, None] - torch.arange(1, bands + 1)).abs()).clamp(min=0)
    # It also leaves out the bin that is nearest to each limit.
    inside = (bins > int(max(low, 0) / step + 0.5)) & (
        bins < min(int(high / step + 0.5) if high >= 0 else points, points // 2)
    )
    centres = 700 * torch.expm1(start + (end - start) * torch.arange(1, bands + 1) / (bands + 1))
    return (triangles * inside[:, None]).float(), centres
