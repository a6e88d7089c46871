"""Which model a unit uses among its neighbours."""

from collections.abc import Iterable, Sequence
from itertools import product

import numpy as np
from jaxtyping import Int

from asrfeat.corpus.records import Gender
from asrfeat.hmm.topology import SHORT_PAUSE, SILENCE
from asrfeat.parts.saved import Saved

PLACES = INSIDE, FIRST, LAST, ALONE = range(4)  # of a phone in its word: a bit for each end that it is at


class Context(Saved):
    """Maps (left, unit, right, gender) to the name of a model. The graph compiler applies it across words.

    A skippable unit is no one's neighbour when it is skipped. Its skip is that of the model with the unit's own name.
    """

    def model(self, left: str, unit: str, right: str, gender: Gender | None) -> str:
        raise NotImplementedError

    def at(self, place: int) -> "Context":
        """The context for units at that place in a word. Pauses count as INSIDE."""
        return self

    def neighbour(self, unit: str | None) -> str:
        """What a unit, or with None the edge of the utterance, is to the units beside it.

        Graphs are smaller the more units look alike. By default every pause, and the edge, is silence.
        """
        return SILENCE if unit is None or unit == SHORT_PAUSE else unit

    def units(self, units: Iterable[str]) -> dict[str, str]:
        """Each model that some string of these units calls for, with its unit."""
        units = list(units)
        around, genders = sorted({self.neighbour(unit) for unit in (None, *units)}), {*self.genders, None}
        placed = [self.at(place) for place in range(self.places)]
        return {own.model(*case): case[1] for own in placed for case in product(around, units, around, genders)}

    def table(
        self, around: Sequence[str], units: Sequence[str], gender: Gender | None
    ) -> tuple[list[str], Int[np.ndarray, "place left unit right"]]:
        """The models of these units among these neighbours, and which of them each case takes."""
        number, placed = dict[str, int](), [self.at(place) for place in range(self.places)]
        cases = (own.model(*case, gender) for own in placed for case in product(around, units, around))
        table = np.fromiter((number.setdefault(name, len(number)) for name in cases), np.int64)
        return list(number), table.reshape(-1, len(around), len(units), len(around))[np.array(PLACES) % self.places]

    @property
    def places(self) -> int:
        """How many it tells apart: one, or all."""
        return 1 if self.at(ALONE) is self else len(PLACES)

    @property
    def genders(self) -> tuple[Gender | None, ...]:
        """What the decoder must try, one to a path, since it does not know the speaker's."""
        return (None,)


class Independent(Context, kind="independent"):
    """Each unit has the one model of its own name."""

    def model(self, left: str, unit: str, right: str, gender: Gender | None) -> str:
        return unit

    def neighbour(self, unit: str | None) -> str:
        return ""
