"""Back-off n-gram language models of any order."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor

from asrfeat.errors import InputError
from asrfeat.kernels.cpu.ngrams import END_ID, NO_WORD, START_ID, Grams, link_suffixes, walk
from asrfeat.kernels.ragged import offsets
from asrfeat.language.lexicon import folded
from asrfeat.parts.saved import Saved

START = "<s>"
END = "</s>"
UNKNOWN = "<unk>"
NEVER = -99 * math.log(10)  # ARPA's stand-in for log(0)


class Section(NamedTuple):
    """The n-grams of one length, in any order.

    Attributes:
        words: The numbers of each n-gram's words.
        score: Natural log probabilities.
        backoff: Natural log back-off weights.
    """

    words: Int[np.ndarray, "ngrams length"]
    score: Float[np.ndarray, " ngrams"]
    backoff: Float[np.ndarray, " ngrams"]


class Perplexity(NamedTuple):
    """How well a model predicts a text.

    Attributes:
        perplexity: Over the known words and each sentence's end. An unknown word cuts the history.
        words: The number of words in the text, known or not.
        unknown: How many of them the model lacks.
    """

    perplexity: float
    words: int
    unknown: int


class Ngram(Saved, kind="ngram"):
    """A back-off n-gram model, stored as a trie. The tensors are those of `Grams`, and stay on the host.

    Node 0 is the empty history, and the others are n-grams. Contexts are the nodes shorter than the model's order.

    Args:
        words: The vocabulary, which begins with START and END.
        word: The number of each node's last word.
        score: Each node's natural log probability.
        backoff: Each context's natural log back-off weight.
        first: For each context, the first of the nodes that continue it, and then the number of nodes.
    """

    def __init__(
        self,
        words: Sequence[str],
        word: Int[Tensor, " nodes"],
        score: Float[Tensor, " nodes"],
        backoff: Float[Tensor, " contexts"],
        first: Int[Tensor, " contexts+1"],
    ) -> None:
        self.words = list(words)
        self.word = word.cpu().int()
        self.first = first.cpu().int()
        self.score = score.cpu().float()
        self.backoff = backoff.cpu().float()
        arrays: Any = (tensor.contiguous().numpy() for tensor in (self.word, self.score, self.backoff, self.first))
        grams = Grams._make([*arrays, np.zeros(len(backoff), np.int32), 0])
        if self.words[:2] != [START, END] or not _is_trie(grams, len(self.words)):
            raise InputError("the arrays of an n-gram model do not fit each other")
        link_suffixes(grams)
        self.grams = grams._replace(start=START_ID + 1 if len(backoff) > 1 else 0)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickles copies. On its way to another process a tensor moves to shared memory, and `grams` would dangle."""
        return Ngram, (self.words, *(tensor.clone() for tensor in (self.word, self.score, self.backoff, self.first)))

    @staticmethod
    def of(words: Sequence[str], sections: Sequence[Section]) -> "Ngram":
        """The first section lists every word. A history that is not listed gets the score that it backs off to."""
        sections = [section for section in sections if len(section.score)]
        size = len(words)
        keys = list[np.ndarray]()
        levels = list[Section]()
        while len(keys) < len(sections):
            section = sections[len(keys)]
            parent = np.zeros(len(section.score), np.int64)
            for length, known in enumerate(keys, 1):
                wanted = parent * size + section.words[:, length - 1]
                parent = np.searchsorted(known, wanted).clip(max=len(known) - 1) if length > 1 else wanted
                if (lacking := known[parent] != wanted).any():
                    added = np.unique(section.words[lacking, :length], axis=0)
                    more = added, np.full(len(added), np.nan), np.zeros(len(added))
                    sections[length - 1] = Section(*map(np.concatenate, zip(sections[length - 1], more, strict=True)))
                    del keys[length - 1 :], levels[length - 1 :]
                    break
            else:
                key = parent * size + section.words[:, -1]
                order = np.argsort(key, kind="stable")
                key = key[order]
                twice = np.flatnonzero(np.diff(key) == 0)
                if len(twice):
                    raise InputError(f"'{' '.join(words[w] for w in section.words[order[twice[0]]])}' is listed twice")
                keys.append(key)
                levels.append(Section(section.words[order, -1], section.score[order], section.backoff[order]))
        return Ngram.of_levels(words, [key // size for key in keys], levels)

    @staticmethod
    def of_levels(words: Sequence[str], parents: Sequence[np.ndarray], levels: Sequence[Section]) -> "Ngram":
        """From each length's n-grams in order: their last words, and their histories among the length before."""
        sizes = [1, *map(len, parents)]
        children = [np.bincount(parent, minlength=size) for parent, size in zip(parents, sizes, strict=False)]
        columns = (
            np.concatenate([[0], *(level.words for level in levels)], dtype=np.int32),
            np.concatenate([[0], *(level.score for level in levels)], dtype=np.float32),
            np.concatenate([[0], *(level.backoff for level in levels[:-1])], dtype=np.float32),
            1 + offsets(np.concatenate(children)),
        )
        return Ngram(words, *map(torch.from_numpy, columns))

    @staticmethod
    def uniform(words: Collection[str]) -> "Ngram":
        """A loop of words, whose end costs nothing."""
        score = np.append([NEVER, 0.0], np.full(len(words), -math.log(len(words))))
        return Ngram.of([START, END, *words], [Section(np.arange(len(score))[:, None], score, 0 * score)])

    @cached_property
    def bounds(self) -> list[int]:
        """The first node of each length from 1 up, and then the number of nodes."""
        bounds = [1]
        while bounds[-1] < len(self.word):
            bounds.append(int(self.first[bounds[-1]]))
        return bounds

    @property
    def order(self) -> int:
        return len(self.bounds) - 1

    @property
    def is_uniform(self) -> bool:
        return self.order == 1 and len(np.unique(self.grams.score[END_ID + 2 :])) == 1

    @cached_property
    def number(self) -> dict[str, int]:
        return {word: number for number, word in enumerate(self.words)}

    @property
    def sizes(self) -> str:
        return ", ".join(f"{size:,} {length}-grams" for length, size in enumerate(np.diff(self.bounds), 1))

    def __repr__(self) -> str:
        return f"<Ngram of {self.sizes}>"

    def start(self) -> int:
        return self.grams.start

    def follow(self, state: int, word: str) -> tuple[float, int]:
        """The word's log probability and the state after it. An unknown word has -inf, and cuts the history."""
        if not 0 <= state < len(self.backoff):
            raise InputError(f"{state} is not a state of this language model")
        scores, state = walk(self.grams, state, np.array([self.number.get(word, NO_WORD)], np.int32))
        return -math.inf if np.isnan(scores[0]) else float(scores[0]), state

    def finish(self, state: int) -> float:
        return self.follow(state, END)[0]

    def log_probability(self, history: str, word: str) -> float:
        """Of a word after one other. An unknown word has -inf, and an unknown history leaves the unigram."""
        state = self.number.get(history, -1) + 1
        return self.follow(state if state < len(self.backoff) else 0, word)[0]

    def backoff_weight(self, history: str) -> float:
        """Of a history of one word."""
        node = self.number[history] + 1
        return float(self.grams.backoff[node]) if node < len(self.backoff) else 0.0

    def listed_after(self, history: str | None) -> dict[str, float]:
        """The words that are listed after this one word, with their scores. None gives the unigrams."""
        node = 0 if history is None else self.number[history] + 1
        listed = slice(*self.grams.first[node : node + 2]) if node < len(self.backoff) else slice(0)
        words = (self.words[number] for number in self.grams.word[listed].tolist())
        return dict(zip(words, self.grams.score[listed].tolist(), strict=True))

    def spellings(self, words: Iterable[str]) -> dict[str, str]:
        """How the model spells each of these words that it has."""
        matches = self.match_words(words)
        return {word: word if word in self.number else self.words[numbers[0]] for word, numbers in matches.items()}

    def perplexity(self, text: Int[np.ndarray, " tokens"]) -> Perplexity:
        """Of word numbers, with START_ID before each sentence and END_ID after it."""
        text = np.where(text == self.number.get(UNKNOWN, NO_WORD), NO_WORD, text).astype(np.int32)
        if not (text == END_ID).any():
            raise InputError("perplexity needs at least one sentence")
        unknown = int((text == NO_WORD).sum())
        mean = np.nanmean(walk(self.grams, 0, text)[0])
        return Perplexity(math.exp(-mean), int((text > END_ID).sum()) + unknown, unknown)

    def match_words(self, words: Iterable[str]) -> dict[str, list[int]]:
        """The model's words that each of these stands for, the likeliest first.

        A word of the model goes to its own spelling, or else to those that differ only in case or Unicode form.
        """
        given = dict.fromkeys(words)
        alike = defaultdict(list)
        found = {}
        likeliest_first = END_ID + 1 + np.argsort(-self.grams.score[END_ID + 2 : self.bounds[1]], kind="stable")
        for number in likeliest_first.tolist():
            alike[folded(self.words[number])].append(number)
        for word in given:
            if numbers := alike.get(folded(word)):
                found[word] = [n for n in numbers if self.words[n] == word or self.words[n] not in given] or numbers
        return found

    def truncated(self, order: int) -> "Ngram":
        """Without its n-grams that are longer than that."""
        if self.order <= order:
            return self
        contexts, nodes = self.bounds[order - 1 : order + 1]
        columns = self.word[:nodes], self.score[:nodes], self.backoff[:contexts], self.first[: contexts + 1]
        return Ngram(self.words, *columns)

    def with_words(self, words: Sequence[str]) -> "Ngram":
        """New words join as unigrams, as likely as the median word. The others keep their scores."""
        grams = self.grams
        at = self.bounds[1]
        count = len(words)
        typical = np.median(grams.score[END_ID + 1 : at])
        longer = self.order > 1
        first = np.append(1, grams.first[1:] + count)
        columns = (
            np.insert(grams.word, at, len(self.words) + np.arange(count)),
            np.insert(grams.score, at, np.full(count, typical)),
            np.insert(grams.backoff, at, np.zeros(count)) if longer else grams.backoff,
            np.insert(first, at, np.full(count, first[at])) if longer else first,
        )
        return Ngram([*self.words, *words], *map(torch.from_numpy, columns))


def _is_trie(grams: Grams, size: int) -> bool:
    """Whether the arrays form a valid trie. Compiled code does not check its indices, so this must."""
    word, score, backoff, first = grams[:4]
    if not (word.ndim == backoff.ndim == 1 <= len(backoff) < len(word) and first.shape == (len(backoff) + 1,)):
        return False
    ends = (first[0], first[1], first[-1]) == (1, size + 1, len(word)) and score.shape == word.shape
    ordered = (np.diff(first) >= 0).all() and (first[:-1] > np.arange(len(backoff))).all()
    if not (ends and ordered and np.array_equal(word[1 : size + 1], np.arange(size))):
        return False
    bound = 1
    while bound < len(backoff):
        bound = first[bound]
    finite = np.isfinite(backoff).all() and np.isfinite(score[: size + 1]).all() and not np.isinf(score).any()
    return bool(bound == len(backoff) and finite and 0 <= word.min() <= word.max() < size)
