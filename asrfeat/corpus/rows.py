"""The rows of a CSV, TSV, JSON or Parquet file, with each column known by its role."""

import csv
import json
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from asrfeat.corpus.parquet import parquet_items
from asrfeat.corpus.table_times import time_columns
from asrfeat.errors import InputError
from asrfeat.formats.audio import AUDIO_SUFFIXES
from asrfeat.formats.text import read_text

PERSON_WORDS = (
    "speaker spkr talker participant informant consultant reader interviewee narrator "
    "subject subj person voice actor child patient user locuteur sprecher hablante"
)
PERSON_ENDINGS = "", "_id", "id", "_name", "_code", "_number", "_no"
PERSON_COLUMNS = [word + ending for word in PERSON_WORDS.split() for ending in PERSON_ENDINGS]
# Each role's usual column names, the likeliest first, in lower case and with "_" between words.
NAMES = {
    "audio": "audio_filepath audio_path audio_file wav_filename wav_path path file_path filepath file_name filename "
    "audio wav file recording",
    "text": "text sentence transcript transcription words wrd normalized_text",
    "speaker": " ".join(["speaker speaker_id client_id spk_id spk spkid speaker_name", *PERSON_COLUMNS]),
    "gender": "gender sex",
    "id": "id utterance_id utt_id uttid",
    "split": "split set subset partition",
}
SEPARATORS = "\t,;|"
TITLE_LINES = 20  # how far down the header is looked for
CELL_LINES = 200  # how many lines a quoted cell may take

_time_columns = lru_cache(maxsize=16)(time_columns)  # every JSON object is a header of its own


class Row(NamedTuple):
    """A row of a table.

    Attributes:
        place: its file and line.
        cells: by role.
        columns: the name of each role's column.
        numeric: the names of the columns that have no role, and hold a number or a time.
    """

    place: str
    cells: dict[str, str]
    columns: dict[str, str]
    numeric: list[str]


def _row(place: str, header: list[str], values: list[Any], roles: dict[str, int]) -> Row:
    cells = {role: _cell(values[column]) for role, column in roles.items() if column < len(values)}
    spare = (
        (name, value)
        for column, (name, value) in enumerate(zip(header, values, strict=False))
        if column not in roles.values()
    )
    numeric = [
        name
        for name, value in spare
        if isinstance(value, str | int | float) and re.fullmatch(r" *\d[\d.,:]* *", str(value))
    ]
    return Row(place, cells, {role: header[column] for role, column in roles.items()}, numeric)


def rows(path: Path, chosen: Mapping[str, str], encoding: str | None, errors: list[str]) -> Iterator[Row]:
    """Read a table. `chosen` maps a role to the name that the user gave for its column.

    A bad row is reported in `errors`. A file with no usable header raises `InputError`.
    """
    if path.suffix.lower() == ".parquet":
        return _object_rows(parquet_items(path), chosen, errors)
    lines = ["" if line.startswith("```") else line for line in read_text(path, encoding).split("\n")]  # Markdown
    first = next((line.strip() for line in lines if line.strip()), "")
    if not first:
        raise InputError(f"{path}: the file is empty")
    if re.match(r"\[?\s*\{|\[$", first) or path.suffix.lower() in (".jsonl", ".ndjson", ".json"):
        return _object_rows(json_items(path, lines, errors), chosen, errors)
    return _delimited_rows(path, lines, chosen, errors)


def _key(name: str) -> str:
    return re.sub(r"[\W_]+", "_", unicodedata.normalize("NFKC", name).casefold()).strip("_")


def _roles(header: list[str], chosen: Mapping[str, str]) -> dict[str, int] | None:
    """The position of each role's column, or None if this is no header."""
    keys = [_key(name) for name in header]
    roles = {}
    for role, usual in NAMES.items():
        names = [_key(chosen[role])] if role in chosen else usual.split()
        if name := next((name for name in names if name in keys), None):
            roles[role] = keys.index(name)
    if not roles.keys() >= {"audio", "text", *chosen}:
        return None
    return roles | {
        role: column for role, column in _time_columns(tuple(header)).items() if column not in roles.values()
    }


def _no_columns(place: str, found: str, chosen: Mapping[str, str]) -> str:
    wanted = {"audio": "path", "text": "text"} | dict(chosen)
    return (
        f"{place}: expected columns named such as {' and '.join(wanted.values())}, but found '{found[:200]}'; "
        "name the columns in a header, or set corpus.audio_column= and corpus.text_column="
    )


def _delimited_rows(path: Path, lines: list[str], chosen: Mapping[str, str], errors: list[str]) -> Iterator[Row]:
    header_line, separator, header, roles = _header(path, lines, chosen)
    for role in ("audio", "text"):
        if [_key(name) for name in header].count(_key(header[roles[role]])) > 1:
            raise InputError(f"{path}:{header_line}: two columns are named '{header[roles[role]]}'")
    needed = max(column for role, column in roles.items() if role != "gender") + 1
    for number, cells in _records(lines, header_line, separator):
        place = f"{path}:{number}"
        if isinstance(cells, str):
            errors.append(f"{place}: {cells}")
        elif not any(cell.strip() for cell in cells) or cells == header:
            continue
        elif len(cells) < needed or any(cell.strip() for cell in cells[len(header) :]):
            hint = f"; put a cell that holds {separator!r} in double quotes" if len(cells) > len(header) else ""
            errors.append(f"{place}: {len(cells)} cells, but the header has {len(header)}{hint}")
        else:
            yield _row(place, header, cells, roles)


def _header(path: Path, lines: list[str], chosen: Mapping[str, str]) -> tuple[int, str, list[str], dict[str, int]]:
    """The header's line number, separator, cells and roles."""
    filled = [(number, line) for number, line in enumerate(lines[: 10 * TITLE_LINES], 1) if line.strip()][:TITLE_LINES]
    for number, line in filled:
        for separator in SEPARATORS:
            header = _line_cells(line, separator)
            if roles := _roles(header, chosen):
                return number, separator, header, roles
    # The message quotes the first line that has a separator, as that is the likeliest to be meant as the header.
    first_line = filled[0] if filled else (1, "")
    number, line = next(((number, line) for number, line in filled if set(line) & set(SEPARATORS)), first_line)
    raise InputError(_no_columns(f"{path}:{number}", line, chosen))


def _line_cells(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True, strict=True), [])
    except csv.Error:
        return line.split(separator)


def _records(lines: list[str], header_line: int, separator: str) -> Iterator[tuple[int, list[str] | str]]:
    """The line number and the cells of each record below the header, or why it cannot be read.

    A quoted cell may run over several lines, but not into one that names a second recording: that is another row,
    and the quote is a stray one. Common Voice's tab-separated files are full of those.
    """
    number = header_line
    while number < len(lines):
        start = number
        reader = csv.reader(_continued(lines, start), delimiter=separator, skipinitialspace=True, strict=True)
        try:
            cells: list[str] | str = next(reader, [])
            number += max(reader.line_num, 1)
        except csv.Error:
            number += 1
            cells = lines[start].split(separator)
            if separator in ",;" and lines[start].count('"') % 2:
                cells = "a double quote is never closed"
        yield start + 1, cells


def _continued(lines: list[str], start: int) -> Iterator[str]:
    """The lines that the record at `start` may take up. They stop before a second recording is named."""
    yield lines[start] + "\n"
    recordings = 0
    for offset, line in enumerate(lines[start : start + CELL_LINES]):
        recordings += any(suffix in line.lower() for suffix in AUDIO_SUFFIXES)
        if recordings > 1:
            return
        if offset:
            yield line + "\n"


def _object_rows(items: Iterable[tuple[str, Any]], chosen: Mapping[str, str], errors: list[str]) -> Iterator[Row]:
    for place, item in items:
        if not isinstance(item, dict):
            errors.append(f"{place}: expected a JSON object")
            continue
        for name, value in list(item.items()):
            # Hugging Face's audio is {"path": ...}, and SpeechBrain's is {"file": ..., "start": ..., "stop": ...}.
            if isinstance(value, dict) and (inner := value.keys() & {"path", "file"}):
                item = item | {key: value[key] for key in value.keys() & {"start", "stop"}} | {name: value[min(inner)]}
        values = list(item.values())
        if not (roles := _roles(list(item), chosen)):
            errors.append(_no_columns(place, ", ".join(item), chosen))
        elif nested := [role for role, column in roles.items() if isinstance(values[column], dict | list | bytes)]:
            errors.append(f"{place}: the {nested[0]} must be a string or a number")
        else:
            yield _row(place, list(item), values, roles)


def json_items(path: Path, lines: list[str], errors: list[str]) -> Iterator[tuple[str, Any]]:
    """The objects of a file that has one on each line, or all in one array, or all in one object by their ids."""
    first = next((line.strip() for line in lines if line.strip()), "")
    is_whole = first.startswith("[") or any(line.rstrip().endswith("{") for line in lines[:TITLE_LINES])
    for number, text in enumerate(["\n".join(lines)] if is_whole else lines, 1):
        if not text.strip():
            continue
        try:
            value = json.loads(text)
        except json.JSONDecodeError as error:
            errors.append(f"{path}:{number + error.lineno - 1}: not JSON ({error.msg.lower()})")
            continue
        except (RecursionError, ValueError):
            errors.append(f"{path}:{number}: the JSON is nested too deeply or has too long a number")
            continue
        if isinstance(value, dict) and len(value) == 1 and isinstance(inner := next(iter(value.values())), list):
            value = inner or value  # as in {"data": [...]}
        if isinstance(value, list):
            yield from ((f"{path}: item {index}", item) for index, item in enumerate(value, 1))
        elif isinstance(value, dict) and value and all(isinstance(item, dict) for item in value.values()):
            yield from ((f"{path}: item {name[:80]!r}", {"id": name} | item) for name, item in value.items())
        else:
            yield f"{path}:{number}", value


def _cell(value: object) -> str:
    # JSON can spell a zero byte or half a surrogate pair, which no path or output file can hold.
    text = "" if value is None else str(value)
    return unicodedata.normalize("NFC", re.sub("[\0\ud800-\udfff]", "\ufffd", text)).strip()
