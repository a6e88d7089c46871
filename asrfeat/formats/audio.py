"""Reading recordings as one channel. The format is recognised from the content, not from the file's name."""

import io
import logging
import math
import mmap
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import soundfile
from jaxtyping import Float32

from asrfeat.errors import InputError
from asrfeat.formats._files import AnyPath, reading
from asrfeat.formats._sound import MAX_RATE as MAX_RATE
from asrfeat.formats._sound import MIN_RATE as MIN_RATE
from asrfeat.formats._sound import BadAudio, Sound, check_length, check_rate

# For finding recordings in a folder. Reading never looks at the name.
AUDIO_SUFFIXES = (
    *(".wav", ".flac", ".sph", ".nist", ".wv1", ".wv2", ".aiff", ".aif", ".aifc", ".au", ".snd"),
    *(".w64", ".rf64", ".caf", ".ogg", ".oga", ".opus", ".mp3", ".mp2", ".m4a", ".m4b", ".aac", ".wma", ".amr"),
    *(".webm", ".weba", ".mka", ".mp4", ".m4v", ".mov", ".mkv", ".avi", ".wmv", ".mpg", ".mpeg", ".mts", ".3gp"),
)

log = logging.getLogger(__name__)

_BLOCK = 2**21  # samples decoded at a time, so that a long recording is never held with all of its channels
_OVERSHOOT = 0.5  # seconds by which a span may pass the end, as in Kaldi
_SILENT = 1e-3  # power relative to the loudest channel: 30 dB down
_UNKNOWN_LENGTH = 2**40
_LONGEST_TAG = 1024  # bytes after the end of a WAV file that are not taken for more samples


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
    """The length in seconds of a recording or of a span of it."""
    info = audio_info(path)
    start, end = span or (0.0, -1.0)
    return min(end if end >= 0 else np.inf, info.frames / info.rate) - start


def audio_info(path: AnyPath) -> AudioInfo:
    """The size of a recording. Where a header gives it, damage among the samples shows only in `read_audio`."""
    with _open(path) as sound:
        return AudioInfo(sound.samplerate, sound.length, sound.channels)


class _Decoder(soundfile.SoundFile):
    """libsndfile as a `Sound`. It raises `BadAudio` for a range of samples that is truncated or not finite."""

    length: int
    position = 0

    def seekable(self) -> bool:
        # Otherwise soundfile seeks after every read, which is slow in FLAC and fails if the length is unknown.
        return False

    def take(self, start: int, stop: int) -> Float32[np.ndarray, "samples channels"]:
        if start != self.position and super().seekable():
            self.seek(start)
        elif start != self.position:  # GSM and the telephone ADPCMs
            self.read(start - self.position, dtype="int16")
        block = self.read(stop - start, dtype="float32", always_2d=True)
        self.position = start + len(block)
        if self.position < stop:
            raise BadAudio(f"truncated or damaged: of its {self.length:,} samples, {self.position:,} can be decoded")
        if not self.subtype.startswith("PCM") and not np.isfinite(block).all():
            first = start + np.isfinite(block).all(axis=1).argmin()
            raise BadAudio(f"holds samples that are NaN or infinite, the first at {first / self.samplerate:.3f} s")
        return block

    def count(self) -> int:
        """The length found by decoding everything."""
        total = 0
        block = np.empty((_BLOCK // self.channels, self.channels), np.float32)
        while decoded := len(self.read(out=block)):
            total += decoded
            check_length(total, self.samplerate)
        return total


@contextmanager
def _open(path: AnyPath) -> Iterator[Sound]:
    with reading(path) as file:
        try:
            if sound := _exact_decoder(file):
                with sound:
                    check_rate(sound.samplerate)
                    yield sound
            else:
                from asrfeat.formats._ffmpeg import decoded  # PyAV is slow to import, and most corpora need none

                yield decoded(file)
        except BadAudio as fault:
            raise InputError(f"{path}: {fault}") from None
        except soundfile.LibsndfileError as error:
            cause = error.error_string.removeprefix("Error :").strip(". ")
            raise InputError(f"{path}: truncated or damaged audio ({cause})") from None


def _exact_decoder(file: io.FileIO) -> _Decoder | None:
    """libsndfile's decoder, or None for a file that it does not know, or of which it would read only a part."""

    def decoder() -> _Decoder:
        # Given a name, libsndfile would guess from the suffix. It closes the descriptor even when it fails.
        file.seek(0)
        return _Decoder(os.dup(file.fileno()))

    if _needs_ffmpeg(file):
        return None
    try:
        sound = decoder()
    except soundfile.LibsndfileError:
        return None
    if sound.subtype.startswith("MPEG") or not sound.frames:
        sound.close()
        return None
    length = sound.frames
    if length >= _UNKNOWN_LENGTH:
        with sound:
            length = sound.count()
        if not length:
            raise BadAudio("truncated or damaged: it has no samples that can be decoded")
        sound = decoder()
    sound.length = length
    return sound


def _needs_ffmpeg(file: io.FileIO) -> bool:
    """Whether this is MPEG audio, a chain of Ogg streams, or a WAV file that outgrew its header."""
    size = file.seek(0, os.SEEK_END)
    file.seek(0)
    head = file.read(32)
    if not head:
        raise BadAudio("the file is empty")
    if head.startswith(b"version https://git-lfs"):
        raise BadAudio("a Git LFS pointer, not audio; fetch the recording with: git lfs pull")
    if head.startswith(b"OggS"):
        with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as pages:
            return pages.find(b"OggS\0\2", 1) > 0  # the first page of a stream
    stated = int.from_bytes(head[4:8], "little")
    if head.startswith(b"RIFF") and _LONGEST_TAG < stated < size - _LONGEST_TAG:  # a smaller size was never filled in
        log.warning(
            "%s: %d bytes follow the samples that the header counts; reading them too", file.name, size - stated
        )
        return True
    return head.startswith((b"ID3", b"\xff"))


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
    check_length(stop - start, rate)
    return start, stop


def _pieces(sound: Sound, start: int, stop: int) -> Iterator[tuple[int, Float32[np.ndarray, "samples channels"]]]:
    step = _BLOCK // sound.channels
    for first in range(start, stop, step):
        yield first - start, sound.take(first, min(first + step, stop))


def _one_channel(sound: Sound, start: int, stop: int, channel: int | None) -> Float32[np.ndarray, "samples"]:
    if sound.channels == 1:
        return sound.take(start, stop)[:, 0]
    # A short span is decoded once and held. A long one is decoded twice: to choose the channels, then to mix them.
    held = list(_pieces(sound, start, stop)) if (stop - start) * sound.channels <= _BLOCK else None
    if channel is None:
        blocks = (block for _, block in held or _pieces(sound, start, stop))
        chosen = _channels_to_mix(blocks)
    else:
        chosen = [channel]
    samples = np.empty(stop - start, np.float32)
    for offset, block in held or _pieces(sound, start, stop):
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
