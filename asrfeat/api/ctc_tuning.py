"""Choosing the weights of a CTC search on dev data."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import NamedTuple, TypeVar

from asrfeat.kernels.values import Scores
from asrfeat.runs.tuning import ROUNDS, descend
from asrfeat.runtime.progress import progress
from asrfeat.scoring.errors import count_word_errors, total
from asrfeat.search.options import CtcOptions
from asrfeat.search.prefix_decoder import PrefixDecoder

T = TypeVar("T")
LADDERS = {  # in nats, as a CTC model's scores are
    "lm_weight": (0.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.65, 0.8, 1.0, 1.25, 1.5, 2.0, 2.5, 3.0),
    "penalty": (-6.0, -4.0, -3.0, -2.0, -1.0, 0.0, 1.0, 2.0, 3.0, 4.0, 6.0, 8.0),
    "unknown_cost": (0.5, 1.0, 1.5, 2.0, 3.0, 4.0, 6.0, 9.0),
}


class _Setting(NamedTuple):
    lm_weight: float
    penalty: float
    unknown_cost: float


class _HeldScores(NamedTuple):
    scores: Scores

    def each(self, work: Callable[[Scores], list[T]], keep: bool = False) -> list[T]:
        return work(self.scores)


def tuned(
    decoder: PrefixDecoder, scores: Scores, texts: Sequence[str], options: CtcOptions
) -> tuple[CtcOptions, float]:
    """The options with the best weights that were found, and their error rate. It is never over that of the start."""
    trials = decoder.trials(_HeldScores(scores), options)
    references = list(map(partial(_scored_words, decoder), texts))
    vocabulary = decoder.vocabulary
    names = ["penalty"] if vocabulary.ngram is None else list(LADDERS)[: 3 if vocabulary.is_open else 2]
    start = setting = _Setting(options.lm_weight, options.penalty, options.unknown_cost)
    with progress("tuning on dev") as advance:

        @cache
        def error_rate(setting: _Setting) -> float:
            (sentences,) = trials.words([options.replace(**setting._asdict())])
            advance(1)
            heard = [_scored_words(decoder, " ".join(words)) for words in sentences]
            return total(count_word_errors(references, heard)).error_rate

        def error_rate_with(setting: _Setting, name: str, value: float) -> float:
            return error_rate(setting._replace(**{name: value}))

        for name in names * ROUNDS:
            error_at = partial(error_rate_with, setting, name)
            # Few words leave the errors level over several rungs, so the walk starts from the best of the ladder.
            nearest_first = sorted(LADDERS[name], key=lambda value: abs(value - getattr(setting, name)))
            lowest = min(nearest_first, key=error_at)
            setting = setting._replace(**{name: descend(error_at, LADDERS[name], lowest)})
        best = min([start, setting], key=error_rate)
        return options.replace(**best._asdict()), error_rate(best)


def _scored_words(decoder: PrefixDecoder, text: str) -> list[str]:
    """Without letter case, and without the marks that the model cannot write. An unspaced script has characters."""
    vocabulary = decoder.vocabulary
    words = vocabulary.tokens.nearest(text).casefold().replace("’", "'").split()
    return words if vocabulary.separator else list("".join(words))
