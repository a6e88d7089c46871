"""Acceptors of units: what may be said, before any model is chosen."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, NamedTuple

from asrfeat.hmm.context import FIRST, INSIDE, LAST
from asrfeat.hmm.pause_rates import PauseRates
from asrfeat.hmm.topology import SHORT_PAUSE, SILENCE
from asrfeat.language.lexicon import Lexicon
from asrfeat.parts.saved import Saved

Assimilation = bool | Literal["only"]
Variants = Sequence[tuple[Sequence[str], float]]  # the ways to say a word: its units, with their probability
Spellings = Mapping[str, Variants]


class Edge(NamedTuple):
    """An arc of an acceptor.

    Attributes:
        source: The node that it leaves.
        target: The node that it enters.
        unit: What is said on it. With None, the edge takes no time.
        weight: A log probability, which is paid on entering the edge.
        word: The word that ends where this edge ends, if any.
    """

    source: int
    target: int
    unit: str | None = None
    weight: float = 0.0
    word: str | None = None


class Pauses(Saved, kind="pauses"):
    """Where silence may stand.

    Exactly one choice is taken at each place, so a pause that may be left out must be a skippable model or None.

    Args:
        initial: The choices before the first word.
        between: The choices between two words.
        final: The choices at the end.
        after_last: Whether one of `between` follows the last word too, before `final`.
        assimilate: Where None stands between two words, equal phones on its two sides are said once. With "only", None
            may stand nowhere else.
        rates: How likely a pause is after each word. Only the search with an n-gram reads them.
    """

    def __init__(
        self,
        initial: Sequence[str | None] = (SILENCE, None),
        between: Sequence[str | None] = (SHORT_PAUSE, SILENCE),
        final: Sequence[str | None] = (SILENCE, None),
        after_last: bool = False,
        assimilate: Assimilation = False,
        rates: PauseRates | None = None,
    ) -> None:
        self.initial = tuple(initial)
        self.between = tuple(between)
        self.final = tuple(final)
        self.after_last = after_last
        self.assimilate = assimilate
        self.rates = rates

    def arguments(self) -> dict[str, Any]:
        """Stored fingerprints depend on leaving `rates` out where there are none."""
        return {name: value for name, value in super().arguments().items() if value is not None}

    @property
    def units(self) -> set[str]:
        return {unit for unit in (*self.initial, *self.between, *self.final) if unit is not None}


class Acceptor:
    """An acceptor of unit sequences, from node START to node FINAL.

    Attributes:
        assimilate: Whether the compiler merges equal phones where two words meet. See `Pauses`.
        edges: In the order in which they were added.
        places: By an edge's number, whether its unit is FIRST or LAST in its word. Units INSIDE a word are left out.
        nodes: The number of nodes.
    """

    START = 0
    FINAL = 1

    def __init__(self, assimilate: Assimilation = False) -> None:
        self.assimilate = assimilate
        self.edges: list[Edge] = []
        self.places: dict[int, int] = {}
        self.nodes = 2

    def contents(self) -> str:
        """For a cache key."""
        return repr(vars(self) | {"edges": list(map(tuple, self.edges))})

    def node(self) -> int:
        self.nodes += 1
        return self.nodes - 1

    def add(self, edge: Edge, place: int) -> None:
        if place != INSIDE:
            self.places[len(self.edges)] = place
        self.edges.append(edge)

    def link(self, source: int, target: int, weight: float = 0.0, word: str | None = None) -> None:
        self.edges.append(Edge(source, target, None, weight, word))

    def choice(self, source: int, units: Iterable[str | None], target: int | None = None) -> int:
        """Any one of the units. Returns the target, which is a new node unless given."""
        end = self.node() if target is None else target
        self.edges += [Edge(source, end, unit) for unit in units]
        return end

    def word(self, source: int, target: int, word: str, lexicon: Spellings) -> None:
        """Any pronunciation of the word."""
        self.variants(source, target, lexicon[word], word)

    def variants(
        self, source: int, target: int, variants: Variants, word: str | None = None, prior: float = 0.0
    ) -> None:
        """Any of the pronunciations. Each ends `word`, if one is given, and has `prior` added to its weight."""
        for phones, probability in variants:
            node = source
            weight = math.log(probability) + prior
            place = FIRST
            for phone in phones[:-1]:
                self.add(Edge(node, node := self.node(), phone, weight), place)
                weight = 0.0
                place = INSIDE
            self.add(Edge(node, target, phones[-1], weight, word), place | LAST)

    def tree(self, source: int, words: Iterable[tuple[str, float, int]], lexicon: Lexicon) -> None:
        """Any (word, weight, target), with common prefixes shared.

        Each edge pays at once for the best word still reachable, so the beam can prune as early as possible.
        """
        entries = [(weight + math.log(p), w, phones, end) for w, weight, end in words for phones, p in lexicon[w]]
        children: dict[tuple[int, str, int], tuple[int, float]] = {}
        for weight, word, phones, target in sorted(entries, key=lambda entry: -entry[0]):
            node = source
            paid = 0.0
            for count, phone in enumerate(phones, 1):
                place = FIRST * (count == 1) | LAST * (count == len(phones))
                if (node, phone, place) not in children:
                    children[node, phone, place] = self.node(), weight
                    self.add(Edge(node, self.nodes - 1, phone, weight - paid), place)
                node, paid = children[node, phone, place]
            self.link(node, target, weight - paid, word)


def sequence(units: Sequence[str]) -> Acceptor:
    """Exactly these units."""
    acceptor = Acceptor()
    node = Acceptor.START
    for unit in units:
        node = acceptor.choice(node, [unit])
    acceptor.link(node, Acceptor.FINAL)
    return acceptor


def transcript(
    words: Sequence[str], lexicon: Lexicon, pauses: Pauses, paused: Sequence[bool] | None = None
) -> Acceptor:
    """These words, in any of their pronunciations. `paused` settles for each gap whether a pause stands in it."""
    acceptor = Acceptor(pauses.assimilate)
    node = acceptor.choice(Acceptor.START, pauses.initial)
    for count, word in enumerate(words, 1):
        acceptor.word(node, node := acceptor.node(), word, lexicon)
        if count < len(words) or pauses.after_last:
            between = pauses.between
            if paused is not None:
                between = tuple(unit for unit in between if unit is not None) if paused[count - 1] else (None,)
            node = acceptor.choice(node, between)
    acceptor.choice(node, pauses.final, Acceptor.FINAL)
    return acceptor


def word_loop(lexicon: Lexicon, pauses: Pauses) -> Acceptor:
    """Any words, each as likely as any other."""
    acceptor = Acceptor(pauses.assimilate)
    begin = acceptor.node()
    ended = acceptor.node()
    end = acceptor.node()
    opened = acceptor.choice(Acceptor.START, pauses.initial)
    acceptor.link(opened, begin)
    acceptor.link(opened, end)
    acceptor.tree(begin, [(word, -math.log(len(lexicon)), ended) for word in lexicon], lexicon)
    acceptor.choice(ended, pauses.between, begin)
    acceptor.link(begin if pauses.after_last else ended, end)
    acceptor.choice(end, pauses.final, Acceptor.FINAL)
    return acceptor
