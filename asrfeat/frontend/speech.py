"""Utterances with their features, and the way from audio files to them."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from itertools import takewhile

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from asrfeat.corpus.records import Utterance
from asrfeat.errors import InputError
from asrfeat.formats.audio import read_audio
from asrfeat.frontend.base import Chain, FrontEnd
from asrfeat.frontend.frames import Frames
from asrfeat.frontend.resample import resample
from asrfeat.progress import progress

SAMPLES_AT_ONCE = 1 << 22
FILES_AT_ONCE = 32
Reader = Callable[[Utterance, int], Float[Tensor, " samples"]]


@dataclass(frozen=True)
class Speech:
    utterances: tuple[Utterance, ...]
    frames: Frames
    skipped: dict[str, str] = field(default_factory=dict)  # the id of each utterance that was left out, and the cause

    def __len__(self) -> int:
        return len(self.utterances)

    def __add__(self, other: "Speech") -> "Speech":
        frames = Frames.join([self.frames, other.frames])
        return Speech(self.utterances + other.utterances, frames, self.skipped | other.skipped)

    def through(self, frontend: FrontEnd) -> "Speech":
        """The same utterances after a further stage."""
        with torch.no_grad():
            return replace(self, frames=frontend(self.frames))

    def select(self, rows: Sequence[int]) -> "Speech":
        return Speech(tuple(self.utterances[row] for row in rows), self.frames.select(rows), self.skipped)

    def without(self, causes: dict[str, str]) -> "Speech":
        kept = self.select([row for row, utterance in enumerate(self.utterances) if utterance.id not in causes])
        return replace(kept, skipped=self.skipped | causes)


def read_waveform(utterance: Utterance, sample_rate: int) -> Float[Tensor, " samples"]:
    audio = read_audio(utterance.audio, utterance.span, utterance.channel)
    return resample(torch.from_numpy(audio.samples), audio.rate, sample_rate)


def extract(
    frontend: FrontEnd,
    utterances: Sequence[Utterance],
    sample_rate: int,
    device: torch.device | str = "cpu",
    read: Reader = read_waveform,
) -> Speech:
    """Features of every utterance that has usable audio. The others are listed in `skipped`.

    Audio is held only a batch at a time, up to the first stage that needs whole speakers.
    """
    stages = list(Chain([frontend]))
    local = Chain(takewhile(lambda stage: not stage.pools_speakers, stages))
    parts, skipped = [], dict[str, str]()
    with torch.no_grad(), progress("features", len(utterances)) as advance:
        for batch, waveforms in _read_batches(utterances, sample_rate, read, skipped):
            frames = Frames.of(waveforms, sample_rate, [utterance.speaker for utterance in batch])
            parts.append(Speech(tuple(batch), local(frames.with_values(frames.values.to(device)))))
            advance(len(batch))
    if not parts:
        return Speech((), Frames(torch.zeros(0, 0, device=device), np.zeros(0, np.int64), ()), skipped)
    kept = tuple(utterance for part in parts for utterance in part.utterances)
    speech = Speech(kept, Frames.join([part.frames for part in parts]), skipped)
    speech = speech.through(Chain(stages[len(local.stages) :]))
    lengths = zip(kept, speech.frames.lengths, strict=True)
    return speech.without({u.id: f"{u.audio}: the audio is shorter than one frame" for u, n in lengths if n == 0})


def _read_batches(
    utterances: Sequence[Utterance], sample_rate: int, read: Reader, skipped: dict[str, str]
) -> Iterator[tuple[list[Utterance], list[Tensor]]]:
    def attempt(utterance: Utterance) -> Tensor | InputError:
        try:
            return read(utterance, sample_rate)
        except InputError as error:
            return error

    batch, waveforms, samples = [], [], 0
    with ThreadPoolExecutor(torch.get_num_threads()) as pool:
        for start in range(0, len(utterances), FILES_AT_ONCE):
            some = utterances[start : start + FILES_AT_ONCE]
            for utterance, waveform in zip(some, pool.map(attempt, some), strict=True):
                if isinstance(waveform, InputError):
                    skipped[utterance.id] = str(waveform)
                    continue
                batch.append(utterance)
                waveforms.append(waveform)
                samples += len(waveform)
                if samples >= SAMPLES_AT_ONCE:
                    yield batch, waveforms
                    batch, waveforms, samples = [], [], 0
    if batch:
        yield batch, waveforms
