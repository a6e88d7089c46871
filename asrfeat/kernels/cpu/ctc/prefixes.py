"""What a token does to one prefix: it spells on, ends a word that the language model scores, or meets a hot phrase."""

import numpy as np
from numba import int64, uint64

from asrfeat.kernels.cpu.ctc.tables import (
    BOUNDARY,
    CONTINUES_OR_OPENS,
    NONE,
    ROOT,
    PhraseTrie,
    Rules,
    Task,
)
from asrfeat.kernels.cpu.ngrams import first_at_least, follow, helper

MIXER = np.uint64(0x9E3779B97F4A7C15)


@helper
def mixed(hashed: np.uint64, value: int) -> np.uint64:
    product = (hashed + uint64(value) + uint64(2)) * MIXER
    return product ^ (product >> uint64(29))


@helper
def _child(first_child: np.ndarray, symbols: np.ndarray, node: int, symbol: int) -> int:
    """Or NONE."""
    end = int64(first_child[node + 1])
    at = first_at_least(symbols, int64(first_child[node]), end, symbol)
    return at if at < end and symbols[at] == symbol else NONE


@helper
def _hear(phrases: PhraseTrie, hot_letter: float, prefix: np.void, symbol: int) -> None:
    """Take the automaton of hot phrases on by a symbol, and pay for any phrase that it completes."""
    node = int64(prefix["phrase"])
    child = _child(phrases.first_child, phrases.symbol, node, symbol)
    while child == NONE and node != ROOT:
        node = int64(phrases.fallback[node])
        child = _child(phrases.first_child, phrases.symbol, node, symbol)
    node = max(child, ROOT)
    prefix["phrase"] = node
    prefix["score"] += hot_letter * phrases.earned[node]
    prefix["added"] += hot_letter * phrases.earned[node]


@helper
def _unknown_score(rules: Rules, letters: int, is_hot: bool) -> float:
    """The log probability of a word that the language model lacks."""
    spelt = rules.unknown_word + rules.unknown_letter * letters
    return max(spelt, rules.median_word) if is_hot else spelt


@helper
def spell(task: Task, prefix: np.void, token: int, time: int) -> bool:
    """Add a token to the unfinished word. Gives whether the vocabulary allows that."""
    tokens, words, phrases, _, rules = task
    begins = prefix["letters"] == 0
    node = int64(prefix["node"])
    if begins:
        node = ROOT
        prefix["start"] = time
        prefix["spelling"] = 0
        prefix["piece"] = NONE
    for at in range(tokens.first[token], tokens.first[token + 1]):
        symbol = int64(tokens.symbols[at])
        prefix["text"] = mixed(prefix["text"], symbol)
        prefix["spelling"] = mixed(prefix["spelling"], symbol)
        prefix["letters"] += 1
        if node != NONE:
            node = _child(words.first_child, words.symbol, node, symbol)
        if rules.hot_letter != 0 and not rules.is_pronounced:
            _hear(phrases, rules.hot_letter, prefix, symbol)
    prefix["node"] = node
    prefix["ahead"] = rules.hot_letter * phrases.matched[prefix["phrase"]]
    if prefix["letters"] == 0:  # a delimiter
        prefix["last"] = NONE
        return True
    prefix["last"] = token
    prefix["unrecorded"] = token
    prefix["end"] = time + 1

    is_hot = prefix["phrase"] != ROOT and not rules.is_pronounced
    may_be_unknown = rules.is_open or is_hot
    look_ahead = _unknown_score(rules, int64(prefix["letters"]), is_hot)
    if node != NONE:
        look_ahead = max(look_ahead, words.look_ahead[node]) if may_be_unknown else words.look_ahead[node]
    prefix["ahead"] += rules.lm_weight * look_ahead + rules.penalty
    # Where nothing marks the ends of words, an unknown word is a single token.
    return node != NONE or (may_be_unknown and (begins or tokens.role[token] != CONTINUES_OR_OPENS))


@helper
def end_word(task: Task, prefix: np.void, entry: int) -> bool:
    """Score the unfinished word as this entry of the trie, or with NONE as unknown. Gives whether that is allowed."""
    _, words, phrases, grams, rules = task
    word = NONE if entry == NONE else int64(words.word[entry])
    if rules.hot_letter != 0 and (rules.is_pronounced or rules.is_delimited):
        _hear(phrases, rules.hot_letter, prefix, word + 1 if rules.is_pronounced else BOUNDARY)
    is_hot = prefix["phrase"] != phrases.start
    language = _unknown_score(rules, int64(prefix["letters"]), is_hot)
    state = 0
    if entry != NONE:
        if words.lm_word[entry] != NONE:
            language, state = follow(grams, int64(prefix["state"]), int64(words.lm_word[entry]))
        language += words.log_probability[entry]
    prefix["word"] = word
    prefix["language"] = language
    prefix["state"] = state
    prefix["score"] += rules.lm_weight * language + rules.penalty
    prefix["added"] += rules.lm_weight * language + rules.penalty
    prefix["text"] = mixed(prefix["text"], -3 - word)  # which no symbol equals
    prefix["spelling"] = mixed(uint64(0), word) if rules.is_pronounced else prefix["spelling"]
    prefix["letters"] = 0
    prefix["last"] = NONE
    return entry != NONE or rules.is_open or (is_hot and not rules.is_pronounced)
