"""Which model a unit uses among its neighbours."""

from collections.abc import Iterable, Sequence
from itertools import product

import numpy as np
from jaxtyping import Int

from asrfeat.corpus.records import Gender
from asrfeat.hmm.topology import SHORT_PAUSE, SILENCE
from asrfeat.parts.saved import Saved

# The place of a phone in its word. FIRST and LAST are bits, and ALONE is both of them.
PLACES = INSIDE, FIRST, LAST, ALONE = range(4)


class Context(Saved):
    """Maps (left, unit, right, gender) to the name of a model. The graph compiler applies it across words.

    A unit that is skipped is not a neighbour: those on its two sides see each other. The probability of the skip comes
    from the model that has the unit's own name.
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
        around = sorted({self.neighbour(unit) for unit in (None, *units)})
        genders = {*self.genders, None}
        contexts = [self.at(place) for place in range(self.places)]
        return {
            context.model(left, unit, right, gender): unit
            for context in contexts
            for left, unit, right, gender in product(around, units, around, genders)
        }

    def table(
        self, around: Sequence[str], units: Sequence[str], gender: Gender | None
    ) -> tuple[list[str], Int[np.ndarray, "place left unit right"]]:
        """The names of the models of these units among the neighbours `around`, and each case's index into them."""
        contexts = [self.at(place) for place in range(self.places)]
        names = (context.model(*case, gender) for context in contexts for case in product(around, units, around))
        numbers: dict[str, int] = {}
        table = np.fromiter((numbers.setdefault(name, len(numbers)) for name in names), np.int64)
        table = table.reshape(-1, len(around), len(units), len(around))
        return list(numbers), table[np.array(PLACES) % self.places]  # where places do not matter, one serves for all

    @property
    def places(self) -> int:
        """How many places in a word it tells apart: one, or all four."""
        return 1 if self.at(ALONE) is self else len(PLACES)

    @property
    def genders(self) -> tuple[Gender | None, ...]:
        """The genders that the decoder must try, since it does not know the speaker's. A path keeps to one of them."""
        return (None,)


class Independent(Context, kind="independent"):
    """Each unit has the one model of its own name."""

    def model(self, left: str, unit: str, right: str, gender: Gender | None) -> str:
        return unit

    def neighbour(self, unit: str | None) -> str:
        return ""
