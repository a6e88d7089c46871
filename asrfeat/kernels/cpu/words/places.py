"""The tree joined with the language model, built as the search reaches it and kept while there is room.

A place is a node of the tree in one state of the language model and, in a last phone, for one pronunciation. Its arcs
carry every weight and are sorted by it, so the search stops at the first that falls outside the beam.

Example. After the history "THE", the node for the K of CAT and CAR is one place, and after "A" it is another. A token
that enters the first pays LOOK_AHEAD times the larger of log P(CAT | THE) and log P(CAR | THE). The arc that names CAT
charges log P(CAT | THE) less what has been paid, so every whole path has its exact score.
"""

from typing import NamedTuple

import numpy as np
from numba import int64

from asrfeat.kernels.cpu.ngrams import Grams, finish, follow, helper
from asrfeat.kernels.cpu.threads import kernel
from asrfeat.kernels.cpu.words.tree import FINAL, NONE, Ahead, Tree, look_ahead

PLACE = np.dtype(
    [(name, "i4") for name in ("state", "node", "word", "first", "arcs", "token", "model")] + [("paid", "f4")]
)
ARC = np.dtype([("weight", "f4"), ("place", "i4"), ("state", "i4"), ("node", "i4"), ("paid", "f4")])
ARCS_A_PLACE = 3
LOOK_AHEAD = 0.65  # the share that is paid; at 1, a rare word is dropped before its sounds can speak for it


class Task(NamedTuple):
    """All that the places and the weights of their arcs depend on."""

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

    def doubled(self) -> "Places":
        """With the same places under the same numbers."""
        larger = Places.empty(2 * len(self.place))
        larger.place[: len(self.place)] = self.place
        larger.arc[: len(self.arc)] = self.arc
        larger.used[:] = self.used
        _hash_all(larger)
        return larger


@helper
def _slot(places: Places, state: int, node: int, word: int) -> int:
    """Where the hash table has this place, or would have it."""
    mixed = np.uint64(state * 0x3C6EF372FE94F82B + node * 0x1E3779B97F4A7C15 + word * 0x2545F4914F6CDD1D)
    mask = len(places.hashed) - 1
    slot = int64(mixed >> np.uint64(32)) & mask
    while places.hashed[slot] != NONE:
        known = places.place[places.hashed[slot]]
        if known.state == state and known.node == node and known.word == word:
            break
        slot = (slot + 1) & mask
    return slot


@kernel
def _hash_all(places: Places) -> None:
    for number in range(places.used[0]):
        place = places.place[number]
        places.hashed[_slot(places, int64(place.state), int64(place.node), int64(place.word))] = number


@helper
def find_place(tree: Tree, places: Places, state: int, node: int, word: int, paid: float) -> int:
    """The number of a place, which is made if it is new. There must be room for one more."""
    slot = _slot(places, state, node, word)
    if places.hashed[slot] != NONE:
        return int64(places.hashed[slot])
    number = places.used[0]
    places.hashed[slot] = number
    places.used[0] += 1
    new = places.place[number]
    new.state, new.node, new.word, new.paid, new.arcs, new.token = state, node, word, paid, NONE, NONE
    new.model = max(tree.model[node], 0) - tree.level[node]
    return number


@helper
def expand(task: Task, places: Places, number: int) -> bool:
    """Make a place's arcs, if there is room."""
    tree, grams, arcs = task.tree, task.grams, places.arc
    place, first = places.place[number], places.used[1]
    low, high = tree.first_arc[tree.row[place.node]], tree.first_arc[tree.row[place.node] + 1]
    if first + high - low > len(arcs):
        return False
    for tree_arc in range(low, high):
        node = int64(tree.target[tree_arc])
        state = int64(place.state)
        word = tree.names[node]
        score = 0.0
        paid = np.float32(0)
        if word != NONE:
            score, state = follow(grams, state, int64(tree.word[word]))
            score = task.lm_weight * (score + tree.log_probability[word]) + task.penalty
        elif node == FINAL:
            score = task.lm_weight * finish(grams, state)
            state = 0
        elif tree.first_range[node + 1] > tree.first_range[node]:
            due, state, best = look_ahead(tree, task.ahead, grams, state, node)
            score = task.lm_weight * due
            paid = np.float32(task.lm_weight * LOOK_AHEAD * best + task.penalty)
        weight = np.float32(score + paid - place.paid + tree.weight[tree_arc])
        at = first + tree_arc - low
        while at > first and arcs[at - 1].weight < weight:  # an insertion sort
            arcs[at], at = arcs[at - 1], at - 1
        new = arcs[at]
        new.weight, new.place, new.state, new.node, new.paid = weight, NONE, state, node, paid
    place.first, place.arcs, places.used[1] = first, high - low, first + high - low
    return True
