"""Seeded mixing of noise into speech, at a signal-to-noise ratio that is measured on the speech and not its pauses."""

import hashlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Literal

import numpy as np
from jaxtyping import Float

from asrfeat.corpus.download import data_folder
from asrfeat.corpus.paths import child, children, recordings
from asrfeat.corpus.records import Corpus
from asrfeat.errors import InputError
from asrfeat.formats.audio import read_audio

Samples = Float[np.ndarray, " samples"]
Sounds = Mapping[str, Samples]

GENERATED = "generated"
GENERATED_SECONDS = 30
SHORTEST_SECONDS = 1.0
STRETCHES = {"train": (0.0, 0.6), "dev": (0.6, 0.75), "test": (0.75, 1.0)}  # fractions of each seen recording
ACTIVITY_WINDOW = 0.02  # seconds
ACTIVITY_MARGIN = 16.0  # dB under the active level, below which a window is a pause
SILENT = 1e-12  # power
# Hz and dB: the band and the rising slope of a telephone handset, the kind of mismatch in Aurora-2's set C.
HANDSET = ((0, -45), (100, -30), (200, -14), (300, -8), (500, -5), (1000, -3), (2000, 0), (3000, 4), (3400, 2))
HANDSET_STOP = 4000, -30


@dataclass(frozen=True)
class Noises:
    """Recordings of noise, each as [samples] at the corpus's sample rate.

    Attributes:
        seen: by name, the noises that training may use.
        unseen: by name, the noises that only tests use.
    """

    seen: Sounds
    unseen: Sounds

    def seen_in(self, split: Literal["train", "dev", "test"]) -> Sounds:
        """The stretch of each seen noise that belongs to a split. No two splits share a sample."""
        start, end = STRETCHES[split]
        return {name: sound[int(start * len(sound)) : int(end * len(sound))] for name, sound in self.seen.items()}


@dataclass(frozen=True)
class Condition:
    """A way to add noise. Each utterance draws one of the sounds, a starting point in it, and one of the ratios.

    The draws depend only on the seed and the utterance's name, so conditions that differ in ratio share their noise.

    Attributes:
        sounds: the noises by name, each as [samples].
        snrs: the signal-to-noise ratios, in dB. None adds no noise.
        seed: the seed of the draws.
        channel: whether speech and noise both pass through a telephone handset's filter before they are measured.
    """

    sounds: Sounds
    snrs: Sequence[float | None]
    seed: int = 0
    channel: bool = False

    def apply(self, speech: Samples, rate: int, name: str) -> Samples:
        """Add noise to the speech of the utterance `name`. The result is not clipped, and may exceed full scale."""
        random = seeded(self.seed, name)
        sound = self.sounds[sorted(self.sounds)[random.integers(len(self.sounds))]]
        noise = sound.take(random.integers(len(sound)) + np.arange(len(speech)), mode="wrap")
        snr = self.snrs[int(random.integers(len(self.snrs)))]
        if self.channel:
            speech = handset(speech, rate)
            noise = handset(noise, rate)
        if snr is None:
            return speech
        # The floor bounds the gain where the stretch that was drawn is a silent gap in the recording.
        noise_power = max(float(noise.var(dtype=np.float64)), SILENT)
        gain = math.sqrt(active_power(speech, rate) / noise_power / 10 ** (snr / 10))
        return speech + noise * np.float32(gain)


def seeded(seed: int, name: str) -> np.random.Generator:
    return np.random.default_rng([seed, *hashlib.sha256(name.encode(errors="replace")).digest()[:16]])


def window_powers(samples: Samples, rate: int) -> Float[np.ndarray, " windows"]:
    """The power of each short window, without its constant offset."""
    size = min(len(samples), round(ACTIVITY_WINDOW * rate))
    return samples[: len(samples) // size * size].reshape(-1, size).var(axis=1, dtype=np.float64)


def active_power(speech: Samples, rate: int) -> float:
    """The mean power of the windows that are within a margin of that same mean, so that pauses do not count."""
    powers = window_powers(speech, rate)
    while not (active := powers >= powers.mean() / 10 ** (ACTIVITY_MARGIN / 10)).all():
        powers = powers[active]
    return float(powers.mean())


def handset(samples: Samples, rate: int) -> Samples:
    taps = _handset_taps(rate)
    return np.convolve(samples, taps)[len(taps) // 2 :][: len(samples)]


@lru_cache
def _handset_taps(rate: int) -> Samples:
    half = round(0.008 * rate)
    gain = np.interp(np.linspace(0, rate / 2, 8 * half + 1), *np.array([*HANDSET, HANDSET_STOP]).T)
    response = np.roll(np.fft.irfft(10 ** (gain / 20)), half)[: 2 * half + 1]
    return (response * np.hamming(len(response))).astype(np.float32)


def load_noises(source: Path | str | None, corpus: Corpus) -> Noises:
    """Read the noises from a folder that holds seen/ and unseen/, or synthesise them if `source` is "generated".

    With no source, a synthetic corpus gets generated noise, and any other gets the folder `noise` among the corpora.
    """
    if source == GENERATED or (source is None and corpus.synthetic):
        return _generated(corpus.sample_rate)
    root = data_folder() / "noise" if source is None else Path(source).expanduser()
    try:
        if not root.is_dir():
            raise InputError(
                f"{root}: no such folder. Put recordings of noise in its seen/ and unseen/, "
                f"or give another folder or '{GENERATED}' as the noise"
            )
        return Noises(*(_read_sounds(root, part, corpus.sample_rate) for part in ("seen", "unseen")))
    except OSError as error:
        raise InputError(f"{error.filename or root}: {error.strerror or error}") from error


def _read_sounds(root: Path, part: str, rate: int) -> Sounds:
    folder = child(root, part) or root / part
    files = recordings(children(folder))
    if not files:
        raise InputError(f"{folder}: holds no audio; a noise folder needs recordings in both seen/ and unseen/")
    return {name: _read_sound(path, rate) for name, path in files.items()}


def _read_sound(path: Path, rate: int) -> Samples:
    samples, file_rate = read_audio(path)
    if len(samples) < SHORTEST_SECONDS * file_rate:
        raise InputError(
            f"{path}: a noise must last {SHORTEST_SECONDS:g} s or more, not {len(samples) / file_rate:.2f}"
        )
    for start, end in STRETCHES.values():
        first = int(start * len(samples))
        last = int(end * len(samples))
        if samples[first:last].var(dtype=np.float64) < SILENT:
            span = f"{first / file_rate:.1f} to {last / file_rate:.1f} s"
            raise InputError(f"{path}: is silent from {span}, so no gain can bring it to a signal-to-noise ratio")
    samples = samples - samples.mean()
    if file_rate != rate:
        from scipy.signal import resample_poly  # slow to import

        samples = resample_poly(samples, rate, file_rate)
    return samples.astype(np.float32)


def _generated(rate: int) -> Noises:
    """Gaussian noises of different colours, some of which swell and fade."""
    count = GENERATED_SECONDS * rate
    hertz = np.fft.rfftfreq(count, 1 / rate)
    time = np.arange(count) / rate

    def sound(name: str, slope: float, knee: float, swell: float = 0.0) -> tuple[str, Samples]:
        white = seeded(0, name).standard_normal(count)
        coloured = np.fft.irfft(np.fft.rfft(white) * (1 + hertz / knee) ** slope)
        swelling = coloured * (1 + 0.6 * np.sin(2 * np.pi * swell * time))
        return name, (0.1 * swelling / swelling.std()).astype(np.float32)

    seen = sound("white", 0, 1), sound("pink", -0.5, 50), sound("murmur", -1.5, 800, swell=3.0)
    unseen = sound("rumble", -1, 100), sound("hiss", 0.5, 500), sound("surf", -0.7, 400, swell=0.4)
    return Noises(dict(seen), dict(unseen))
