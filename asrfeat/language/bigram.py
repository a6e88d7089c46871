"""N-grams of order two, for the grammars that are small enough to be compiled into graphs."""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from asrfeat.language.kneser_ney import estimate_ngram
from asrfeat.language.ngram import END, NEVER, START, Ngram, Section
from asrfeat.language.texts import Text


def estimate_bigram(sentences: Iterable[Sequence[str]], vocabulary: Iterable[str]) -> Ngram:
    """Interpolated modified Kneser-Ney, in back-off form. A word outside the vocabulary counts as `<unk>`.

    Interpolation keeps every listed bigram above its back-off estimate, so a decoder that lets any word through the
    back-off node still finds the model's own probability.
    """
    text = Text.of(sentences).within(vocabulary)
    if len(text.tokens) == 0:
        return bigram_of(dict.fromkeys(text.words[1:], -math.log(len(text.words) - 1)), {}, {})
    return estimate_ngram(text, 2)


def bigram_of(
    unigrams: Mapping[str, float], backoffs: Mapping[str, float], bigrams: Mapping[str, Mapping[str, float]]
) -> Ngram:
    """From tables of natural logarithms.

    Args:
        unigrams: of every word, and of END.
        backoffs: the weight of each history, START among them. One that is absent has the weight 0.
        bigrams: for each history, the words that are listed after it.
    """
    number = {word: index for index, word in enumerate(dict.fromkeys([START, END, *unigrams]))}
    singles = np.array([(unigrams.get(word, NEVER), backoffs.get(word, 0.0)) for word in number]).clip(min=NEVER)
    listed = [
        (number[history], number[word], max(score, NEVER))
        for history, followers in bigrams.items()
        for word, score in followers.items()
    ]
    if not listed and singles[:, 1].any():  # only a model with some bigram can hold back-off weights
        listed = [(number[START], number[END], singles[number[START], 1] + singles[number[END], 0])]
    pairs = np.array(listed).reshape(-1, 3)
    first = Section(np.arange(len(number))[:, None], *singles.T)
    second = Section(pairs[:, :2].astype(np.int64), pairs[:, 2], np.zeros(len(pairs)))
    return Ngram.of(list(number), [first, second])
