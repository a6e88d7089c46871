"""Triphone states tied by decision trees.

Young, Odell and Woodland, "Tree-based state tying for high accuracy acoustic modelling". The questions are found by
clustering the phones, so no table is needed for a new language.
"""

import heapq
from collections.abc import Iterator, Mapping, Sequence
from itertools import count, product
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.cluster.hierarchy import linkage

from asrfeat.corpus.records import Gender
from asrfeat.hmm.context import Context
from asrfeat.hmm.model import AcousticModel

Tree = Any  # [leaf], or [side, question, tree if the neighbour on that side is in it, tree if not]; left is side 0
VARIANCE_FLOOR = 0.01  # times the variance of all the data


class Trees(Context, kind="trees"):
    """`trees[unit]` has a tree for each state. A unit with none keeps its own model."""

    def __init__(self, questions: Sequence[Sequence[str]], trees: Mapping[str, Sequence[Tree]]) -> None:
        self.questions, self.trees = questions, trees
        self._sets, self._names = [frozenset(phones) for phones in questions], dict[tuple[str, str, str], str]()

    def leaves(self, left: str, unit: str, right: str) -> list[int]:
        found = []
        for node in self.trees[unit]:
            while len(node) > 1:
                node = node[2] if (left, right)[node[0]] in self._sets[node[1]] else node[3]
            found.append(node[0])
        return found

    def model(self, left: str, unit: str, right: str, gender: Gender | None) -> str:
        if (key := (left, unit, right)) not in self._names:
            self._names[key] = " ".join(map(str, [unit, *self.leaves(*key)])) if unit in self.trees else unit
        return self._names[key]


class Seen(NamedTuple):
    """The states of the triphones that occur, with the moments of their frames. Phones are numbered as in `names`."""

    names: Sequence[str]
    keys: Int[np.ndarray, "items 4"]  # left, right, unit, position
    sums: Float[np.ndarray, "items 1+2*dim"]  # of 1, x and x * x


def grow_trees(seen: Seen, units: Mapping[str, int], states: int, min_frames: float) -> Trees:
    """Split whichever leaf gains most likelihood, until there are `states` or no split leaves `min_frames` a side.

    `units` gives the number of states of each unit that gets trees.
    """
    floor = VARIANCE_FLOOR * _variances(seen.sums.sum(0)) + 1e-10
    questions, order, waiting = _questions(seen), count(), list[tuple[Any, ...]]()

    def fit(sums: Float[np.ndarray, "*groups 1+2*dim"]) -> Float[np.ndarray, "*groups"]:
        return -0.5 * sums[..., 0] * np.log(np.maximum(_variances(sums), floor)).sum(-1)

    def leaf(items: Int[np.ndarray, " items"]) -> Tree:
        node: Tree = [0]
        answers = np.concatenate([questions[:, seen.keys[items, side]] for side in (0, 1)])
        whole, yes = seen.sums[items].sum(0), answers @ seen.sums[items]
        enough = np.minimum(yes[:, 0], whole[0] - yes[:, 0]) >= max(min_frames, 1)
        gain = np.where(enough, fit(yes) + fit(whole - yes) - fit(whole), 0)
        if gain[best := int(gain.argmax())] > 0:
            heapq.heappush(waiting, (-gain[best], next(order), node, best, items[answers[best]], items[~answers[best]]))
        return node

    def root(unit: str, position: int) -> Tree:
        return leaf(np.flatnonzero((seen.keys[:, 2:] == (seen.names.index(unit), position)).all(1)))

    trees = {unit: [root(unit, position) for position in range(size)] for unit, size in units.items()}
    for _ in range(states - sum(units.values())):
        if waiting:
            _, _, node, best, yes, no = heapq.heappop(waiting)
            node[:] = *divmod(best, len(questions)), leaf(yes), leaf(no)
    for own in trees.values():
        for tree in own:
            for number, node in enumerate(_leaves(tree)):
                node[0] = number
    return Trees([[seen.names[phone] for phone in np.flatnonzero(row).tolist()] for row in questions], trees)


def with_trees(independent: AcousticModel, context: Trees) -> AcousticModel:
    """Add a pdf for each leaf, a copy of its phone's. A phone's triphones share its transitions."""
    hmms: dict[str, tuple[Sequence[int], int]] = dict(independent.hmms)
    sources, around = list(range(independent.emission.pdfs)), sorted(set(map(context.neighbour, independent.hmms)))
    for unit, trees in context.trees.items():
        firsts, (pdfs, transitions) = [], independent.hmms[unit]
        for pdf, tree in zip(pdfs, trees, strict=True):
            firsts.append(len(sources))
            sources += [pdf for _ in _leaves(tree)]
        for left, right in product(around, repeat=2):
            tied = [first + leaf for first, leaf in zip(firsts, context.leaves(left, unit, right), strict=True)]
            hmms[context.model(left, unit, right, None)] = tied, transitions
    return AcousticModel(hmms, independent.transitions, independent.emission.select(sources), context)


def _leaves(tree: Tree) -> Iterator[Tree]:
    if len(tree) == 1:
        yield tree
    for branch in tree[2:]:
        yield from _leaves(branch)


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
