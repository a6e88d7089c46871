"""Estimating an n-gram by interpolated modified Kneser-Ney, and pruning it by relative entropy.

Chen and Goodman, "An empirical study of smoothing techniques for language modeling"; Stolcke, "Entropy-based pruning of
backoff language models".
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Bool, Float, Int

from asrfeat.errors import InputError
from asrfeat.kernels.cpu.ngrams import START_ID
from asrfeat.language.ngram import NEVER, Ngram, Section
from asrfeat.language.texts import Text
from asrfeat.runtime.progress import progress

MOST_TOKENS = 2**31 - 1
TINY = 1e-12
BLOCK = 1 << 19  # places of the text


@dataclass
class _Level:
    """The n-grams of one length, in order. `history` and `suffix` are places among those one word shorter."""

    history: Int[np.ndarray, " ngrams"]
    suffix: Int[np.ndarray, " ngrams"]
    word: Int[np.ndarray, " ngrams"]
    count: Int[np.ndarray, " ngrams"]
    opens: Bool[np.ndarray, " ngrams"]  # it begins with START
    probability: Float[np.ndarray, " ngrams"] = field(default_factory=lambda: np.empty(0))
    interpolation: Float[np.ndarray, " histories"] = field(default_factory=lambda: np.empty(0))  # of the shorter


def estimate_ngram(text: Text, order: int, prune: float = 0.0) -> Ngram:
    """Over all the text's words. An n-gram is dropped if that adds less than `prune` to the relative entropy."""
    if not 0 < len(text.tokens) <= MOST_TOKENS:
        raise InputError(f"a language model needs from 1 to {MOST_TOKENS:,} words of text, not {len(text.tokens):,}")
    with progress("estimating an n-gram", order + 1) as advance:
        levels = _counted(text, order, advance)
        _smooth(levels)
        kept = _kept(levels, prune)
        parents = list[np.ndarray]()
        sections = list[Section]()
        for length, (level, wanted) in enumerate(zip(levels, kept, strict=True), 1):
            if not wanted.any():
                break
            backoff = _backoffs(levels[length], level, kept[length]) if length < len(levels) else np.ones(len(wanted))
            with np.errstate(divide="ignore"):
                score = np.log(level.probability[wanted]).clip(min=NEVER)
            sections.append(Section(level.word[wanted], score, np.log(backoff[wanted], dtype=np.float32)))
            parents.append((np.cumsum(kept[length - 2]) - 1)[level.history[wanted]] if length > 1 else level.history)
        return Ngram.of_levels(text.words, parents, sections)


def _counted(text: Text, order: int, advance: Callable[[int], None]) -> list[_Level]:
    """An n-gram's key is the pair of its history and its suffix, as one number. Keys sort as the n-grams do."""
    tokens = text.tokens
    size = len(text.words)
    words = np.arange(size, dtype=np.int32)
    levels = [_Level(0 * words, 0 * words, words, np.bincount(tokens, minlength=size), words == START_ID)]
    ending = tokens  # the n-gram that ends at each place, or -1
    for length in range(2, order + 1):
        continues = (ending[:-1] >= 0) & (tokens[1:] != START_ID)
        if not continues.any():
            break
        keys = _keys(ending, continues)
        keys.sort()
        firsts = np.flatnonzero(np.append(True, keys[1:] != keys[:-1]))
        count = np.diff(firsts, append=len(keys)).astype(np.int32)
        keys = keys[firsts]
        history, suffix = (keys >> 32).astype(np.int32), keys.astype(np.int32)
        levels.append(_Level(history, suffix, levels[-1].word[suffix], count, levels[-1].opens[history]))
        if length < order:
            ending = _longer_endings(ending, continues, keys)
        advance(1)
    return levels


def _keys(ending: Int[np.ndarray, " places"], continues: Bool[np.ndarray, " places-1"]) -> Int[np.ndarray, " ngrams"]:
    keys = ending[:-1][continues].astype(np.int64)
    keys <<= 32
    keys |= ending[1:][continues]
    return keys


def _longer_endings(
    ending: Int[np.ndarray, " places"], continues: Bool[np.ndarray, " places-1"], distinct: Int[np.ndarray, " ngrams"]
) -> Int[np.ndarray, " places"]:
    """Each place's index in the distinct keys. A block's keys are looked up in order, which keeps to the cache."""
    longer = np.full(len(ending), -1, np.int32)
    for first in range(0, len(continues), BLOCK):
        chosen = continues[first : first + BLOCK]
        keys = _keys(ending[first : first + BLOCK + 1], chosen)
        order = np.argsort(keys)
        longer[first + 1 + np.flatnonzero(chosen)[order]] = np.searchsorted(distinct, keys[order])
    return longer


def _discounts(n: Int[np.ndarray, " counts"]) -> list[float]:
    """For counts of one, two, and three or more, where `n[c]` n-grams have the count `c` (Chen and Goodman)."""
    if all(n[count] for count in (1, 2, 3, 4)):
        y = n[1] / (n[1] + 2 * n[2])
        estimates = [count - (count + 1) * y * n[count + 1] / n[count] for count in (1, 2, 3)]
        if min(estimates) > 0:
            return estimates
    return [0.5, 1.0, 1.5]  # too little text, or too regular, to estimate them


def _smooth(levels: list[_Level]) -> None:
    lower = np.array([1 / (len(levels[0].word) - 1)])  # uniform over all but START
    for length, level in enumerate(levels, 1):
        count = level.count
        if length < len(levels):  # what matters of a shorter n-gram is how many words it continues
            count = np.where(level.opens, count, np.bincount(levels[length].suffix, minlength=len(count)))
        count = count * (level.word != START_ID)
        taken = np.array([0.0, *_discounts(np.bincount(count.clip(max=5), minlength=6))])[count.clip(max=3)]
        total = np.bincount(level.history, count, len(lower))
        freed = np.bincount(level.history, taken, len(lower))
        interpolated = count - taken + freed[level.history] * lower[level.suffix]
        level.probability = interpolated / total[level.history] * (level.word != START_ID)
        level.interpolation = freed / total.clip(min=1)
        lower = level.probability


def _freed(level: _Level, shorter: _Level, kept: Bool[np.ndarray, " ngrams"]) -> tuple[np.ndarray, np.ndarray]:
    """For each history, what its n-grams leave to other words, and what the shorter history gives to those words."""
    history = level.history[kept]
    left = 1 - np.bincount(history, level.probability[kept], len(shorter.word))
    right = 1 - np.bincount(history, shorter.probability[level.suffix[kept]], len(shorter.word))
    return left.clip(min=TINY), right.clip(min=TINY)


def _backoffs(level: _Level, shorter: _Level, kept: Bool[np.ndarray, " ngrams"]) -> Float[np.ndarray, " histories"]:
    """A history that lists every word leaves nothing to divide, and keeps its weight from the interpolation."""
    left, right = _freed(level, shorter, kept)
    return np.where(right > 1e3 * TINY, left / right, level.interpolation)


def _kept(levels: list[_Level], threshold: float) -> list[Bool[np.ndarray, " ngrams"]]:
    """The history and the suffix of an n-gram that is kept are kept too."""
    kept = [np.ones(len(level.word), bool) for level in levels]
    for index in reversed(range(1, len(levels) if threshold > 0 else 0)):
        level, shorter = levels[index], levels[index - 1]
        left, right = (mass[level.history] for mass in _freed(level, shorter, kept[index]))
        listed, lower = level.probability, shorter.probability[level.suffix]
        backoff = np.log((left + listed) / (right + lower))  # of its history, without it
        entropy = listed * (np.log(listed / lower) - backoff) + left * (np.log(left / right) - backoff)
        kept[index] = entropy * shorter.count[level.history] >= threshold * levels[0].count.sum()
        for longer, wanted in zip(levels[index + 1 : index + 2], kept[index + 1 :], strict=False):
            kept[index][longer.history[wanted]] = kept[index][longer.suffix[wanted]] = True
    return kept
