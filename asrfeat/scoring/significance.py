"""How far an error rate, or the difference between two, can be trusted. The utterance is the unit that is resampled."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from asrfeat.errors import InputError
from asrfeat.scoring.errors import Counts

ROUNDS = 20
DRAWS = 500  # in each round, to bound the memory that a large test set takes


class PairedTest(NamedTuple):
    difference: float  # the first system's error rate minus the second's, in points
    interval: tuple[float, float]  # 95%, by the paired bootstrap
    p_value: float  # two-sided, by swapping the two systems' outputs at random


def bootstrap_interval(counts: Sequence[Counts], seed: int = 0) -> tuple[float, float]:
    """The 95% percentile interval of the error rate."""
    return _interval(*_errors_and_tokens(counts), np.random.default_rng(seed))


def paired_test(counts_a: Sequence[Counts], counts_b: Sequence[Counts], seed: int = 0) -> PairedTest:
    """Compare two systems on the same utterances, in the same order."""
    (errors_a, tokens), (errors_b, tokens_b) = _errors_and_tokens(counts_a), _errors_and_tokens(counts_b)
    if not np.array_equal(tokens, tokens_b):
        raise InputError("a paired test needs both systems scored on the same utterances, in the same order")
    random = np.random.default_rng(seed)
    excess = errors_a - errors_b
    swapped = np.concatenate([random.choice([-1, 1], (DRAWS, len(excess))) @ excess for _ in range(ROUNDS)])
    # The observed assignment is one of the permutations, so the p-value is never 0.
    p_value = (np.count_nonzero(abs(swapped) >= abs(excess.sum())) + 1) / (len(swapped) + 1)
    return PairedTest(
        float(100 * excess.sum() / max(tokens.sum(), 1)), _interval(excess, tokens, random), float(p_value)
    )


def _errors_and_tokens(counts: Sequence[Counts]) -> tuple[Int[np.ndarray, " n"], Int[np.ndarray, " n"]]:
    if not counts:
        raise InputError("there are no utterances to score")
    return np.array([c.errors for c in counts]), np.array([c.tokens for c in counts])


def _interval(
    errors: Int[np.ndarray, " n"], tokens: Int[np.ndarray, " n"], random: np.random.Generator
) -> tuple[float, float]:
    samples = (random.integers(len(errors), size=(DRAWS, len(errors))) for _ in range(ROUNDS))
    rates = [100 * errors[drawn].sum(1) / np.maximum(tokens[drawn].sum(1), 1) for drawn in samples]
    low, high = np.percentile(rates, [2.5, 97.5])
    return float(low), float(high)
