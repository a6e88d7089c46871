"""Taking long silences out of a waveform, so that they cannot rule its normalisation, and putting their time back."""

from dataclasses import dataclass, field

import numpy as np
import torch
from jaxtyping import Bool, Float, Int
from numpy.lib.stride_tricks import sliding_window_view
from torch import Tensor

from asrfeat.corpus.records import Interval, Utterance
from asrfeat.frontend.speech import Reader

STEP = 0.05  # seconds that each level is measured over
LONG, KEPT = 2.5, 0.3  # seconds: the shortest silence that is cut, and what stays of it beside the speech
SHARE, VERY_LONG = 0.35, 6.0  # with a smaller share of long silence, and none of so many seconds, nothing is cut
STEADY, FAINT = 12.0, 40.0  # dB: silence is as far under the speech and varies less, or else is very far under it
LOUDEST = 4  # steps; a shorter bang does not set the level of the speech


def runs(flags: Bool[np.ndarray, " items"]) -> Int[np.ndarray, "runs 2"]:
    """Where each run of True starts and ends."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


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
    """A reader of audio without its long silences. It remembers what it took out of each utterance."""

    read: Reader
    cuts: dict[str, Float[np.ndarray, "cuts 2"]] = field(default_factory=dict)  # in seconds

    def __call__(self, utterance: Utterance, sample_rate: int) -> Float[Tensor, " samples"]:
        samples = self.read(utterance, sample_rate)
        cuts = long_silences(samples, sample_rate)
        self.cuts[utterance.id] = cuts / sample_rate
        return torch.cat(samples.tensor_split(cuts.ravel().tolist())[::2]) if len(cuts) else samples

    def removed(self, utterance: Utterance) -> float:
        return float(np.diff(self.cuts[utterance.id]).sum())

    def restored(self, utterance: Utterance, interval: Interval) -> Interval:
        """From the times of the shortened audio to those of the whole."""
        if not len(cuts := self.cuts[utterance.id]):
            return interval
        removed = np.r_[0.0, np.cumsum(cuts[:, 1] - cuts[:, 0])]
        start, end = (time + removed[np.searchsorted(cuts[:, 0] - removed[:-1], time)] for time in interval[:2])
        return Interval(float(start), float(end), interval.label)
