"""The tree joined with the language model, built as the search reaches it and kept while there is room.

A place is a node of the tree in one state of the language model and, in a last phone, for one pronunciation. Its arcs
carry every weight. Most lead to phones that are not being said, so an arc is resolved only when a token might take it.

Example. After the history "THE", the node for the K of CAT and CAR is one place, and after "A" it is another. A token
that enters the first pays LOOK_AHEAD times the larger of log P(CAT | THE) and log P(CAR | THE). The arc that names CAT
charges log P(CAT | THE) less what has been paid, so every whole path has its exact score.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from numba import float32, int64

from asrfeat.kernels.cpu.ngrams import Grams, finish, follow, helper
from asrfeat.kernels.cpu.threads import kernel
from asrfeat.kernels.cpu.words.sounds import Sounds
from asrfeat.kernels.cpu.words.tree import AFTER_WORD, FINAL, NONE, Ahead, Tree, look_ahead

PLACE = np.dtype(
    [(name, "i4") for name in ("token", "model", "word", "first", "arcs", "first_in_tree", "state", "node")]
    + [("paid", "f4")]
)
ARC = np.dtype([("weight", "f4"), ("place", "i4")])
Row = Any  # of one of these tables, whose fields are attributes in compiled code
ARCS_A_PLACE = 4
LOOK_AHEAD = 0.5  # the share that is paid; at 1, a rare word is dropped before its sounds can speak for it


class Task(NamedTuple):
    """All that the places and the weights of their arcs depend on.

    `after_word` has two log weights for each pronunciation: that of going straight on, and that of a pause or the end.
    """

    tree: Tree
    ahead: Ahead
    sounds: Sounds
    grams: Grams
    after_word: Float[np.ndarray, "pronunciations 2"]
    lm_weight: float
    penalty: float


class Places(NamedTuple):
    """`paid` is the look-ahead that a token there has paid. `first` and an arc's `place` are NONE until needed.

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
    new.state, new.node, new.word, new.paid, new.first, new.token = state, node, word, paid, NONE, NONE
    new.model = max(tree.model[node], 0) - tree.level[node]
    new.first_in_tree = tree.first_arc[tree.row[node]]
    new.arcs = tree.first_arc[tree.row[node] + 1] - new.first_in_tree
    return number


@helper
def add_arcs(places: Places, number: int) -> bool:
    """Give a place its arcs, if there is room. Until one is resolved, its weight is taken as 0."""
    place, first = places.place[number], places.used[1]
    if first + place.arcs > len(places.arc):
        return False
    for at in range(first, first + place.arcs):
        new = places.arc[at]
        new.weight, new.place = 0, NONE
    place.first, places.used[1] = first, first + place.arcs
    return True


@helper
def is_hopeless(arc: Row, prospect: np.float32, threshold: np.float32) -> bool:
    """A weight over 0 counts as 0, so that the answer does not depend on whether the arc has been resolved before."""
    return prospect + min(arc.weight, float32(0)) < threshold


@helper
def resolve(
    task: Task,
    places: Places,
    source: Row,
    arc: Row,
    tree_arc: int,
    prospect: np.float32,
    threshold: np.float32,
) -> bool:
    """Find an arc's weight and, unless that makes it hopeless, the place that it enters. There must be room for it."""
    tree, grams = task.tree, task.grams
    node = int64(tree.target[tree_arc])
    state = int64(source.state)
    word = int64(tree.names[node])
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
    if tree.ends[source.node]:
        score += task.after_word[source.word, int64(tree.level[node] == AFTER_WORD)]
    arc.weight = score + paid - source.paid + tree.weight[tree_arc]
    if is_hopeless(arc, prospect, threshold):
        return False
    arc.place = find_place(tree, places, state, node, int64(source.word) if tree.ends[node] else word, paid)
    return True
