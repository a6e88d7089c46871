"""Utterances with their features, and the way from audio files to them."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import chain, groupby, takewhile
from typing import Any

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from asrfeat.corpus.records import Utterance
from asrfeat.corpus.waveforms import without_offset, without_ranges
from asrfeat.errors import InputError
from asrfeat.formats.audio import Audio, read_audio
from asrfeat.frontend.base import Chain, FrontEnd
from asrfeat.frontend.frames import ROWS_AT_ONCE, Frames
from asrfeat.frontend.resample import resample
from asrfeat.frontend.spool import concatenated
from asrfeat.kernels.ragged import batches
from asrfeat.runtime import ranks
from asrfeat.runtime.precision import without_tf32
from asrfeat.runtime.progress import progress
from asrfeat.runtime.room import room_for
from asrfeat.runtime.stage import cached

SAMPLES_AT_ONCE = 1 << 22
SAMPLE_BYTES, ROW_BYTES = 1 << 9, 1 << 16  # of a GPU's memory, for each sample and each frame of a batch
FILES_AT_ONCE = 32
FILES_A_ROUND = 256  # between exchanges with other ranks
Reader = Callable[[Utterance, int], Float[Tensor, " samples"]]


@dataclass(frozen=True)
class Speech:
    """Utterances with their features.

    Attributes:
        utterances: In the order of the frames.
        frames: The features of all of them, end to end.
        skipped: The cause for each utterance that was left out, by its id.
    """

    utterances: tuple[Utterance, ...]
    frames: Frames
    skipped: dict[str, str] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.utterances)

    def __add__(self, other: "Speech") -> "Speech":
        a, b = (self._local(), other._local()) if self.frames.divided != other.frames.divided else (self, other)
        return Speech(a.utterances + b.utterances, Frames.join([a.frames, b.frames]), a.skipped | b.skipped)

    def _local(self) -> "Speech":
        """This rank's share of the utterances, marked as divided."""
        share = self.select(range(len(self))[self.frames.share()])
        return replace(share, frames=replace(share.frames, divided=True))

    @property
    def outline(self) -> "Speech":
        """All ranks' utterances. If the speech is divided, the frames have their lengths but no values."""
        return self._gathered if self.frames.divided else self

    @cached_property
    def _gathered(self) -> "Speech":
        frames = self.frames
        gather = self.frames.all_gather
        lengths = np.array(gather(frames.lengths.tolist()), np.int64)
        speakers = tuple(gather(frames.speakers))
        empty = Frames(frames.values.new_empty(lengths.sum(), 0), lengths, speakers, frames.rate, frames.start)
        return Speech(tuple(gather(self.utterances)), empty, dict(gather(list(self.skipped.items()))))

    def through(self, frontend: FrontEnd) -> "Speech":
        """The same utterances after a further stage."""
        frames = self.frames
        rows = room_for(ROWS_AT_ONCE // 4, ROW_BYTES, frames.values.device)  # a stage may widen them
        with torch.no_grad(), ranks.apart(frames.divided):
            for pools, stages in groupby(Chain([frontend]), lambda stage: stage.pools_speakers):
                run = Chain(stages)
                parts = list(batches(frames.lengths.tolist(), rows))
                frames = run(frames) if pools or len(parts) < 2 else Frames.join(map(run, map(frames.select, parts)))
        return replace(self, frames=replace(frames, divided=self.frames.divided))

    def select(self, rows: Sequence[int]) -> "Speech":
        return Speech(tuple(self.utterances[row] for row in rows), self.frames.select(rows), self.skipped)

    def without(self, causes: dict[str, str]) -> "Speech":
        kept = self.select([row for row, utterance in enumerate(self.utterances) if utterance.id not in causes])
        return replace(kept, skipped=self.skipped | causes)


def read_waveform(utterance: Utterance, sample_rate: int) -> Float[Tensor, " samples"]:
    audio = read_audio(utterance.audio, utterance.span, utterance.channel)
    return as_waveform(audio, utterance, sample_rate)


def as_waveform(audio: Audio, utterance: Utterance, sample_rate: int) -> Float[Tensor, " samples"]:
    """An utterance's audio as a front end takes it, whether it came from a file or from an array."""
    cuts = np.rint(np.reshape(utterance.cuts, (-1, 2)) * audio.rate).astype(np.int64)
    samples = without_ranges(audio.samples, cuts)
    if len(samples) == 0:
        raise InputError(f"{utterance.audio}: the audio is digital silence")
    samples = without_offset(samples, audio.rate)
    return resample(torch.from_numpy(samples), round(audio.rate * utterance.speed), sample_rate)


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

    make = _speech_in_parts if any(stage.costly for stage in local) else _speech
    speech = make(local, utterances, sample_rate, device, read)
    kept = speech.utterances
    speech = speech.through(Chain(stages[len(local.stages) :])) if kept else speech
    counts = zip(kept, speech.frames.lengths, strict=True)
    return speech.without({u.id: f"{u.audio}: the audio is shorter than one frame" for u, n in counts if n == 0})


def _speech(
    frontend: FrontEnd, utterances: Sequence[Utterance], sample_rate: int, device: torch.device | str, read: Reader
) -> Speech:
    # A cache key cannot describe what a custom reader does, so its features are never cached.
    custom_reader = None if read is read_waveform else read
    sources = _Sources(utterances) if custom_reader is None else utterances
    skipped, values, lengths, timing = _features(frontend, sources, sample_rate, str(device), custom_reader)
    if values.device.type != torch.device(device).type:  # from the cache, and perhaps too many for the device
        values = concatenated(rows.to(device) for rows in values.split(ROWS_AT_ONCE))
    kept = tuple(utterance for utterance in utterances if utterance.id not in skipped)
    frames = Frames(values, np.array(lengths, np.int64), tuple(utterance.voice for utterance in kept), *timing)
    return Speech(kept, frames, skipped)


def _speech_in_parts(
    frontend: FrontEnd, utterances: Sequence[Utterance], sample_rate: int, device: torch.device | str, read: Reader
) -> Speech:
    """Each part has its own entry in the cache, and only one is in memory at a time."""
    skipped: dict[str, str] = {}

    def parts() -> Iterator[Frames]:
        with progress("a pretrained encoder", len(utterances)) as advance:
            for start in range(0, len(utterances), FILES_AT_ONCE):
                part = _speech(frontend, utterances[start : start + FILES_AT_ONCE], sample_rate, device, read)
                skipped.update(part.skipped)
                advance(FILES_AT_ONCE)
                if part:
                    yield part.frames

    found = parts()
    if (first := next(found, None)) is None:
        return replace(_speech(frontend, (), sample_rate, device, read), skipped=skipped)
    frames = Frames.join(chain([first], found))
    return Speech(tuple(utterance for utterance in utterances if utterance.id not in skipped), frames, skipped)


def extract_local(
    frontend: FrontEnd, utterances: Sequence[Utterance], sample_rate: int, device: torch.device | str, read: Reader
) -> Speech:
    """Under torchrun, only this rank's speakers, so long as every rank has some."""
    if rows := ranks.local_groups([utterance.voice for utterance in utterances]):
        with ranks.apart():
            speech = extract(frontend, [utterances[row] for row in rows], sample_rate, device, read)
        if all(ranks.gather(len(speech) > 0)):
            return replace(speech, frames=replace(speech.frames, divided=True))
    return extract(frontend, utterances, sample_rate, device, read)


class _Sources(tuple[Utterance, ...]):
    """Utterances as far as their audio goes, so that an edited transcript keeps its features."""

    def contents(self) -> list[tuple[Utterance, str]]:
        silent = {"words": (), "speaker": "", "session": "", "gender": None, "phone_times": None, "word_times": None}
        return [(replace(utterance, **silent), str(utterance.audio)) for utterance in self]  # type: ignore[arg-type]


@cached("features")
def _features(
    frontend: FrontEnd, utterances: Sequence[Utterance], sample_rate: int, device: str, read: Reader | None
) -> Any:
    return _local_features(frontend, utterances, sample_rate, device, read or read_waveform)


@torch.no_grad()
@without_tf32()
def _local_features(
    frontend: FrontEnd, utterances: Sequence[Utterance], sample_rate: int, device: torch.device | str, read: Reader
) -> tuple[dict[str, str], Tensor, list[int], list[float]]:
    """The causes of what was skipped, and the values, lengths, rate and start of the rest."""
    skipped: dict[str, str] = {}
    is_costly = any(stage.costly for stage in Chain([frontend]))
    samples = SAMPLES_AT_ONCE if is_costly else room_for(SAMPLES_AT_ONCE, SAMPLE_BYTES, torch.device(device))

    def work(files: Sequence[Utterance], rows: slice) -> list[tuple[dict[str, str], list[Frames]]]:
        faults = dict[str, str]()
        parts = []
        for waveforms in _read_batches(files[rows], sample_rate, read, faults, samples):
            audio = Frames.of(waveforms, sample_rate)
            frames = frontend(audio.with_values(audio.values.to(device)))
            parts.append(frames.with_values(ranks.portable(frames.values)))
        return [(faults, parts)]

    def rounds(advance: Callable[[int], None]) -> Iterator[Frames]:
        for start in range(0, len(utterances), FILES_A_ROUND):
            files = utterances[start : start + FILES_A_ROUND]
            for faults, parts in ranks.shared_out(partial(work, files), [1] * len(files)):
                skipped.update(faults)
                yield from (part.with_values(part.values.to(device)) for part in parts)
            advance(len(files))

    with progress("features", len(utterances)) as advance:
        found = rounds(advance)
        if (first := next(found, None)) is None:
            return skipped, torch.zeros(0, 0, device=device), [], []
        frames = Frames.join(chain([first], found))
    return skipped, frames.values, frames.lengths.tolist(), [frames.rate, frames.start]


def _read_batches(
    utterances: Sequence[Utterance], sample_rate: int, read: Reader, skipped: dict[str, str], most_samples: int
) -> Iterator[list[Tensor]]:
    def attempt(utterance: Utterance) -> Tensor | InputError:
        try:
            return read(utterance, sample_rate)
        except InputError as error:
            return error

    waveforms = []
    samples = 0
    with ThreadPoolExecutor(torch.get_num_threads()) as pool:
        for start in range(0, len(utterances), FILES_AT_ONCE):
            files = utterances[start : start + FILES_AT_ONCE]
            for utterance, waveform in zip(files, pool.map(attempt, files), strict=True):
                if isinstance(waveform, InputError):
                    skipped[utterance.id] = str(waveform)
                    continue
                waveforms.append(waveform)
                samples += len(waveform)
                if samples >= most_samples:
                    yield waveforms
                    waveforms = []
                    samples = 0
    if waveforms:
        yield waveforms
