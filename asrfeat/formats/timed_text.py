"""Transcripts with speakers and times: ELAN's, CHAT's, subtitles and FAVE's five columns."""

import csv
import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

from asrfeat.errors import InputError
from asrfeat.formats._files import AnyPath
from asrfeat.formats.text import read_text

_BULLET = re.compile(r"\x15[^\x15]*?(\d+)_(\d+)-?\x15")  # CHAT's start and end, in milliseconds
_COLUMNS = "expected a code, a name, a start, an end and a text, in that order and with no other column"
_CLOCK = re.compile(r"(?:(\d{1,3}):)?(\d{1,3}):(\d\d?(?:\.\d+)?)")


class Turn(NamedTuple):
    """An annotation, a subtitle or an utterance.

    Attributes:
        start: in seconds, or None if the file gives it no time.
        end: likewise.
        text: with its markup, in NFC form.
        speaker: the name that the file gives, if any.
    """

    start: float | None
    end: float | None
    text: str
    speaker: str = ""


class Tier(NamedTuple):
    """A tier of annotations, which may be speech, a translation or a code.

    Attributes:
        name: unique in its file.
        turns: those that have text.
        speaker: the participant, if the file names one.
        parent: the name of the tier that it depends on, if any.
    """

    name: str
    turns: list[Turn]
    speaker: str = ""
    parent: str | None = None


def seconds(written: str) -> float:
    """A time with a decimal point or comma, or as minutes and seconds, or as hours, minutes and seconds."""
    plain = unicodedata.normalize("NFKC", written).replace(",", ".").strip()
    if clock := _CLOCK.fullmatch(plain):
        return round(3600 * int(clock[1] or 0) + 60 * int(clock[2]) + float(clock[3]), 9)
    with suppress(ValueError):
        if abs(value := float(plain)) < 1e12:
            return value
    raise InputError(f"'{written}' is not a time in seconds")


def read_eaf(path: AnyPath) -> list[Tier]:
    """An annotation of a dependent tier has the times of the one that it refers to."""
    from rustling.elan import ELAN

    with _parsing(path, "an ELAN file"):
        (tiers,) = ELAN.from_strs([read_text(path).lstrip()], parallel=False).tiers()
    if not tiers:
        raise InputError(f"{path}: not an ELAN file, or one with no tiers")
    return [
        Tier(
            _composed(name),
            [
                Turn(_from_milliseconds(note.start_time), _from_milliseconds(note.end_time), _composed(note.value))
                for note in tier.annotations
                if note.value.strip()
            ],
            _composed(tier.participant),
            tier.parent_id and _composed(tier.parent_id),
        )
        for name, tier in tiers.items()
    ]


def read_chat(path: AnyPath, encoding: str | None = None) -> tuple[list[Turn], dict[str, str]]:
    """The utterances of the main lines, and each speaker's sex where the header gives it. CHAT is in UTF-8."""
    from rustling.chat import CHAT

    text = read_text(path, encoding or "utf-8")
    with _parsing(path, "a CHAT file"):
        chat = CHAT.from_strs([text], parallel=False, strict=False, mor_tier=None, gra_tier=None)
        utterances = [(u.participant, u.annotated or "") for u in chat.utterances() if u.participant]
        sexes = {person.code: person.sex or "" for header in chat.headers() for person in header.participants}
    if not utterances:
        raise InputError(f"{path}: has no line of speech such as '*CHI:\thello .'")
    turns = []
    for speaker, line in utterances:
        bullets = _BULLET.findall(line)  # the library gives only the first
        start, end = (int(bullets[0][0]) / 1000, int(bullets[-1][1]) / 1000) if bullets else (None, None)
        # Letters in round brackets were not said. "0" is an action with no speech, and "www" speech with no text.
        said = re.sub(r"\([^\W\d][\w']*\)|(?<!\S)(0|www)(?![\w:])", "", _BULLET.sub(" ", line))
        turns.append(Turn(start, end, _composed(said), speaker))
    return turns, sexes


def read_subtitles(path: AnyPath, encoding: str | None = None) -> list[Turn]:
    """The cues of a SubRip or WebVTT file."""
    import pysubs2

    text = re.sub(r"(?<![^\S\n])[^\S\n]+$", "", read_text(path, encoding), flags=re.MULTILINE)
    form = "vtt" if text.lstrip().startswith("WEBVTT") else "srt"
    rolls = "<c>" in text  # automatic captions show each line again above the next
    # pysubs2 takes a number at the end of a cue for the number of the next one, so every cue is given one.
    numbered = re.sub(r"\n\n(?=.*-->)", "\n\n0\n", text) + "\n\n0\n"
    with _parsing(path, "a file of subtitles"):
        cues = pysubs2.SSAFile.from_string(numbered, form, keep_html_tags=True)
        timed = [(number, line) for number, line in enumerate(text.split("\n"), 1) if "-->" in line]
        for number, line in timed if len(timed) != len(cues) else ():
            if not pysubs2.SSAFile.from_string(line, form):
                raise InputError(f"{path}:{number}: expected times such as 00:00:01,500 --> 00:00:03,000")
    if not cues:
        raise InputError(f"{path}: has no subtitles with times such as 00:00:01,500 --> 00:00:03,000")
    turns = []
    shown: list[str] = []
    for cue in cues:
        # In WebVTT, a blank line ends the cue. What follows is a note or the name of the next.
        lines = (cue.text.partition(r"\N\N")[0] if form == "vtt" else cue.text).split(r"\N")
        if rolls:
            lines = [re.sub("<[^<>]*>", "", line).strip() for line in lines]
            lines, shown = [line for line in lines if line not in shown], lines
        turns.append(Turn(cue.start / 1000, cue.end / 1000, _composed("\n".join(lines))))
    return turns


def five_columns(path: AnyPath, lines: list[tuple[int, str]]) -> list[Tier] | None:
    """FAVE's table of a speaker's code, the name, the start, the end and the text. None if this is another text.

    ELAN exports the same, with its tiers for the codes, and may put a duration before the text. `lines` are
    those of `read_lines`.
    """
    for separator in "\t;,":
        rows = [(number, _cells(line, separator)) for number, line in lines]
        spans = [_span(cells) for _, cells in rows]
        timed = sum(span is not None for span in spans)
        has_text = any(span and len(cells) > 4 for span, (_, cells) in zip(spans, rows, strict=True))
        if has_text and 2 * timed >= len(rows) - 1 and (separator == "\t" or timed > 1):
            break
    else:
        if len(lines) > 1 and all(
            re.fullmatch(r"(?=.*\t\d+[.,]\d)(?:[^\t]*\t){4}[^\t]*", line) for _, line in lines[1:3]
        ):
            raise InputError(f"{path}: {_COLUMNS}")
        return None
    tiers: dict[tuple[str, str], Tier] = {}
    for (number, cells), span in zip(rows, spans, strict=True):
        if span is None and not tiers and not any(re.search(r"\d", cell) for cell in cells[2:4]):
            continue  # a title or the columns' names
        texts = [cell for cell in cells[4:-1] if cell and not re.fullmatch(r"[\d:.,]+", cell)] + cells[4:][-1:]
        if span is None or len(texts) > 1:
            raise InputError(f"{path}:{number}: {_COLUMNS}")
        tier = tiers.setdefault((cells[0], cells[1]), Tier(cells[0], [], cells[1]))
        tier.turns.extend(Turn(*span, text) for text in texts)
    return list(tiers.values())


def _cells(line: str, separator: str) -> list[str]:
    cells = line.split(separator)
    with suppress(csv.Error):
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True, strict=True))
    while cells and not cells[-1].strip():
        cells.pop()
    return [cell.strip() for cell in cells]


def _span(cells: list[str]) -> tuple[float, float] | None:
    with suppress(InputError, IndexError):
        if not all(map(str.isdigit, cells)):  # or this is a list of spoken numbers
            return seconds(cells[2]), seconds(cells[3])
    return None


@contextmanager
def _parsing(path: AnyPath, what: str) -> Iterator[None]:
    try:
        yield
    except (InputError, KeyboardInterrupt, MemoryError):
        raise
    except BaseException as error:  # a panic in Rust is no Exception
        raise InputError(f"{path}: cannot be read as {what}: {str(error)[:200]}") from None


def _from_milliseconds(time: int | None) -> float | None:
    return None if time is None else time / 1000


def _composed(text: str) -> str:
    return unicodedata.normalize("NFC", text).strip()
