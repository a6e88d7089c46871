"""The automaton that finds hot phrases in a CTC search's text.

With `_` for a word boundary, the phrases "new york" and "york" are the patterns `_new_york_` and `_york_`. The text
"new yor" is at the node `_new_yor`, which has matched 6 letters and falls back to `_yor`. The node `_new_york_` earns
the bonus of 7 + 4 letters.
"""

import logging
from collections import defaultdict
from collections.abc import Sequence
from itertools import islice, product

import numpy as np

from asrfeat.kernels.cpu.ctc.tables import BOUNDARY, ROOT, PhraseTrie
from asrfeat.search.ctc_vocabulary import CtcVocabulary
from asrfeat.search.trie import build_trie

log = logging.getLogger(__name__)
Pattern = tuple[tuple[int, ...], tuple[int, ...]]  # its symbols, and the letters that each stands for
MOST_VARIANTS = 64  # of a phrase whose words the vocabulary has in several letter cases
NO_PHRASES = PhraseTrie(
    np.ones(2, np.int32),
    np.zeros(1, np.int32),
    np.zeros(1, np.int32),
    np.zeros(1, np.float32),
    np.zeros(1, np.float32),
    ROOT,
)


def phrase_trie(vocabulary: CtcVocabulary, phrases: Sequence[Sequence[str]]) -> PhraseTrie:
    """Each phrase is a list of words. A warning names those that the search could never write."""
    if not phrases:
        return NO_PHRASES
    by_phrase = _by_words(vocabulary, phrases) if vocabulary.is_pronounced else _by_letters(vocabulary, phrases)
    if lost := [" ".join(phrase) for phrase, patterns in zip(phrases, by_phrase, strict=True) if not patterns]:
        cause = "the lexicon lacks" if vocabulary.is_pronounced else "the tokens cannot spell"
        log.warning("%s %d of the hot words, which are left out: %s", cause, len(lost), ", ".join(lost[:8]))
    patterns = dict(pattern for patterns in by_phrase for pattern in patterns)
    return _automaton(list(patterns.items())) if patterns else NO_PHRASES


def _by_letters(vocabulary: CtcVocabulary, phrases: Sequence[Sequence[str]]) -> list[list[Pattern]]:
    alphabet = {BOUNDARY, *vocabulary.token_table.symbols.tolist()}
    boundary = [BOUNDARY] if vocabulary.tokens.delimiter else []

    def patterns(phrase: Sequence[str]) -> list[Pattern]:
        symbols = [*boundary]
        for word in vocabulary.tokens.nearest(" ".join(phrase)).split():
            symbols += vocabulary.symbols(word) + boundary
        letters = [int(symbol != BOUNDARY) for symbol in symbols]
        return [(tuple(symbols), tuple(letters))] if any(letters) and alphabet.issuperset(symbols) else []

    return list(map(patterns, phrases))


def _by_words(vocabulary: CtcVocabulary, phrases: Sequence[Sequence[str]]) -> list[list[Pattern]]:
    symbols_of = defaultdict(list)
    for number, word in enumerate(vocabulary.words):
        symbols_of[word.casefold()].append(number + 1)

    def patterns(phrase: Sequence[str]) -> list[Pattern]:
        variants = product(*(symbols_of[word.casefold()] for word in phrase))
        return [(symbols, tuple(map(len, phrase))) for symbols in islice(variants, MOST_VARIANTS)]

    return list(map(patterns, phrases))


def _automaton(patterns: Sequence[Pattern]) -> PhraseTrie:
    trie = build_trie(np.concatenate([symbols for symbols, _ in patterns]), [len(symbols) for symbols, _ in patterns])
    parents = trie.parent.tolist()
    symbols = trie.unit.tolist()
    a_pattern = trie.order[trie.span[:, 0]].tolist()  # that passes through each node
    is_whole = set(trie.whole.tolist())
    child = {(parents[node], symbols[node]): node for node in range(1, len(parents))}
    fallback, depth, letters, matched, earned = ([0] * len(parents) for _ in range(5))
    for node in range(1, len(parents)):  # shorter ones come first
        parent = parents[node]
        if parent != ROOT:
            suffix = fallback[parent]
            while suffix != ROOT and (suffix, symbols[node]) not in child:
                suffix = fallback[suffix]
            fallback[node] = child.get((suffix, symbols[node]), ROOT)
        step = patterns[a_pattern[node]][1][depth[parent]]
        depth[node] = depth[parent] + 1
        letters[node] = letters[parent] + step
        earned[node] = earned[fallback[node]] + letters[node] * (node in is_whole)
        matched[node] = 0 if node in is_whole else matched[parent] + step
    first_child = 1 + np.searchsorted(trie.parent[1:], np.arange(len(parents) + 1))
    return PhraseTrie(
        first_child.astype(np.int32),
        np.array(symbols, np.int32),
        np.array(fallback, np.int32),
        np.array(matched, np.float32),
        np.array(earned, np.float32),
        child.get((ROOT, BOUNDARY), ROOT),
    )
