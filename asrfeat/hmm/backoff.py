"""Context and gender, backed off together (Kanokphara and Carson-Berndsen, Figure 2)."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import NamedTuple, Self

from asrfeat.corpus.records import GENDERS, Gender
from asrfeat.hmm.context import Context
from asrfeat.hmm.topology import SHORT_PAUSE, SILENCE


class Variant(NamedTuple):
    """A unit, and as much of its surroundings as one model knows."""

    unit: str
    left: str | None = None
    right: str | None = None
    gender: Gender | None = None

    @property
    def name(self) -> str:
        """As in "b- a +c /f". Units may hold any sign but a space, so the spaces keep names apart."""
        parts = (self.left and f"{self.left}-", self.unit, self.right and f"+{self.right}")
        return " ".join(filter(None, (*parts, self.gender and f"/{self.gender}")))

    def levels(self) -> list[list["Variant"]]:
        """What it may back off to, from itself down to one dependency. A tie goes to the earlier of a level."""
        unit, left, right, gender = self
        both, before, after = Variant(unit, left, right), Variant(unit, left), Variant(unit, None, right)
        if gender is None:
            return [[both], [before, after]]
        return [
            [self],
            [Variant(unit, left, None, gender), Variant(unit, None, right, gender), both],
            [before, after, Variant(unit, gender=gender)],
        ]


class BackOff(Context, kind="backoff"):
    """A unit takes the most frequent variant of the first level that has one, and failing all its plain model.

    `frequent` lists (unit, left, right, gender, count) for each variant that was seen often enough.

        context = BackOff.counted(aligned_units)
        triphones = monophones.cloned(context.sources(monophones.hmms), context)
    """

    def __init__(self, frequent: Iterable[tuple[str, str | None, str | None, Gender | None, int]]) -> None:
        self.frequent = list(frequent)
        self.counts: Mapping[Variant, int] = {Variant(*row[:4]): row[4] for row in self.frequent}
        self._chosen: dict[tuple[str, str, str, Gender | None], str] = {}

    @classmethod
    def counted(
        cls,
        sequences: Sequence[Sequence[str]],
        genders: Sequence[Gender | None] | None = None,
        threshold: int = 40,
        plain: Iterable[str] = (SILENCE, SHORT_PAUSE),
    ) -> Self:
        """From the units of each training utterance and, for models that depend on it, its speaker's gender.

        The `plain` units are neighbours to others, but have only one model themselves.
        """
        seen, fixed, neighbour = Counter[Variant](), set(plain), Context().neighbour
        for units, gender in zip(sequences, genders or [None] * len(sequences), strict=True):
            around = [neighbour(unit) for unit in (None, *units, None)]
            seen.update(Variant(u, around[i], around[i + 2], gender) for i, u in enumerate(units) if u not in fixed)
        counts = Counter[Variant]()
        for token, count in seen.items():
            counts.update({variant: count for level in token.levels() for variant in level})
        return cls((*variant, count) for variant, count in counts.items() if count >= threshold)

    def variant(self, left: str, unit: str, right: str, gender: Gender | None) -> Variant:
        for level in Variant(unit, left, right, gender).levels():
            if trainable := [variant for variant in level if variant in self.counts]:
                return max(trainable, key=self.counts.__getitem__)
        return Variant(unit)

    def model(self, left: str, unit: str, right: str, gender: Gender | None) -> str:
        if (key := (left, unit, right, gender)) not in self._chosen:
            self._chosen[key] = self.variant(*key).name
        return self._chosen[key]

    @property
    def genders(self) -> tuple[Gender | None, ...]:
        return tuple(GENDERS.values()) if any(variant.gender for variant in self.counts) else (None,)

    def reachable(self, units: Iterable[str], genders: Iterable[Gender | None] | None = None) -> list[Variant]:
        """The variants that some string of these units calls for, by default in decoding."""
        units = list(units)
        around = sorted({self.neighbour(unit) for unit in (None, *units)})
        sides = {(own.unit, side, neighbour) for own in self.counts for side, neighbour in enumerate(own[1:3])}

        def telling(unit: str, side: int) -> list[str]:
            """All the neighbours that no variant of the unit names give the same, so the first stands for them."""
            others = [own for own in around if (unit, side, own) not in sides]
            return sorted({*around} - {*others[1:]})

        lefts, rights = ({unit: telling(unit, side) for unit in units} for side in (0, 1))
        pairs, genders = product(around, units), list(self.genders if genders is None else genders)
        cases = ((a, unit, *rest) for a, unit in pairs if a in lefts[unit] for rest in product(rights[unit], genders))
        return list(dict.fromkeys(self.variant(*case) for case in cases))

    def units(self, units: Iterable[str]) -> dict[str, str]:
        return self.sources(units)

    def sources(self, units: Iterable[str]) -> dict[str, str]:
        """Every model that is needed, with its unit, for `AcousticModel.cloned`."""
        units = list(units)
        return {variant.name: variant.unit for variant in self.reachable(units, dict.fromkeys([*self.genders, None]))}
