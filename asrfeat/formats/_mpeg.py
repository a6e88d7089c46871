"""MPEG audio (MP3, and layers I and II). It has no header that can be trusted, so its frames are counted.

libsndfile stops at the count in the Xing frame or, if there is none, at a guess from the first frame's bit rate. It
also stops at padding. This module gives it a stream of whole frames with a true count.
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
_FRAMES_IN_A_ROW = 4  # this many must follow each other before a pattern of bytes is taken for a frame's header
_MOST_JUNK = 2**17  # bytes that are searched for the first frame, not counting tags and zeros
_stderr = threading.Lock()


class Frame(NamedTuple):
    """What the header of an MPEG frame says.

    Attributes:
        size: the frame's length in bytes.
        samples: how many samples it decodes to, in each channel.
        layer: 1, 2 or 3.
        rate: the sample rate in Hz.
    """

    size: int
    samples: int
    layer: int
    rate: int


class Stream(io.BytesIO):
    """MPEG frames in memory, with no tags or padding.

    Attributes:
        samples: the true length in samples, where the decoder cannot find it out. Otherwise None.
    """

    samples: int | None = None


class _Uncounted(Stream):
    """Layers I and II, which have no place for a count of frames.

    The decoder guesses the length from the size. This stream overstates its size, so that the guess is never too short.
    """

    def __init__(self, frames: bytes, samples: int) -> None:
        super().__init__(frames)
        self.size = len(frames)
        self.samples = samples

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        return super().seek(offset + 20 * self.size * (whence == os.SEEK_END), whence)

    def readinto(self, buffer: Any) -> int:
        if self.tell() <= self.size:
            return super().readinto(buffer)
        buffer[:] = bytes(len(buffer))  # the decoder looks for a tag at the end
        return len(buffer)


class Unusable(Exception):
    """Why an MPEG stream cannot be read."""


def frames_of(data: bytes, name: str) -> Stream | None:
    """The stream with a true count of its frames. None if it needs no mending, or has no frames of a known size."""
    runs: list[tuple[int, int]] = []  # the start and end of each unbroken run of frames, in bytes
    count = 0
    offset = 0
    first = None
    while (start := _next_frame(data, offset, name if runs else None)) is not None:
        frame = _frame(data[start : start + 3])
        first = first or frame
        assert frame and first
        if frame[1:] != first[1:]:
            raise Unusable(f"its sample rate or layer changes after {count * first.samples / first.rate:.1f} s")
        sizes = _sizes(data[start + 1], data[start + 2] & 0x0C)
        offset = start
        while (size := sizes.get(data[offset : offset + 3], 0)) and offset + size <= len(data):
            offset += size
            count += 1
        runs.append((start, offset))
        if size:  # the last frame is cut short
            break
    if not first or not count:
        return None
    frames = b"".join(data[start:end] for start, end in runs)
    if first.layer < 3:
        return _Uncounted(frames, count * first.samples)
    counted = _with_true_count(frames, count)
    is_unchanged = counted is frames and len(runs) == 1 and runs[0][0] == after_id3(data[:10])
    return None if is_unchanged else Stream(counted)


def after_id3(head: bytes) -> int:
    """The size of the ID3 tag that these bytes start with, or 0 if there is none."""
    return 10 + sum(byte << 7 * place for place, byte in enumerate(head[9:5:-1])) if head.startswith(b"ID3") else 0


@contextmanager
def without_decoder_messages() -> Iterator[None]:
    """Filter libmpg123's messages out of standard error, and pass on whatever else is printed meanwhile.

    After a seek, it prints an error for each frame that depends on a skipped one, and it cannot be told not to.
    """
    with _stderr:
        try:
            caught = tempfile.TemporaryFile()  # noqa: SIM115
            real_stderr = os.dup(2)
        except OSError:
            yield
            return
        with caught:
            os.dup2(caught.fileno(), 2)
            try:
                yield
            finally:
                os.dup2(real_stderr, 2)
                os.close(real_stderr)
                caught.seek(0)
                if others := re.sub(rb"\[[^\]\n]*libmpg123[^\n]*\n|Note: [^\n]*\n", b"", caught.read()):
                    with suppress(OSError):
                        os.write(2, others)


@cache
def _header(second: int, third: int) -> Frame | None:
    """Parse the second and third bytes of a frame's header. None if they are not valid."""
    version = second >> 3 & 3
    layer = 4 - (second >> 1 & 3)
    bitrate_index = third >> 4
    rate_index = third >> 2 & 3
    if second < 0xE0 or version == 1 or layer == 4 or bitrate_index in (0, 15) or rate_index == 3:
        return None
    rate = (44100, 48000, 32000)[rate_index] // {3: 1, 2: 2, 0: 4}[version]
    samples = 384 if layer == 1 else 576 if layer == 3 and version != 3 else 1152
    slot = 4 if layer == 1 else 1
    slots = samples * 125 * _KILOBITS[version == 3, layer][bitrate_index - 1] // (rate * slot) + (third >> 1 & 1)
    return Frame(slots * slot, samples, layer, rate)


@cache
def _sizes(second: int, rate_bits: int) -> dict[bytes, int]:
    """A frame's size by its first three bytes, for one version, layer and sample rate."""
    heads = (bytes([0xFF, byte, third]) for byte in (second & 0xFE, second | 1) for third in range(256))
    return {head: frame.size for head in heads if head[2] & 0x0C == rate_bits and (frame := _frame(head))}


def _frame(head: bytes) -> Frame | None:
    return _header(head[1], head[2]) if len(head) == 3 and head[0] == 0xFF else None


def _next_frame(data: bytes, offset: int, name: str | None) -> int | None:
    """The offset of the next frame, past tags and padding. Other bytes are damage, and are logged under `name`.

    `name` is None in the search for the first frame, which is silent and gives up after `_MOST_JUNK` bytes.
    """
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


def _with_true_count(frames: bytes, count: int) -> bytes:
    """Layer III frames that start with a correct Xing frame, which is added or corrected as need be."""
    mpeg1 = bool(frames[1] & 8)
    mono = frames[3] >= 0xC0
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
    corrected = (count - 1).to_bytes(4, "big") + (len(frames).to_bytes(4, "big") if flags & 2 else b"")
    return frames[: tag + 8] + corrected + frames[tag + 8 + len(corrected) :]
