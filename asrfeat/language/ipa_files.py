"""Users' files of pronunciations in IPA: a lexicon, and a table of a language's letters."""

import re
from collections.abc import Collection, Sequence
from itertools import product
from operator import itemgetter
from pathlib import Path

from asrfeat.errors import InputError
from asrfeat.formats.text import read_lines
from asrfeat.language.alphabets import LetterTable
from asrfeat.language.arpabet import is_arpabet_set
from asrfeat.language.feature_table import split_cells
from asrfeat.language.ipa import BREAKS, STRESS, NotIpa, is_mark, is_several, phones_of
from asrfeat.language.lexicon import Lexicon
from asrfeat.language.lexicon_files import COMMENT, PHONE_HEADINGS, WORD_HEADINGS, Listed, listed_pronunciations
from asrfeat.language.pronouncer import SPOKEN_NOISE

NAMED = 10  # faults in a message
PAUSES = "sil", "sp"
SILENT = "", "-", "–", "0", "∅", "Ø"
LETTER_HEADINGS = {"letter", "letters", "character", "symbol", *WORD_HEADINGS}
IPA_HEADINGS = "ipa", *sorted(PHONE_HEADINGS), "phone", "phoneme", "phonetic", "sound", "value"
TITLE_LINES = 5  # among which the headings are looked for
SEPARATOR = re.compile(r"\s*(?:\t|[,;|=]|->|→|>)\s*")


def read_ipa_lexicon(path: Path, encoding: str | None = None) -> Lexicon:
    """Any layout of `read_lexicon`. If most pronunciations have no spaces, they are cut into phones.

    A word whose pronunciation is only spoken noise is left out, and so is aligned as unknown speech.
    """
    named = _under_headings(path, encoding, WORD_HEADINGS)
    rows = [Listed(line, "_".join(word.split()), 1.0, value.split()) for line, word, value in named]
    rows = rows or listed_pronunciations(path, encoding, is_ipa=True)
    written = {field for row in rows for field in row.phones}
    if written and any(map(str.isupper, written)) and is_arpabet_set(written):
        raise InputError(f"{path}:{rows[0].line}: '{rows[0].phones[0]}' is ARPAbet and not IPA; that is for `english`")
    rows = [row._replace(phones=_bare(row.phones)) for row in rows if row.phones != [SPOKEN_NOISE]]
    has_spaces = sum(len(row.phones) > 1 for row in rows) >= sum(map(_is_unspaced, rows))
    entries: dict[str, list[tuple[list[str], float]]] = {}
    silences, faults = set(), []
    for line, word, probability, fields in rows:
        try:
            if fields and set(fields) <= set(PAUSES) and (has_spaces or not word.isalpha()):
                silences.add(word)
            elif phones := _phones([f for f in fields if not (has_spaces and f in PAUSES)], has_spaces):
                entries.setdefault(word, []).append((phones, probability))
            else:
                faults.append(f"{path}:{line}: '{word}' has no phones")
        except NotIpa as error:
            faults.append(f"{path}:{line}: {error}")
    _refuse(faults)
    if not entries:
        raise InputError(f"{path}: no pronunciations; expected lines such as 'chai t͡ʃ a i'")
    return Lexicon(entries, silences - entries.keys())


def read_letter_table(path: Path, encoding: str | None = None) -> LetterTable:
    """A letter or a group of letters on each line, and then its IPA. With headings, the columns may have any order."""
    lines = ((number, line) for number, line in read_lines(path, encoding) if not COMMENT.match(line))
    rows = _under_headings(path, encoding, LETTER_HEADINGS) or [(n, *_letters_and_value(line)) for n, line in lines]
    values: dict[str, list[str]] = {}
    faults = []
    for number, letters, value in filter(itemgetter(1), rows):
        try:
            fields = _bare(value.split())
            phones = [] if value in SILENT else _phones(fields, has_spaces=True) if fields else []
        except NotIpa as error:
            faults.append(f"{path}:{number}: {error}")
            continue
        if values.setdefault(letters, phones) != phones:
            faults.append(f"{path}:{number}: '{letters}' already has the value {' '.join(values[letters]) or 'none'}")
    _refuse(faults)
    if not any(values.values()):
        raise InputError(f"{path}: no letters; expected lines such as 'ch t͡ʃ'")
    return LetterTable(values)


def _under_headings(path: Path, encoding: str | None, names: Collection[str]) -> list[tuple[int, str, str]]:
    """Of a spreadsheet: each row's line, its cell under one of these names, and its IPA. Any other file gives none."""
    lines = [(number, line) for number, line in read_lines(path, encoding) if not COMMENT.match(line)]
    for (place, (_, line)), separator in product(enumerate(lines[:TITLE_LINES]), "\t,;| "):
        headings = [cell.lower() for cell in split_cells(line, separator, str(path))]
        key = next((column for column, name in enumerate(headings) if name in names), None)
        value = next((headings.index(name) for name in IPA_HEADINGS if name in headings), None)
        if key is not None and value is not None and not any(name.startswith("prob") for name in headings):
            rows = []
            for number, text in lines[place + 1 :]:
                cells = split_cells(text, separator, f"{path}:{number}")
                if cells and [cell.lower() for cell in cells] != headings:
                    cells += [""] * len(headings)
                    is_last = value == len(headings) - 1
                    rows.append((number, cells[key], " ".join(cells[value:]).strip() if is_last else cells[value]))
            return rows
    return []


def _letters_and_value(line: str) -> tuple[str, str]:
    """Any further cell is a remark."""
    cells = SEPARATOR.split(line) if SEPARATOR.search(line) else line.split(maxsplit=1)
    letters, value, *_ = (re.sub(r'^"(.*)"$', r"\1", cell.strip()) for cell in [*cells, ""])
    return letters, value


def _bare(fields: Sequence[str]) -> list[str]:
    """Without the slashes or brackets around them, and without marks of stress and of syllables."""
    stripped = (re.sub(f"[{STRESS}]", "", field.strip("/[]")) for field in fields)
    return [field for field in stripped if field.strip(BREAKS + "|")]


def _is_unspaced(row: Listed) -> bool:
    try:
        return len(row.phones) == 1 and len(phones_of(row.phones[0])) > 1
    except NotIpa:
        return False


def _phones(fields: Sequence[str], has_spaces: bool) -> list[str]:
    """A tone or a mark of length that stands by itself joins the phone before it."""
    phones: list[str] = []
    for field in fields:
        if is_mark(field) and phones:
            phones[-1] += field
        elif has_spaces and not is_several(field):
            phones.append(field.strip(BREAKS))
        else:
            phones += phones_of(field)
    return phones


def _refuse(faults: Sequence[str]) -> None:
    if faults:
        rest = [f"and {len(faults) - NAMED} more lines"] if len(faults) > NAMED else []
        raise InputError("\n".join([*faults[:NAMED], *rest]))
