"""What the search is given, and language-model look-ahead on it.

The look-ahead of a node, after some history, is the best log probability among the words that it leads to. Tokens pay
it as they go, and the difference to the true score where the word is known, so it changes nothing but the pruning.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numba import int64
from scipy.sparse import csr_array

from asrfeat.kernels.cpu.ngrams import Grams, first_at_least, helper
from asrfeat.kernels.cpu.threads import kernel

START, FINAL, NONE = 0, 1, -1
# The levels of the null nodes. Within a frame, a path only passes from a lower level to a higher one.
OPENING, AFTER_WORD, GATE, CLOSING, WORD, END = 1, 2, 3, 4, 5, 6
RUN = 16  # `Ahead.best` holds one maximum for this many scores


class Tree(NamedTuple):
    """A prefix tree whose nodes are whole HMMs, or null. Its size does not depend on the language model.

    Pronunciations are numbered in the order of the tree, so those under a node are a few ranges. A path enters a null
    node that names its pronunciation just before the last phone, whose nodes all words share and which `ends` it.

    Attributes:
        model: Each node's HMM, or NONE for a null node.
        level: 0 for an HMM. An arc into a null node leads to a higher level.
        names: The pronunciation that a node names, or NONE.
        ends: Whether a node ends a pronunciation.
        row: The row of each node's arcs. Nodes may share a row.
        first_arc: The first arc of each row, and then the number of arcs.
        target: The node that each arc enters.
        weight: Each arc's weight, which is that of a pause that it skips.
        first_range: The first of each node's ranges. A node with no ranges has no look-ahead.
        ranges: The (first, end) of each run of pronunciations under a node.
        word: The language model's number for each pronunciation's word.
        log_probability: Of each pronunciation.
    """

    model: Int[np.ndarray, " nodes"]
    level: Int[np.ndarray, " nodes"]
    names: Int[np.ndarray, " nodes"]
    ends: Bool[np.ndarray, " nodes"]
    row: Int[np.ndarray, " nodes"]
    first_arc: Int[np.ndarray, " rows+1"]
    target: Int[np.ndarray, " arcs"]
    weight: Float[np.ndarray, " arcs"]
    first_range: Int[np.ndarray, " nodes+1"]
    ranges: Int[np.ndarray, "ranges 2"]
    word: Int[np.ndarray, " pronunciations"]
    log_probability: Float[np.ndarray, " pronunciations"]


class Hmms(NamedTuple):
    """The HMMs of the tree. Every model is padded to the size of the largest.

    Attributes:
        table: For each model, the number of its matrix and then its pdfs.
        logs: The log transition matrices. Row 0 is the entry, and the last column is the exit.
        chain: Whether a matrix has three states, each of which only loops or steps on.
    """

    table: Int[np.ndarray, "models 1+states"]
    logs: Float[np.ndarray, "matrices 1+states states+1"]
    chain: Bool[np.ndarray, " matrices"]


class Ahead(NamedTuple):
    """For each history, the pronunciations of the words that are listed after it, in order.

    Attributes:
        first: The first entry of each history, and then the number of entries.
        pronunciation: Of each entry.
        score: The log probability of each entry's word after its history.
        best: The highest of each `RUN` consecutive scores.
        unigram: Each node's look-ahead with no history.
    """

    first: Int[np.ndarray, " contexts+1"]
    pronunciation: Int[np.ndarray, " entries"]
    score: Float[np.ndarray, " entries"]
    best: Float[np.ndarray, " entries/RUN"]
    unigram: Float[np.ndarray, " nodes"]


def look_ahead_tables(tree: Tree, grams: Grams) -> Ahead:
    shape = len(grams.backoff), int(grams.first[1]) - 1
    listed = csr_array((grams.score[1:], grams.word[1:], grams.first - 1), shape)[:, tree.word]
    listed.sort_indices()
    best = np.maximum.reduceat(listed.data, np.arange(0, len(listed.data), RUN))
    first = listed.indptr.astype(np.int32, copy=False)
    pronunciation = listed.indices.astype(np.int32, copy=False)
    ahead = Ahead(first, pronunciation, listed.data, best, np.empty(len(tree.model), np.float32))
    _fill_unigrams(tree, ahead)
    return ahead


@helper
def _best_listed(tree: Tree, ahead: Ahead, state: int, node: int) -> float:
    at = np.int64(ahead.first[state])
    end = np.int64(ahead.first[state + 1])
    best = -np.inf
    for span in range(tree.first_range[node], tree.first_range[node + 1]):
        at = first_at_least(ahead.pronunciation, at, end, tree.ranges[span, 0])
        high = tree.ranges[span, 1]
        while at < end and ahead.pronunciation[at] < high:
            if at % RUN == 0 and at + RUN <= end and ahead.pronunciation[at + RUN - 1] < high:
                best = max(best, ahead.best[at // RUN])
                at = at + RUN
            else:
                best = max(best, ahead.score[at])
                at = at + 1
    return best


@kernel
def _fill_unigrams(tree: Tree, ahead: Ahead) -> None:
    for node in range(len(tree.model)):
        ahead.unigram[node] = _best_listed(tree, ahead, 0, node)


@helper
def look_ahead(tree: Tree, ahead: Ahead, grams: Grams, state: int, node: int) -> tuple[float, int, float]:
    """The back-off weights that are due already, the state after them, and the node's look-ahead in that state.

    Where a history lists none of the node's words, all of them will back off. Doing so now is exact, and lets the token
    meet those of other histories.
    """
    due, best = 0.0, -np.inf
    while state:
        best = _best_listed(tree, ahead, state, node)
        if best > -np.inf:
            break
        due = due + grams.backoff[state]
        state = int64(grams.shorter[state])
    backoff, shorter = 0.0, state
    while shorter:
        backoff = backoff + grams.backoff[shorter]
        shorter = int64(grams.shorter[shorter])
        if shorter:
            best = max(best, backoff + _best_listed(tree, ahead, shorter, node))
    return due, state, max(best, backoff + ahead.unigram[node])
