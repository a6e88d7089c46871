"""A lexicon as a tree of HMMs, with contexts resolved across words. It is built in arrays, a level at a time.

Notation:

    unit     a phone or a pause, by its number
    context  what a unit is to its neighbours (`Context.neighbour`), by its number; `left` and `right` are contexts.
             Monophones have one context, and triphones about one for each phone.
    place    where a phone stands in its word: FIRST, INSIDE, LAST or ALONE
    model    a whole HMM, which is `model_of[place, left, unit, right]`
    prefix   the first units of some pronunciations (see `trie`)
    node     a copy of a model, or a null node, which takes no time
    gate     the null node before a word, for one pair of contexts: those of the unit before and of the word's first

With monophones and no pauses, "at" (AE T), "cab" (K AE B) and "cat" (K AE T) give this tree. Null nodes are in
brackets. One arc is not drawn: that from [start] to [closing], for an utterance of no words.

    [start] -> [gate] -+-> AE ---------> [at] --+-> T --+-> [gate]
                       |                        |       |
                       +-> K -> AE -+-> [cat] --+       +-> [after word] -> [closing] -> [final]
                                    |                   |
                                    +-> [cab] ----> B --+

A word is named by a null node before its last phone, and the search applies the language model there. So the nodes of
a last phone serve every word that ends in the same way, as T does here.

With triphones, a phone has a node for each model that its neighbours can call for, and no more:

- A first phone has nodes for each left context, which are entered from the gates with that left context.
- An inner phone's node stands for those next phones that call for its model. The AE after K becomes K-AE+B and K-AE+T,
  unless these are tied to one model.
- A last phone has nodes for each right context, which lead to the gates with that right context.

So a path can only join models whose contexts agree. `Tree` describes the arrays that the search is given.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from asrfeat.corpus.records import Gender
from asrfeat.errors import unknown
from asrfeat.hmm.acceptor import Pauses
from asrfeat.hmm.context import ALONE, FIRST, INSIDE, LAST
from asrfeat.hmm.model import AcousticModel
from asrfeat.kernels.cpu.words.tree import AFTER_WORD, CLOSING, END, FINAL, GATE, NONE, OPENING, START, WORD, Hmms, Tree
from asrfeat.kernels.ragged import offsets, ranges
from asrfeat.language.lexicon import Lexicon
from asrfeat.search.trie import EMPTY, Trie, build_trie

Numbers = Int[np.ndarray, " items"]


class PrefixTree(NamedTuple):
    """The tree, and what its numbers stand for.

    Attributes:
        tree: The nodes and arcs, as the search reads them.
        models: The name of each model that `tree.model` numbers.
        entry: For each pronunciation in the tree's order, its word's index in the `words` given to `build_tree`.
    """

    tree: Tree
    models: list[str]
    entry: Int[np.ndarray, " pronunciations"]

    def hmms(self, model: AcousticModel) -> Hmms:
        """The pdfs and transitions of the tree's models, from any model of the shape that the tree was built for."""
        hmms = [model.hmms[name] for name in self.models]
        distinct = dict.fromkeys((hmm.first_transition, hmm.width) for hmm in hmms)
        matrices = {matrix: number for number, matrix in enumerate(distinct)}
        states = max(3, *(width - 2 for _, width in matrices))  # every model is padded to this many
        table = [
            (matrices[hmm.first_transition, hmm.width], *hmm.pdfs, *[0] * (states - len(hmm.pdfs))) for hmm in hmms
        ]

        # Rows are the entry and then the states. Columns are the states and then the exit.
        log_transitions = model.transitions.detach().log().cpu().numpy()
        logs = np.full((len(matrices), states + 1, states + 1), -np.inf, np.float32)
        for (first, width), padded in zip(matrices, logs, strict=True):
            matrix = log_transitions[first : first + width**2].reshape(width, width)
            padded[: width - 1, : width - 2] = matrix[:-1, 1:-1]
            padded[1 : width - 1, -1] = matrix[1:-1, -1]

        # The search has a fast path for three states that each only loop or step on.
        chain_arcs = np.zeros((states + 1, states + 1), bool)
        chain_arcs[[0, 1, 1, 2, 2, 3, 3], [0, 0, 1, 1, 2, 2, -1]] = True
        is_chain = ((logs > -np.inf) == chain_arcs).all((1, 2))
        return Hmms(np.array(table, np.int32), logs, is_chain)


def build_tree(
    model: AcousticModel,
    lexicon: Lexicon,
    words: Sequence[tuple[str, int]],
    pauses: Pauses,
    gender: Gender | None = None,
) -> PrefixTree:
    """`words` pairs words of the lexicon with their numbers in the language model. A tie goes to the earlier."""
    units = sorted({*lexicon.phones, *pauses.units})
    unit_number = {unit: number for number, unit in enumerate(units)}
    variants = [lexicon[word] for word, _ in words]
    pronunciations, probabilities = zip(*chain.from_iterable(variants), strict=True)
    phones = np.fromiter(map(unit_number.__getitem__, chain.from_iterable(pronunciations)), np.int64)
    trie = build_trie(phones, list(map(len, pronunciations)))

    builder = _Builder(model, units, trie, pauses, gender)
    builder.add_words()
    builder.add_pauses()

    entry = np.repeat(np.arange(len(words)), list(map(len, variants)))[trie.order]
    lm_word = np.array([number for _, number in words], np.int32)[entry]
    log_probability = np.log(np.array(probabilities, np.float32))[trie.order]
    return PrefixTree(builder.finish(lm_word, log_probability), builder.models, entry)


class _Lists(NamedTuple):
    """A list of numbers for each key. That of key k is `items[first[k] : first[k + 1]]`."""

    first: Numbers
    items: Numbers

    @staticmethod
    def of(keys: Numbers, items: Numbers, key_count: int) -> "_Lists":
        """Each item joins the list of the key beside it."""
        return _Lists(offsets(np.bincount(keys, minlength=key_count)), items[np.argsort(keys, kind="stable")])

    def look_up(self, keys: Numbers) -> tuple[Numbers, Numbers]:
        """For every item in the lists of these keys: the index into `keys`, and the item."""
        sizes = self.first[keys + 1] - self.first[keys]
        return np.repeat(np.arange(len(keys)), sizes), self.items[ranges(self.first[keys], sizes)]


class _SharedNodes(NamedTuple):
    """HMM nodes, as the pairs (origin, node that it enters) and the pairs (node, successor that it leads to)."""

    entry_origin: Numbers
    entry_node: Numbers
    exit_node: Numbers
    exit_successor: Numbers


class _FanOut(NamedTuple):
    """HMM nodes, as the pairs (case, node that it enters) and the triples (node, its unit, a right context)."""

    entry_case: Numbers
    entry_node: Numbers
    exit_node: Numbers
    exit_unit: Numbers
    exit_right: Numbers


class _Exits(NamedTuple):
    """Nodes that a path can leave, each with the two contexts that then hold, and the log weight of leaving."""

    node: Numbers
    left: Numbers
    right: Numbers
    weight: float


class _Builder:
    """Collects the nodes and arcs of a tree.

    Attributes:
        contexts: How many contexts there are.
        outside: The context of the utterance's edge.
        context_of: The context of each unit.
        model_of: [place, left, unit, right], the index of a model in `models`.
        gates: [row, right], the null nodes before a word. The first `contexts` rows are the left contexts. Where equal
            phones merge across words, row `contexts + unit` is for a word that has just ended with that unit.
        gate_left: The left context of each row of `gates`.
        after_word: [left, right], the null nodes between a word and a pause or the end.
        closing: [left, right], the null nodes before the final pause.
        prefixes_ahead: Pairs (node, prefix), where the node leads to the pronunciations with that prefix. The language
            model's look-ahead is taken over those.
    """

    def __init__(
        self, model: AcousticModel, units: list[str], trie: Trie, pauses: Pauses, gender: Gender | None
    ) -> None:
        self.model, self.units, self.trie, self.pauses = model, units, trie, pauses
        neighbour = model.context.neighbour
        context_names = sorted({neighbour(unit) for unit in (None, *units)})
        self.contexts = contexts = len(context_names)
        self.outside = context_names.index(neighbour(None))
        self.context_of = np.array([context_names.index(neighbour(unit)) for unit in units])
        self.models, self.model_of = model.context.table(context_names, units, gender)
        if missing := set(self.models) - model.hmms.keys():
            raise unknown("model", missing.pop(), model.hmms)

        self.node_count = 0
        self.node_columns: list[np.ndarray] = []
        self.arcs: list[tuple[np.ndarray, ...]] = []
        self.prefixes_ahead: list[tuple[Numbers, Numbers]] = []

        self._add_nodes(2, level=np.array([OPENING, END]))  # START and FINAL
        self.gate_left = np.concatenate([np.arange(contexts), self.context_of if pauses.assimilate else []]).astype(int)
        self.gates = self._add_nodes(len(self.gate_left) * contexts, level=GATE).reshape(-1, contexts)
        self.after_word = self._add_nodes(contexts**2, level=AFTER_WORD).reshape(-1, contexts)
        self.closing = self._add_nodes(contexts**2, level=CLOSING).reshape(-1, contexts)

    def add_words(self) -> None:
        """Every pronunciation, from its last phone back to the gates."""
        parent, unit, whole = self.trie.parent, self.trie.unit, self.trie.whole
        context_of = self.context_of
        every_context = np.arange(self.contexts)
        two_phone_prefixes = np.flatnonzero((parent != EMPTY) & (parent[parent] == EMPTY))
        longer_prefixes = np.flatnonzero(parent[parent] != EMPTY)

        # A short word has one phone. Its left context varies, so it is named once for each.
        is_short = parent[whole] == EMPTY
        long_words = np.flatnonzero(~is_short)
        short_left, short_words = _pairs(every_context, np.flatnonzero(is_short))
        long_left = context_of[unit[parent[whole[long_words]]]]
        word_nodes = self._add_last_phones(np.append(long_words, short_words), np.append(long_left, short_left))
        long_word_nodes, short_word_nodes = np.split(word_nodes, [len(long_words)])

        # A phone's model depends on the phone after it, so the prefix K AE T chooses a model for the AE of K AE.
        origin = parent[longer_prefixes]
        left = context_of[unit[parent[origin]]]
        models = self.model_of[INSIDE, left, unit[origin], context_of[unit[longer_prefixes]]]
        inner = self._add_shared_nodes(origin, models, longer_prefixes)

        # The origin of a first phone is a left context and a prefix of one phone, as one number.
        left, successor = _pairs(every_context, two_phone_prefixes)
        models = self.model_of[FIRST, left, unit[parent[successor]], context_of[unit[successor]]]
        initial = self._add_shared_nodes(left * len(parent) + parent[successor], models, successor)
        initial_left, initial_prefix = np.divmod(initial.entry_origin, len(parent))

        # The nodes that go on to say each prefix's last phone: as the end of a word, or as an inner phone.
        next_nodes = _Lists.of(
            np.append(whole[long_words], inner.entry_origin), np.append(long_word_nodes, inner.entry_node), len(parent)
        )
        for nodes in (inner, initial):
            self._link_to_prefixes(nodes.exit_node, nodes.exit_successor, next_nodes)

        self._link_gates(
            left=np.append(short_left, initial_left),
            phone=unit[np.append(whole[short_words], initial_prefix)],
            target=np.append(short_word_nodes, initial.entry_node),
            short_count=len(short_words),
        )
        if self.pauses.assimilate:  # the word before has said the first phone, so these gates lead to the second
            rows = self.contexts + unit[parent[two_phone_prefixes]]
            gates = self.gates[rows, context_of[unit[two_phone_prefixes]]]
            self._link_to_prefixes(gates, two_phone_prefixes, next_nodes)

    def add_pauses(self) -> None:
        """The paths from the start to the gates, from a word through a pause to the gates, and on to the end."""
        pauses = self.pauses
        every_context = np.arange(self.contexts)
        start = np.full((self.contexts, self.contexts), NONE)
        start[self.outside] = START
        for exits in self._add_pause(start, pauses.initial):
            self._link(exits.node, self.gates[exits.left, exits.right], exits.weight)
            self._link_to_closing(exits)
        for exits in self._add_pause(self.after_word, pauses.between):
            if exits.node[0] not in self.after_word:  # with no pause, a last phone leads straight to the gates
                self._link(exits.node, self.gates[exits.left, exits.right], exits.weight)
            if pauses.after_last:
                self._link_to_closing(exits)
        if not pauses.after_last:
            left, right = _pairs(every_context, every_context)
            self._link_to_closing(_Exits(self.after_word.ravel(), left, right, 0.0))
        for exits in self._add_pause(self.closing, pauses.final):
            self._link(exits.node[exits.right == self.outside], FINAL, exits.weight)

    def finish(self, lm_word: Numbers, log_probability: Float[np.ndarray, " items"]) -> Tree:
        """The tree, given each pronunciation's number in the language model and its log probability."""
        model, level, names, ends, row = np.concatenate(self.node_columns, axis=1).astype(np.int32)
        source, target, weight = map(np.concatenate, zip(*self.arcs, strict=True))
        node, prefix = map(np.concatenate, zip(*self.prefixes_ahead, strict=True))

        # A gate is a dead end if no word begins with its right context.
        is_useful = (level[target] != GATE) | np.isin(target, node)
        arcs = _Lists.of(source[is_useful], np.flatnonzero(is_useful), self.node_count)

        # Each prefix is a range of pronunciations. Where two ranges of a node touch, they become one.
        order = np.lexsort((self.trie.span[prefix, 0], node))
        node = node[order]
        low, high = self.trie.span[prefix[order]].T
        starts_range = np.append(True, (np.diff(node) != 0) | (low[1:] != high[:-1]))
        spans = np.column_stack([low[starts_range], high[np.roll(starts_range, -1)]])
        first_range = offsets(np.bincount(node[starts_range], minlength=self.node_count))
        return Tree(
            model,
            level,
            names,
            ends > 0,
            row,
            arcs.first.astype(np.int32),
            target[arcs.items].astype(np.int32),
            weight[arcs.items].astype(np.float32),
            first_range.astype(np.int32),
            spans.astype(np.int32),
            lm_word,
            log_probability,
        )

    def _add_nodes(
        self,
        count: int,
        model: Numbers | int = NONE,
        level: Numbers | int = 0,
        names: Numbers | int = NONE,
        ends: bool = False,
        row: Numbers | None = None,
    ) -> Numbers:
        """The numbers of new nodes, whose fields are those of `Tree`. Without a `row`, each has arcs of its own."""
        nodes = np.arange(self.node_count, self.node_count + count)
        self.node_count += count
        columns = np.broadcast_arrays(model, level, names, ends, nodes if row is None else row)
        self.node_columns.append(np.stack(columns))
        return nodes

    def _link(self, source: Numbers | int, target: Numbers | int, weight: float = 0.0) -> None:
        self.arcs.append(tuple(column.ravel() for column in np.broadcast_arrays(source, target, weight)))

    def _add_shared_nodes(
        self, origin: Numbers, model: Numbers, successor: Numbers, ends: bool = False
    ) -> _SharedNodes:
        """As few HMM nodes as lead from each `origin`, through the `model` beside it, to the `successor` beside it.

        Origins and successors are any numbers that the caller chooses. The rows with one origin and one model form a
        group. Groups with the same model and the same successors share a node:

            origin  model  successor
            0       m      5          node A, of model m, leads to 5 and 6
            0       m      6
            0       n      7          node B, of model n, leads to 7
            1       m      5          node A again
            1       m      6

        The entries are then (0, A), (0, B) and (1, A), and the exits are (A, 5), (A, 6) and (B, 7).
        """
        model_count = len(self.models)
        keys, group_of_row = np.unique(origin * model_count + model, return_inverse=True)
        group_origin, group_model = np.divmod(keys, model_count)

        # A group's hash is a sum of random 64-bit numbers: one for its model, and one for each of its successors.
        size = max(successor.max(initial=0) + 1, model_count)
        successor_hash, model_hash = np.random.default_rng(0).integers(2**64, size=(size, 2), dtype=np.uint64).T
        group_hash = model_hash[group_model]
        np.add.at(group_hash, group_of_row, successor_hash[successor])

        # The first group with each hash makes the node, and gives it its exits. Nodes are in the order of those groups.
        _, first_group, hash_of_group = np.unique(group_hash, return_index=True, return_inverse=True)
        nodes = self._add_nodes(len(first_group), group_model[np.sort(first_group)], ends=ends)
        node_of_hash = nodes[np.argsort(np.argsort(first_group))]
        node_of_group = node_of_hash[hash_of_group]
        is_exit = first_group[hash_of_group[group_of_row]] == group_of_row
        return _SharedNodes(group_origin, node_of_group, node_of_group[group_of_row[is_exit]], successor[is_exit])

    def _add_fan_out(self, place: Numbers, left: Numbers, unit: Numbers, ends: bool = False) -> _FanOut:
        """HMM nodes for units whose right context is not known yet. A case is an index into the three arguments.

        Say that case 0 is T after AE, which has model m before AE or K, and model n before silence. It gets two nodes.
        The entries are (0, A) and (0, B), and the exits are (A, T, AE), (A, T, K) and (B, T, silence).
        """
        case, right = _pairs(np.arange(len(left)), np.arange(self.contexts))
        models = self.model_of[place[case], left[case], unit[case], right]
        nodes = self._add_shared_nodes(case, models, unit[case] * self.contexts + right, ends)
        exit_unit, exit_right = np.divmod(nodes.exit_successor, self.contexts)
        return _FanOut(nodes.entry_origin, nodes.entry_node, nodes.exit_node, exit_unit, exit_right)

    def _add_last_phones(self, pronunciation: Numbers, left: Numbers) -> Numbers:
        """The null nodes that name these pronunciations, each linked to its last phone in the left context given."""
        whole = self.trie.whole[pronunciation]
        place = np.where(self.trie.parent[whole] == EMPTY, ALONE, LAST)

        # Words with one ending, which is a (place, left, unit), share one row of arcs into the last phone's nodes.
        shape = self.model_of.shape[:3]
        codes = np.ravel_multi_index((place, left, self.trie.unit[whole]), shape)
        endings, ending_of_word = np.unique(codes, return_inverse=True)
        rows = self._add_nodes(len(endings), level=WORD)  # never entered: they only hold the arcs
        word_nodes = self._add_nodes(len(pronunciation), level=WORD, names=pronunciation, row=rows[ending_of_word])

        ending_place, ending_left, ending_unit = np.unravel_index(endings, shape)
        last_phones = self._add_fan_out(ending_place, ending_left, ending_unit, ends=True)
        self._link(rows[last_phones.entry_case], last_phones.entry_node)
        self._link_word_ends(last_phones.exit_node, last_phones.exit_unit, last_phones.exit_right)
        return word_nodes

    def _link_word_ends(self, node: Numbers, unit: Numbers, right: Numbers) -> None:
        """From the nodes of last phones to the gates, and to `after_word` where a pause or the end may follow."""
        pauses, left = self.pauses, self.context_of[unit]
        if pauses.assimilate and None in pauses.between:
            self._link(node, self.gates[self.contexts + unit, right])
        other_choices = [choice for choice in pauses.between if choice or not pauses.assimilate]
        if (weight := self._skip_weight(other_choices)) is not None:
            self._link(node, self.gates[left, right], weight)
        before_pause = np.isin(right, self._pause_contexts([*pauses.between, *pauses.final]))
        self._link(node[before_pause], self.after_word[left, right][before_pause])

    def _link_to_prefixes(self, node: Numbers, prefix: Numbers, next_nodes: _Lists) -> None:
        """From each node to those that go on to say the last phone of the prefix beside it."""
        index, target = next_nodes.look_up(prefix)
        self._link(node[index], target)
        self.prefixes_ahead.append((node, prefix))

    def _link_gates(self, left: Numbers, phone: Numbers, target: Numbers, short_count: int) -> None:
        """From the gates to each `target`, which begins a word with `phone` after the context `left`.

        The first `short_count` targets are words of one phone, which keep it even after an equal phone.
        """
        row, index = _Lists.of(left, np.arange(len(left)), self.contexts).look_up(self.gate_left)
        if self.pauses.assimilate == "only":  # a word may follow another with no pause only by merging with it
            says_phone = row < self.contexts
        else:
            says_phone = (row - self.contexts != phone[index]) | (index < short_count)
        gates = self.gates[row, self.context_of[phone[index]]]
        self._link(gates[says_phone], target[index][says_phone])

        one_phone_prefixes = np.flatnonzero(self.trie.parent == EMPTY)[1:]
        row, prefix = _pairs(np.arange(len(self.gates)), one_phone_prefixes)
        self.prefixes_ahead.append((self.gates[row, self.context_of[self.trie.unit[prefix]]], prefix))

    def _add_pause(self, sources: Int[np.ndarray, "left right"], choices: Sequence[str | None]) -> Iterator[_Exits]:
        """Nodes for each choice of pause after the null nodes `sources`. Yields the exits of each way through.

        If the pause can be left out, the first exits are the sources themselves.
        """
        lefts = np.flatnonzero(sources[:, 0] != NONE)
        if (weight := self._skip_weight(choices)) is not None:
            left, right = _pairs(lefts, np.arange(self.contexts))
            yield _Exits(sources[left, right], left, right, weight)
        for unit in (self.units.index(choice) for choice in dict.fromkeys(choices) if choice):
            context = self.context_of[unit]
            pause = self._add_fan_out(np.full(len(lefts), INSIDE), lefts, np.full(len(lefts), unit))
            self._link(sources[lefts[pause.entry_case], context], pause.entry_node)
            yield _Exits(pause.exit_node, np.full(len(pause.exit_node), context), pause.exit_right, 0.0)

    def _link_to_closing(self, exits: _Exits) -> None:
        may_close = np.isin(exits.right, self._pause_contexts(self.pauses.final))
        self._link(exits.node[may_close], self.closing[exits.left, exits.right][may_close], exits.weight)

    def _pause_contexts(self, choices: Sequence[str | None]) -> list[int]:
        """The contexts of these pauses, and that of the utterance's edge."""
        return [self.outside, *(self.context_of[self.units.index(unit)] for unit in choices if unit)]

    def _skip_weight(self, choices: Sequence[str | None]) -> float | None:
        """The log probability of the best way past the choices that takes no time, or None if there is no such way."""
        best = max((1.0 if unit is None else float(self.model.matrix(unit)[0, -1]) for unit in choices), default=0.0)
        return math.log(best) if best else None


def _pairs(a: Numbers, b: Numbers) -> tuple[Numbers, Numbers]:
    """Every pair of an item of `a` and an item of `b`, as two columns."""
    return np.repeat(a, len(b)), np.tile(b, len(a))
