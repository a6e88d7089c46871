"""From an acceptor of units to a graph of models: contexts are resolved, across words too.

Take an acceptor of "a b" or "a c", with triphones. Its edge `a` has two right neighbours, so it becomes two nodes:

    START -a-> 2 -+-b-+-> FINAL      =>      START -+-> sil-a+b -> a-b+sil -+-> FINAL
                  +-c-+                             +-> sil-a+c -> a-c+sil -+

This is the plain reference for `expanded`, which does the same in compiled code.
"""

from collections import defaultdict
from collections.abc import Mapping
from itertools import product, starmap
from typing import Any, NamedTuple

from asrfeat.corpus.records import Gender
from asrfeat.hmm.acceptor import Acceptor, Edge
from asrfeat.hmm.assimilation import assimilated
from asrfeat.hmm.context import INSIDE, Context, Independent

CERTAIN = -1  # in place of a transition's number: probability one


class Link(NamedTuple):
    """An arc between two nodes of an `Expansion`, with its log weight and the word that ends on it, if any."""

    source: int
    target: int
    weight: float = 0.0
    word: str | None = None
    skip: int = CERTAIN  # the entry-to-exit transition of a model that this link passes over


class Expansion(NamedTuple):
    """The first node is the start and the last is the final one. A node with no model is a junction."""

    nodes: list[tuple[str, str] | None]  # (unit, model)
    links: list[Link]


def expand(acceptor: Acceptor, context: Context, gender: Gender | None, skips: Mapping[str, int]) -> Expansion:
    """Give every edge a node for each model that its neighbours can call for.

    A junction is (node of the acceptor, unit before it, unit after it), so a path can only join models that agree.
    Contexts that lead to the same model and the same continuations share one node. `skips` holds the skippable units.
    """
    if acceptor.assimilate:
        acceptor = assimilated(acceptor)
    # The edges that can be passed in no time, each with the transition that skips its model.
    passes = [(edge, skips.get(edge.unit or "", CERTAIN)) for edge in acceptor.edges if edge.unit in (None, *skips)]
    lefts, rights = _neighbours(acceptor, context, [edge for edge, _ in passes])
    nodes: list[tuple[str, str] | None] = [None, None]
    junctions: dict[tuple[int, str, str], int] = {}

    def junction(*key: Any) -> int:
        if key not in junctions:
            junctions[key] = len(nodes)
            nodes.append(None)
        return junctions[key]

    outside = context.neighbour(None)
    links = [Link(Acceptor.START, junction(Acceptor.START, outside, right)) for right in rights[Acceptor.START]]
    links += [Link(junction(Acceptor.FINAL, left, outside), Acceptor.FINAL) for left in lefts[Acceptor.FINAL]]
    for (source, target, _, weight, word), skip in passes:
        for pair in product(lefts[source], rights[target]):
            links.append(Link(junction(source, *pair), junction(target, *pair), weight, word, skip))
    for number, (source, target, unit, weight, word) in enumerate(acceptor.edges):
        if unit is None:
            continue
        seen_as = context.neighbour(unit)
        placed = context.at(acceptor.places.get(number, INSIDE))
        copies: dict[tuple[str, ...], int] = {}
        for left in lefts[source]:
            continuations = defaultdict(list)
            for right in rights[target]:
                continuations[placed.model(left, unit, right, gender)].append(right)
            for model, following in continuations.items():
                if (key := (model, *following)) not in copies:
                    copies[key] = node = len(nodes)
                    nodes.append((unit, model))
                    links += [Link(node, junction(target, seen_as, right), 0.0, word) for right in following]
                links.append(Link(junction(source, left, seen_as), copies[key], weight))
    return _simplified(nodes, links)


def _neighbours(acceptor: Acceptor, context: Context, passes: list[Edge]) -> tuple[list[list[str]], list[list[str]]]:
    """For each node, what can have come last, and what can come next. Sorted, so that graphs are reproducible."""
    if isinstance(context, Independent):
        return ([[context.neighbour(None)]] * acceptor.nodes,) * 2
    lefts = [set[str]() for _ in range(acceptor.nodes)]
    rights = [set[str]() for _ in range(acceptor.nodes)]
    lefts[Acceptor.START].add(context.neighbour(None))
    rights[Acceptor.FINAL].add(context.neighbour(None))
    for edge in acceptor.edges:
        if edge.unit is not None:
            lefts[edge.target].add(seen_as := context.neighbour(edge.unit))
            rights[edge.source].add(seen_as)
    _propagate(lefts, [(edge.source, edge.target) for edge in passes])
    _propagate(rights, [(edge.target, edge.source) for edge in reversed(passes)])
    return [sorted(units) for units in lefts], [sorted(units) for units in rights]


def _propagate(sets: list[set[str]], steps: list[tuple[int, int]]) -> None:
    """Add each step's source set to its target set, until nothing changes."""
    changed = True
    while changed:
        changed = False
        for source, target in steps:
            if not sets[source] <= sets[target]:
                sets[target] |= sets[source]
                changed = True


def _can_join(a: Link, b: Link) -> bool:
    """A link has room for one word and one skip."""
    return a.source != a.target and (a.word is None or b.word is None) and (a.skip == CERTAIN or b.skip == CERTAIN)


def _simplified(nodes: list[tuple[str, str] | None], links: list[Link]) -> Expansion:
    """Bypass each junction where that adds no links: a junction costs the search more than a link does."""
    incoming: list[dict[int, Link]] = [{} for _ in nodes]
    outgoing: list[dict[int, Link]] = [{} for _ in nodes]
    for number, link in enumerate(links):
        incoming[link.target][number] = outgoing[link.source][number] = link
    number = len(links)  # of the next new link
    kept = [Acceptor.START]
    for node in range(2, len(nodes)):
        before, after = incoming[node], outgoing[node]
        if nodes[node] is not None or len(before) * len(after) > len(before) + len(after):
            kept.append(node)
            continue
        pairs = list(product(before.values(), after.values()))
        if not all(starmap(_can_join, pairs)):
            kept.append(node)
            continue
        for old, link in before.items():
            del outgoing[link.source][old]
        for old, link in after.items():
            del incoming[link.target][old]
        for a, b in pairs:
            word = b.word if a.word is None else a.word
            link = Link(a.source, b.target, a.weight + b.weight, word, max(a.skip, b.skip))
            incoming[link.target][number] = outgoing[link.source][number] = link
            number += 1
    kept.append(Acceptor.FINAL)
    renumbered = {node: new for new, node in enumerate(kept)}
    return Expansion(
        [nodes[node] for node in kept],
        [
            Link(new, renumbered[link.target], *link[2:])
            for node, new in renumbered.items()
            for link in outgoing[node].values()
        ],
    )
