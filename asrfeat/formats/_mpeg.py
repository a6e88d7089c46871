"""MPEG audio (MP3, and layers I and II), which has no header that can be trusted: its frames are counted.

libsndfile stops at the count in the Xing frame or, with none, at a guess from the first frame's bit rate. It gives up
at padding.
"""

import io
import logging
import os
import re
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any, NamedTuple

log = logging.getLogger(__name__)

_SYNC = re.compile(rb"\xff(?=[\xe2-\xe7\xf2-\xf7\xfa-\xff][\x10-\xef])")
_TAG = re.compile(rb"ID3[\2-\4]..[\0-\x7f]{4}|TAG|APETAGEX|LYRICSBEGIN|\0+", re.DOTALL)
_LOW_RATES = (8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160)
_KILOBITS = {  # by MPEG-1 or not, and layer
    (True, 1): tuple(range(32, 449, 32)),
    (True, 2): (32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384),
    (True, 3): (32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320),
    (False, 1): (32, 48, 56, 64, 80, 96, 112, 128, 144, 160, 176, 192, 224, 256),
    (False, 2): _LOW_RATES,
    (False, 3): _LOW_RATES,
}
_FRAMES_IN_A_ROW = 4  # before a pattern of bytes is believed to be a frame
_MOST_JUNK = 2**17  # bytes that are searched for the first frame, not counting tags and zeros
_stderr = threading.Lock()


class Frame(NamedTuple):
    size: int  # bytes
    samples: int
    layer: int
    rate: int


class Stream(io.BytesIO):
    """Whole frames and nothing else."""

    samples: int | None = None


class _Uncounted(Stream):
    """Layers I and II have no place for a count. Seeming longer than it is, this draws a guess that is never short."""

    def __init__(self, frames: bytes, samples: int) -> None:
        super().__init__(frames)
        self.size, self.samples = len(frames), samples

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        return super().seek(offset + 20 * self.size * (whence == os.SEEK_END), whence)

    def readinto(self, buffer: Any) -> int:
        if self.tell() <= self.size:
            return super().readinto(buffer)
        buffer[:] = bytes(len(buffer))  # the decoder looks for a tag at the end
        return len(buffer)


class Unusable(Exception):
    """With the cause."""


def frames_of(data: bytes, name: str) -> Stream | None:
    """The stream with a true count of its frames. None if it needs no mending, or has no frames of a known size."""
    runs, count, offset, first = list[tuple[int, int]](), 0, 0, None
    while (start := _next_frame(data, offset, name if runs else None)) is not None:
        own = _frame(data[start : start + 3])
        first = first or own
        assert own and first
        if own[1:] != first[1:]:
            raise Unusable(f"its sample rate or layer changes after {count * first.samples / first.rate:.1f} s")
        sizes, offset = _sizes(data[start + 1], data[start + 2] & 0x0C), start
        while (size := sizes.get(data[offset : offset + 3], 0)) and offset + size <= len(data):
            offset, count = offset + size, count + 1
        runs.append((start, offset))
        if size:  # the last frame is cut
            break
    if not first or not count:
        return None
    frames = b"".join(data[start:end] for start, end in runs)
    if first.layer < 3:
        return _Uncounted(frames, count * first.samples)
    counted = _counted(frames, count)
    return None if counted is frames and len(runs) == 1 and runs[0][0] == after_id3(data[:10]) else Stream(counted)


def after_id3(head: bytes) -> int:
    """The size of the tag that these bytes start with."""
    return 10 + sum(byte << 7 * place for place, byte in enumerate(head[9:5:-1])) if head.startswith(b"ID3") else 0


@contextmanager
def without_complaints() -> Iterator[None]:
    """After a seek, libmpg123 prints an error for each frame that leans on one that was skipped. It cannot be asked
    not to. Whatever else is printed meanwhile is passed on."""
    with _stderr:
        try:
            caught, real = tempfile.TemporaryFile(), os.dup(2)  # noqa: SIM115
        except OSError:
            yield
            return
        with caught:
            os.dup2(caught.fileno(), 2)
            try:
                yield
            finally:
                os.dup2(real, 2)
                os.close(real)
                caught.seek(0)
                if others := re.sub(rb"\[[^\]\n]*libmpg123[^\n]*\n|Note: [^\n]*\n", b"", caught.read()):
                    with suppress(OSError):
                        os.write(2, others)


@cache
def _header(second: int, third: int) -> Frame | None:
    version, layer, index, clock = second >> 3 & 3, 4 - (second >> 1 & 3), third >> 4, third >> 2 & 3
    if second < 0xE0 or version == 1 or layer == 4 or index in (0, 15) or clock == 3:
        return None
    rate = (44100, 48000, 32000)[clock] // {3: 1, 2: 2, 0: 4}[version]
    samples = 384 if layer == 1 else 576 if layer == 3 and version != 3 else 1152
    slot = 4 if layer == 1 else 1
    slots = samples * 125 * _KILOBITS[version == 3, layer][index - 1] // (rate * slot) + (third >> 1 & 1)
    return Frame(slots * slot, samples, layer, rate)


@cache
def _sizes(second: int, clock: int) -> dict[bytes, int]:
    """By a frame's first three bytes, for one version, layer and sample rate."""
    heads = (bytes([0xFF, byte, third]) for byte in (second & 0xFE, second | 1) for third in range(256))
    return {head: frame.size for head in heads if head[2] & 0x0C == clock and (frame := _frame(head))}


def _frame(head: bytes) -> Frame | None:
    return _header(head[1], head[2]) if len(head) == 3 and head[0] == 0xFF else None


def _next_frame(data: bytes, offset: int, name: str | None) -> int | None:
    """Past tags and padding. Anything else between two frames is damage, and is told if the file is named."""
    tagged = False
    while tag := _TAG.match(data, offset):
        if tag[0].startswith(b"ID3"):
            offset += after_id3(tag[0])
        elif tag[0].startswith((b"APE", b"LYR")):
            tagged = True
            break
        else:
            offset = offset + 128 if tag[0] == b"TAG" else tag.end()
    for found in _SYNC.finditer(data, offset, len(data) if name else offset + _MOST_JUNK):
        if _starts_a_run(data, found.start(), expected=found.start() == offset):
            if name and found.start() > offset and not tagged:
                log.warning(
                    "%s: %d damaged bytes are skipped, so later times may be early", name, found.start() - offset
                )
            return found.start()
    return None


def _starts_a_run(data: bytes, offset: int, expected: bool) -> bool:
    first = _frame(data[offset : offset + 3])
    for count in range(_FRAMES_IN_A_ROW):
        frame = _frame(data[offset : offset + 3])
        if not (first and frame and frame[1:] == first[1:]):
            return expected and count > 0 and (offset >= len(data) - 2 or bool(_TAG.match(data, offset)))
        offset += frame.size
    return True


def _counted(frames: bytes, count: int) -> bytes:
    """Layer III with a Xing frame in front that tells the truth."""
    mpeg1, mono = bool(frames[1] & 8), frames[3] >= 0xC0
    tag = 4 + ((17 if mono else 32) if mpeg1 else (9 if mono else 17))  # it follows the side information
    flags, stated, size = (int.from_bytes(frames[at : at + 4], "big") for at in (tag + 4, tag + 8, tag + 12))
    if frames[tag : tag + 4] not in (b"Xing", b"Info") or not flags & 1:
        header = bytes([0xFF, frames[1] | 1, 0x90 | frames[2] & 0x0C, frames[3]])  # room enough at any sample rate
        xing = header.ljust(tag, b"\0") + b"Xing\0\0\0\1" + count.to_bytes(4, "big")
        return xing.ljust((_frame(header[:3]) or (0,))[0], b"\0") + frames
    # A count that is too high was an estimate, unless bytes are missing too.
    if flags & 2 and count <= stated and len(frames) < size < 2**31 - 1:
        raise Unusable(f"truncated: the header promises {size:,} bytes and {len(frames):,} are there")
    if stated == count - 1 and size in (len(frames), size * (not flags & 2)):
        return frames
    truth = (count - 1).to_bytes(4, "big") + (len(frames).to_bytes(4, "big") if flags & 2 else b"")
    return frames[: tag + 8] + truth + frames[tag + 8 + len(truth) :]
