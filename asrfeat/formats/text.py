"""Decoding text files, whatever their encoding, line ends or compression."""

import codecs
import gzip
import io
import logging
import re
import unicodedata
import zlib

from asrfeat.errors import InputError
from asrfeat.formats._files import AnyPath, reading

MAX_BYTES = 2**30
MAX_LINE_LENGTH = 1_000_000  # characters; an hour of speech is about 60,000

log = logging.getLogger(__name__)

_MARKS = (  # UTF-32 comes first because its little-endian mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive or an Office document",
    b"\xd0\xcf\x11\xe0": "an Office document",
    b"%PDF-": "a PDF document",
    b"{\\rtf": "an RTF document",
    b"\xfd7zXZ": "compressed with xz",
    b"BZh91AY": "compressed with bzip2",
    b"ooBinaryFile": "a binary Praat file",
}
_CONTROL = re.compile("[\x00-\x08\x0e-\x1b]")


def read_text(path: AnyPath, encoding: str | None = None) -> str:
    """The text of a plain or gzipped file, with "\\n" for every line end and no byte-order mark.

    A byte-order mark decides the encoding, then `encoding`, then the content.
    """
    with reading(path) as file:
        return decoded_text(path, io.BufferedReader(file), encoding)


def decoded_text(path: AnyPath, file: io.BufferedIOBase, encoding: str | None) -> str:
    """`read_text` for a file that is open already."""
    text = _decode(path, _read_bytes(path, file), encoding)
    # Marks turn up inside files that were joined with cat, and DOS tools end a file with Ctrl-Z.
    text = text.replace("\ufeff", "").removesuffix("\x1a").replace("\r\r\n", "\n")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if control := _CONTROL.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise InputError(f"{path}:{line}: binary data (0x{ord(control[0]):02x}), not text")
    _check_line_lengths(path, text)
    return text


def read_lines(path: AnyPath, encoding: str | None = None) -> list[tuple[int, str]]:
    """The lines that are not blank, stripped and in Unicode's NFC form, each after its number (from 1)."""
    lines = unicodedata.normalize("NFC", read_text(path, encoding)).split("\n")
    return [(number, line) for number, line in enumerate(map(str.strip, lines), 1) if line]


def _read_bytes(path: AnyPath, file: io.BufferedIOBase) -> bytes:
    data = _read_up_to_limit(path, file)
    if data.startswith(b"\x1f\x8b"):
        try:
            data = _read_up_to_limit(path, gzip.GzipFile(fileobj=io.BytesIO(data)))
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"{path}: truncated or damaged gzip file ({error})") from None
    for magic, what in _NOT_TEXT.items():
        if data.startswith(magic):
            raise InputError(f"{path}: is {what}; save it as plain text")
    return data


def _read_up_to_limit(path: AnyPath, stream: io.BufferedIOBase) -> bytes:
    data = io.BytesIO()
    with stream:
        while block := stream.read(2**20):
            data.write(block)
            if data.tell() > MAX_BYTES:
                raise InputError(f"{path}: more than the limit of {MAX_BYTES:,} bytes of text")
    return data.getvalue()


def _decode(path: AnyPath, data: bytes, encoding: str | None) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), encoding)
    if encoding is None and b"\0" in data:
        return _decode_unmarked_utf16(path, data)
    try:
        return data.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"{path}: unknown text encoding '{encoding}'") from None
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding or "utf-8", "replace").count("\n") + 1
        fault = f"{path}:{line}: byte 0x{data[error.start]:02x} is not valid {(encoding or 'utf-8').upper()}"
    if encoding is not None:
        raise InputError(fault)
    return _decode_western(path, data, fault)


def _decode_unmarked_utf16(path: AnyPath, data: bytes) -> str:
    """Decode UTF-16 that has no byte-order mark. In any script, the right byte order gives spaces and line ends."""
    readings = []
    for encoding in ("utf-16-le", "utf-16-be"):
        try:
            readings.append(data.decode(encoding))
        except UnicodeDecodeError:
            continue
    best = max(readings, key=lambda text: len(text.encode("ascii", "ignore")), default="")
    if not best or "\0" in best:
        raise InputError(f"{path}: binary data, not text")
    # 8-bit text with a stray zero byte also decodes, as Chinese, but loses its spaces.
    lost = data.count(b" ") - best.count(" ")
    if lost > max(best.count(" "), len(data) / 20) or not (best.isascii() or re.search("[ \t\r\n]", best)):
        raise InputError(f"{path}: holds zero bytes, so it is damaged or not text")
    return best


def _decode_western(path: AnyPath, data: bytes, fault: str) -> str:
    """Windows-1252, which extends Latin-1, unless the bytes look like something else."""
    if _CONTROL.search(data.removesuffix(b"\x1a").decode("latin-1")):
        raise InputError(f"{path}: binary data, not text")
    if re.search(rb"[\xc2-\xc9][\x80-\xbf]|\xe2\x80[\x80-\xbf]", data) and _partly_utf8(data):
        raise InputError(f"{fault}, though other text in the file is; save all of it as UTF-8")
    # Western text has accented letters one or two at a time; other scripts fill whole words with high bytes.
    if re.search(rb"[\x80-\x9f\xa1-\xff]{5}|[\xc0-\xff]{4}|[\x81\x8d\x8f\x90\x9d]", data):
        raise InputError(f"{fault}, and the text does not look like Latin-1; save it as UTF-8")
    log.warning("%s; reading the file as Latin-1 (Windows-1252). If that is wrong, save it as UTF-8", fault)
    return data.decode("cp1252")


def _partly_utf8(data: bytes) -> bool:
    """Whether some word is UTF-8, not counting a capital before punctuation, as in «CAFÉ» in Latin-1."""
    words = (word.decode("utf-8", "replace") for word in data.split() if not word.isascii())
    return any("\ufffd" not in word and not re.search("[\u0240-\u024f]", word) for word in words)


def _check_line_lengths(path: AnyPath, text: str) -> None:
    start = 0
    while len(text) - start > MAX_LINE_LENGTH:
        end = text.rfind("\n", start, start + MAX_LINE_LENGTH + 1)
        if end < 0:
            line = text.count("\n", 0, start) + 1
            raise InputError(f"{path}:{line}: the line is longer than the limit of {MAX_LINE_LENGTH:,} characters")
        start = end + 1
