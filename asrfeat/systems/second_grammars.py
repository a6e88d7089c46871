"""The grammar of a second pass: the pairs of words that a lattice has, at any time."""

import math
from itertools import pairwise

import numpy as np

from asrfeat.hmm.grammars import EDGE, WordGraph, WordPair
from asrfeat.language.ngram import END, START
from asrfeat.search.lattice import Lattice
from asrfeat.search.rescoring import NgramLattice
from asrfeat.systems.system import System


def word_graph(system: System, lattice: Lattice, only_best: bool) -> WordGraph:
    """With the weights of the system's language model. `only_best` keeps just the words of the best path."""
    if isinstance(lattice, NgramLattice):
        return _with_histories(lattice, only_best)
    words = list(lattice.words)
    if only_best:
        pairs = list(pairwise([EDGE, *range(len(words)), EDGE]))
    else:
        named = lattice.pairs()
        words = list(dict.fromkeys([*words, *(word for _, word in named if word)]))  # a tie goes to the earlier word
        number = {None: EDGE} | {word: index for index, word in enumerate(words)}
        pairs = [(number[before], number[after]) for before, after in named]
    return weighted(system, words, pairs)


def weighted(system: System, words: list[str], pairs: list[tuple[int, int]]) -> WordGraph:
    """As the system's compiled bigram or loop weighs each pair of places among the words."""
    if (bigram := system.ngram) is None:
        each_word = -math.log(len(system.lexicon))
        return WordGraph(words, [WordPair(*pair, 0.0 if pair[1] == EDGE else each_word) for pair in pairs])
    spelt = [system.spellings[word] for word in words]

    def weight(history: str, word: str) -> float:
        backed_off = -math.inf if word == END else bigram.backoff_weight(history) + bigram.follow(0, word)[0]
        return max(bigram.log_probability(history, word), backed_off)

    histories, followers = [*spelt, START], [*spelt, END]
    return WordGraph(words, [WordPair(a, b, weight(histories[a], followers[b])) for a, b in pairs])


def _with_histories(lattice: NgramLattice, only_best: bool) -> WordGraph:
    """A word is there once for each state of the n-gram that it leads to, so each pair has its exact weight."""
    if not lattice.found:
        return WordGraph((), [WordPair(EDGE, EDGE, 0.0)])
    links = lattice.links
    nodes = len(links.time)
    used = np.array(lattice.best_links()) if only_best else np.arange(len(links.source))
    inner = np.setdiff1d(links.target[used], [nodes - 1])
    keys = np.column_stack([links.label, np.arange(nodes) if only_best else lattice.state])[inner]
    copies, copy_of_inner = np.unique(keys, axis=0, return_inverse=True)
    copy_of_node = np.full(nodes, EDGE)
    copy_of_node[inner] = copy_of_inner.ravel()
    ends = copy_of_node[np.column_stack([links.source, links.target])[used]]
    pairs, first = np.unique(ends, axis=0, return_index=True)
    weights = (lattice.language - lattice.pronounced[links.target])[used[first]]
    words = [lattice.vocabulary[label] for label in copies[:, 0]]
    return WordGraph(words, list(map(WordPair, *pairs.T.tolist(), weights.tolist())))
