"""What libsndfile lets pass: it reads a truncated file as a short one, and some streamed files as empty."""

import io
import logging
import re
from collections.abc import Iterator
from typing import Any, Literal

Order = Literal["little", "big"]

log = logging.getLogger(__name__)

_PLACEHOLDER = 0x7E000000  # programs that write to a pipe put a length of about 2 or 4 GB in the header
_MAX_CHUNKS = 1000
_CONVERT = "which is not supported; convert it with: ffmpeg -i IN OUT.wav"
_LAYER_III = re.compile(rb"\xff[\xe2\xe3\xf2\xf3\xfa\xfb][^\xf0-\xff].", re.DOTALL)


class BadAudio(Exception):
    """The cause alone; the caller adds the file's name."""


class Mended:
    """A view of a file in which a few bytes read differently."""

    def __init__(self, file: io.FileIO, offset: int, replacement: bytes) -> None:
        self.file, self.offset, self.replacement = file, offset, replacement
        self.seek, self.tell = file.seek, file.tell

    def readinto(self, buffer: Any) -> int:
        start = self.file.tell()
        count = self.file.readinto(buffer) or 0
        for position, byte in enumerate(self.replacement, self.offset - start):
            if 0 <= position < count:
                memoryview(buffer)[position] = byte
        return count


def inspect(file: io.FileIO, size: int) -> Mended | io.BytesIO | None:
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
        _require(promised if promised < 2**62 else 0, size)
    elif magic == b"NIST":
        _sphere(file, size)
    elif magic == b"OggS":
        _ogg(file, size)
    elif magic.startswith((b"ID3", b"\xff")):
        return _mp3(file)
    return None


def describe(file: io.FileIO) -> str | None:
    """What a file that cannot be decoded seems to be, and what to do about it."""
    head = _at(file, 0, 64)
    if head[4:8] == b"ftyp":
        return f"an MP4 or M4A file, {_CONVERT}"
    for magic, what in (
        (b"\x1aE\xdf\xa3", f"a WebM or Matroska file, {_CONVERT}"),
        (b"0&\xb2u", f"a WMA file, {_CONVERT}"),
        (b"#!AMR", f"an AMR file, {_CONVERT}"),
        (b"ajkg", f"compressed with shorten, {_CONVERT}"),
        (b"version https://git-lfs", "a Git LFS pointer, not audio; fetch the recording with: git lfs pull"),
        (b"\0\5\x16\7", "a macOS resource file, not audio"),
    ):
        if head.startswith(magic):
            return what
    if head.startswith((b"RIFF", b"RIFX", b"RF64", b"FORM", b"fLaC", b"OggS", b"NIST", b".snd", b"ID3", b"caff")):
        return None
    return "not audio in a known format (WAV, FLAC, Ogg, MP3, AIFF, AU, NIST SPHERE)"


def _at(file: io.FileIO, offset: int, count: int) -> bytes:
    file.seek(offset)
    return file.read(count)


def _require(promised: int, present: int) -> None:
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


def _wave(file: io.FileIO, size: int, head: bytes) -> Mended | None:
    order: Order = "big" if head.startswith(b"RIFX") else "little"
    for name, start, length in _chunks(file, size, order):
        if name != b"data":
            continue
        if head.startswith(b"RF64"):
            _require(int.from_bytes(_at(file, 28, 8), "little"), size - start)
            return None
        return _sound_chunk(file, size, start, length, order)
    return None


def _aiff(file: io.FileIO, size: int) -> Mended | None:
    for name, start, length in _chunks(file, size, "big"):
        if name == b"SSND":
            return _sound_chunk(file, size, start, length, "big")
    return None


def _sound_chunk(file: io.FileIO, size: int, start: int, length: int, order: Order) -> Mended | None:
    present = size - start
    if length > present:
        # A length just over the truth is the size of the whole file, written in the wrong field.
        if length < _PLACEHOLDER and length not in (size, size - 8):
            _require(length, present)
    elif length and re.match(rb"RIFF....WAVE", _at(file, start + length + length % 2, 12), re.DOTALL):
        raise BadAudio("several WAV files joined end to end; join them with: sox FIRST.wav SECOND.wav OUT.wav")
    elif present - length < 8 or _is_metadata(file, size, start + length, order):
        return None
    elif length > 8:  # a length that could be true, so the rest could be something else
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
    start, length = int.from_bytes(head[4:8], order), int.from_bytes(head[8:12], order)
    if length == 0 or length >= _PLACEHOLDER:
        return Mended(file, 8, b"\xff" * 4)  # the format's own mark for an unknown length
    _require(length, size - start)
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
    _require(samples * fields.get(b"sample_n_bytes", 1), size - (int(start[1]) if start else 1024))


def _ogg(file: io.FileIO, size: int) -> None:
    """A whole stream ends with a whole page that is marked as the last."""
    offset, last = 0, False
    while len(page := _at(file, offset, 27 + 255)) >= 27 and page.startswith(b"OggS"):
        if last:
            raise BadAudio(f"several Ogg streams in one file, {_CONVERT}")
        offset += 27 + page[26] + sum(page[27 : 27 + page[26]])
        last = bool(page[5] & 4)
    if not last or offset > size:
        raise BadAudio("truncated or damaged: the Ogg stream has no last page")


def _mp3(file: io.FileIO) -> io.BytesIO | None:
    """libsndfile stops at the length in the Xing frame or, with none, at a guess from the first frame's bit rate.

    Where that may be too early, this puts a Xing frame with an endless count in front.
    """
    start = _after_tags(file, 0)
    frame = _at(file, start, 64)
    if not _LAYER_III.match(frame) or frame[2] & 0x0C == 0x0C:
        return None
    mpeg1, mono = bool(frame[1] & 8), frame[3] >= 0xC0
    tag = 4 + ((17 if mono else 32) if mpeg1 else (9 if mono else 17))  # it follows the side information
    if frame[tag : tag + 4] in (b"Xing", b"Info") and int.from_bytes(frame[tag + 4 : tag + 8], "big") & 3 == 3:
        end = start + int.from_bytes(frame[tag + 12 : tag + 16], "big")
        if not _LAYER_III.match(_at(file, _after_tags(file, end), 4)):  # or else files were joined
            return None
    rate = (44100, 48000, 32000)[frame[2] >> 2 & 3] // {3: 1, 2: 2, 0: 4}[frame[1] >> 3 & 3]
    header = bytes([0xFF, frame[1] | 1, 0x90 | frame[2] & 0x0C, frame[3]])  # bit rate 9: 128 or 80 kbit/s
    xing = header.ljust(tag, b"\0") + b"Xing\0\0\0\1\x7f\xff\xff\xff"
    file.seek(start)
    return io.BytesIO(xing.ljust((144 * 128_000 if mpeg1 else 72 * 80_000) // rate, b"\0") + file.readall())


def _after_tags(file: io.FileIO, offset: int) -> int:
    while (tag := _at(file, offset, 10)).startswith((b"ID3", b"TAG")):
        size = sum(byte << 7 * place for place, byte in enumerate(reversed(tag[6:])))
        offset += 10 + size if tag.startswith(b"ID3") else 128
    return offset
