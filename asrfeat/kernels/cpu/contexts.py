"""Resolving contexts across the edges of many acceptors. `hmm.expansion` is the plain form, and explains the method.

`neighbours` finds the contexts that can precede and follow each node. `cases_of` lists each edge's unit in each pair of
contexts (a "case"), for the caller to choose a model. `expand` then builds the acceptor of those models, in which a
"junction" is a node with no model: a node of the old acceptor, with one left and one right context.

An expression such as `[0][:0]` is an empty list whose element type Numba can infer.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numba import njit

from asrfeat.kernels.cpu.threads import kernel

NONE = -1  # no unit, word, skip or link
SOURCE, TARGET, WORD, SKIP, WEIGHT = range(5)  # the parts of a link
Sides = Bool[np.ndarray, "2 nodes contexts"]  # the left contexts that are possible at each node, then the right ones


class Edges(NamedTuple):
    """The edges of many acceptors. Nodes are numbered through them all; each one's first two are its start and its end.

    Attributes:
        source: [edges], the node that the edge leaves.
        target: [edges], the node that it enters.
        unit: [edges], its unit, or NONE.
        weight: [edges], a logarithm.
        word: [edges], the word that it ends, or NONE.
        skip: [edges], the transition by which its unit can be skipped, or NONE.
        seen_as: [edges], the context that its unit is to its neighbours.
    """

    source: Int[np.ndarray, " edges"]
    target: Int[np.ndarray, " edges"]
    unit: Int[np.ndarray, " edges"]
    weight: Float[np.ndarray, " edges"]
    word: Int[np.ndarray, " edges"]
    skip: Int[np.ndarray, " edges"]
    seen_as: Int[np.ndarray, " edges"]


@kernel
def neighbours(edges: Edges, first_node: np.ndarray, contexts: int, outside: int, everywhere: bool) -> Sides:
    """The possible contexts of each node. `outside` is the context before an acceptor's start and after its end.

    Contexts pass through the edges that have no unit or can be skipped. With `everywhere`, all are taken as possible.
    """
    sides = np.full((2, first_node[-1], contexts), everywhere)
    for first in first_node[:-1]:
        sides[0, first, outside] = sides[1, first + 1, outside] = True
    for edge in np.flatnonzero(edges.unit != NONE):
        sides[0, edges.target[edge], edges.seen_as[edge]] = sides[1, edges.source[edge], edges.seen_as[edge]] = True
    transparent = np.flatnonzero((edges.unit == NONE) | (edges.skip != NONE))
    changed = True
    while changed:
        changed = False
        for step in range(2 * len(transparent)):
            side = step // len(transparent)
            edge = transparent[2 * len(transparent) - 1 - step if side else step]
            # Left contexts (side 0) pass along the edges, and right contexts against them.
            from_node = edges.target[edge] if side else edges.source[edge]
            to_node = edges.source[edge] if side else edges.target[edge]
            for context in range(contexts):
                if sides[side, from_node, context] and not sides[side, to_node, context]:
                    sides[side, to_node, context] = changed = True
    return sides


@njit(inline="always")
def _members(flags: np.ndarray, out: np.ndarray) -> np.ndarray:
    """The indices of the flags that are set, written into `out`, which needs one spare place."""
    count = 0
    for context in range(len(flags)):
        out[count] = context
        count += flags[context]
    return out[:count]


@kernel
def cases_of(edges: Edges, sides: Sides, variant: np.ndarray, shape: tuple[int, ...]) -> Int[np.ndarray, " cases"]:
    """Each edge's (left, unit, right, variant) as a place in an array of that shape, in the order of `expand`."""
    cases = [0][:0]
    buffers = np.empty((2, shape[0] + 1), np.int64)
    for edge in np.flatnonzero(edges.unit != NONE):
        rights = _members(sides[1, edges.target[edge]], buffers[1])
        for left in _members(sides[0, edges.source[edge]], buffers[0]):
            for right in rights:
                cases.append(((left * shape[1] + edges.unit[edge]) * shape[2] + right) * shape[3] + variant[edge])
    return np.array(cases)


@kernel
def expand(
    edges: Edges, first_edge: np.ndarray, first_node: np.ndarray, sides: Sides, models: np.ndarray, outside: int
) -> tuple[np.ndarray, ...]:
    """Build the acceptors of models, given the model of each case.

    Returns each new node's model, each acceptor's number of nodes, the links' SOURCE, TARGET, WORD and SKIP [4, links],
    and their weights.
    """
    rank = np.empty(sides.shape, np.int16)
    counts = np.zeros(sides.shape[:2], np.int64)
    for side, node, context in np.ndindex(*sides.shape):
        rank[side, node, context] = counts[side, node]
        counts[side, node] += sides[side, node, context]
    first_junction = np.cumsum(counts[0] * counts[1]) - counts[0] * counts[1]
    junctions = np.full((counts[0] * counts[1]).sum(), NONE)
    buffers = np.empty((2, sides.shape[2] + 1), np.int64)
    all_nodes = [0][:0]
    all_links = [(0, 0, 0, 0, 0.0)][:0]
    sizes = np.empty(len(first_edge) - 1, np.int64)
    case = 0
    nodes = [0][:0]
    links = [(0, 0, 0, 0, 0.0)][:0]
    copies = [(0, 0)][:0]

    def junction(node: int, left: int, right: int) -> int:
        at = first_junction[node] + rank[0, node, left] * counts[1, node] + rank[1, node, right]
        if junctions[at] == NONE:
            junctions[at] = len(nodes)
            nodes.append(NONE)
        return junctions[at]

    for acceptor in range(len(sizes)):
        start = first_node[acceptor]
        acceptor_edges = range(first_edge[acceptor], first_edge[acceptor + 1])
        nodes.clear()
        links.clear()
        nodes.extend((NONE, NONE))
        for right in _members(sides[1, start], buffers[1]):
            links.append((0, junction(start, outside, right), NONE, NONE, 0.0))
        for left in _members(sides[0, start + 1], buffers[0]):
            links.append((junction(start + 1, left, outside), 1, NONE, NONE, 0.0))
        for edge in acceptor_edges:
            if edges.unit[edge] == NONE or edges.skip[edge] != NONE:
                source, target = edges.source[edge], edges.target[edge]
                for left in _members(sides[0, source], buffers[0]):
                    for right in _members(sides[1, target], buffers[1]):
                        ends = junction(source, left, right), junction(target, left, right)
                        links.append((ends[0], ends[1], edges.word[edge], edges.skip[edge], edges.weight[edge]))
        for edge in acceptor_edges:
            if edges.unit[edge] == NONE:
                continue
            source = edges.source[edge]
            target = edges.target[edge]
            seen_as = edges.seen_as[edge]
            rights = _members(sides[1, target], buffers[1])
            copies.clear()  # each is a node, and the first case of the left context that made it
            for left in _members(sides[0, source], buffers[0]):
                for place in range(len(rights)):
                    model = models[case + place]
                    node = NONE
                    if _has(models, case, place, model):
                        continue
                    for known, first in copies:
                        if nodes[known] == model and _same_places(models, first, case, len(rights), model):
                            node = known
                    if node == NONE:
                        node = len(nodes)
                        nodes.append(model)
                        copies.append((node, case))
                        for later in range(place, len(rights)):
                            if models[case + later] == model:
                                links.append(
                                    (node, junction(target, seen_as, rights[later]), edges.word[edge], NONE, 0.0)
                                )
                    links.append((junction(source, left, seen_as), node, NONE, NONE, edges.weight[edge]))
                case += len(rights)
        sizes[acceptor] = _simplify(nodes, links, all_nodes, all_links)

    columns = np.empty((4, len(all_links)), np.int64)
    weights = np.empty(len(all_links))
    for at, link in enumerate(all_links):
        columns[SOURCE, at], columns[TARGET, at], columns[WORD, at], columns[SKIP, at], weights[at] = link
    return np.array(all_nodes), sizes, columns, weights


@njit(inline="always")
def _has(models: np.ndarray, first: int, count: int, model: int) -> bool:
    found = False
    for place in range(first, first + count):
        found |= models[place] == model
    return found


@njit(inline="always")
def _same_places(models: np.ndarray, a: int, b: int, count: int, model: int) -> bool:
    """Whether the model is at the same positions in the two runs of `count` cases that start at `a` and at `b`."""
    same = True
    for place in range(count):
        same &= (models[a + place] == model) == (models[b + place] == model)
    return same


@njit
def _simplify(nodes: list, links: list, all_nodes: list, all_links: list) -> int:
    """Bypass each junction where that adds no links, append what is left, and give its number of nodes."""
    # Each node's incoming links (side 0) and outgoing links (side 1) are linked lists, the oldest first.
    # A deleted link stays in its lists, with NONE as its source.
    first = np.full((2, len(nodes)), NONE)
    last = np.full((2, len(nodes)), NONE)
    next_link = [NONE][:0]
    kept = [0]
    incoming = [0][:0]
    outgoing = [0][:0]

    def add_to_lists(link: int) -> None:
        for side, node in enumerate((links[link][TARGET], links[link][SOURCE])):
            next_link.append(NONE)
            if last[side, node] == NONE:
                first[side, node] = link
            else:
                next_link[2 * last[side, node] + side] = link
            last[side, node] = link

    def collect(side: int, node: int, found: list) -> None:
        found.clear()
        link = first[side, node]
        while link != NONE:
            if links[link][SOURCE] != NONE:
                found.append(link)
            link = next_link[2 * link + side]

    for link in range(len(links)):
        add_to_lists(link)
    for node in range(2, len(nodes)):
        bypassed = nodes[node] == NONE
        if bypassed:
            collect(0, node, incoming)
            collect(1, node, outgoing)
            bypassed = len(incoming) * len(outgoing) <= len(incoming) + len(outgoing)
        for pair in range(len(incoming) * len(outgoing) if bypassed else 0):
            link_in = links[incoming[pair // len(outgoing)]]
            link_out = links[outgoing[pair % len(outgoing)]]
            # A junction with a loop stays, and one link cannot hold two words or two skips.
            bypassed &= link_in[SOURCE] != link_in[TARGET]
            bypassed &= min(link_in[WORD], link_out[WORD]) == NONE
            bypassed &= min(link_in[SKIP], link_out[SKIP]) == NONE
        if not bypassed:
            kept.append(node)
            continue
        for pair in range(len(incoming) * len(outgoing)):
            link_in = links[incoming[pair // len(outgoing)]]
            link_out = links[outgoing[pair % len(outgoing)]]
            word = max(link_in[WORD], link_out[WORD])
            skip = max(link_in[SKIP], link_out[SKIP])
            links.append((link_in[SOURCE], link_out[TARGET], word, skip, link_in[WEIGHT] + link_out[WEIGHT]))
            add_to_lists(len(links) - 1)
        for deleted in (incoming, outgoing):
            for link in deleted:
                links[link] = (NONE, NONE, NONE, NONE, 0.0)
    kept.append(1)

    number = np.empty(len(nodes), np.int64)
    for node in kept:
        number[node] = len(all_nodes)
        all_nodes.append(nodes[node])
    for node in kept:
        collect(1, node, outgoing)
        for link in outgoing:
            _, target, word, skip, weight = links[link]
            all_links.append((number[node], number[target], word, skip, weight))
    return len(kept)
