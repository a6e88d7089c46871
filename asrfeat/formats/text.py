"""Decoding text files, whatever their encoding, line ends or compression."""

import codecs
import io
import logging
import re
import unicodedata

import chardet

from asrfeat.errors import InputError
from asrfeat.formats._files import AnyPath, buffered, reading, unpacked

MAX_BYTES = 2**30
MAX_LINE_LENGTH = 1_000_000  # characters; an hour of speech is about 60,000

log = logging.getLogger(__name__)

_UNICODE = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
_CODE_PAGES = ("cp1250", "cp1251", "cp1252", "cp1254", "gb18030", "cp932")  # with more, short texts are misread
_MARKS = (codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
_CONTROL = re.compile("[\x00-\x08\x0e-\x14\x16-\x1b]")  # CHAT puts 0x15 around times


def read_text(path: AnyPath, encoding: str | None = None) -> str:
    """The text of a plain or compressed file, with "\\n" for every line end and no byte-order mark.

    A byte-order mark decides the encoding, then `encoding`, then the content.
    """
    with reading(path) as file:
        return decoded_text(path, buffered(file), encoding)


def decoded_text(path: AnyPath, file: io.BufferedIOBase, encoding: str | None) -> str:
    """`read_text` for a file that is open already."""
    text = _decode(path, _read_bytes(path, file), encoding)
    # Marks turn up inside files that were joined with cat, and DOS tools end a file with Ctrl-Z.
    text = text.replace("\ufeff", "").removesuffix("\x1a").replace("\r\r\n", "\n")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if control := _CONTROL.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise InputError(f"{path}:{line}: binary data (0x{ord(control[0]):02x}), not text")
    if text.startswith("{\\rtf"):
        raise InputError(f"{path}: is an RTF document; save it as plain text")
    _check_line_lengths(path, text)
    return text


def read_lines(path: AnyPath, encoding: str | None = None) -> list[tuple[int, str]]:
    """The lines that are not blank, stripped and in Unicode's NFC form, each after its number (from 1)."""
    lines = unicodedata.normalize("NFC", read_text(path, encoding)).split("\n")
    return [(number, line) for number, line in enumerate(map(str.strip, lines), 1) if line]


def _read_bytes(path: AnyPath, file: io.BufferedIOBase) -> bytes:
    data = io.BytesIO()
    with unpacked(path, file) as stream:
        while block := stream.read(2**20):
            data.write(block)
            if data.tell() > MAX_BYTES:
                raise InputError(f"{path}: more than the limit of {MAX_BYTES:,} bytes of text")
    return data.getvalue()


def _decode(path: AnyPath, data: bytes, encoding: str | None) -> str:
    if encoding is None or data.startswith(_MARKS):
        found = chardet.detect(
            data.removesuffix(b"\x1a"),
            include_encodings=_UNICODE + _CODE_PAGES,
            no_match_encoding=None,
            max_bytes=len(data) + 1,
        )
        if (encoding := found["encoding"]) is None:
            raise InputError(f"{path}: binary data ({found['mime_type']}), not text; save it as plain text")
        if encoding.lower() not in _UNICODE:
            log.warning("%s is not Unicode, and is read as %s. If that is wrong, name its encoding", path, encoding)
    try:
        return data.decode(encoding)
    except LookupError:
        raise InputError(f"{path}: unknown text encoding '{encoding}'") from None
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise InputError(f"{path}:{line}: byte 0x{data[error.start]:02x} is not valid {encoding.upper()}") from None


def _check_line_lengths(path: AnyPath, text: str) -> None:
    start = 0
    while len(text) - start > MAX_LINE_LENGTH:
        end = text.rfind("\n", start, start + MAX_LINE_LENGTH + 1)
        if end < 0:
            line = text.count("\n", 0, start) + 1
            raise InputError(f"{path}:{line}: the line is longer than the limit of {MAX_LINE_LENGTH:,} characters")
        start = end + 1
