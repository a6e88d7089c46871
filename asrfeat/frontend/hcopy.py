"""Features with every option of HCopy that can be reproduced, for models that were trained by HTK."""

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
    """Cepstra or bands, then C0 and log energy if they are asked for. The defaults are HTK's.

    Args:
        base: the base of TARGETKIND.
        c0: whether to append C0 (_0).
        energy: whether to append log energy (_E).
        window: the window's length in seconds (WINDOWSIZE).
        shift: the frame shift in seconds (TARGETRATE).
        preemphasis: the pre-emphasis coefficient (PREEMCOEF).
        centre: whether each window's mean is subtracted (ZMEANSOURCE).
        hamming: whether a Hamming window is applied (USEHAMMING).
        double_fft: whether the FFT has twice as many points (DOUBLEFFT).
        use_power: whether the bands sum power in place of magnitude (USEPOWER).
        bands: the number of mel bands (NUMCHANS).
        low: where the bands start, in Hz. A negative value means no limit (LOFREQ).
        high: where they end, likewise (HIFREQ).
        cepstra: the number of cepstra, not counting C0 (NUMCEPS).
        lifter: the liftering coefficient, or 0 for none (CEPLIFTER).
        scale: a factor on the cepstra (CEPSCALE).
        poles: the order of PLP's all-pole model (LPCORDER).
        compression: PLP's exponent from intensity to loudness (COMPRESSFACT).
        raw_energy: whether energy is measured before pre-emphasis and windowing (RAWENERGY).
        normalise_energy: whether an utterance's peak log energy is moved to 1 (ENORMALISE).
        energy_scale: a factor on the normalised log energy (ESCALE).
        energy_range: how far under the peak the normalised energy is floored, in dB (SILFLOOR).
    """

    def __init__(
        self,
        base: Base = "MFCC",
        c0: bool = False,
        energy: bool = False,
        window: float = 0.0256,
        shift: float = 0.01,
        preemphasis: float = 0.97,
        centre: bool = False,
        hamming: bool = True,
        double_fft: bool = False,
        use_power: bool = False,
        bands: int = 20,
        low: float = -1.0,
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
        self.base = base
        self.c0 = c0
        self.energy = energy
        self.centre = centre
        self.hamming = hamming
        self.double_fft = double_fft
        self.use_power = use_power
        self.bands = bands
        self.low = low
        self.high = high
        self.cepstra = cepstra
        self.lifter = lifter
        self.scale = scale
        self.poles = poles
        self.compression = compression
        self.raw_energy = raw_energy
        self.normalise_energy = normalise_energy
        self.energy_scale = energy_scale
        self.energy_range = energy_range
        if c0 and not self._is_cepstral:
            raise InputError(f"{base} has no C0")
        if (base == "PLP" and poles > bands) or (base == "MFCC" and cepstra > bands):
            raise InputError(f"{bands} bands are too few for {poles if base == 'PLP' else cepstra} coefficients")

    @property
    def htk_kind(self) -> str:
        return self.base + "_0" * self.c0 + "_E" * self.energy

    @property
    def spectral_columns(self) -> int:
        """The number of output columns, not counting energy."""
        return self.cepstra + self.c0 if self._is_cepstral else self.bands

    @property
    def _is_cepstral(self) -> bool:
        return self.base in ("MFCC", "PLP")

    def analyse(self, windows: Float[Tensor, "frames samples"], rate: float) -> Float[Tensor, "frames dim"]:
        size = windows.shape[1]
        device = windows.device
        raw = windows - windows.mean(1, keepdim=True) if self.centre else windows
        shaped = raw - self.preemphasis * torch.cat([raw[:, :1], raw[:, :-1]], dim=1)
        if self.hamming:
            shaped *= torch.hamming_window(size, periodic=False, device=device)
        points = 1 << ((size - 1).bit_length() + self.double_fft)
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
        if self._is_cepstral:
            values = self.scale * values[:, : self.spectral_columns]
        if self.energy:
            values = torch.cat([values, log_energy(raw if self.raw_energy else shaped)], dim=1)
        return values

    def forward(self, frames: Frames) -> Frames:
        frames = super().forward(frames)
        if self.energy and self.normalise_energy:
            energy = frames.values[:, -1]
            owners = frames.owners()
            below_peak = energy - max_by(energy, owners, len(frames))[owners]
            energy.copy_(1 + self.energy_scale * below_peak.clamp(min=-self.energy_range * math.log(10) / 10))
        return frames


class HtkDifferences(FrontEnd, kind="htk_differences"):
    """Appends time derivatives as HTK computes them.

    Args:
        widths: for each derivative, the number of frames on either side (DELTAWINDOW, ACCWINDOW, THIRDWINDOW).
        simple: whether a derivative is the slope between the window's ends, and not a regression (SIMPLEDIFFS).
        drop_last: whether the last static coefficient is dropped, as energy is under _N.
    """

    def __init__(self, widths: list[int], simple: bool = False, drop_last: bool = False) -> None:
        super().__init__()
        self.widths = widths
        self.simple = simple
        self.drop_last = drop_last

    @property
    def htk_kind(self) -> str:
        return "_D_A_T"[: 2 * len(self.widths)] + "_N" * self.drop_last

    def forward(self, frames: Frames) -> Frames:
        streams = [frames.values]
        first, last = frames.bounds()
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
    # HTK also leaves out the bin that is nearest to each limit.
    low_bin = int(max(low, 0) / step + 0.5)
    high_bin = min(int(high / step + 0.5) if high >= 0 else points, points // 2)
    inside = (bins > low_bin) & (bins < high_bin)
    centres = 700 * torch.expm1(start + (end - start) * torch.arange(1, bands + 1) / (bands + 1))
    return (triangles * inside[:, None]).float(), centres
