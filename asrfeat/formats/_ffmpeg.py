"""The audio that libsndfile does not read exactly, decoded by FFmpeg through PyAV: MP3, M4A, WebM and videos.

Such a file states no length that can be trusted, and a seek in it is not exact. So it is decoded whole, into a
temporary file from which any span can be taken.
"""

import io
import os
import re
import tempfile
import threading
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import av
import numpy as np
from jaxtyping import Float32

from asrfeat.formats._files import reading
from asrfeat.formats._sound import BadAudio, check_length, check_rate

# Left to itself, FFmpeg would also follow playlists, and take text for a video.
_CONTAINERS = "aac,ac3,aiff,amr,ape,asf,au,avi,caf,flac,flv,matroska,mov,mp3,mpeg,mpegts,nistsphere,ogg,shn,w64,wav,wv"
_SHORTEST_GAP = 0.1  # seconds; a smaller jump in the time stamps is their rounding
_LOST_ENDING = 0.5  # seconds that may be missing after the last sound, before damage there counts
_LONGEST_FRAME = 2048  # bytes
_LONG_FILE = 2**18  # bytes
_XING_FRAME = re.compile(rb"\xff[\xe0-\xff]..\0{9,32}(Xing|Info)", re.DOTALL)  # a header, and empty side information
_one_at_a_time = threading.Lock()


class Decoded(NamedTuple):
    """A whole recording.

    Attributes:
        samples: [samples, channels], mapped from a temporary file.
        samplerate: in Hz.
    """

    samples: Float32[np.ndarray, "samples channels"]
    samplerate: int

    @property
    def length(self) -> int:
        return self.samples.shape[0]

    @property
    def channels(self) -> int:
        return self.samples.shape[1]

    @property
    def subtype(self) -> str:
        return "LOSSY"

    def take(self, start: int, stop: int) -> Float32[np.ndarray, "samples channels"]:
        return np.array(self.samples[start:stop])


def decoded(file: io.FileIO) -> Decoded:
    """The last few long recordings are kept, because a corpus may cut thousands of spans from one."""
    status = os.fstat(file.fileno())
    if status.st_size < _LONG_FILE:
        return _decode(file)
    with _one_at_a_time:
        return _kept(str(file.name), (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns))


@lru_cache(maxsize=4)
def _kept(name: str, version: tuple[int, ...]) -> Decoded:
    with reading(name) as file:
        return _decode(file)


def _decode(file: io.FileIO) -> Decoded:
    try:
        with _opened(file) as container:
            missed = _missed_xing_frame(container)
        with _opened(file, missed) as container:
            return _joined(_frames(container), (container.start_time or 0) / av.time_base)
    except av.FFmpegError as error:
        raise BadAudio(f"truncated or damaged, or not audio in a known format ({error.strerror})") from None


def _opened(file: io.FileIO, mp3_start: int = 0) -> av.container.InputContainer:
    file.seek(0)
    options = {"format_whitelist": _CONTAINERS, "ignore_length": "1", "skip_initial_bytes": str(mp3_start)}
    return av.open(file, "r", "mp3" if mp3_start else None, options=options, metadata_errors="ignore")


def _missed_xing_frame(container: av.container.InputContainer) -> int:
    """Where that frame lies in the file, if FFmpeg takes it for sound, and otherwise 0.

    It holds the encoder's delay, which would make every time late. FFmpeg misses it after padding, and in a WAV file.
    """
    if container.format.name not in ("mp3", "wav") or not container.streams.audio:
        return 0
    packet = next(container.demux(container.streams.audio[0]))
    if packet.pos is None or not (xing := _XING_FRAME.search(bytes(packet))):
        return 0
    return packet.pos + xing.start()


def _frames(container: av.container.InputContainer) -> Iterator[av.AudioFrame]:
    """The frames of the first sound track. What cannot be decoded after the last of them is a tag or padding."""
    if not container.streams.audio or container.streams.audio[0].codec_context is None:
        raise BadAudio("has no sound track that can be decoded")
    stream = container.streams.audio[0]
    seconds = 0.0
    damaged = False
    lost_bytes = 0
    for packet in container.demux(stream):
        try:
            frames = packet.decode()
        except av.FFmpegError:
            damaged = True
            lost_bytes += len(bytes(packet).strip(b"\0"))
            continue
        if damaged and frames and packet.size:
            break
        seconds += sum(frame.samples / frame.sample_rate for frame in frames)
        yield from frames
    else:
        stated = float((stream.duration or 0) * (stream.time_base or 0))
        damaged = lost_bytes > _LONGEST_FRAME and seconds < stated - _LOST_ENDING
    if damaged:
        raise BadAudio(f"truncated or damaged at {seconds:.2f} s; skipping the damage would move every later time")


def _joined(frames: Iterator[av.AudioFrame], origin: float) -> Decoded:
    """Where the time stamps jump ahead, as when a video's sound starts late, silence keeps the later times right."""
    to_float = av.AudioResampler(format="flt")
    form = None
    length = 0
    with tempfile.TemporaryFile() as scratch:
        for frame in frames:
            rate, channels = form = form or (frame.sample_rate, frame.layout.nb_channels)
            check_rate(rate)
            if form != (frame.sample_rate, frame.layout.nb_channels):
                raise BadAudio(f"its sample rate or its channels change after {length / rate:.1f} s")
            if frame.time is not None and frame.time - origin > length / rate + _SHORTEST_GAP:
                length = round((frame.time - origin) * rate)
            check_length(length + frame.samples, rate)
            for converted in to_float.resample(frame):
                samples = converted.to_ndarray()
                if not np.isfinite(samples).all():
                    raise BadAudio(f"holds samples that are NaN or infinite, near {length / rate:.3f} s")
                scratch.seek(length * channels * samples.itemsize)
                scratch.write(samples.tobytes())
                length += converted.samples
        if not length:
            raise BadAudio("the recording is empty: it has a header and no samples")
        scratch.flush()
        return Decoded(np.memmap(scratch, np.float32, "r", shape=(length, channels)), rate)
