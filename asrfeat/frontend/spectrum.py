"""Short-time analysis, shared by every front end that starts from a waveform. The conventions are HTK's."""

from dataclasses import replace

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from asrfeat.errors import InputError
from asrfeat.frontend.base import FrontEnd
from asrfeat.frontend.frames import Frames
from asrfeat.kernels.ragged import offsets, ranges

FULL_SCALE = 32768.0  # floors are set for 16-bit samples
FRAMES_AT_ONCE = {"cpu": 512}  # on a CPU, what stays in the cache
TINY = 1e-10


class Analysis(FrontEnd):
    """Cuts waveforms into windows, with no padding, and leaves `analyse` to turn each window into a vector.

    An utterance that is shorter than one window has no frames.

    Args:
        window: the window's length in seconds.
        shift: the frame shift in seconds.
        preemphasis: the coefficient k of the filter x[t] - k * x[t - 1].
    """

    def __init__(self, window: float, shift: float, preemphasis: float) -> None:
        super().__init__()
        if not (window > 0 and shift > 0):
            raise InputError(f"the window and the shift must be positive seconds, not {window} and {shift}")
        self.window = window
        self.shift = shift
        self.preemphasis = preemphasis

    def analyse(self, windows: Float[Tensor, "frames samples"], rate: float) -> Float[Tensor, "frames dim"]:
        raise NotImplementedError

    def forward(self, frames: Frames) -> Frames:
        size, step = (int(seconds * frames.rate + 1e-6) for seconds in (self.window, self.shift))
        if frames.dim != 1 or size < 2 or step < 1:
            raise InputError(f"{self.kind} needs waveforms, not {frames.dim} values at {frames.rate:g} a second")
        lengths = np.maximum(0, (frames.lengths - size) // step + 1)
        starts = np.repeat(offsets(frames.lengths)[:-1], lengths) + step * ranges(np.zeros_like(lengths), lengths)
        samples = frames.values[:, 0].float()
        if len(starts) == 0:
            values = self.analyse(samples.new_zeros(1, size), frames.rate)[:0]
        else:
            windows = samples.unfold(0, size, 1)
            blocks = frames.index(starts).split(FRAMES_AT_ONCE.get(samples.device.type, 1 << 16))
            values = torch.cat(
                [self.analyse(windows.index_select(0, block).mul_(FULL_SCALE), frames.rate) for block in blocks]
            )
        start = (size - step) / 2 / frames.rate
        return replace(frames, values=values, lengths=lengths, rate=frames.rate / step, start=start)

    def power(self, windows: Float[Tensor, "frames samples"]) -> Float[Tensor, "frames bins"]:
        """The power spectrum after pre-emphasis and a Hamming window, from 0 Hz to half the sample rate."""
        size = windows.shape[1]
        padded = windows.new_zeros(len(windows), 1 << (size - 1).bit_length())
        padded[:, 0] = windows[:, 0] * (1 - self.preemphasis)
        torch.sub(windows[:, 1:], windows[:, :-1], alpha=self.preemphasis, out=padded[:, 1:size])
        padded[:, :size] *= torch.hamming_window(size, periodic=False, device=windows.device)
        squares = torch.view_as_real(torch.fft.rfft(padded)).square_()
        return squares[..., 0] + squares[..., 1]


def log_energy(windows: Float[Tensor, "frames samples"]) -> Float[Tensor, "frames 1"]:
    return torch.linalg.vector_norm(windows, dim=1, keepdim=True).square().clamp(min=TINY).log()
