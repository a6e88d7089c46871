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
LONG, KEPT = 2.5, 0.3  # seconds: the shortest silence that is cut, and what stays of it beside the speech
SHARE, VERY_LONG = 0.35, 6.0  # with a smaller share of long silence, and none of so many seconds, nothing is cut
STEADY, FAINT = 12.0, 40.0  # dB: silence is as far under the speech and varies less, or else is very far under it
LOUDEST = 4  # steps; a shorter bang does not set the level of the speech
SHORTEST_SPEECH = 0.1  # seconds


def long_silences(samples: Float[Tensor, " samples"], rate: int) -> Int[np.ndarray, "cuts 2"]:
    """The ranges of samples to take out."""
    step, width, kept = 2 * round(STEP * rate / 2), round(LONG / STEP) | 1, round(KEPT / STEP)
    if (steps := len(samples) // step) <= width:
        return np.empty((0, 2), np.int64)
    blocks = samples[: steps * step].reshape(steps, step).split(4096)
    power = torch.cat([block.diff().square_().mean(1) for block in blocks])  # the difference removes rumble
    level = 10 * np.log10(power.numpy(force=True) + 1e-10)
    loud, spans = np.partition(level, -LOUDEST)[-LOUDEST], sliding_window_view(level, width)
    top = spans.max(1)
    quiet = (top < loud - FAINT) | ((top < loud - STEADY) & (top < spans.min(1) + STEADY))
    silent = np.convolve(quiet, np.ones(width)) > 0
    cuts = runs(silent)
    if silent.mean() < SHARE and np.diff(cuts).max(initial=0) * STEP < VERY_LONG:
        return cuts[:0]
    cuts += np.where(cuts % steps == 0, [1, -1], [kept, -kept])
    return step * cuts


@dataclass(frozen=True)
class Shortener:
    """A reader of audio without its digital silence and long silences. It remembers each utterance's cuts."""

    read: Reader
    cuts: dict[str, Cuts] = field(default_factory=dict)
    silent: set[str] = field(default_factory=set)  # the utterances that are digital silence, but for a click at most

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
