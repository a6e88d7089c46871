"""Simulated ways of recording, for training a model that must hold up on other people's tapes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float
from scipy.signal import fftconvolve

from asrfeat.corpus.noise import SILENT, Samples, active_power

REVERBERANT, NARROW, BABBLING, HUMMING = 0.5, 0.3, 0.15, 0.2  # the shares of the rooms that are so
DECAY_SECONDS = 0.1, 0.7  # in which the reverberation falls by 60 dB
HALL_SECONDS = 0.7, 2.4  # the same in a hall
HALL_SNR_DECIBELS = 20.0, 60.0  # a hall is quiet, so that its echoes are heard to their end
DIRECT_DECIBELS = 0.0, 18.0  # by which the direct sound is stronger than the reverberation
SNR_DECIBELS = 5.0, 45.0
CUTOFF_HERTZ = 3300.0, 7000.0
COLOUR_DECIBELS = 4.0  # the standard deviation of a filter's gain at each of `COLOUR_HERTZ`
COLOUR_HERTZ = 50, 150, 300, 600, 1200, 2400, 4800, 8000
NOISE_SECONDS = 4
TAPS = 256


@dataclass(frozen=True)
class Room:
    """A room with its noise, and the microphone in it.

    Attributes:
        rate: of the samples.
        echoes: the room's impulse response, which starts with the direct sound.
        noise: with a power of one. It is repeated as need be.
        snr: in dB.
        microphone: the taps of a filter with no delay at its middle, through which speech and noise both pass.
    """

    rate: int
    echoes: Samples
    noise: Samples
    snr: float
    microphone: Samples

    @staticmethod
    def drawn(random: np.random.Generator, rate: int, voices: Sequence[Samples], is_hall: bool = False) -> "Room":
        """`voices` are stretches of speech, from which babble is made."""
        cutoff = random.uniform(*CUTOFF_HERTZ) if random.random() < NARROW else rate
        microphone = _taps(random.normal(0, COLOUR_DECIBELS, len(COLOUR_HERTZ)), cutoff, rate)
        echoes = np.ones(1, np.float32)
        if is_hall or random.random() < REVERBERANT:
            echoes = _echoes(random, rate, random.uniform(*(HALL_SECONDS if is_hall else DECAY_SECONDS)))
        noise = _noise(random, rate, voices)
        return Room(rate, echoes, noise, random.uniform(*(HALL_SNR_DECIBELS if is_hall else SNR_DECIBELS)), microphone)

    def recorded(self, speech: Samples, random: np.random.Generator) -> Samples:
        """As long as the speech, and in time with it."""
        heard = fftconvolve(speech, self.echoes)[: len(speech)]
        noise = self.noise.take(random.integers(len(self.noise)) + np.arange(len(speech)), mode="wrap")
        gain = np.float32(np.sqrt(active_power(heard, self.rate) / 10 ** (self.snr / 10)))
        return fftconvolve(heard + gain * noise, self.microphone, "same").astype(np.float32)


def _echoes(random: np.random.Generator, rate: int, decay: float) -> Samples:
    time = np.arange(round(decay * rate)) / rate
    tail = random.standard_normal(len(time)) * 10 ** (-3 * time / decay) * (time > 0.003)
    tail = fftconvolve(tail, _taps(np.linspace(0, -random.uniform(0, 15), len(COLOUR_HERTZ)), rate, rate), "same")
    tail *= 10 ** (-random.uniform(*DIRECT_DECIBELS) / 20) / np.linalg.norm(tail)
    tail[0] = 1.0
    return tail.astype(np.float32)


def _noise(random: np.random.Generator, rate: int, voices: Sequence[Samples]) -> Samples:
    """Coloured noise that may swell and fade, with a few knocks, and perhaps with babble or a hum."""
    count = NOISE_SECONDS * rate
    time = np.arange(count) / rate
    slope = np.linspace(0, random.uniform(-40, 5), len(COLOUR_HERTZ))
    colour = _taps(slope + random.normal(0, COLOUR_DECIBELS, len(slope)), rate, rate)
    level = 1 + random.uniform(0, 0.5) * np.sin(2 * np.pi * random.integers(1, 12) * time / NOISE_SECONDS)
    for knock in random.uniform(0, NOISE_SECONDS, random.poisson(1.0)):
        level += random.uniform(1, 6) * np.exp(-np.abs(time - knock) / random.uniform(0.002, 0.03))
    noise = _unit(fftconvolve(random.standard_normal(count) * level, colour, "same"))
    if random.random() < HUMMING:
        harmonics = random.choice([50, 60]) * np.arange(1, 8)[:, None]
        noise += 2 * _unit(random.exponential(size=len(harmonics)) ** 2 @ np.sin(2 * np.pi * harmonics * time))
    if voices and random.random() < BABBLING:
        talkers = (voices[number] for number in random.integers(len(voices), size=random.integers(3, 8)))
        starts = (talker.take(random.integers(len(talker)) + np.arange(count), mode="wrap") for talker in talkers)
        noise += 4 * _unit(np.sum([_unit(talk) for talk in starts], axis=0))
    return _unit(noise).astype(np.float32)


def _taps(decibels: Float[np.ndarray, " colours"], cutoff: float, rate: int) -> Samples:
    hertz = np.fft.rfftfreq(2 * TAPS, 1 / rate)
    gain = 10 ** (np.interp(hertz, COLOUR_HERTZ, decibels) / 20) * (hertz < cutoff)
    return (np.roll(np.fft.irfft(gain), TAPS // 2)[: TAPS + 1] * np.blackman(TAPS + 1)).astype(np.float32)


def _unit(samples: Float[np.ndarray, " samples"]) -> Float[np.ndarray, " samples"]:
    return samples / np.sqrt(max(samples.var(), SILENT))
