"""How likely a pause is after each word.

The estimate is the first of those in Chen, Xu, Wu, Povey and Khudanpur, "Pronunciation and silence probability modeling
for ASR". A pause is rare after "the" and common after "however", so a pause that is heard says something of the word.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np
from jaxtyping import Float

from asrfeat.errors import InputError
from asrfeat.parts.saved import Saved

PRIOR_WORDS = 2.0  # occurrences at the usual rate, which are added to each word's own


class PauseRates(Saved, kind="pause_rates"):
    """Probabilities that a pause follows a word.

    Args:
        usual: Over all words. It serves those that `words` lacks.
        words: Each word's own.
    """

    def __init__(self, usual: float, words: Mapping[str, float]) -> None:
        if not all(0 < rate < 1 for rate in (usual, *words.values())):
            raise InputError("the probability of a pause must be over 0 and under 1")
        self.usual, self.words = usual, dict(words)

    @classmethod
    def counted(cls, paused: Counter[str], unpaused: Counter[str]) -> Self:
        """From how often each word had a pause after it, and how often the next word followed at once."""
        total = paused + unpaused
        usual = (paused.total() + 1) / (total.total() + 2)
        return cls(usual, {w: (paused[w] + PRIOR_WORDS * usual) / (total[w] + PRIOR_WORDS) for w in sorted(total)})

    def log_weights(self, words: Sequence[str]) -> Float[np.ndarray, "words 2"]:
        """Of no pause and of a pause. The likelier after a usual word gets 0, so that words cost no more."""
        rate = np.array([self.words.get(word, self.usual) for word in words])
        return np.log(np.column_stack([1 - rate, rate]) / max(self.usual, 1 - self.usual))
