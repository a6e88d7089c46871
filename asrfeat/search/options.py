"""The weights and the limits of a search."""

from asrfeat.parts.saved import Saved

MAX_ACTIVE = 3000  # as in conf/lm
LATTICE_WIDTH = 200.0  # of the lattices that users ask for
USUAL_LM_WEIGHT = 14.0


class SearchOptions(Saved, kind="search"):
    """All are in the standard units of `acoustic.scale`, whatever the model.

    A path scores the sum of its acoustic scores and its HMMs' log transitions, plus `lm_weight` times its log
    probability under the language model and the lexicon, plus `penalty` for each word.

    Args:
        lm_weight: multiplies the log probabilities of the words and their pronunciations.
        penalty: is added for each word, so a negative one gives fewer words.
        beam: states that score further than this below a frame's best are dropped. None prunes nothing.
        max_active: the most phones that are alive at once in a prefix tree. None sets no limit.
    """

    def __init__(
        self, lm_weight: float = 1.0, penalty: float = 0.0, beam: float | None = None, max_active: int | None = None
    ) -> None:
        self.lm_weight, self.penalty, self.beam, self.max_active = lm_weight, penalty, beam, max_active

    @property
    def rivals_width(self) -> float:
        """The width of the lattices that confidences, rescoring and tuning rest on."""
        return min(100.0, self.beam / 2) if self.beam else 100.0

    def details(self) -> dict[str, float | None]:
        """For results.json."""
        return {name: value for name, value in self.arguments().items() if value is not None or name != "max_active"}
