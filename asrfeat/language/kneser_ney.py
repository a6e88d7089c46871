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
from asrfeat.language.bigram import discounts
from asrfeat.language.ngram import NEVER, Ngram, Section
from asrfeat.language.texts import Text
from asrfeat.runtime.progress import progress

MOST_TOKENS = 2**31 - 1
TINY = 1e-12


@dataclass
class _Level:
    """The n-grams of one length, in order. `history` and `suffix` are places among those one word shorter."""

    history: Int[np.ndarray, " ngrams"]
    suffix: Int[np.ndarray, " ngrams"]
    word: Int[np.ndarray, " ngrams"]
    count: Int[np.ndarray, " ngrams"]
    opens: Bool[np.ndarray, " ngrams"]  # it begins with START
    probability: Float[np.ndarray, " ngrams"] = field(default_factory=lambda: np.empty(0))


def estimate_ngram(text: Text, order: int, prune: float = 0.0) -> Ngram:
    """Over all the text's words. An n-gram is dropped if that adds less than `prune` to the relative entropy."""
    if not 0 < len(text.tokens) <= MOST_TOKENS:
        raise InputError(f"a language model needs from 1 to {MOST_TOKENS:,} words of text, not {len(text.tokens):,}")
    with progress("estimating an n-gram", order + 1) as advance:
        levels = _counted(text, order, advance)
        _smooth(levels)
        kept, parents, sections = _kept(levels, prune), list[np.ndarray](), list[Section]()
        for length, (level, own) in enumerate(zip(levels, kept, strict=True), 1):
            if not own.any():
                break
            rest = _freed(levels[length], level, kept[length]) if length < len(levels) else (own, own)
            backoff = np.log(rest[0][own] / rest[1][own], dtype=np.float32)
            with np.errstate(divide="ignore"):
                sections.append(Section(level.word[own], np.log(level.probability[own]).clip(min=NEVER), backoff))
            parents.append((np.cumsum(kept[length - 2]) - 1)[level.history[own]] if length > 1 else level.history)
        return Ngram.of_levels(text.words, parents, sections)


def _counted(text: Text, order: int, advance: Callable[[int], None]) -> list[_Level]:
    tokens, size = text.tokens, len(text.words)
    words = np.arange(size, dtype=np.int32)
    levels = [_Level(0 * words, 0 * words, words, np.bincount(tokens, minlength=size), words == START_ID)]
    ending = tokens  # the n-gram that ends at each place, or -1
    for _ in range(1, order):
        places = 1 + np.flatnonzero((ending[:-1] >= 0) & (tokens[1:] != START_ID)).astype(np.int32)
        if not len(places):
            break
        keys = ending[places - 1].astype(np.int64) * size + tokens[places]
        places = places[np.argsort(keys)]
        keys.sort()
        new = np.append(True, keys[1:] != keys[:-1])
        del keys
        firsts = np.flatnonzero(new)
        history, count = ending[places[firsts] - 1], np.diff(firsts, append=len(new)).astype(np.int32)
        levels.append(_Level(history, ending[places[firsts]], tokens[places[firsts]], count, levels[-1].opens[history]))
        ending = np.full(len(tokens), -1, np.int32)
        ending[places] = np.cumsum(new, dtype=np.int32) - 1
        advance(1)
    return levels


def _smooth(levels: list[_Level]) -> None:
    lower = np.array([1 / (len(levels[0].word) - 1)])  # uniform over all but START
    for length, level in enumerate(levels, 1):
        count = level.count
        if length < len(levels):  # what matters of a shorter n-gram is how many words it continues
            count = np.where(level.opens, count, np.bincount(levels[length].suffix, minlength=len(count)))
        count = count * (level.word != START_ID)
        taken = np.array([0.0, *discounts(np.bincount(count.clip(max=5), minlength=6))])[count.clip(max=3)]
        total, freed = (np.bincount(level.history, own)[level.history] for own in (count, taken))
        level.probability = (count - taken + freed * lower[level.suffix]) / total * (level.word != START_ID)
        lower = level.probability


def _freed(level: _Level, shorter: _Level, kept: Bool[np.ndarray, " ngrams"]) -> tuple[np.ndarray, np.ndarray]:
    """For each history, what its n-grams leave to other words, and what the shorter history gives to those words."""
    history, size = level.history[kept], len(shorter.word)
    own, lower = level.probability[kept], shorter.probability[level.suffix[kept]]
    left, right = ((1 - np.bincount(history, shares, size)).clip(min=TINY) for shares in (own, lower))
    return left, right


def _kept(levels: list[_Level], threshold: float) -> list[Bool[np.ndarray, " ngrams"]]:
    """The history and the suffix of an n-gram that is kept are kept too."""
    kept = [np.ones(len(level.word), bool) for level in levels]
    for index in reversed(range(1, len(levels) if threshold > 0 else 0)):
        level, shorter = levels[index], levels[index - 1]
        left, right = (own[level.history] for own in _freed(level, shorter, kept[index]))
        own, lower = level.probability, shorter.probability[level.suffix]
        backoff = np.log((left + own) / (right + lower))  # of its history, without it
        entropy = own * (np.log(own / lower) - backoff) + left * (np.log(left / right) - backoff)
        kept[index] = entropy * shorter.count[level.history] >= threshold * levels[0].count.sum()
        for longer, wanted in zip(levels[index + 1 : index + 2], kept[index + 1 :], strict=False):
            kept[index][longer.history[wanted]] = kept[index][longer.suffix[wanted]] = True
    return kept
