"""Reading recordings as one channel. The format is recognised from the content, not from the file's name."""

import logging
import math
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import soundfile
from jaxtyping import Float32

from asrfeat.errors import InputError
from asrfeat.formats._containers import BadAudio, describe, inspect
from asrfeat.formats._files import AnyPath, reading
from asrfeat.formats._mpeg import without_decoder_messages

# For finding recordings in a folder. Reading never looks at the name.
AUDIO_SUFFIXES = (
    *(".wav", ".flac", ".sph", ".nist", ".wv1", ".wv2", ".aiff", ".aif", ".aifc", ".au", ".snd"),
    *(".w64", ".rf64", ".caf", ".ogg", ".oga", ".opus", ".mp3", ".mp2"),
)
MAX_SECONDS = 4 * 3600
MAX_SAMPLES = MAX_SECONDS * 48_000
MIN_RATE, MAX_RATE = 1000, 768_000

log = logging.getLogger(__name__)

_BLOCK = 2**21  # samples decoded at a time, so that a long recording is never held with all of its channels
_OVERSHOOT = 0.5  # seconds by which a span may pass the end, as in Kaldi
_SILENT = 1e-3  # power relative to the loudest channel: 30 dB down
_UNKNOWN_LENGTH = 2**40
_RUN_UP = 32 * 1152  # samples of MPEG audio that are decoded before a span, as a frame depends on those before it


class Audio(NamedTuple):
    """A recording as one channel.

    Attributes:
        samples: [samples], in [-1, 1].
        rate: the sample rate in Hz.
    """

    samples: Float32[np.ndarray, "samples"]
    rate: int


class AudioInfo(NamedTuple):
    """The size of a recording.

    Attributes:
        rate: the sample rate in Hz.
        frames: the number of samples in each channel.
        channels: the number of channels.
    """

    rate: int
    frames: int
    channels: int


def read_audio(path: AnyPath, span: tuple[float, float] | None = None, channel: int | None = None) -> Audio:
    """A recording, or the `span` of it from a start to an end in seconds (an end of -1 or infinity is the file's).

    `channel` counts from 0. Without it, the channels that are not silent are averaged.
    """
    with _open(path) as sound:
        start, stop = _bounds(span, sound.length, sound.samplerate)
        if channel is not None and not 0 <= channel < sound.channels:
            raise BadAudio(f"has no channel {channel}: it has {sound.channels}, counted from 0")
        samples = _one_channel(sound, start, stop, channel)
        if not sound.subtype.startswith("PCM"):
            _bring_into_range(path, samples, lossless=sound.subtype in ("FLOAT", "DOUBLE"))
        return Audio(samples, sound.samplerate)


def audio_seconds(path: AnyPath, span: tuple[float, float] | None = None) -> float:
    """The length in seconds of a recording or of a span of it, from the file's header."""
    info = audio_info(path)
    start, end = span or (0.0, -1.0)
    return min(end if end >= 0 else np.inf, info.frames / info.rate) - start


def audio_info(path: AnyPath) -> AudioInfo:
    """The size of a recording, as a rule from its header. Damage among the samples shows only in `read_audio`."""
    with _open(path) as sound:
        return AudioInfo(sound.samplerate, sound.length, sound.channels)


class _Decoder(soundfile.SoundFile):
    """A decoder that reads any range of samples, and raises `BadAudio` for one that is truncated or not finite."""

    length: int
    position = 0

    def seekable(self) -> bool:
        # Otherwise soundfile seeks after every read, which is slow in FLAC and fails if the length is unknown.
        return False

    def take(self, start: int, stop: int) -> Float32[np.ndarray, "samples channels"]:
        if start != self.position and self.subtype.startswith("MPEG"):
            with without_decoder_messages():
                self.seek(max(start - _RUN_UP, 0))
                self.read(min(start, _RUN_UP), dtype="float32")
        elif start != self.position and super().seekable():
            self.seek(start)
        elif start != self.position:  # GSM and the telephone ADPCMs
            self.read(start - self.position, dtype="int16")
        block = self.read(stop - start, dtype="float32", always_2d=True)
        self.position = start + len(block)
        if self.position < stop:
            raise BadAudio(f"truncated: the header promises {self.length:,} samples and they end at {self.position:,}")
        if not self.subtype.startswith("PCM") and not np.isfinite(block).all():
            first = start + np.isfinite(block).all(axis=1).argmin()
            raise BadAudio(f"holds samples that are NaN or infinite, the first at {first / self.samplerate:.3f} s")
        return block

    def pieces(self, start: int, stop: int) -> Iterator[tuple[int, Float32[np.ndarray, "samples channels"]]]:
        step = _BLOCK // self.channels
        for first in range(start, stop, step):
            yield first - start, self.take(first, min(first + step, stop))

    def count(self) -> int:
        """The length found by decoding everything."""
        total = 0
        block = np.empty((_BLOCK // self.channels, self.channels), np.float32)
        while decoded := len(self.read(out=block)):
            total += decoded
            _check_length(total, self.samplerate)
        return total


@contextmanager
def _open(path: AnyPath) -> Iterator[_Decoder]:
    with reading(path) as file:

        def decoder() -> _Decoder:
            # Given a name, libsndfile would guess from the suffix. It closes the descriptor even when it fails.
            (mended or file).seek(0)
            return _Decoder(mended or os.dup(file.fileno()))

        try:
            size = file.seek(0, os.SEEK_END)
            if size == 0:
                raise BadAudio("the file is empty")
            file.seek(0)
            mended = inspect(file, size)
            sound = decoder()
            try:
                if not MIN_RATE <= sound.samplerate <= MAX_RATE:
                    raise BadAudio(f"its sample rate of {sound.samplerate} Hz is outside {MIN_RATE} to {MAX_RATE} Hz")
                length = getattr(mended, "samples", None) or sound.frames
                if length >= _UNKNOWN_LENGTH:
                    length = sound.count()
                    sound.close()
                    sound = decoder()
                if length <= 0:
                    raise BadAudio("the recording is empty: it has a header and no samples")
                sound.length = length
                yield sound
            finally:
                sound.close()
        except BadAudio as fault:
            raise InputError(f"{path}: {fault}") from None
        except soundfile.LibsndfileError as error:
            raise InputError(f"{path}: {describe(file, error.error_string)}") from None


def _bounds(span: tuple[float, float] | None, length: int, rate: int) -> tuple[int, int]:
    start, stop = 0, length
    if span is not None:
        duration = length / rate
        begin = span[0]
        end = duration if span[1] in (-1, math.inf) else span[1]
        if begin >= duration or end > duration + _OVERSHOOT:
            raise BadAudio(f"the span {begin:g} to {end:g} s passes the end of the recording at {duration:g} s")
        if 0 <= begin < end:
            start = round(begin * rate)
            stop = min(round(end * rate), length)
        if not 0 <= begin < end or start == stop:
            raise BadAudio(f"the span {begin:g} to {end:g} s is empty or starts before 0")
    _check_length(stop - start, rate)
    return start, stop


def _check_length(samples: int, rate: int) -> None:
    limit = min(MAX_SECONDS * rate, MAX_SAMPLES)
    if samples > limit:
        raise BadAudio(f"longer than the limit of {limit / rate / 3600:.3g} hours at {rate} Hz; split it into parts")


def _one_channel(sound: _Decoder, start: int, stop: int, channel: int | None) -> Float32[np.ndarray, "samples"]:
    if sound.channels == 1:
        return sound.take(start, stop)[:, 0]
    # A short span is decoded once and held. A long one is decoded twice: to choose the channels, then to mix them.
    held = list(sound.pieces(start, stop)) if (stop - start) * sound.channels <= _BLOCK else None
    if channel is None:
        blocks = (block for _, block in held or sound.pieces(start, stop))
        chosen = _channels_to_mix(blocks)
    else:
        chosen = [channel]
    samples = np.empty(stop - start, np.float32)
    for offset, block in held or sound.pieces(start, stop):
        samples[offset : offset + len(block)] = _mixed(block, chosen)
    return samples


def mixed_down(samples: Float32[np.ndarray, "samples channels"]) -> Float32[np.ndarray, "samples"]:
    """Mix an array's channels down to one, as `read_audio` does a file's."""
    return _mixed(samples, _channels_to_mix([samples]))


def _mixed(block: Float32[np.ndarray, "samples channels"], chosen: list[int]) -> Float32[np.ndarray, "samples"]:
    return block[:, chosen].mean(1, dtype=np.float64).astype(np.float32)


def _channels_to_mix(blocks: Iterable[Float32[np.ndarray, "samples channels"]]) -> list[int]:
    """The channels that are not silent, or the loudest alone if they cancel, as when one is wired in reverse."""
    centred = (block - block.mean(0, dtype=np.float64) for block in blocks)  # a constant offset does not count as sound
    products = np.sum([block.T @ block for block in centred], axis=0)
    power = products.diagonal()
    live = np.flatnonzero(power >= _SILENT * power.max())
    if products[np.ix_(live, live)].sum() < 0.25 * power[live].sum():
        return [int(power.argmax())]
    return live.tolist()


def _bring_into_range(path: AnyPath, samples: Float32[np.ndarray, "samples"], lossless: bool) -> None:
    peak = max(float(samples.max()), -float(samples.min()))
    if peak <= 1:
        return
    if lossless:
        scale = 32768 if 16 < peak <= 32768 else peak  # floats are often saved on the 16-bit scale
        log.warning("%s: samples reach %g, beyond full scale; dividing them by %g", path, peak, scale)
        samples /= scale
    np.clip(samples, -1, 1, out=samples)  # lossy codecs overshoot a little
