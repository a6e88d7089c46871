"""Hot words and phrases for the decoders of HMMs, which take them as a change to the n-gram.

A phrase's last word gets a bonus after any history that ends with its other words. For "new york", the bigram is added
if the model lacks it, with the score that it backed off to. Then every n-gram that ends with "new york" is raised. A
phrase that is longer than the model's order raises that order. The scores no longer sum to one.
"""

from collections import defaultdict
from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from asrfeat.kernels.cpu.ngrams import walk
from asrfeat.language.ngram import Ngram, Section

Numbers = tuple[int, ...]


def favouring(ngram: Ngram, bonuses: Mapping[Numbers, float]) -> Ngram:
    """`bonuses` has each phrase as the numbers of its words, and what is added to its log probability."""
    by_length = defaultdict[int, list[Numbers]](list)
    for phrase in bonuses:
        for length in range(1, len(phrase) + 1):  # with its beginnings, which are its histories
            by_length[length].append(phrase[:length])
    listed = _sections(ngram)
    last_words = [phrase[-1] for phrase in bonuses]
    sections = []
    for length in range(1, max(ngram.order, *by_length) + 1):
        words, score, backoff = listed[length - 1] if length <= ngram.order else _no_ngrams(length)
        near = np.isin(words[:, -1], [phrase[-1] for phrase in by_length[length]])
        added = sorted(set(by_length[length]) - set(map(tuple, words[near].tolist())))
        backed_off = [walk(ngram.grams, 0, np.array(phrase, np.int32))[0][-1] for phrase in added]
        words = np.concatenate([words, np.array(added, np.int32).reshape(-1, length)])
        score = np.concatenate([score, backed_off])
        for row in np.flatnonzero(np.isin(words[:, -1], last_words)).tolist():
            numbers = tuple(words[row].tolist())
            score[row] += sum(bonuses.get(numbers[start:], 0.0) for start in range(length))
        sections.append(Section(words, score, np.concatenate([backoff, np.zeros(len(added))])))
    return Ngram.of(ngram.words, sections)


def _sections(ngram: Ngram) -> list[Section]:
    grams = ngram.grams
    backoff = np.pad(grams.backoff, (0, len(grams.word) - len(grams.backoff)))
    sections = []
    histories = np.empty((1, 0), np.int32)
    first_history = 0
    for begin, end in pairwise(ngram.bounds):
        parents = np.searchsorted(grams.first, np.arange(begin, end), "right") - 1
        histories = np.column_stack([histories[parents - first_history], grams.word[begin:end]])
        first_history = begin
        sections.append(Section(histories, grams.score[begin:end], backoff[begin:end]))
    return sections


def _no_ngrams(length: int) -> Section:
    return Section(np.empty((0, length), np.int32), np.empty(0), np.empty(0))
