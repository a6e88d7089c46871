"""Binary phonetic features, as in Chomsky and Halle's The Sound Pattern of English (SPE)."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from jaxtyping import Bool

from asrfeat.errors import InputError
from asrfeat.language.arpabet import without_stress
from asrfeat.language.feature_table import SILENCE, read_feature_table
from asrfeat.parts.saved import Saved

ENGLISH = Path(__file__).parent / "spe_features.txt"
VALUES = {
    **dict.fromkeys(("+", "1", "+1", "1.0", "true"), 1),
    **dict.fromkeys(("-", "−", "–", "0", "-1", "0.0", "false"), 0),
}


class SpeTable(Saved, kind="spe_table"):
    """The binary features of each phone.

    Args:
        features: the features' names.
        rows: for each phone, a 0 or a 1 for each of the `features`.
        source: what the table is called in messages.
    """

    def __init__(self, features: Sequence[str], rows: Mapping[str, Sequence[int]], source: str = "SPE table") -> None:
        self.features = tuple(features)
        self.source = source
        self.rows = {phone: tuple(row) for phone, row in rows.items()}

    def vectors(self, phones: Sequence[str]) -> Bool[np.ndarray, "phones features"]:
        """The row of each phone. An ARPAbet phone is also looked up in capitals, and without its stress."""
        names = [phone if phone in self.rows else without_stress(phone).upper() for phone in phones]
        if missing := sorted({phone for phone, name in zip(phones, names, strict=True) if name not in self.rows}):
            raise InputError(f"{self.source}: has no row for the phone(s) {', '.join(missing)}")
        return np.array([self.rows[name] for name in names], dtype=bool).reshape(-1, len(self.features))


def read_spe_table(path: Path | str = ENGLISH) -> SpeTable:
    """A feature table whose cells are + and -, or 1 and 0. It needs a row for "sil", and no two rows may be equal."""
    table = read_feature_table(path)
    phone_of_row: dict[tuple[int, ...], str] = {}
    if set(table.rows[SILENCE]) == {SILENCE}:
        raise InputError(f"{path}: has no row for the phone {SILENCE}")
    for phone, cells in table.rows.items():
        for feature, cell in zip(table.tiers, cells, strict=True):
            if cell.lower() not in VALUES:
                raise InputError(f"{path}: the phone '{phone}' has '{cell}' for {feature}; write + or -, or 1 or 0")
        row = tuple(VALUES[cell.lower()] for cell in cells)
        if (other := phone_of_row.setdefault(row, phone)) != phone:
            raise InputError(f"{path}: the phones '{other}' and '{phone}' have the same features")
    return SpeTable(table.tiers, {phone: row for row, phone in phone_of_row.items()}, Path(path).name)
