"""Back-off bigram language models."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from typing import Any

from asrfeat.errors import InputError
from asrfeat.parts.saved import Saved

START = "<s>"
END = "</s>"


class Bigram(Saved, kind="bigram"):
    """All values are natural logarithms. `unigrams` includes END; a history absent from `backoffs` has the weight 0."""

    def __init__(
        self, unigrams: dict[str, float], backoffs: dict[str, float], bigrams: dict[str, dict[str, float]]
    ) -> None:
        self.unigrams = unigrams
        self.backoffs = backoffs
        self.bigrams = bigrams

    def log_probability(self, history: str, word: str) -> float:
        """An unknown word has -inf, and an unknown history leaves the unigram."""
        listed = self.bigrams.get(history, {})
        return listed[word] if word in listed else self.backoffs.get(history, 0.0) + self.unigrams.get(word, -math.inf)

    def perplexity(self, sentences: Iterable[Sequence[str]]) -> float:
        """Over every known word and the end of each sentence."""
        scores = [self.log_probability(history, word) for history, word in _pairs(sentences) if word in self.unigrams]
        if not scores:
            raise InputError("perplexity needs at least one sentence")
        return math.exp(-math.fsum(scores) / len(scores))


def estimate_bigram(sentences: Iterable[Sequence[str]], vocabulary: Iterable[str]) -> Bigram:
    """Interpolated modified Kneser-Ney, in back-off form. Words outside the vocabulary are not predicted.

    Interpolation keeps every listed bigram above its back-off estimate, so a decoder that lets any word through the
    back-off node still finds the model's own probability.
    """
    words = dict.fromkeys([*sorted(set(vocabulary) - {START, END}), END])
    pairs = Counter(pair for pair in _pairs(sentences) if pair[1] in words)

    continuations = Counter(word for _, word in pairs)
    shares, rest = _discounted(continuations, discounts(Counter(continuations.values())))
    unigrams = {word: shares.get(word, 0.0) + rest / len(words) for word in words}

    followers: dict[str, dict[str, int]] = defaultdict(dict)
    for (history, word), count in sorted(pairs.items()):
        if history == START or history in words:
            followers[history][word] = count
    taken = discounts(Counter(pairs.values()))
    backoffs, bigrams = {START: 0.0}, {}
    for history, counts in followers.items():
        shares, rest = _discounted(counts, taken)
        backoffs[history] = math.log(rest)
        bigrams[history] = {word: math.log(share + rest * unigrams[word]) for word, share in shares.items()}
    return Bigram({word: math.log(p) for word, p in unigrams.items()}, backoffs, bigrams)


def _pairs(sentences: Iterable[Sequence[str]]) -> Iterable[tuple[str, str]]:
    for sentence in sentences:
        yield from pairwise([START, *(word for word in sentence if word not in (START, END)), END])


def discounts(n: Any) -> list[float]:
    """For counts of one, two, and three or more, where `n[c]` n-grams have the count `c` (Chen and Goodman)."""
    if all(n[count] for count in (1, 2, 3, 4)):
        y = n[1] / (n[1] + 2 * n[2])
        estimates = [count - (count + 1) * y * n[count + 1] / n[count] for count in (1, 2, 3)]
        if min(estimates) > 0:
            return estimates
    return [0.5, 1.0, 1.5]  # too little text, or too regular, to estimate them


def _discounted(counts: Mapping[str, int], discounts: Sequence[float]) -> tuple[dict[str, float], float]:
    """Relative frequencies after discounting, and the probability that this frees."""
    size = sum(counts.values())
    taken = {word: discounts[min(count, 3) - 1] for word, count in counts.items()}
    shares = {word: (count - taken[word]) / size for word, count in counts.items()}
    return shares, math.fsum(taken.values()) / size if size else 1.0
