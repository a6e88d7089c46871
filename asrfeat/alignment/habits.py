"""Where a labeller puts boundaries, as shifts from where the aligner puts them.

A boundary's shift is a sum of terms: one for the unit before it, one for the unit after, one for the pair, and the same
for their manners of articulation. Two more grow with the log of each unit's length, since a unit that came out too long
has mostly taken from its neighbour. The terms are fitted by ridge regression with Huber's loss, so a rare pair falls
back on its units and their manners, and a gross error of the aligner has little say.
"""

import math
from collections.abc import Mapping, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from asrfeat.language.feature_table import FeatureTable, read_feature_table
from asrfeat.language.ipa import is_ipa, main_part
from asrfeat.language.ipa_tables import manner_of
from asrfeat.parts.saved import Saved

USUAL_LENGTH, LONGEST = 0.07, 0.25  # seconds; lengths are measured against the first, and clipped to the second
RIDGE = 20.0  # the boundaries with no shift that each term is pooled with
HUBER = 0.008  # seconds, past which an error counts less than its square
ROUNDS = 5  # of reweighting
CLOSURE = "closure"  # the manner of a phone of the IPA that starts in silence
MOST_GIVEN = 0.4  # the share of a unit's length that it can lose at each end


class Boundary(NamedTuple):
    """The units on either side of a boundary, with their lengths in seconds."""

    before: str
    after: str
    length_before: float
    length_after: float

    def terms(self) -> dict[str, float]:
        """Each term's name, and what its weight is multiplied by. No unit has a space in its name."""
        manner_before, manner_after = _manner(self.before), _manner(self.after)
        names = [
            "any",
            f"after {self.before}",
            f"before {self.after}",
            f"between {self.before} {self.after}",
            f"after any {manner_before}",
            f"before any {manner_after}",
            f"between any {manner_before} {manner_after}",
            f"between {self.before} and any {manner_after}",
            f"between any {manner_before} and {self.after}",
        ]
        seconds = self.length_before, self.length_after
        stretches = (math.log(min(max(length, 0.01), LONGEST) / USUAL_LENGTH) for length in seconds)
        lengths = f"length of {manner_before} before {manner_after}", f"length of {manner_after} after {manner_before}"
        return dict.fromkeys(names, 1.0) | dict(zip(lengths, stretches, strict=True))


class Habits(Saved, kind="habits"):
    """A labeller's shifts.

    Args:
        weights: in seconds, of the terms of `Boundary.terms`.
    """

    def __init__(self, weights: Mapping[str, float]) -> None:
        self.weights = weights

    @staticmethod
    def fitted(boundaries: Sequence[Boundary], shifts: Float[np.ndarray, " boundaries"]) -> "Habits":
        from scipy import sparse  # slow to import, and aligning does without it
        from scipy.sparse.linalg import spsolve

        columns: dict[str, int] = {}
        cells = [
            (value, row, columns.setdefault(name, len(columns)))
            for row, boundary in enumerate(boundaries)
            for name, value in boundary.terms().items()
        ]
        values, *places = zip(*cells, strict=True)
        design = sparse.csr_array((values, places))
        trust = np.ones(len(shifts))
        for _ in range(ROUNDS):
            weighted = design.T @ sparse.diags_array(trust)
            weights = spsolve((weighted @ design + RIDGE * sparse.eye_array(len(columns))).tocsc(), weighted @ shifts)
            trust = HUBER / np.abs(shifts - design @ weights).clip(min=HUBER)
        return Habits(dict(zip(columns, weights.round(6).tolist(), strict=True)))

    def shift(self, boundary: Boundary) -> float:
        """In seconds."""
        shift = sum(value * self.weights.get(name, 0.0) for name, value in boundary.terms().items())
        return min(max(shift, -MOST_GIVEN * boundary.length_before), MOST_GIVEN * boundary.length_after)


@cache
def _manner(unit: str) -> str:
    """In ARPAbet or IPA. Any other unit is a class of its own."""
    table = _english()
    if len(unit) > 1 or not is_ipa([unit]):  # TIMIT's labels of one letter differ from the IPA's
        if row := table.phone(unit, {}):
            return table.feature(row, "manner")
        if not is_ipa([unit]):
            return unit
    part = main_part(unit)
    manner = manner_of(part)
    return CLOSURE if manner in ("stop", "affricate") and "voi" not in part.features else manner


@cache
def _english() -> FeatureTable:
    return read_feature_table()
