"""A lower sample rate as a stage, so that wide-band speech can train a model of the telephone band."""

from typing import Annotated

from annotated_types import Ge

from asrfeat.frontend.base import FrontEnd
from asrfeat.frontend.frames import Frames
from asrfeat.frontend.resample import resample


class Downsample(FrontEnd, kind="downsample"):
    """Resamples waveforms.

    Args:
        rate: the new sample rate in Hz.
    """

    def __init__(self, rate: Annotated[int, Ge(4000)] = 8000) -> None:
        super().__init__()
        self.rate = rate

    def forward(self, frames: Frames) -> Frames:
        waveforms = [resample(waveform[:, 0], round(frames.rate), self.rate) for waveform in frames.split()]
        return Frames.of(waveforms, self.rate, frames.speakers)
