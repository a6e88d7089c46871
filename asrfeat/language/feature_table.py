"""Tables that give each phone one articulatory feature on each tier."""

import csv
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from asrfeat.errors import InputError
from asrfeat.formats.text import read_lines
from asrfeat.language.arpabet import without_stress
from asrfeat.language.ngram import END, START
from asrfeat.parts.saved import Saved

ENGLISH = Path(__file__).parent / "english_features.txt"
SILENCE = "sil"  # a phone that every table has, and its feature on every tier
RESERVED = ("sp", START, END)
SEPARATORS = "\t,;| "
COMMENT = re.compile(r'"?#(#| [^ ]|$)')  # "#" alone in the first cell is a phone in some alphabets


class FeatureTable(Saved, kind="feature_table"):
    """The articulatory features of each phone.

    Args:
        tiers: the names of the tiers, such as manner and place.
        rows: each phone's features, in the order of `tiers`. A row for silence is added if there is none.
    """

    def __init__(self, tiers: Sequence[str], rows: Mapping[str, Sequence[str]]) -> None:
        self.tiers = tuple(tiers)
        self.rows = {SILENCE: (SILENCE,) * len(tiers)} | {phone: tuple(row) for phone, row in rows.items()}

    def phone(self, label: str, aliases: Mapping[str, str]) -> str | None:
        """The name of the row for a corpus's label: the label, its alias, or either without its ARPAbet stress."""
        names = (label, aliases.get(label, label))
        return next((name for name in (*names, *map(without_stress, names)) if name in self.rows), None)

    def feature(self, phone: str, tier: str) -> str:
        return self.rows[phone][self.tiers.index(tier)]

    def pairs(self, tier: str, other: str) -> set[tuple[str, str]]:
        """The features of two tiers that some phone has together."""
        return {(self.feature(phone, tier), self.feature(phone, other)) for phone in self.rows}


def read_feature_table(path: Path | str = ENGLISH) -> FeatureTable:
    """A header, "phone" and the names of the tiers, then a row for each phone. Lines above the header are ignored.

    Cells are separated by spaces, tabs, commas, semicolons or bars, as in the header. "# " starts a comment line.
    """
    lines = ((number, line.replace("\N{NO-BREAK SPACE}", " ")) for number, line in read_lines(path))
    for number, line in lines:
        if found := re.match(rf'"?phon(e|eme)"? *(?P<separator>[{SEPARATORS}])', line, re.IGNORECASE):
            separator = found["separator"]
            header = split_cells(line, separator, f"{path}:{number}")
            tiers = _tiers(header[1:], f"{path}:{number}")
            break
    else:
        raise InputError(f"{path}: no header; expected a line that starts with 'phone', as in 'phone manner place'")

    rows: dict[str, list[str]] = {}
    spellings = {(tier, SILENCE): SILENCE for tier in tiers}
    for number, line in lines:
        place = f"{path}:{number}"
        if COMMENT.match(line) or not (cells := split_cells(line, separator, place)) or cells == header:
            continue
        phone, *features = cells
        _check_row(phone, features, tiers, place)
        for tier, feature in zip(tiers, features, strict=True):
            if (known := spellings.setdefault((tier, feature.casefold()), feature)) != feature:
                raise InputError(f"{place}: the {tier} '{feature}' differs from '{known}' only in letter case")
        if rows.setdefault(phone, features) != features:
            raise InputError(f"{place}: the phone '{phone}' already has a row, with other features")
    if not rows:
        raise InputError(f"{path}: the table has no rows below its header")
    return FeatureTable(tiers, rows)


def split_cells(line: str, separator: str, place: str) -> list[str]:
    if separator == " ":
        return line.split()
    try:
        cells = [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    except csv.Error as error:
        raise InputError(f"{place}: {error}") from None
    while cells and not cells[-1]:  # spreadsheets pad their rows
        cells.pop()
    return cells


def _tiers(names: Iterable[str], place: str) -> list[str]:
    tiers = ["_".join(name.lower().split()) for name in names]
    if not tiers:
        raise InputError(f"{place}: the header names no tier")
    for tier in tiers:
        if not re.fullmatch(r"\w{1,60}", tier):  # it becomes the name of a folder
            raise InputError(f"{place}: a tier's name is up to 60 letters, digits and underscores, not '{tier[:80]}'")
        if tiers.count(tier) > 1:
            raise InputError(f"{place}: two tiers are named '{tier}'")
    return tiers


def _check_row(phone: str, features: Sequence[str], tiers: Sequence[str], place: str) -> None:
    if len(features) != len(tiers):
        raise InputError(
            f"{place}: the phone '{phone}' has {len(features)} features, "
            f"but there are {len(tiers)} tiers: {', '.join(tiers)}"
        )
    if not phone:
        raise InputError(f"{place}: the row names no phone")
    for tier, feature in zip(tiers, features, strict=True):
        if not feature:
            raise InputError(f"{place}: the phone '{phone}' has no {tier}; write nil where a tier does not apply")
        if feature.split() != [feature] or feature in RESERVED:
            rule = f"a feature is one word, other than {', '.join(RESERVED)}"
            raise InputError(f"{place}: the phone '{phone}' has the {tier} '{feature}'; {rule}")
