"""What the two audio decoders share: the interface of an open recording, and the limits on it."""

from typing import Protocol

import numpy as np
from jaxtyping import Float32

MAX_SECONDS = 4 * 3600
MAX_SAMPLES = MAX_SECONDS * 48_000
MIN_RATE, MAX_RATE = 1000, 768_000


class BadAudio(Exception):
    """Why a recording cannot be read. The caller adds the file's name to the message."""


class Sound(Protocol):
    """An open recording. `length` counts the samples of one channel, and `subtype` is libsndfile's name for them."""

    @property
    def samplerate(self) -> int: ...
    @property
    def channels(self) -> int: ...
    @property
    def length(self) -> int: ...
    @property
    def subtype(self) -> str: ...
    def take(self, start: int, stop: int) -> Float32[np.ndarray, "samples channels"]: ...


def check_rate(rate: int) -> None:
    if not MIN_RATE <= rate <= MAX_RATE:
        raise BadAudio(f"its sample rate of {rate} Hz is outside {MIN_RATE} to {MAX_RATE} Hz")


def check_length(samples: int, rate: int) -> None:
    limit = min(MAX_SECONDS * rate, MAX_SAMPLES)
    if samples > limit:
        raise BadAudio(f"longer than the limit of {limit / rate / 3600:.3g} hours at {rate} Hz; split it into parts")
