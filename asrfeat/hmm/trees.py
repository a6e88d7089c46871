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


class Trees(Context, kind="trees"):
    """`trees[unit]` has a tree for each state. A unit with none keeps its own model."""

    def __init__(self, questions: Sequence[Sequence[str]], trees: Mapping[str, Sequence[Tree]]) -> None:
        self.questions, self.trees = questions, trees
        phones = [frozenset(own) for own in questions]
        self._sets, self._names = (phones, phones, PLACE_SETS), dict[tuple[str, str, str], str]()
        self._place, self._placed = INSIDE, [self] * len(PLACES)
        if any(node[0] == 2 for own in trees.values() for tree in own for node in _nodes(tree) if len(node) > 1):
            for place in PLACES[1:]:
                self._placed[place] = view = copy(self)
                view._place, view._names = place, {}

    def at(self, place: int) -> Context:
        return self._placed[place]

    def leaves(self, left: str, unit: str, right: str) -> list[int]:
        found, case, sets = [], (left, right, self._place), self._sets
        for node in self.trees[unit]:
            while len(node) > 1:
                node = node[2] if case[node[0]] in sets[node[0]][node[1]] else node[3]
            found.append(node[0])
        return found

    def model(self, left: str, unit: str, right: str, gender: Gender | None) -> str:
        if (key := (left, unit, right)) not in self._names:
            self._names[key] = " ".join(map(str, [unit, *self.leaves(*key)])) if unit in self.trees else unit
        return self._names[key]

    def table(
        self, around: Sequence[str], units: Sequence[str], gender: Gender | None
    ) -> tuple[list[str], Int[np.ndarray, "place left unit right"]]:
        """Each question is put to all the cases at once."""
        answers = np.array([[phone in own for phone in around] for own in self._sets[0]], bool).reshape(-1, len(around))
        sides = answers[:, :, None], answers[:, None], _place_answers()[:, :, None, None]
        shape, names, tables = (len(PLACES), len(around), len(around)), list[str](), []

        def leaf(node: Tree) -> np.ndarray:
            return np.where(sides[node[0]][node[1]], *map(leaf, node[2:])) if len(node) > 1 else np.array(node[0])

        for unit in units:
            leaves = [np.broadcast_to(leaf(tree), shape).ravel() for tree in self.trees.get(unit, ())]
            which = np.zeros(math.prod(shape), np.int64)
            for own in [which, *leaves]:
                _, first, which = np.unique(which * (own.max() + 1) + own, return_index=True, return_inverse=True)
            tables.append(len(names) + which.reshape(shape))
            names += [" ".join([unit, *(str(own[case]) for own in leaves)]) for case in first]
        return names, np.stack(tables, 2)

    def units(self, units: Iterable[str]) -> dict[str, str]:
        units = list(units)
        names, table = self.table(sorted({self.neighbour(unit) for unit in (None, *units)}), units, None)
        return {names[number]: unit for index, unit in enumerate(units) for number in np.unique(table[:, :, index])}


class Seen(NamedTuple):
    """The states of the triphones that occur, with the moments of their frames. Phones are numbered as in `names`."""

    names: Sequence[str]
    keys: Int[np.ndarray, "items columns"]  # left, right, unit, position and, if trees may ask it, the place
    sums: Float[np.ndarray, "items 1+2*dim"]  # of 1, x and x * x


def grow_trees(seen: Seen, units: Mapping[str, int], states: int, min_frames: float) -> Trees:
    """Split whichever leaf gains most likelihood, until there are `states` or no split leaves `min_frames` a side.

    `units` gives the number of states of each unit that gets trees.
    """
    floor = VARIANCE_FLOOR * _variances(seen.sums.sum(0)) + 1e-10
    questions, order, waiting = _questions(seen), count(), list[tuple[Any, ...]]()
    asked = [(0, questions), (1, questions), *[(4, _place_answers())] * (seen.keys.shape[1] > 4)]

    def fit(sums: Float[np.ndarray, "*groups 1+2*dim"]) -> Float[np.ndarray, "*groups"]:
        return -0.5 * sums[..., 0] * np.log(np.maximum(_variances(sums), floor)).sum(-1)

    def leaf(items: Int[np.ndarray, " items"]) -> Tree:
        node: Tree = [0]
        answers = np.concatenate([own[:, seen.keys[items, column]] for column, own in asked])
        whole, yes = seen.sums[items].sum(0), answers @ seen.sums[items]
        enough = np.minimum(yes[:, 0], whole[0] - yes[:, 0]) >= max(min_frames, 1)
        gain = np.where(enough, fit(yes) + fit(whole - yes) - fit(whole), 0)
        if gain[best := int(gain.argmax())] > 0:
            heapq.heappush(waiting, (-gain[best], next(order), node, best, items[answers[best]], items[~answers[best]]))
        return node

    def root(unit: str, position: int) -> Tree:
        return leaf(np.flatnonzero((seen.keys[:, 2:4] == (seen.names.index(unit), position)).all(1)))

    trees = {unit: [root(unit, position) for position in range(size)] for unit, size in units.items()}
    for _ in range(states - sum(units.values())):
        if waiting:
            _, _, node, best, yes, no = heapq.heappop(waiting)
            side = min(best // len(questions), 2)
            node[:] = side, best - side * len(questions), leaf(yes), leaf(no)
    for own in trees.values():
        for tree in own:
            for number, node in enumerate(_leaves(tree)):
                node[0] = number
    return Trees([[seen.names[phone] for phone in np.flatnonzero(row).tolist()] for row in questions], trees)


def with_trees(independent: AcousticModel, context: Trees) -> AcousticModel:
    """Add a pdf for each leaf, a copy of its phone's. A phone's triphones share its transitions."""
    hmms: dict[str, tuple[Sequence[int], int]] = dict(independent.hmms)
    sources, firsts = list(range(independent.emission.pdfs)), defaultdict(list)
    for unit, trees in context.trees.items():
        for pdf, tree in zip(independent.hmms[unit].pdfs, trees, strict=True):
            firsts[unit].append(len(sources))
            sources += [pdf for _ in _leaves(tree)]
    for name, unit in context.units(independent.hmms).items():
        if unit in context.trees:
            tied = [first + int(leaf) for first, leaf in zip(firsts[unit], name[len(unit) :].split(), strict=True)]
            hmms[name] = tied, independent.hmms[unit].first_transition
    return AcousticModel(hmms, independent.transitions, independent.emission.select(sources), context)


def _nodes(tree: Tree) -> Iterator[Tree]:
    yield tree
    for branch in tree[2:]:
        yield from _nodes(branch)


def _leaves(tree: Tree) -> Iterator[Tree]:
    return (node for node in _nodes(tree) if len(node) == 1)


def _place_answers() -> Bool[np.ndarray, "questions places"]:
    return np.array([[place in own for place in PLACES] for own in PLACE_SETS])


def _variances(sums: Float[np.ndarray, "*groups 1+2*dim"]) -> Float[np.ndarray, "*groups dim"]:
    mean, square = np.split(sums[..., 1:] / np.maximum(sums[..., :1], 1e-10), 2, axis=-1)
    return square - mean**2


def _questions(seen: Seen) -> Bool[np.ndarray, "questions phones"]:
    """Every phone alone, and every cluster of phones by the means of each state and of all states together."""
    sums = np.zeros((len(seen.names), seen.keys[:, 3].max() + 1, seen.sums.shape[1]))
    np.add.at(sums, (seen.keys[:, 2], seen.keys[:, 3]), seen.sums)
    deviation = np.sqrt(_variances(seen.sums.sum(0)).clip(min=1e-10))
    means = sums[..., 1 : 1 + len(deviation)] / np.maximum(sums[..., :1], 1e-10) / deviation
    questions = []
    for view in (*means.swapaxes(0, 1), means.reshape(len(means), -1)):
        clusters = list(np.eye(len(means), dtype=bool))
        for a, b in linkage(view, "ward")[:, :2].astype(int):
            clusters.append(clusters[a] | clusters[b])
        questions += clusters
    return np.unique(questions, axis=0)
