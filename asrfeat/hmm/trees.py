"""Triphone states tied by decision trees.

Young, Odell and Woodland, "Tree-based state tying for high accuracy acoustic modelling". The questions are found by
clustering the phones, so no table is needed for a new language.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from copy import copy
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.cluster.hierarchy import linkage

from asrfeat.corpus.records import Gender
from asrfeat.hmm.context import ALONE, FIRST, INSIDE, LAST, PLACES, Context
from asrfeat.hmm.model import AcousticModel

# A tree is [leaf], or [side, question, tree if the answer is yes, tree if no]. Sides 0 and 1 ask whether the left or
# the right neighbour is in a set of phones, and side 2 whether the phone's place in its word is in one of PLACE_SETS.
Tree = Any
PLACE_SETS = (INSIDE,), (FIRST,), (LAST,), (ALONE,), (FIRST, ALONE), (LAST, ALONE)
VARIANCE_FLOOR = 0.01  # times the variance of all the data
PLACE_SIDE = 2
LEFT, RIGHT, UNIT, POSITION, PLACE = range(5)  # the columns of `Seen.keys`


class Trees(Context, kind="trees"):
    """Triphones whose states are tied by decision trees. A model's name is its unit and then its states' leaves.

    Args:
        questions: The sets of phones that a tree can ask whether a neighbour is in.
        trees: For each unit, a tree for each of its states. A unit that has none keeps its own model.
    """

    def __init__(self, questions: Sequence[Sequence[str]], trees: Mapping[str, Sequence[Tree]]) -> None:
        self.questions, self.trees = questions, trees
        phone_sets = [frozenset(phones) for phones in questions]
        self._sets = phone_sets, phone_sets, PLACE_SETS  # for each side
        self._names: dict[tuple[str, str, str], str] = {}
        self._place = INSIDE
        self._placed = [self] * len(PLACES)
        nodes = (node for unit_trees in trees.values() for tree in unit_trees for node in _nodes(tree))
        if any(len(node) > 1 and node[0] == PLACE_SIDE for node in nodes):
            for place in PLACES[1:]:
                self._placed[place] = view = copy(self)
                view._place, view._names = place, {}

    def at(self, place: int) -> Context:
        return self._placed[place]

    def leaves(self, left: str, unit: str, right: str) -> list[int]:
        """The leaf that each state of a triphone reaches."""
        case = left, right, self._place
        leaves = []
        for node in self.trees[unit]:
            while len(node) > 1:
                side, question, yes, no = node
                node = yes if case[side] in self._sets[side][question] else no
            leaves.append(node[0])
        return leaves

    def model(self, left: str, unit: str, right: str, gender: Gender | None) -> str:
        if (key := (left, unit, right)) not in self._names:
            self._names[key] = " ".join(map(str, [unit, *self.leaves(*key)])) if unit in self.trees else unit
        return self._names[key]

    def table(
        self, around: Sequence[str], units: Sequence[str], gender: Gender | None
    ) -> tuple[list[str], Int[np.ndarray, "place left unit right"]]:
        """As `Context.table`, but each question is put to all the cases at once."""
        in_set = [[phone in phones for phone in around] for phones in self._sets[0]]
        phone_answers = np.array(in_set, bool).reshape(-1, len(around))
        # For each side and question, the answers broadcast to [place, left, right].
        answers = phone_answers[:, :, None], phone_answers[:, None], _place_answers()[:, :, None, None]
        shape = len(PLACES), len(around), len(around)

        def leaf_of_cases(node: Tree) -> np.ndarray:
            if len(node) == 1:
                return np.array(node[0])
            side, question, yes, no = node
            return np.where(answers[side][question], leaf_of_cases(yes), leaf_of_cases(no))

        names: list[str] = []
        tables = []
        for unit in units:
            leaves = [np.broadcast_to(leaf_of_cases(tree), shape).ravel() for tree in self.trees.get(unit, ())]
            # Cases share a model if they agree in every state's leaf. They start as one, and each state divides them.
            model = np.zeros(math.prod(shape), np.int64)
            for leaf in [model, *leaves]:
                codes = model * (leaf.max() + 1) + leaf
                _, first_cases, model = np.unique(codes, return_index=True, return_inverse=True)
            tables.append(len(names) + model.reshape(shape))
            names += [" ".join([unit, *(str(leaf[case]) for leaf in leaves)]) for case in first_cases]
        return names, np.stack(tables, 2)

    def units(self, units: Iterable[str]) -> dict[str, str]:
        units = list(units)
        names, table = self.table(sorted({self.neighbour(unit) for unit in (None, *units)}), units, None)
        return {names[number]: unit for index, unit in enumerate(units) for number in np.unique(table[:, :, index])}


class Seen(NamedTuple):
    """The statistics that trees are grown from. An item is one state of a triphone that occurs.

    Attributes:
        names: The phones, in the order of their numbers.
        keys: Each item's left neighbour, right neighbour, unit and position in its HMM. If the trees may ask about the
            place in the word, that is a fifth column.
        sums: The sums of 1, x and x * x over each item's frames x.
    """

    names: Sequence[str]
    keys: Int[np.ndarray, "items columns"]
    sums: Float[np.ndarray, "items 1+2*dim"]


def grow_trees(seen: Seen, units: Mapping[str, int], states: int, min_frames: float) -> Trees:
    """Split whichever leaf gains most likelihood, until there are `states` or no split leaves `min_frames` a side.

    `units` gives the number of states of each unit that gets trees.
    """
    floor = VARIANCE_FLOOR * _variances(seen.sums.sum(0)) + 1e-10
    questions = _questions(seen)
    sides = [(LEFT, questions), (RIGHT, questions)]
    if seen.keys.shape[1] > PLACE:
        sides.append((PLACE, _place_answers()))
    splits: list[tuple[Any, ...]] = []  # a heap of each leaf's best split, with the greatest gain first
    tie_breaker = count()

    def log_likelihood(sums: Float[np.ndarray, "*groups 1+2*dim"]) -> Float[np.ndarray, "*groups"]:
        """Of each group's frames under one Gaussian, up to a constant for each frame."""
        return -0.5 * sums[..., 0] * np.log(np.maximum(_variances(sums), floor)).sum(-1)

    def new_leaf(items: Int[np.ndarray, " items"]) -> Tree:
        node: Tree = [0]
        answers = np.concatenate([side_answers[:, seen.keys[items, column]] for column, side_answers in sides])
        whole = seen.sums[items].sum(0)
        yes = answers @ seen.sums[items]
        no = whole - yes
        enough = np.minimum(yes[:, 0], no[:, 0]) >= max(min_frames, 1)
        gain = np.where(enough, log_likelihood(yes) + log_likelihood(no) - log_likelihood(whole), 0)
        best = int(gain.argmax())
        if gain[best] > 0:
            split = -gain[best], next(tie_breaker), node, best, items[answers[best]], items[~answers[best]]
            heapq.heappush(splits, split)
        return node

    def root(unit: str, position: int) -> Tree:
        is_state = (seen.keys[:, UNIT] == seen.names.index(unit)) & (seen.keys[:, POSITION] == position)
        return new_leaf(np.flatnonzero(is_state))

    trees = {unit: [root(unit, position) for position in range(size)] for unit, size in units.items()}
    for _ in range(states - sum(units.values())):
        if splits:
            _, _, node, best, yes_items, no_items = heapq.heappop(splits)
            side = min(best // len(questions), PLACE_SIDE)
            node[:] = side, best - side * len(questions), new_leaf(yes_items), new_leaf(no_items)
    for unit_trees in trees.values():
        for tree in unit_trees:
            for number, node in enumerate(_leaves(tree)):
                node[0] = number
    return Trees([[seen.names[phone] for phone in np.flatnonzero(row).tolist()] for row in questions], trees)


def with_trees(independent: AcousticModel, context: Trees) -> AcousticModel:
    """Add a pdf for each leaf, a copy of its phone's. A phone's triphones share its transitions."""
    hmms: dict[str, tuple[Sequence[int], int]] = dict(independent.hmms)
    sources = list(range(independent.emission.pdfs))  # the pdf that each new one is a copy of
    first_pdfs = defaultdict(list)  # for each unit, the pdf of leaf 0 of each of its trees
    for unit, trees in context.trees.items():
        for pdf, tree in zip(independent.hmms[unit].pdfs, trees, strict=True):
            first_pdfs[unit].append(len(sources))
            sources += [pdf for _ in _leaves(tree)]
    for name, unit in context.units(independent.hmms).items():
        if unit in context.trees:
            leaves = name[len(unit) :].split()
            tied = [first + int(leaf) for first, leaf in zip(first_pdfs[unit], leaves, strict=True)]
            hmms[name] = tied, independent.hmms[unit].first_transition
    return AcousticModel(hmms, independent.transitions, independent.trainable.select(sources), context)


def _nodes(tree: Tree) -> Iterator[Tree]:
    yield tree
    for branch in tree[2:]:
        yield from _nodes(branch)


def _leaves(tree: Tree) -> Iterator[Tree]:
    return (node for node in _nodes(tree) if len(node) == 1)


def _place_answers() -> Bool[np.ndarray, "questions places"]:
    return np.array([[place in places for place in PLACES] for places in PLACE_SETS])


def _variances(sums: Float[np.ndarray, "*groups 1+2*dim"]) -> Float[np.ndarray, "*groups dim"]:
    mean, square = np.split(sums[..., 1:] / np.maximum(sums[..., :1], 1e-10), 2, axis=-1)
    return square - mean**2


def _questions(seen: Seen) -> Bool[np.ndarray, "questions phones"]:
    """Every phone alone, and every cluster of phones by the means of each state and of all states together."""
    sums = np.zeros((len(seen.names), seen.keys[:, POSITION].max() + 1, seen.sums.shape[1]))
    np.add.at(sums, (seen.keys[:, UNIT], seen.keys[:, POSITION]), seen.sums)
    deviation = np.sqrt(_variances(seen.sums.sum(0)).clip(min=1e-10))
    means = sums[..., 1 : 1 + len(deviation)] / np.maximum(sums[..., :1], 1e-10) / deviation
    questions = []
    for view in (*means.swapaxes(0, 1), means.reshape(len(means), -1)):
        clusters = list(np.eye(len(means), dtype=bool))
        for a, b in linkage(view, "ward")[:, :2].astype(int):
            clusters.append(clusters[a] | clusters[b])
        questions += clusters
    return np.unique(questions, axis=0)
