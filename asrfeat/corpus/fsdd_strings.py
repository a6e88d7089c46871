"""Strings of one to seven digits, joined from the single digits of FSDD. Each recording is used exactly once."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from io import BytesIO
from itertools import groupby, pairwise
from pathlib import Path

import numpy as np
import soundfile
from pydantic import NonNegativeInt

from asrfeat.corpus.fsdd import read_fsdd
from asrfeat.corpus.noise import Samples, seeded, window_powers
from asrfeat.corpus.records import Corpus, Interval, Utterance
from asrfeat.errors import InputError
from asrfeat.formats.atomic import atomic_file
from asrfeat.formats.audio import read_audio
from asrfeat.runtime.folders import cache_folder

LONGEST = 7  # digits, as in TIDIGITS
EDGE_SECONDS = 0.2, 0.4
PAUSE_SECONDS = 0.03, 0.2
PAUSE_CHANCE = 0.5
QUIETEST_PAUSE = 1 / 32768  # as an amplitude: one step of 16-bit audio
LOUDEST_PAUSE = 0.01  # as a fraction of the speech's amplitude: 40 dB under it
FADE_SECONDS = 0.002


def read_fsdd_strings(root: Path | None = None, seed: NonNegativeInt = 0) -> Corpus:
    """The audio is written under ASRFEAT_CACHE, in files named after their content."""
    digits = read_fsdd(root)
    notes = list(digits.notes)

    def readable(utterances: Sequence[Utterance]) -> Iterator[tuple[Utterance, Samples]]:
        for utterance in sorted(utterances, key=lambda u: (u.speaker, u.id)):
            try:
                samples, rate = read_audio(utterance.audio)
                if rate != digits.sample_rate:
                    raise InputError(f"{utterance.audio}: its sample rate is {rate} Hz, not {digits.sample_rate}")
                yield utterance, samples
            except InputError as error:
                notes.append(f"{error}; it is in no string")

    def strings(split: str) -> Iterator[Utterance]:
        for speaker, group in groupby(readable(getattr(digits, split)), key=lambda pair: pair[0].speaker):
            random = seeded(seed, f"{split} {speaker}")
            recordings = list(group)
            shuffled = [recordings[index] for index in random.permutation(len(recordings))]
            ends = np.cumsum(random.integers(1, LONGEST + 1, len(shuffled))).tolist()
            chunks = [shuffled[start:end] for start, end in pairwise([0, *ends]) if start < len(shuffled)]
            for number, chunk in enumerate(chunks):
                samples, spans = _join([sound for _, sound in chunk], digits.sample_rate, random)
                audio = _stored(samples, digits.sample_rate, cache_folder("fsdd_strings"))
                words = tuple(digit.words[0] for digit, _ in chunk)
                times = tuple(Interval(*span, word) for span, word in zip(spans, words, strict=True))
                first_digit, _ = chunk[0]
                name = f"{speaker}-{split}{number:03}"
                yield replace(first_digit, id=name, audio=audio, words=words, word_times=times)

    train, dev, test = (tuple(strings(split)) for split in ("train", "dev", "test"))
    return replace(digits, name="fsdd_strings", train=train, dev=dev, test=test, notes=tuple(notes))


def _join(
    sounds: Sequence[Samples], rate: int, random: np.random.Generator
) -> tuple[Samples, list[tuple[float, float]]]:
    """The string and the times of its digits. Pauses hold faint noise, as digital silence would give the joins away."""
    powers = [window_powers(sound, rate) for sound in sounds]
    background = min(np.median([power.min() for power in powers]), LOUDEST_PAUSE**2 * max(map(np.max, powers)))
    pauses = random.uniform(*PAUSE_SECONDS, len(sounds) + 1) * (random.random(len(sounds) + 1) < PAUSE_CHANCE)
    pauses[[0, -1]] = random.uniform(*EDGE_SECONDS, 2)
    gaps = [max(QUIETEST_PAUSE, background**0.5) * random.standard_normal(round(seconds * rate)) for seconds in pauses]
    pieces = [gaps[0]]
    spans = []
    for sound, gap in zip(sounds, gaps[1:], strict=True):
        start = sum(map(len, pieces))
        index = np.arange(len(sound))
        fade = np.minimum(1, (1 + np.minimum(index, index[::-1])) / (FADE_SECONDS * rate))
        pieces += [(sound - sound.mean()) * fade, gap]
        spans.append((start / rate, (start + len(sound)) / rate))
    return np.concatenate(pieces), spans


def _stored(samples: Samples, rate: int, folder: Path) -> Path:
    content = BytesIO()
    soundfile.write(content, np.rint(samples * 32768).clip(-32768, 32767).astype(np.int16), rate, format="WAV")
    path = folder / f"{hashlib.sha256(content.getvalue()).hexdigest()[:20]}.wav"
    if not (path.is_file() and path.read_bytes() == content.getvalue()):
        with atomic_file(path, "wb") as file:
            file.write(content.getvalue())
    return path
