"""Context and gender, backed off together (Kanokphara and Carson-Berndsen, Figure 2)."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import NamedTuple, Self

from asrfeat.corpus.records import GENDERS, Gender
from asrfeat.hmm.context import Context
from asrfeat.hmm.topology import SHORT_PAUSE, SILENCE


class Variant(NamedTuple):
    """A unit, and as much of its surroundings as one model depends on.

    Attributes:
        unit: The phone or feature that is modelled.
        left: Its left neighbour, or None for any.
        right: Its right neighbour, or None for any.
        gender: The speaker's gender, or None for either.
    """

    unit: str
    left: str | None = None
    right: str | None = None
    gender: Gender | None = None

    @property
    def name(self) -> str:
        """As in "b- a +c /f". A unit's name may hold any character but a space, so no two variants share a name."""
        left = self.left and f"{self.left}-"
        right = self.right and f"+{self.right}"
        gender = self.gender and f"/{self.gender}"
        return " ".join(filter(None, (left, self.unit, right, gender)))

    def levels(self) -> list[list["Variant"]]:
        """The variants that it may back off to, by falling number of dependencies. In a level the earlier wins ties."""
        unit, left, right, gender = self
        both = Variant(unit, left, right)
        left_only = Variant(unit, left)
        right_only = Variant(unit, None, right)
        if gender is None:
            return [[both], [left_only, right_only]]
        return [
            [self],
            [Variant(unit, left, None, gender), Variant(unit, None, right, gender), both],
            [left_only, right_only, Variant(unit, gender=gender)],
        ]


class BackOff(Context, kind="backoff"):
    """A unit takes the most frequent variant of the first level that has one, and failing all its plain model.

        context = BackOff.counted(aligned_units)
        triphones = monophones.cloned(context.sources(monophones.hmms), context)

    Args:
        frequent: (unit, left, right, gender, count) for each variant that was seen often enough to be trained.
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
        plain_units = set(plain)
        neighbour = Context().neighbour
        seen = Counter[Variant]()
        for units, gender in zip(sequences, genders or [None] * len(sequences), strict=True):
            around = [neighbour(unit) for unit in (None, *units, None)]
            seen.update(
                Variant(unit, around[i], around[i + 2], gender)
                for i, unit in enumerate(units)
                if unit not in plain_units
            )
        counts = Counter[Variant]()
        for token, count in seen.items():
            counts.update({variant: count for level in token.levels() for variant in level})
        return cls((*variant, count) for variant, count in counts.items() if count >= threshold)

    def doubled_by_gender(self, units: Iterable[str]) -> Self:
        """Each of these units' models becomes one for each gender, however few examples that leaves it."""
        rows = [*self.frequent, *((unit, None, None, None, 0) for unit in units)]
        return type(self)(
            (unit, left, right, gender, count) for unit, left, right, _, count in rows for gender in GENDERS.values()
        )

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
        """The variants that some string of these units calls for. The genders are by default those of decoding."""
        units = list(units)
        genders = list(self.genders if genders is None else genders)
        around = sorted({self.neighbour(unit) for unit in (None, *units)})
        named_lefts = {(variant.unit, variant.left) for variant in self.counts}
        named_rights = {(variant.unit, variant.right) for variant in self.counts}

        def neighbours_to_try(unit: str, named: set[tuple[str, str | None]]) -> list[str]:
            """The neighbours that no variant of the unit names all give the same model, so only the first is kept."""
            unnamed = [neighbour for neighbour in around if (unit, neighbour) not in named]
            return sorted(set(around) - set(unnamed[1:]))

        lefts = {unit: neighbours_to_try(unit, named_lefts) for unit in units}
        rights = {unit: neighbours_to_try(unit, named_rights) for unit in units}
        cases = (
            (left, unit, right, gender)
            for left, unit in product(around, units)
            if left in lefts[unit]
            for right, gender in product(rights[unit], genders)
        )
        return list(dict.fromkeys(self.variant(*case) for case in cases))

    def units(self, units: Iterable[str]) -> dict[str, str]:
        return self.sources(units)

    def sources(self, units: Iterable[str]) -> dict[str, str]:
        """Every model that is needed, with its unit, for `AcousticModel.cloned`."""
        units = list(units)
        return {variant.name: variant.unit for variant in self.reachable(units, dict.fromkeys([*self.genders, None]))}
