"""Acceptors for grammars that say which word may follow which."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from asrfeat.hmm.acceptor import Acceptor, Pauses, Spellings
from asrfeat.language.lexicon import Lexicon
from asrfeat.language.ngram import END, START, Ngram

EDGE = -1  # in place of a word: the start or the end of the utterance
TREE_FROM = 200  # words; a smaller bigram is better off without a second copy of the lexicon


class WordPair(NamedTuple):
    """Two places in a list of words, and the log probability that the second follows the first."""

    before: int
    after: int
    weight: float


class WordGraph(NamedTuple):
    """A grammar. A word may be listed several times, as when it has several histories."""

    words: Sequence[str]
    pairs: Sequence[WordPair]


class _Builder:
    """Each word has a node where it is entered, one where it has ended, and one after the pause that may follow it."""

    def __init__(self, words: Sequence[str], lexicon: Spellings, pauses: Pauses) -> None:
        self.words, self.lexicon, self.pauses = words, lexicon, pauses
        self.acceptor = acceptor = Acceptor(pauses.assimilate)
        self.closing = acceptor.node()
        self.entered: dict[int, int] = {}
        self.ended = [acceptor.node() for _ in words]
        self.paused = [acceptor.choice(node, pauses.between) for node in self.ended]
        opened = acceptor.choice(Acceptor.START, pauses.initial)
        self.ended.append(opened)  # so that EDGE finds it
        self.paused.append(opened)

    def entry(self, word: int) -> int:
        """A word's phones are added only once something leads to them."""
        if word not in self.entered:
            self.entered[word] = self.acceptor.node()
            self.acceptor.word(self.entered[word], self.ended[word], self.words[word], self.lexicon)
        return self.entered[word]

    def link(self, pairs: Iterable[WordPair]) -> None:
        for before, after, weight in pairs:
            if after != EDGE:
                self.acceptor.link(self.paused[before], self.entry(after), weight)
            else:
                self.acceptor.link(
                    (self.paused if self.pauses.after_last else self.ended)[before], self.closing, weight
                )

    def finished(self) -> Acceptor:
        self.acceptor.choice(self.closing, self.pauses.final, Acceptor.FINAL)
        return self.acceptor


def word_graph_acceptor(graph: WordGraph, lexicon: Spellings, pauses: Pauses) -> Acceptor:
    """Of words that tie, the earlier in the graph's list wins."""
    builder = _Builder(graph.words, lexicon, pauses)
    for word in range(len(graph.words)):
        builder.entry(word)
    builder.link(graph.pairs)
    return builder.finished()


def bigram_acceptor(lexicon: Lexicon, bigram: Ngram, pauses: Pauses) -> Acceptor:
    """The words that both know. As in HTK, every word can be reached by backing off, even after a listed bigram."""
    spelling = bigram.spellings(lexicon)
    words = list(spelling)
    places: dict[str, list[int]] = {}
    for place, word in enumerate(words):
        places.setdefault(spelling[word], []).append(place)

    builder = _Builder(words, lexicon, pauses)
    acceptor = builder.acceptor
    backoff = acceptor.node()
    for place, history in [*enumerate(spelling.values()), (EDGE, START)]:
        acceptor.link(builder.paused[place], backoff, bigram.backoff_weight(history))
        builder.link([WordPair(place, EDGE, bigram.log_probability(history, END))])
        for word, weight in bigram.listed_after(history).items():
            builder.link(WordPair(place, after, weight) for after in places.get(word, ()))
    unigrams = bigram.listed_after(None)
    if len(words) >= TREE_FROM:
        ends = [(word, unigrams[spelling[word]], builder.ended[place]) for place, word in enumerate(words)]
        acceptor.tree(backoff, ends, lexicon)
    else:
        for place, word in enumerate(words):
            acceptor.link(backoff, builder.entry(place), unigrams[spelling[word]])
    return builder.finished()
