"""Choosing the weights of a CTC search on dev data."""

from collections.abc import Callable, Collection
from functools import cache, partial
from typing import NamedTuple

from asrfeat.runs.tuning import ROUNDS, descend
from asrfeat.runtime.progress import progress
from asrfeat.search.decoder import ScoredSpeech, Words
from asrfeat.search.options import CtcOptions
from asrfeat.search.prefix_decoder import PrefixDecoder

LADDERS = {  # in nats, as a CTC model's scores are
    "lm_weight": (0.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.65, 0.8, 1.0, 1.25, 1.5, 2.0, 2.5, 3.0),
    "penalty": (-6.0, -4.0, -3.0, -2.0, -1.0, 0.0, 1.0, 2.0, 3.0, 4.0, 6.0, 8.0),
    "unknown_cost": (0.0, 0.25, 0.5, 1.0, 1.5, 2.0, 3.0, 4.0, 6.0, 9.0),
}


class _Setting(NamedTuple):
    lm_weight: float
    penalty: float
    unknown_cost: float


def tuned(
    decoder: PrefixDecoder,
    speech: ScoredSpeech,
    error_rate_of: Callable[[list[Words]], float],
    options: CtcOptions,
    fixed: Collection[str] = (),
) -> tuple[CtcOptions, float]:
    """The options with the best weights that were found, and their error rate. It is never over that of the start.

    Args:
        error_rate_of: the words that each utterance of the speech gets.
        fixed: the names of the weights that are left as they are.
    """
    trials = decoder.trials(speech, options)
    vocabulary = decoder.vocabulary
    names = ["penalty"] if vocabulary.ngram is None else list(LADDERS)[: 3 if vocabulary.is_open else 2]
    names = [name for name in names if name not in fixed]
    start = setting = _Setting(options.lm_weight, options.penalty, options.unknown_cost)
    with progress("tuning on dev") as advance:

        @cache
        def error_rate(setting: _Setting) -> float:
            (sentences,) = trials.words([options.replace(**setting._asdict())])
            advance(1)
            return error_rate_of(sentences)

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
