"""A lexicon as a tree of HMMs, with contexts resolved across words. It is built in arrays, a level at a time.

Inside a word, a node is a prefix with one model for its last phone, and stands for the next phones that call for that
model. Between words a path passes a gate, which is a pair of contexts: that of the phone before, and that of the phone
after. So first phones are copied for each left context, and last phones for each right context, but only as far as
their models differ, and a last phone's copies serve every word that ends in the same way.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int

from asrfeat.corpus.records import Gender
from asrfeat.errors import unknown
from asrfeat.hmm.acceptor import Pauses
from asrfeat.hmm.context import ALONE, FIRST, INSIDE, LAST
from asrfeat.hmm.model import AcousticModel
from asrfeat.kernels.cpu.words.tree import FINAL, NONE, START, Hmms, Tree
from asrfeat.kernels.ragged import offsets, ranges
from asrfeat.language.lexicon import Lexicon

Numbers = Int[np.ndarray, " items"]
OPENING, AFTER_WORD, GATE, CLOSING, WORD, END = 1, 2, 3, 4, 5, 6  # the levels of the null nodes


class PrefixTree(NamedTuple):
    tree: Tree
    models: list[str]  # what the numbers of the tree's models stand for
    entry: Int[np.ndarray, " pronunciations"]  # each one's place among the words that were given

    def hmms(self, model: AcousticModel) -> Hmms:
        """With the parameters of any model that has the shape of the one that the tree was built for."""
        used = [model.hmms[name] for name in self.models]
        matrices = {key: n for n, key in enumerate(dict.fromkeys((hmm.first_transition, hmm.width) for hmm in used))}
        size, every = max(3, *(width - 2 for _, width in matrices)), model.transitions.detach().log().cpu().numpy()
        table = [(matrices[hmm.first_transition, hmm.width], *hmm.pdfs, *[0] * (size + 2 - hmm.width)) for hmm in used]
        logs = np.full((len(matrices), size + 1, size + 1), -np.inf, np.float32)
        for (first, width), own in zip(matrices, logs, strict=True):
            matrix = every[first : first + width**2].reshape(width, width)
            own[: width - 1, : width - 2], own[1 : width - 1, -1] = matrix[:-1, 1:-1], matrix[1:-1, -1]
        chained = np.zeros((size + 1, size + 1), bool)
        chained[[0, 1, 1, 2, 2, 3, 3], [0, 0, 1, 1, 2, 2, -1]] = True
        return Hmms(np.array(table, np.int32), logs, ((logs > -np.inf) == chained).all((1, 2)))


class _Lists(NamedTuple):
    """A list of numbers for each owner."""

    first: Numbers
    items: Numbers

    @staticmethod
    def of(owner: Numbers, items: Numbers, owners: int) -> "_Lists":
        return _Lists(offsets(np.bincount(owner, minlength=owners)), items[np.argsort(owner, kind="stable")])

    def __call__(self, owners: Numbers) -> tuple[Numbers, Numbers]:
        """For every item of these owners: the place of its owner among them, and the item."""
        sizes = self.first[owners + 1] - self.first[owners]
        return np.repeat(np.arange(len(owners)), sizes), self.items[ranges(self.first[owners], sizes)]


class _Trie(NamedTuple):
    """The prefixes of the pronunciations, which are in sorted order. Prefix 0 is empty."""

    parent: Numbers
    unit: Numbers
    span: Int[np.ndarray, "prefixes 2"]  # of the pronunciations that begin with it
    whole: Numbers  # the prefix that is all of each pronunciation


def build_tree(
    model: AcousticModel,
    lexicon: Lexicon,
    words: Sequence[tuple[str, int]],
    pauses: Pauses,
    gender: Gender | None = None,
) -> PrefixTree:
    """`words` pairs words of the lexicon with their numbers in the language model. A tie goes to the earlier."""
    units = sorted({*lexicon.phones, *pauses.units})
    number = {unit: index for index, unit in enumerate(units)}
    variants = [lexicon[word] for word, _ in words]
    entry = np.repeat(np.arange(len(words)), list(map(len, variants)))
    phones, probabilities = zip(*chain.from_iterable(variants), strict=True)
    order, trie = _trie(
        np.fromiter(map(number.__getitem__, chain.from_iterable(phones)), np.int64), list(map(len, phones))
    )
    builder = _Builder(model, units, trie, pauses, gender)
    builder.add_words()
    builder.add_pauses()
    word = np.array([own for _, own in words], np.int32)[entry[order]]
    tree = builder.finished(word, np.log(np.array(probabilities, np.float32))[order])
    return PrefixTree(tree, builder.models, entry[order])


def _trie(phones: Numbers, sizes: Sequence[int]) -> tuple[Numbers, _Trie]:
    lengths = np.array(sizes)
    # Rank the prefixes a phone at a time. One that has ended comes before all that continue it.
    first, rank = offsets(lengths)[:-1], np.zeros(len(lengths), np.int64)
    for depth in range(lengths.max()):
        following = np.where(lengths > depth, phones[np.minimum(first + depth, len(phones) - 1)] + 1, 0)
        rank = np.unique(rank * (phones.max() + 2) + following, return_inverse=True)[1]
    order = np.argsort(rank, kind="stable")
    first, lengths, at = first[order], lengths[order], np.zeros(len(order), np.int64)
    parents, units, spans, count = [np.zeros(1, np.int64)], [np.zeros(1, np.int64)], [np.array([[0, len(order)]])], 1
    for depth in range(lengths.max()):
        rows = np.flatnonzero(lengths > depth)
        phone = phones[first[rows] + depth]
        new = np.append(True, (np.diff(at[rows]) != 0) | (np.diff(phone) != 0))
        parents.append(at[rows[new]])
        units.append(phone[new])
        spans.append(np.column_stack([rows[new], rows[np.roll(new, -1)] + 1]))
        at[rows], count = count + np.cumsum(new) - 1, count + new.sum()
    return order, _Trie(np.concatenate(parents), np.concatenate(units), np.concatenate(spans), at)


class _Builder:
    def __init__(
        self, model: AcousticModel, units: list[str], trie: _Trie, pauses: Pauses, gender: Gender | None
    ) -> None:
        context, self.model, self.units, self.trie, self.pauses = model.context, model, units, trie, pauses
        around = sorted({context.neighbour(unit) for unit in (None, *units)})
        self.size, self.outside = len(around), around.index(context.neighbour(None))
        self.seen_as = np.array([around.index(context.neighbour(unit)) for unit in units])
        self.models, self.table = context.table(around, units, gender)
        for name in set(self.models) - model.hmms.keys():
            raise unknown("model", name, model.hmms)
        self.count, self.columns = 0, list[np.ndarray]()
        self.arcs, self.ranges = list[tuple[np.ndarray, ...]](), list[tuple[Numbers, Numbers]]()
        self.nodes(2, level=np.array([OPENING, END]))
        # Where equal phones merge across words, a gate also knows the phone before: one more row for each.
        self.left_of = np.concatenate([np.arange(self.size), self.seen_as if pauses.assimilate else []]).astype(int)
        self.gates = self.nodes(len(self.left_of) * self.size, level=GATE).reshape(-1, self.size)
        self.after, self.closing = (
            self.nodes(self.size**2, level=n).reshape(-1, self.size) for n in (AFTER_WORD, CLOSING)
        )

    def nodes(
        self,
        count: int,
        model: Numbers | int = NONE,
        level: Numbers | int = 0,
        names: Numbers | int = NONE,
        ends: bool = False,
        row: Numbers | None = None,
    ) -> Numbers:
        new, self.count = np.arange(self.count, self.count + count), self.count + count
        self.columns.append(np.stack(np.broadcast_arrays(model, level, names, ends, new if row is None else row)))
        return new

    def link(self, source: Numbers | int, target: Numbers | int, weight: float = 0.0) -> None:
        self.arcs.append(tuple(own.ravel() for own in np.broadcast_arrays(source, target, weight)))

    def grouped(self, owner: Numbers, model: Numbers, member: Numbers, ends: bool = False) -> tuple[np.ndarray, ...]:
        """An HMM node for the members of each owner that call for one model. Equal ones serve several owners.

        Gives the pairs of (owner, node), and those of (node, member).
        """
        keys, group = np.unique(owner * len(self.models) + model, return_inverse=True)
        marks = np.random.default_rng(0).integers(
            2**64, size=max(member.max(initial=0) + 1, len(self.models)) * 2, dtype=np.uint64
        )
        mark = marks[1::2][keys % len(self.models)]  # a random sum tells sets apart
        np.add.at(mark, group, marks[::2][member])
        _, first, same = np.unique(mark, return_index=True, return_inverse=True)
        rank = np.argsort(np.argsort(first))
        nodes = self.nodes(len(first), keys[np.sort(first)] % len(self.models), ends=ends)[rank[same]]
        own = first[same[group]] == group
        return keys // len(self.models), nodes, nodes[group[own]], member[own]

    def fans(self, place: Numbers, left: Numbers, unit: Numbers, ends: bool = False) -> tuple[np.ndarray, ...]:
        """Nodes for each unit after the left context beside it: pairs of (index, node), then (node, unit, right)."""
        owner, right = np.divmod(np.arange(len(left) * self.size), self.size)
        *entries, node, member = self.grouped(
            owner, self.table[place[owner], left[owner], unit[owner], right], unit[owner] * self.size + right, ends
        )
        return *entries, node, *np.divmod(member, self.size)

    def add_words(self) -> None:
        (parent, unit, _, whole), seen_as, size = self.trie, self.seen_as, self.size
        firsts, seconds = np.flatnonzero(parent == 0)[1:], np.flatnonzero((parent > 0) & (parent[parent] == 0))
        later, single = np.flatnonzero(parent[parent] > 0), parent[whole] == 0

        # A word is named before its last phone. A word of one phone is named once for each left context.
        longer, (lone_left, lone) = np.flatnonzero(~single), _pairs(np.arange(size), np.flatnonzero(single))
        named = np.concatenate([longer, lone])
        left = np.concatenate([seen_as[unit[parent[whole[longer]]]], lone_left])
        cases = np.stack([np.where(single[named], ALONE, LAST), left, unit[whole[named]]])
        codes, ending = np.unique(np.ravel_multi_index(tuple(cases), self.table.shape[:3]), return_inverse=True)
        where, before_last, last = np.unravel_index(codes, self.table.shape[:3])
        rows = self.nodes(len(codes), level=WORD)  # never entered: they only hold the arcs
        words = self.nodes(len(named), level=WORD, names=named, row=rows[ending])
        place, node, *exits = self.fans(where, before_last, last, ends=True)
        self.link(rows[place], node)
        self._after_word(*exits)

        # The node that stands for a prefix has the model of the phone before the prefix's last.
        before = parent[later]
        models = self.table[INSIDE, seen_as[unit[parent[before]]], unit[before], seen_as[unit[later]]]
        prefix, inner, *inner_members = self.grouped(before, models, later)
        onward = _Lists.of(np.append(whole[longer], prefix), np.append(words[: len(longer)], inner), len(parent))
        left, second = _pairs(np.arange(size), seconds)
        models = self.table[FIRST, left, unit[parent[second]], seen_as[unit[second]]]
        opening, roots, *root_members = self.grouped(left * len(parent) + parent[second], models, second)
        for node, member in (inner_members, root_members):
            place, target = onward(member)
            self.link(node[place], target)
            self.ranges.append((node, member))

        left = np.append(lone_left, opening // len(parent))
        phone, target = unit[np.append(whole[lone], opening % len(parent))], np.append(words[len(longer) :], roots)
        gate, way = _Lists.of(left, np.arange(len(left)), size)(self.left_of)
        said = gate < size if self.pauses.assimilate == "only" else (gate - size != phone[way]) | (way < len(lone))
        self.link(self.gates[gate, seen_as[phone[way]]][said], target[way][said])
        gate, first = _pairs(np.arange(len(self.gates)), firsts)
        self.ranges.append((self.gates[gate, seen_as[unit[first]]], first))
        if self.pauses.assimilate:  # the word before has said the first phone
            gates, (place, target) = self.gates[size + unit[parent[seconds]], seen_as[unit[seconds]]], onward(seconds)
            self.link(gates[place], target)
            self.ranges.append((gates, seconds))

    def _after_word(self, node: Numbers, unit: Numbers, right: Numbers) -> None:
        pauses, left = self.pauses, self.seen_as[unit]
        if pauses.assimilate and None in pauses.between:
            self.link(node, self.gates[self.size + unit, right])
        for weight in self._passes([own for own in pauses.between if own or not pauses.assimilate]):
            self.link(node, self.gates[left, right], weight)
        quiet = np.isin(right, self._contexts([*pauses.between, *pauses.final]))
        self.link(node[quiet], self.after[left, right][quiet])

    def add_pauses(self) -> None:
        pauses, every, outside = self.pauses, np.arange(self.size), self.outside
        start = np.full((self.size, self.size), NONE)
        start[outside] = START
        for node, left, right, weight in self._through(start, pauses.initial):
            self.link(node, self.gates[left, right], weight)
            self._close(node, left, right, weight)
        for node, left, right, weight in self._through(self.after, pauses.between):
            if node[0] not in self.after:  # words lead straight to the gates
                self.link(node, self.gates[left, right], weight)
            if pauses.after_last:
                self._close(node, left, right, weight)
        if not pauses.after_last:
            self._close(self.after.ravel(), *_pairs(every, every), 0.0)
        for node, _, right, weight in self._through(self.closing, pauses.final):
            self.link(node[right == outside], FINAL, weight)

    def _through(
        self, sources: Int[np.ndarray, "left right"], choices: Sequence[str | None]
    ) -> Iterator[tuple[Any, ...]]:
        """The ways through one of the choices: the nodes that they leave, their two contexts then, and a weight."""
        lefts = np.flatnonzero(sources[:, 0] != NONE)
        for weight in self._passes(choices):
            left, right = _pairs(lefts, np.arange(self.size))
            yield sources[left, right], left, right, weight
        for unit in (self.units.index(choice) for choice in dict.fromkeys(choices) if choice):
            place, first, node, _, right = self.fans(np.full(len(lefts), INSIDE), lefts, np.full(len(lefts), unit))
            self.link(sources[lefts[place], self.seen_as[unit]], first)
            yield node, np.full(len(node), self.seen_as[unit]), right, 0.0

    def _close(self, node: Numbers, left: Numbers, right: Numbers, weight: float) -> None:
        quiet = np.isin(right, self._contexts(self.pauses.final))
        self.link(node[quiet], self.closing[left, right][quiet], weight)

    def _contexts(self, choices: Sequence[str | None]) -> list[int]:
        return [self.outside, *(self.seen_as[self.units.index(unit)] for unit in choices if unit)]

    def _passes(self, choices: Sequence[str | None]) -> list[float]:
        """The log probability of the best way past the choices that takes no time, if there is any."""
        best = max((1.0 if unit is None else float(self.model.matrix(unit)[0, -1]) for unit in choices), default=0.0)
        return [math.log(best)] if best else []

    def finished(self, word: Numbers, log_probability: np.ndarray) -> Tree:
        model, level, names, ends, row = np.concatenate(self.columns, axis=1).astype(np.int32)
        source, target, weight = map(np.concatenate, zip(*self.arcs, strict=True))
        node, prefix = map(np.concatenate, zip(*self.ranges, strict=True))
        used = (level[target] != GATE) | np.isin(target, node)  # no word may begin with some contexts
        arcs = _Lists.of(source[used], np.flatnonzero(used), self.count)
        order = np.lexsort((self.trie.span[prefix, 0], node))
        node, (low, high) = node[order], self.trie.span[prefix[order]].T
        new = np.append(True, (np.diff(node) != 0) | (low[1:] != high[:-1]))
        spans = np.column_stack([low[new], high[np.roll(new, -1)]])
        first_range = offsets(np.bincount(node[new], minlength=self.count))
        first_arc, target, first_range, spans = (
            a.astype(np.int32) for a in (arcs.first, target[arcs.items], first_range, spans)
        )
        weight = weight[arcs.items].astype(np.float32)
        return Tree(
            model, level, names, ends > 0, row, first_arc, target, weight, first_range, spans, word, log_probability
        )


def _pairs(a: Numbers, b: Numbers) -> tuple[Numbers, Numbers]:
    return np.repeat(a, len(b)), np.tile(b, len(a))
