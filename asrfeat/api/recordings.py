"""Audio as a caller gives it: files, arrays and tensors."""

import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from asrfeat.corpus.records import Utterance
from asrfeat.errors import InputError
from asrfeat.formats.audio import MAX_RATE, MIN_RATE, Audio, audio_info, audio_seconds, mixed_down
from asrfeat.frontend.base import FrontEnd
from asrfeat.frontend.speech import Reader, Speech, as_waveform, extract, read_waveform

Samples = np.ndarray | Tensor
Source = str | os.PathLike[str] | Samples | tuple[Samples, int]
FILES_AT_ONCE = 256
LOUDEST = 8.0  # processed audio can overshoot 1 a little, but a peak above this means that the scale is wrong
MOST_CHANNELS = 64


@dataclass(frozen=True)
class Recordings:
    """Utterances whose audio is in files or in memory.

    Attributes:
        utterances: All of them.
        held: The samples and the rate of those that are in memory, by id.
    """

    utterances: Sequence[Utterance]
    held: dict[str, Audio] = field(default_factory=dict)

    @staticmethod
    def of(sources: Sequence[Source], rate: int | None = None, same_speaker: bool = False) -> "Recordings":
        """A file's id is its path as given. A file that is given twice is one utterance."""
        utterances, held = {}, {}
        for name, source in zip(ids(sources), sources, strict=True):
            if not isinstance(source, str | os.PathLike):
                held[name] = _waveform(name, *(source if is_pair(source) else (source, rate)))  # type: ignore[misc]
            utterances[name] = Utterance(name, Path(name), (), "" if same_speaker else name)
        return Recordings(list(utterances.values()), held)

    def read(self, utterance: Utterance, sample_rate: int) -> Float[Tensor, " samples"]:
        if utterance.id in self.held:
            return as_waveform(self.held[utterance.id], utterance, sample_rate)
        return read_waveform(utterance, sample_rate)

    def reader(self, utterance: Utterance, sample_rate: int) -> Callable[[], tuple[Float[Tensor, " samples"], int]]:
        """A function that reads the samples and their rate later. It does not keep the other recordings in memory."""
        held = {utterance.id: self.held[utterance.id]} if utterance.id in self.held else {}
        return partial(Recordings([utterance], held)._with_rate, utterance, sample_rate)

    def _with_rate(self, utterance: Utterance, sample_rate: int) -> tuple[Float[Tensor, " samples"], int]:
        return self.read(utterance, sample_rate), sample_rate

    def part(self, utterance: Utterance, start: float, end: float) -> "Recordings":
        """Of an utterance that is a whole recording, only the seconds from `start` to `end`."""
        if utterance.id not in self.held:
            return Recordings([replace(utterance, span=(start, end))])
        samples, rate = self.held[utterance.id]
        return Recordings([utterance], {utterance.id: Audio(samples[round(start * rate) : round(end * rate)], rate)})

    def seconds(self, utterance: Utterance) -> float:
        if utterance.id in self.held:
            samples, rate = self.held[utterance.id]
            return len(samples) / rate
        return audio_seconds(utterance.audio, utterance.span)

    def through(
        self, frontend: FrontEnd, sample_rate: int | None, device: torch.device, read: Reader | None = None
    ) -> Iterator[Speech]:
        """The features, in batches that keep each speaker whole. With no sample rate, each file keeps its own."""
        one_per_speaker = len({utterance.speaker for utterance in self.utterances}) == len(self.utterances)
        size = FILES_AT_ONCE if one_per_speaker else len(self.utterances)
        for start in range(0, len(self.utterances), size):
            by_rate: dict[int, list[Utterance]] = {}
            for utterance in self.utterances[start : start + size]:
                try:
                    rate = sample_rate or audio_info(utterance.audio).rate
                except InputError:
                    rate = 0  # reading it will name the cause
                by_rate.setdefault(rate, []).append(utterance)
            for rate, utterances in by_rate.items():
                yield extract(frontend, utterances, rate, device, read or self.read)


def ids(sources: Sequence[Source]) -> list[str]:
    return [os.fspath(s) if isinstance(s, str | os.PathLike) else f"<array {n}>" for n, s in enumerate(sources)]


def is_pair(source: Any) -> bool:
    return isinstance(source, tuple) and len(source) == 2 and isinstance(source[1], Real)


def _waveform(name: str, samples: Any, rate: Any) -> Audio:
    """Checked mono samples. Integers are scaled by their type, and channels, on either axis, are mixed as a file's."""
    if not isinstance(samples, np.ndarray | Tensor):
        raise InputError(f"{name}: audio is a path, an array or a tensor, not a {type(samples).__name__}")
    if rate is None:
        raise InputError(f"{name}: samples need their rate: give rate=16000, or the pair (samples, 16000)")
    if not (isinstance(rate, Real) and MIN_RATE <= float(rate) <= MAX_RATE):
        raise InputError(f"{name}: the rate {rate} is not between {MIN_RATE:,} and {MAX_RATE:,} samples a second")
    if isinstance(samples, Tensor):
        samples = (samples.float() if samples.is_floating_point() else samples).numpy(force=True)
    kind, size = samples.dtype.kind, samples.dtype.itemsize
    if kind != "f" and (kind, size) not in (("i", 2), ("i", 4), ("u", 1)):
        raise InputError(f"{name}: samples of type {samples.dtype} have no known scale; give floats in [-1, 1]")
    if samples.size == 0 or samples.ndim not in (1, 2) or (samples.ndim == 2 and min(samples.shape) > MOST_CHANNELS):
        raise InputError(f"{name}: expected samples, perhaps with a few channels, not the shape {list(samples.shape)}")
    values = samples.astype(np.float32)
    if kind != "f":
        values = values / 2 ** (8 * size - 1) - (kind == "u")
    if not np.isfinite(values).all():
        raise InputError(f"{name}: holds samples that are NaN or infinite")
    if (peak := np.abs(values).max()) > LOUDEST:
        raise InputError(f"{name}: floats must lie in [-1, 1], and these reach {peak:g}; divide 16-bit values by 32768")
    if values.ndim == 2:
        channels_first = len(values) <= values.shape[1]
        values = mixed_down(values.T if channels_first else values)
    return Audio(values, round(float(rate)))
