"""The tree joined with the language model, built as the search reaches it and kept while there is room.

A place is a node of the tree in one state of the language model and, in a last phone, for one pronunciation. Its arcs
carry every weight and are sorted by it, so the search stops at the first that falls outside the beam.
"""

from typing import NamedTuple

import numpy as np
from numba import int64

from asrfeat.kernels.cpu.ngrams import Grams, finish, follow, helper
from asrfeat.kernels.cpu.words.tree import FINAL, NONE, Ahead, Tree, look_ahead

PLACE = np.dtype(
    [(name, "i4") for name in ("state", "node", "word", "first", "arcs", "token", "model")] + [("paid", "f4")]
)
ARC = np.dtype([("weight", "f4"), ("place", "i4"), ("state", "i4"), ("node", "i4"), ("paid", "f4")])
ARCS_A_PLACE = 3
LOOK_AHEAD = 0.65  # the share that is paid; at 1, a rare word is dropped before its sounds can speak for it


class Task(NamedTuple):
    tree: Tree
    ahead: Ahead
    grams: Grams
    lm_weight: float
    penalty: float


class Places(NamedTuple):
    """`paid` is the look-ahead that a token there has paid. `arcs` and an arc's `place` are NONE until needed.

    The `model` of a null place is minus its level.
    """

    place: np.ndarray
    arc: np.ndarray
    hashed: np.ndarray  # a hash table of the places
    used: np.ndarray  # places, arcs

    @staticmethod
    def empty(size: int) -> "Places":
        """The size is a power of two."""
        hashed = np.full(2 * size, NONE, np.int32)
        return Places(np.empty(size, PLACE), np.empty(ARCS_A_PLACE * size, ARC), hashed, np.zeros(2, np.int64))


@helper
def find_place(tree: Tree, places: Places, state: int, node: int, word: int, paid: float) -> int:
    """NONE if it is new and there is no room."""
    mixed = np.uint64(state * 0x3C6EF372FE94F82B + node * 0x1E3779B97F4A7C15 + word * 0x2545F4914F6CDD1D)
    mask = len(places.hashed) - 1
    at = int64(mixed >> np.uint64(32)) & mask
    while places.hashed[at] != NONE:
        known = places.place[places.hashed[at]]
        if known.state == state and known.node == node and known.word == word:
            return int64(places.hashed[at])
        at = (at + 1) & mask
    number = places.used[0]
    if number == len(places.place):
        return NONE
    new, places.hashed[at], places.used[0] = places.place[number], number, number + 1
    new.state, new.node, new.word, new.paid, new.arcs, new.token = state, node, word, paid, NONE, NONE
    new.model = max(tree.model[node], 0) - tree.level[node]
    return number


@helper
def expand(task: Task, places: Places, number: int) -> bool:
    """Make a place's arcs, if there is room."""
    tree, grams, place, arcs, first = task.tree, task.grams, places.place[number], places.arc, places.used[1]
    low, high = tree.first_arc[tree.row[place.node]], tree.first_arc[tree.row[place.node] + 1]
    if first + high - low > len(arcs):
        return False
    for own in range(low, high):
        node, state, score, paid = int64(tree.target[own]), int64(place.state), 0.0, np.float32(0)
        word = tree.names[node]
        if word != NONE:
            score, state = follow(grams, state, int64(tree.word[word]))
            score = task.lm_weight * (score + tree.log_probability[word]) + task.penalty
        elif node == FINAL:
            score, state = task.lm_weight * finish(grams, state), 0
        elif tree.first_range[node + 1] > tree.first_range[node]:
            due, state, best = look_ahead(tree, task.ahead, grams, state, node)
            score, paid = task.lm_weight * due, np.float32(task.lm_weight * LOOK_AHEAD * best + task.penalty)
        weight, at = np.float32(score + paid - place.paid + tree.weight[own]), first + own - low
        while at > first and arcs[at - 1].weight < weight:
            arcs[at], at = arcs[at - 1], at - 1
        new = arcs[at]
        new.weight, new.place, new.state, new.node, new.paid = weight, NONE, state, node, paid
    place.first, place.arcs, places.used[1] = first, high - low, first + high - low
    return True
