"""The weights and the limits of a search."""

from asrfeat.parts.saved import Saved

MAX_ACTIVE = 800  # as in conf/lm
LATTICE_WIDTH = 200.0  # of the lattices that users ask for
USUAL_LM_WEIGHT = 16.0
# For CTC models. They were chosen with wav2vec 2.0 and a trigram, on other recordings than those of the benchmark.
CTC_LM_WEIGHT = 0.6
CTC_PENALTY_IN_WEIGHTS = 1.0
CTC_BEAM = 10.0
CTC_MAX_ACTIVE = 50
UNKNOWN_COST = 3.0
HOTWORD_WEIGHT = 1.0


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


class CtcOptions(SearchOptions, kind="ctc_search"):
    """Those of a search that sums over CTC's alignments. They are in nats, as the model's log probabilities are.

    Args:
        lm_weight: multiplies the log probabilities of the words.
        penalty: is added for each word, so a positive one gives more words.
        beam: prefixes that score further than this below a frame's best are dropped. None prunes nothing.
        max_active: the most prefixes that outlive a frame. None sets no limit.
        unknown_cost: is taken from the log probability of a word that the language model lacks, for each letter.
        hotword_weight: is added for each letter of a hot word or phrase.
    """

    def __init__(
        self,
        lm_weight: float = CTC_LM_WEIGHT,
        penalty: float = CTC_PENALTY_IN_WEIGHTS * CTC_LM_WEIGHT,
        beam: float | None = CTC_BEAM,
        max_active: int | None = CTC_MAX_ACTIVE,
        unknown_cost: float = UNKNOWN_COST,
        hotword_weight: float = HOTWORD_WEIGHT,
    ) -> None:
        super().__init__(lm_weight, penalty, beam, max_active)
        self.unknown_cost, self.hotword_weight = unknown_cost, hotword_weight
