"""How far an error rate, or the difference between two, can be trusted.

What is resampled is the utterance, or a group of utterances whose errors go together: a speaker's, or noisy copies.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Int
from scipy.special import ndtr, stdtrit

from asrfeat.errors import InputError
from asrfeat.scoring.errors import Counts

Groups = Sequence[str] | None
ROUNDS = 20
DRAWS = 500  # in each round, to bound the memory that a large test set takes


class PairedTest(NamedTuple):
    """The comparison of two systems on the same utterances.

    Attributes:
        difference: the first system's error rate minus the second's, in percentage points.
        interval: the 95% interval of the difference, by the paired bootstrap.
        p_value: two-sided, from swapping the two systems' outputs at random.
    """

    difference: float
    interval: tuple[float, float]
    p_value: float


def bootstrap_interval(counts: Sequence[Counts], seed: int = 0, groups: Groups = None) -> tuple[float, float]:
    """The 95% percentile interval of the error rate. `groups` names the group that each utterance is resampled with."""
    return _interval(*_errors_and_tokens(counts, groups), np.random.default_rng(seed), groups is not None)


def paired_test(
    counts_a: Sequence[Counts], counts_b: Sequence[Counts], seed: int = 0, groups: Groups = None
) -> PairedTest:
    """Compare two systems on the same utterances, in the same order."""
    errors_a, tokens = _errors_and_tokens(counts_a, groups)
    errors_b, tokens_b = _errors_and_tokens(counts_b, groups)
    if not np.array_equal(tokens, tokens_b):
        raise InputError("a paired test needs both systems scored on the same utterances, in the same order")
    random = np.random.default_rng(seed)
    excess = errors_a - errors_b
    swapped = np.concatenate([random.choice([-1, 1], (DRAWS, len(excess))) @ excess for _ in range(ROUNDS)])
    # The observed assignment is one of the permutations, so the p-value is never 0.
    p_value = (np.count_nonzero(abs(swapped) >= abs(excess.sum())) + 1) / (len(swapped) + 1)
    return PairedTest(
        float(100 * excess.sum() / max(tokens.sum(), 1)),
        _interval(excess, tokens, random, groups is not None),
        float(p_value),
    )


def _errors_and_tokens(counts: Sequence[Counts], groups: Groups) -> tuple[Int[np.ndarray, " n"], Int[np.ndarray, " n"]]:
    if not counts:
        raise InputError("there are no utterances to score")
    if groups is not None and len(groups) != len(counts):
        raise InputError(f"{len(counts)} utterances cannot be put in the groups of {len(groups)}")
    group = np.arange(len(counts)) if groups is None else np.unique(groups, return_inverse=True)[1]
    errors = np.bincount(group, [count.errors for count in counts]).astype(np.int64)
    tokens = np.bincount(group, [count.tokens for count in counts]).astype(np.int64)
    return errors, tokens


def _interval(
    errors: Int[np.ndarray, " n"], tokens: Int[np.ndarray, " n"], random: np.random.Generator, widen: bool
) -> tuple[float, float]:
    """The bootstrap interval of the error rate.

    With few groups, the plain percentiles give too narrow an interval. `widen` moves them out as Student's t would.
    """
    size = len(errors)
    tail = 100 * ndtr(np.sqrt(size / (size - 1)) * stdtrit(size - 1, 0.025)) if widen and size > 1 else 2.5
    samples = (random.integers(size, size=(DRAWS, size)) for _ in range(ROUNDS))
    rates = [100 * errors[drawn].sum(1) / np.maximum(tokens[drawn].sum(1), 1) for drawn in samples]
    low, high = np.percentile(rates, [tail, 100 - tail])
    return float(low), float(high)
