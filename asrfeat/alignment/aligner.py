"""A system that is made for the times of words, and not for telling them apart."""

from typing import Self

import torch
from jaxtyping import Float
from torch import Tensor

from asrfeat.alignment.habits import Habits
from asrfeat.frontend.base import FrontEnd
from asrfeat.hmm.acceptor import Pauses
from asrfeat.hmm.model import AcousticModel
from asrfeat.language.lexicon import Lexicon
from asrfeat.language.ngram import Ngram
from asrfeat.parts.part import Part
from asrfeat.search.options import SearchOptions
from asrfeat.systems.system import System

NARROW_RATE = 8000
# The power around 6.5 kHz, as a share of that near the top of the telephone band, under which the band is empty.
EMPTY = 1e-4
WINDOWS = 64


class Timing(Part, kind="timing"):
    """How the boundaries of phones are settled, once the phones are known.

    Each is its expectation under `model`, with the scores multiplied by `scale`. The window and the derivatives let
    speech show in the frames of a pause, so speech then starts `onset` seconds later and ends `offset` earlier.
    Last, any `habits` move each boundary to where one labeller would put it.
    """

    def __init__(
        self, model: AcousticModel, scale: float, onset: float, offset: float, habits: Habits | None = None
    ) -> None:
        super().__init__()
        self.model, self.scale, self.onset, self.offset = model, scale, onset, offset
        self.habits = habits


class Narrowband(Part, kind="narrowband"):
    """What stands in for an aligner's own parts, for audio with nothing above 4 kHz."""

    def __init__(self, frontend: FrontEnd, model: AcousticModel, timing: Timing) -> None:
        super().__init__()
        self.frontend, self.model, self.timing = frontend, model, timing


class Aligner(System, kind="aligner"):
    """Its `model` finds the words, their pronunciations and the pauses.

    Args:
        timing: finds their boundaries.
        narrowband: stands in for audio of the telephone band.

    The other arguments are those of `System`.
    """

    def __init__(
        self,
        sample_rate: int,
        frontend: FrontEnd,
        model: AcousticModel,
        lexicon: Lexicon,
        pauses: Pauses,
        search: SearchOptions,
        timing: Timing,
        narrowband: Narrowband | None = None,
        ngram: Ngram | None = None,
        rescoring: Ngram | None = None,
        compiled: bool = False,
    ) -> None:
        super().__init__(sample_rate, frontend, model, lexicon, pauses, search, ngram, rescoring, compiled)
        self.timing, self.narrowband = timing, narrowband

    def narrowed(self) -> Self:
        if self.narrowband is None:
            return self
        return self.replace(sample_rate=NARROW_RATE, narrowband=None, **self.narrowband.arguments())


def is_narrow(samples: Float[Tensor, " samples"], rate: int) -> bool:
    """Whether the audio has little more than the telephone band, at whatever rate it is stored."""
    size = round(0.032 * rate)
    if rate <= 9000 or len(samples) < size:
        return rate <= 9000
    windows = samples.unfold(0, size, max(size, len(samples) // (WINDOWS * (1 + len(samples) // (60 * rate)))))
    spectra = torch.fft.rfft(windows * torch.hann_window(size, device=samples.device))
    power = torch.view_as_real(spectra).square_().sum(0)
    inside, above = (
        power[low * size // rate : high * size // rate].mean() for low, high in ((2000, 3400), (5700, 7400))
    )
    return bool(above < EMPTY * inside)
