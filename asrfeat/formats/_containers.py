"""Checks on audio containers. Left to itself, libsndfile reads a truncated file as short, and some streams as empty."""

import io
import logging
import os
import re
import shlex
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal

from asrfeat.formats._mpeg import Stream, Unusable, after_id3, frames_of

Order = Literal["little", "big"]

log = logging.getLogger(__name__)

_MAX_CHUNKS = 1000
_MAGICS = (b"RIFF", b"RIFX", b"RF64", b"riff", b"FORM", b"fLaC", b"OggS", b"NIST", b".snd", b"ID3", b"caff")
_MPEG_TAGS = (0x50, 0x55)  # of a WAV file's format
# PCM, ADPCMs, float, A-law, mu-law, GSM, G.721 and the extensible header
_DECODED_TAGS = (1, 2, 3, 6, 7, 0x11, 0x31, 0x38, 0x40, 0xFFFE, *_MPEG_TAGS)
_last = threading.local()  # caches each thread's last MPEG stream, because many spans are cut from one recording


class BadAudio(Exception):
    """Why a recording cannot be read. The caller adds the file's name to the message."""


class Mended:
    """A view of a file in which a wrong field of the header is corrected.

    Args:
        file: the open file, which is not changed.
        offset: where the field starts, in bytes.
        replacement: the bytes that are read in the field's place.
    """

    def __init__(self, file: io.FileIO, offset: int, replacement: bytes) -> None:
        self.file = file
        self.offset = offset
        self.replacement = replacement
        self.seek = file.seek
        self.tell = file.tell

    def readinto(self, buffer: Any) -> int:
        start = self.file.tell()
        count = self.file.readinto(buffer) or 0
        for position, byte in enumerate(self.replacement, self.offset - start):
            if 0 <= position < count:
                memoryview(buffer)[position] = byte
        return count


def inspect(file: io.FileIO, size: int) -> Mended | Stream | None:
    """Raise `BadAudio` if the file is cut short. If only its length field is wrong, return a view that has it right."""
    head = file.read(32)
    magic = head[:4]
    if magic in (b"RIFF", b"RIFX", b"RF64") and head[8:12] == b"WAVE":
        return _wave(file, size, head)
    if magic == b"FORM" and head[8:12] in (b"AIFF", b"AIFC"):
        return _aiff(file, size)
    if magic in (b".snd", b"dns."):
        return _au(file, size, head, "big" if magic == b".snd" else "little")
    if magic == b"riff":  # Wave64
        promised = int.from_bytes(head[16:24], "little")
        _check_not_truncated(promised if promised < 2**62 else 0, size)
    elif magic == b"NIST":
        _sphere(file, size)
    elif magic == b"OggS":
        _ogg(file, size)
    elif magic.startswith((b"ID3", b"\xff", bytes(4))) or (
        str(file.name).lower().endswith((".mp3", ".mp2")) and not (head.startswith(_MAGICS) or head[4:8] == b"ftyp")
    ):
        return _mpeg(file, 0, size)
    return None


def describe(file: io.FileIO, complaint: str = "") -> str:
    """What a file that cannot be decoded seems to be, and what to do about it."""
    head = _at(file, 0, 64)
    advice = _conversion_advice(file)
    if re.match(rb"\xff[\xf0\xf1\xf8\xf9]", _at(file, after_id3(head), 2)):
        return f"an AAC file, {advice}"
    if head[4:8] == b"ftyp":
        return f"an MP4 or M4A file, {advice}"
    for magic, what in (
        (b"\x1aE\xdf\xa3", f"a WebM or Matroska file, {advice}"),
        (b"0&\xb2u", f"a WMA file, {advice}"),
        (b"#!AMR", f"an AMR file, {advice}"),
        (b"ajkg", f"compressed with shorten, {advice}"),
        (b"version https://git-lfs", "a Git LFS pointer, not audio; fetch the recording with: git lfs pull"),
        (b"\0\5\x16\7", "a macOS resource file, not audio"),
    ):
        if head.startswith(magic):
            return what
    if "unsupported encoding" in complaint or "unimplemented" in complaint:
        return f"audio in an encoding {advice}"
    if head.startswith(_MAGICS):
        return f"truncated or damaged audio ({complaint.removeprefix('Error :').strip('. ')})"
    return "not audio in a known format (WAV, FLAC, Ogg, MP3, AIFF, AU, NIST SPHERE)"


def _conversion_advice(file: io.FileIO) -> str:
    source = Path(str(file.name))
    target = source.with_name(source.stem + (".flac" if source.suffix.lower() == ".wav" else ".wav"))
    return f"which is not supported; convert it with: {shlex.join(['ffmpeg', '-i', str(source), str(target)])}"


def _is_placeholder(length: int, present: int) -> bool:
    """A program that writes to a pipe cannot know the length, and states a huge or a round one."""
    limits = [2**power for power in range(28, 33)] + [digit * 10**power for digit in range(1, 10) for power in (8, 9)]
    if any(-4096 <= length - limit <= 128 for limit in limits) or 2**31 - 2**25 <= length <= 2**31:
        return True
    return length >= 2**32 - 2**25 or length > max(5 * 10**8, 100 * present)


def _at(file: io.FileIO, offset: int, count: int) -> bytes:
    file.seek(offset)
    return file.read(count)


def _check_not_truncated(promised: int, present: int) -> None:
    if promised > present:
        raise BadAudio(f"truncated: the header promises {promised:,} bytes and {max(present, 0):,} are there")


def _chunks(file: io.FileIO, size: int, order: Order) -> Iterator[tuple[bytes, int, int]]:
    """The name, start and declared length of each chunk's content."""
    start = 20
    for _ in range(_MAX_CHUNKS):
        if start > size:
            return
        header = _at(file, start - 8, 8)
        length = int.from_bytes(header[4:], order)
        yield header[:4], start, length
        start += length + length % 2 + 8


def _wave(file: io.FileIO, size: int, head: bytes) -> Mended | Stream | None:
    order: Order = "big" if head.startswith(b"RIFX") else "little"
    tag = 1
    for name, start, length in _chunks(file, size, order):
        if name == b"fmt " and start + 16 <= size:
            form = _at(file, start, 26)
            tag = int.from_bytes(form[:2], order)
            if tag == 0xFFFE and length >= 40 and len(form) == 26:
                tag = int.from_bytes(form[24:], order)
        if name != b"data":
            continue
        if tag not in _DECODED_TAGS:
            raise BadAudio(f"a WAV file that holds audio in the format 0x{tag:04x}, {_conversion_advice(file)}")
        if head.startswith(b"RF64"):
            length = int.from_bytes(_at(file, 28, 8), "little")
            if length == 0 or length >= 2**62:
                return Mended(file, 28, (size - start).to_bytes(8, "little"))
            _check_not_truncated(length, size - start)
            return None
        mended = _sound_chunk(file, size, start, length, order)
        if tag in _MPEG_TAGS:
            end = size if mended else start + length
            return _mpeg(file, start, end) or Stream(_at(file, start, end - start))
        return mended
    return None


def _aiff(file: io.FileIO, size: int) -> Mended | None:
    for name, start, length in _chunks(file, size, "big"):
        if name == b"SSND":
            return _sound_chunk(file, size, start, length, "big")
    return None


def _sound_chunk(file: io.FileIO, size: int, start: int, length: int, order: Order) -> Mended | None:
    """Check the chunk of samples against the file's size. If its stated length is false, return a corrected view."""
    present = size - start
    if length > present:
        # A length just over the true one is the size of the whole file, written in the wrong field.
        is_file_size = length in (size, size - 8) or int.from_bytes(_at(file, 4, 4), order) == size - 8
        if not (is_file_size or _is_placeholder(length, present)):
            _check_not_truncated(length, present)
        if not is_file_size and length < 2**31 - 2**25:
            log.warning(
                "%s: states %d bytes and has %d; taking it for a stream, not cut short", file.name, length, present
            )
    elif length and re.match(rb"RIFF....WAVE", _at(file, start + length + length % 2, 12), re.DOTALL):
        raise BadAudio("several WAV files joined end to end; join them with: sox FIRST.wav SECOND.wav OUT.wav")
    elif present - length < 8 or _is_metadata(file, size, start + length, order):
        return None
    elif length > 8:  # the stated length could be true, so what follows might not be audio
        log.warning(
            "%s: %d bytes follow the samples that the header counts; reading them too", file.name, present - length
        )
    return Mended(file, start - 4, min(present, 2**32 - 1).to_bytes(4, order))


def _is_metadata(file: io.FileIO, size: int, offset: int, order: Order) -> bool:
    """Whether tags follow the declared samples, as opposed to more samples that the header does not count."""
    after = _at(file, offset, 9)
    return any(
        header.startswith((b"ID3", b"TAG", b"APETAGEX", b"LIST", b"id3 "))
        or (re.match(rb"[\w ]{4}", header) is not None and int.from_bytes(header[4:8], order) <= size - offset)
        for header in (after, after[1:])  # with and without the byte that pads an odd length
    )


def _au(file: io.FileIO, size: int, head: bytes, order: Order) -> Mended | None:
    start = int.from_bytes(head[4:8], order)
    length = int.from_bytes(head[8:12], order)
    if length == 0 or (length > size - start and _is_placeholder(length, size - start)):
        return Mended(file, 8, b"\xff" * 4)  # the format's own mark for an unknown length
    _check_not_truncated(length, size - start)
    return None


def _sphere(file: io.FileIO, size: int) -> None:
    header = _at(file, 0, 8192).partition(b"end_head")[0]
    coding = re.search(rb"sample_coding -s\d+ \S*(shorten|wavpack|shortpack)", header)
    if coding:
        raise BadAudio(
            f"NIST SPHERE compressed with {coding[1].decode()}, which is not supported; "
            "convert it with: sph2pipe -f wav IN.sph OUT.wav"
        )
    fields = {name: int(value) for name, value in re.findall(rb"(\w{1,40}) -(?:i|s\d) (\d{1,18})\s", header)}
    start = re.match(rb"NIST_1A\s+(\d{1,9})", header)
    samples = fields.get(b"sample_count", 0) * fields.get(b"channel_count", 1)
    _check_not_truncated(samples * fields.get(b"sample_n_bytes", 1), size - (int(start[1]) if start else 1024))


def _ogg(file: io.FileIO, size: int) -> None:
    """Raise unless the file is one Ogg stream that ends with a complete page, marked as the last."""
    offset = 0
    last = False
    while len(page := _at(file, offset, 27 + 255)) >= 27 and page.startswith(b"OggS"):
        if last:
            raise BadAudio(f"several Ogg streams in one file, {_conversion_advice(file)}")
        offset += 27 + page[26] + sum(page[27 : 27 + page[26]])
        last = bool(page[5] & 4)
    if not last or offset > size:
        raise BadAudio("truncated or damaged: the Ogg stream has no last page")


def _mpeg(file: io.FileIO, start: int, end: int) -> Stream | None:
    if _at(file, start + after_id3(_at(file, start, 10)), 4) in _MAGICS:
        return None  # another format behind a tag
    status = os.fstat(file.fileno())
    key = file.name, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
    # A short recording is not taken from the cache. It is quick to scan, and may have been rewritten within one tick
    # of the file system's clock.
    if getattr(_last, "key", None) != key or end - start < 2**20:
        _last.key = _last.stream = None
        try:
            _last.stream = frames_of(_at(file, start, end - start), str(file.name))
        except Unusable as cause:
            raise BadAudio(str(cause)) from None
        _last.key = key
    return _last.stream
