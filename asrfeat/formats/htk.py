"""HTK's parameter files and master label files (Young et al., The HTK Book)."""

import logging
import re
import struct
from collections import Counter
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Float32

from asrfeat.errors import InputError
from asrfeat.formats._files import AnyPath, reading
from asrfeat.formats._htk_names import BASES, QUALIFIERS, QUOTED, kind_code, kind_name, unquote
from asrfeat.formats.atomic import atomic_file
from asrfeat.formats.text import read_lines

log = logging.getLogger(__name__)

_TICKS = 10_000_000  # HTK counts time in units of 100 ns
_COMPRESSED, _CHECKSUM = QUALIFIERS["C"], QUALIFIERS["K"]
_INTEGER_KINDS = {"WAVEFORM": 1, "DISCRETE": 1, "IREFC": 32767}  # stored in 16 bits, times this scale
_FIELD = re.compile(rf"{QUOTED}|(?:\\.|\S)+")
_TIME = re.compile(r"[0-9]{1,18}(\.0*|(\.[0-9]*)?[eE]\+?[0-9]{1,2})?")
_SCORE = re.compile(r"[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")


class HtkFeatures(NamedTuple):
    """The content of an HTK parameter file.

    Attributes:
        values: [frames, dim].
        period_seconds: the frame shift.
        kind: such as MFCC_E_D_A. It never has _C or _K, which say only how the file was stored.
    """

    values: Float32[np.ndarray, "frames dim"]
    period_seconds: float
    kind: str


class MlfLabel(NamedTuple):
    """One line of a master label file.

    Attributes:
        start: in seconds, if the line gives it.
        end: in seconds, if the line gives it.
        name: the label.
        score: if the line gives one.
        extra: the fields after the score, which are labels of higher levels and their scores.
    """

    start: float | None
    end: float | None
    name: str
    score: float | None
    extra: tuple[str, ...]


def read_htk(path: AnyPath) -> HtkFeatures:
    """A parameter file in either byte order, plain or compressed. A checksum is verified."""
    with reading(path) as file:
        data = file.readall()
    order, rows, period, width, code = _header(path, data)
    body = data[12 : 12 + rows * width]
    if code & _CHECKSUM and _checksum(body, order) != struct.unpack(f"{order}H", data[-2:])[0]:
        raise InputError(f"{path}: damaged: the checksum does not match")
    scale = _INTEGER_KINDS.get(BASES[code & 0o77])
    with np.errstate(all="ignore"):
        if scale:
            values = np.frombuffer(body, f"{order}i2").reshape(rows, width // 2) / scale
        elif code & _COMPRESSED:  # the first four rows hold two vectors of floats
            factor, offset = np.frombuffer(body[: 4 * width], f"{order}f4").reshape(2, width // 2)
            values = (np.frombuffer(body[4 * width :], f"{order}i2").reshape(rows - 4, width // 2) + offset) / factor
        else:
            values = np.frombuffer(body, f"{order}f4").reshape(rows, width // 4)
    if not np.isfinite(values).all():
        raise InputError(f"{path}: holds values that are NaN or infinite")
    return HtkFeatures(values.astype(np.float32), period / _TICKS, kind_name(code & ~(_COMPRESSED | _CHECKSUM)))


def write_htk(
    path: AnyPath, values: Float[np.ndarray, "frames dim"], period_seconds: float, kind: str = "USER"
) -> None:
    """An uncompressed, big-endian parameter file."""
    values = np.asarray(values)
    code = kind_code(kind)
    if code is None or code & (_COMPRESSED | _CHECKSUM) or BASES[code & 0o77] in _INTEGER_KINDS:
        raise InputError(f"{path}: cannot write the HTK kind '{kind}'; use one such as USER, FBANK or MFCC_E_D_A")
    if values.ndim != 2 or not 0 < values.shape[1] < 2**13:
        raise InputError(f"{path}: HTK holds frames of 1 to {2**13 - 1} values, not an array of shape {values.shape}")
    if not 1 <= period_seconds * _TICKS < 2**31 - 1:
        raise InputError(f"{path}: HTK cannot hold a frame period of {period_seconds} s")
    if not (np.abs(values) <= np.finfo(np.float32).max).all():
        raise InputError(f"{path}: the features hold values that are NaN or infinite")
    with atomic_file(path, "wb") as file:
        file.write(struct.pack(">iihH", len(values), round(period_seconds * _TICKS), 4 * values.shape[1], code))
        file.write(values.astype(">f4").tobytes())


def _header(path: AnyPath, data: bytes) -> tuple[str, int, int, int, int]:
    """The byte order in which the header describes this file, and its four fields."""
    fault = None if data else "the file is empty"
    for order in "><" if len(data) >= 12 else "":
        rows, period, width, code = struct.unpack_from(f"{order}iihH", data)
        if code & 0o77 >= len(BASES) or period <= 0 or width <= 0 or rows < (4 if code & _COMPRESSED else 0):
            continue
        if width % (2 if code & _COMPRESSED or BASES[code & 0o77] in _INTEGER_KINDS else 4):
            continue
        if code & QUALIFIERS["V"]:
            fault = fault or "HTK files with VQ indices (_V) are not supported"
            continue
        size = 12 + rows * width + (2 if code & _CHECKSUM else 0)
        if size == len(data):
            return order, rows, period, width, code
        fault = fault or f"truncated or not an HTK parameter file: the header promises {size:,} bytes of {len(data):,}"
    raise InputError(f"{path}: {fault or 'not an HTK parameter file'}")


def _checksum(body: bytes, order: str) -> int:
    """The 16-bit words, taken as the digits of one number, modulo 36897."""
    return int.from_bytes(np.frombuffer(body, f"{order}u2").astype(">u2").tobytes(), "big") % 36897


def read_mlf(path: AnyPath) -> dict[str, list[MlfLabel]]:
    """The labels of each utterance. Its id is the file's base name, with the folders where base names clash."""
    lines = read_lines(path)
    if not lines or lines[0][1] != "#!MLF!#":
        raise InputError(f"{path}: not a master label file: the first line is not #!MLF!#")
    entries: dict[str, list[MlfLabel]] = {}
    labels: list[MlfLabel] | None = None
    for number, line in lines:
        where = f"{path}:{number}"
        fields = _FIELD.findall(line)
        if labels is None:
            if line == "#!MLF!#":  # also between files that were joined
                continue
            name = _entry_name(where, line, fields)
            if name in entries:
                raise InputError(f"{where}: the utterance '{name}' is listed twice")
            labels = entries[name] = []
        elif line == ".":
            labels = None
        elif line == "///":
            log.warning("%s: keeping only the first of the alternative transcriptions", where)
            labels = []
        elif re.fullmatch(r'"(\*/.*|.*\.(lab|rec))"', line):
            raise InputError(f"{where}: a new utterance starts before the full stop that ends '{name}'")
        else:
            labels.append(_label(where, fields))
    if labels is not None:
        raise InputError(f"{path}:{lines[-1][0]}: truncated: no full stop ends '{name}'")
    bases = {name: name.rpartition("/")[2] for name in entries}
    uses = Counter(bases.values())
    return {base if uses[base] == 1 else name: entries[name] for name, base in bases.items()}


def _entry_name(where: str, line: str, fields: list[str]) -> str:
    if "->" in fields or "=>" in fields:
        raise InputError(f"{where}: entries that point to a folder (-> and =>) are not supported")
    if len(fields) != 1 or not line.startswith(('"', "'", "*")):
        raise InputError(f'{where}: expected a file name in quotes, such as "*/name.lab", not {line[:40]!r}')
    name = unquote(re.sub(r"\\(?![0-3][0-7]{2}|[\"'])", "/", line))  # other backslashes separate Windows folders
    return re.sub(r"\.[^./]*$", "", name).removeprefix("*/")


def _label(where: str, fields: list[str]) -> MlfLabel:
    """Parse the fields of a line of the form `[start [end]] name [score] {name [score]}`."""
    times: list[float] = []
    while len(times) < 2 and len(fields) > 1 and _TIME.fullmatch(fields[0]):
        times.append(float(fields.pop(0)) / _TICKS)
    if len(times) == 2 and times[1] < times[0]:
        raise InputError(f"{where}: the label ends before it starts")
    if len(fields) > 1 and len(times) < 2 and re.fullmatch(r"-?[0-9][0-9.,]*", fields[0]):
        raise InputError(f"{where}: '{fields[0]}' is not a time in units of 100 ns")
    name = unquote(fields.pop(0))
    score = float(fields.pop(0)) if fields and _SCORE.fullmatch(fields[0]) else None
    start, end = [*times, None, None][:2]
    return MlfLabel(start, end, name, score, tuple(map(unquote, fields)))
