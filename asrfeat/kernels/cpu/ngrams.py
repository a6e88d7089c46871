"""A back-off n-gram as three calls on flat arrays: `grams.start`, `follow` and `finish`.

The n-grams are the nodes of a trie, in order of length, then of history, then of last word. Node 0 is the empty history
and word `w` is node `w + 1`. A state is the node of the longest end of the history that makes any difference.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from numba import int64, njit

from asrfeat.kernels.cpu.simd import choose
from asrfeat.kernels.cpu.threads import kernel

START_ID, END_ID, NO_WORD = 0, 1, -1
# For helpers that allocate nothing. Counting references to their arrays would cost more than their work, and so
# would a call, which copies every field of every array in their tuples.
helper = njit(error_model="numpy", forceinline=True, _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)


class Grams(NamedTuple):
    """The contexts are the nodes that are shorter than the model's order."""

    word: Int[np.ndarray, " nodes"]
    score: Float[np.ndarray, " nodes"]  # natural logarithms
    backoff: Float[np.ndarray, " contexts"]
    first: Int[np.ndarray, " contexts+1"]  # of the nodes that continue it
    shorter: Int[np.ndarray, " contexts"]  # its longest proper suffix that is a node
    start: int


@helper
def first_at_least(values: np.ndarray, low: int, high: int, value: int) -> int:
    """A binary search with no branch for the processor to guess."""
    size = high - low
    while size > 1:
        half = size >> 1
        low = choose(values[np.uint64(low + half - 1)] < value, low + half, low)
        size -= half
    return low + (size == 1 and values[np.uint64(low)] < value)


@helper
def _child(grams: Grams, node: int, word: int) -> int:
    """Or 0."""
    if node == 0:
        return word + 1
    end = int64(grams.first[node + 1])
    at = first_at_least(grams.word, int64(grams.first[node]), end, word)
    return at if at < end and grams.word[at] == word else 0


@helper
def follow(grams: Grams, state: int, word: int) -> tuple[float, int]:
    """The word's log probability and the state after it. Only an n-gram that is not listed backs off."""
    total, scored = 0.0, False
    while True:
        node = _child(grams, state, word)
        if not scored:
            total, scored = total + (grams.score[node] if node else grams.backoff[state]), node > 0
        if 0 < node < len(grams.backoff) and (grams.first[node + 1] > grams.first[node] or grams.backoff[node] != 0):
            return total, node
        if state == 0:
            return total, 0
        state = int64(grams.shorter[state])


@helper
def finish(grams: Grams, state: int) -> float:
    return follow(grams, state, END_ID)[0]


@kernel
def link_suffixes(grams: Grams) -> None:
    """Fill in `shorter`, and the scores that are NaN: those of histories that were listed only within longer ones."""
    for parent in range(1, len(grams.backoff)):
        for node in range(grams.first[parent], grams.first[parent + 1]):
            state = int64(grams.shorter[parent])
            word = int64(grams.word[node])
            if np.isnan(grams.score[node]):
                grams.score[node] = grams.backoff[parent] + follow(grams, state, word)[0]
            if node < len(grams.backoff):
                while _child(grams, state, word) == 0:
                    state = int64(grams.shorter[state])
                grams.shorter[node] = _child(grams, state, word)


@kernel
def walk(grams: Grams, state: int, words: Int[np.ndarray, " words"]) -> tuple[Float[np.ndarray, " words"], int]:
    """Each word's score, and the last state. START_ID begins a sentence and NO_WORD cuts the history; both get NaN."""
    scores = np.full(len(words), np.nan)
    for place, word in enumerate(words):
        if word <= START_ID:
            state = grams.start if word == START_ID else 0
        else:
            scores[place], state = follow(grams, state, int64(word))
    return scores, state
