"""Taking silences out of a waveform, so that they are left out of its mean and variance."""

from dataclasses import dataclass, field, replace

import numpy as np
import torch
from jaxtyping import Float, Int
from numpy.lib.stride_tricks import sliding_window_view
from torch import Tensor

from asrfeat.corpus.records import Utterance
from asrfeat.corpus.waveforms import digital_silences, without_ranges
from asrfeat.errors import InputError
from asrfeat.frontend.cuts import Cuts
from asrfeat.frontend.speech import Reader
from asrfeat.kernels.ragged import runs

STEP = 0.05  # seconds that each level is measured over
SHORTEST_CUT = 2.5  # seconds; a shorter silence is never cut
MARGIN = 0.3  # seconds of a silence that stay beside the speech
# Nothing is cut unless long silences make up this share of the recording, or one of them lasts this many seconds.
LEAST_SHARE, VERY_LONG = 0.35, 6.0
STEADY = 12.0  # dB; a stretch is silent if it is this far under the speech and varies by less than this
FAINT = 40.0  # dB; a stretch that is this far under the speech is silent however much it varies
LOUDEST = 4  # the speech's level is that of the fourth loudest step, so that a short bang does not set it
SHORTEST_SPEECH = 0.1  # seconds


def long_silences(samples: Float[Tensor, " samples"], rate: int) -> Int[np.ndarray, "cuts 2"]:
    """The start and end of each long silence that should be taken out, in samples."""
    step = 2 * round(STEP * rate / 2)  # in samples
    width = round(SHORTEST_CUT / STEP) | 1  # in steps, as are `margin` and `cuts`
    margin = round(MARGIN / STEP)
    steps = len(samples) // step
    if steps <= width:
        return np.empty((0, 2), np.int64)
    blocks = samples[: steps * step].reshape(steps, step).split(4096)
    power = torch.cat([block.diff().square_().mean(1) for block in blocks])  # the difference removes rumble
    level = 10 * np.log10(power.numpy(force=True) + 1e-10)
    speech_level = np.partition(level, -LOUDEST)[-LOUDEST]
    windows = sliding_window_view(level, width)
    peak = windows.max(1)
    is_faint = peak < speech_level - FAINT
    is_steady = (peak < speech_level - STEADY) & (peak < windows.min(1) + STEADY)
    silent = np.convolve(is_faint | is_steady, np.ones(width)) > 0  # every step of such a window
    cuts = runs(silent)
    if silent.mean() < LEAST_SHARE and np.diff(cuts).max(initial=0) * STEP < VERY_LONG:
        return cuts[:0]
    # One step stays at either end of the recording, and the margin stays beside speech.
    cuts += np.where(cuts % steps == 0, [1, -1], [margin, -margin])
    return step * cuts


@dataclass(frozen=True)
class Shortener:
    """A reader of audio that takes out digital silence and long silences, and remembers where they were.

    Attributes:
        read: the reader that supplies the whole audio.
        cuts: by utterance id, what was taken out, so that times can be restored.
        silent: the ids of the utterances that are all digital silence, but for a click at most.
    """

    read: Reader
    cuts: dict[str, Cuts] = field(default_factory=dict)
    silent: set[str] = field(default_factory=set)

    def __call__(self, utterance: Utterance, sample_rate: int) -> Float[Tensor, " samples"]:
        samples = self.read(replace(utterance, cuts=()), sample_rate).numpy()
        digital = digital_silences(samples, sample_rate)
        samples = without_ranges(samples, digital)
        if len(digital) and len(samples) < SHORTEST_SPEECH * sample_rate:
            self.silent.add(utterance.id)
            raise InputError(f"{utterance.audio}: too short to hold speech, once digital silence is left out")
        long = long_silences(torch.from_numpy(samples), sample_rate)
        self.cuts[utterance.id] = Cuts.of(digital / sample_rate, long / sample_rate)
        return torch.from_numpy(without_ranges(samples, long))
