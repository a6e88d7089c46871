"""Resolving contexts across the edges of many networks. `hmm.expansion` is the plain form, and says how."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numba import njit

from asrfeat.kernels.cpu.threads import kernel

NONE = -1  # no unit, word, skip or link
SOURCE, TARGET, WORD, SKIP, WEIGHT = range(5)  # the parts of a link
Sides = Bool[np.ndarray, "2 nodes contexts"]  # what can have come last at each node, and what can come next


class Edges(NamedTuple):
    """Nodes are numbered through all the networks. Each network's first two are its start and its final node."""

    source: Int[np.ndarray, " edges"]
    target: Int[np.ndarray, " edges"]
    unit: Int[np.ndarray, " edges"]
    weight: Float[np.ndarray, " edges"]
    word: Int[np.ndarray, " edges"]
    skip: Int[np.ndarray, " edges"]
    seen_as: Int[np.ndarray, " edges"]


@kernel
def neighbours(edges: Edges, first_node: np.ndarray, contexts: int, outside: int, everywhere: bool) -> Sides:
    sides = np.full((2, first_node[-1], contexts), everywhere)
    for first in first_node[:-1]:
        sides[0, first, outside] = sides[1, first + 1, outside] = True
    for edge in np.flatnonzero(edges.unit != NONE):
        sides[0, edges.target[edge], edges.seen_as[edge]] = sides[1, edges.source[edge], edges.seen_as[edge]] = True
    passes, changed = np.flatnonzero((edges.unit == NONE) | (edges.skip != NONE)), True
    while changed:
        changed = False
        for step in range(2 * len(passes)):
            side = step // len(passes)
            edge = passes[2 * len(passes) - 1 - step if side else step]
            come, go = (edges.target[edge], edges.source[edge]) if side else (edges.source[edge], edges.target[edge])
            for context in range(contexts):
                if sides[side, come, context] and not sides[side, go, context]:
                    sides[side, go, context] = changed = True
    return sides


@njit(inline="always")
def _members(flags: np.ndarray, out: np.ndarray) -> np.ndarray:
    count = 0
    for context in range(len(flags)):
        out[count], count = context, count + flags[context]
    return out[:count]


@kernel
def cases_of(edges: Edges, sides: Sides, variant: np.ndarray, shape: tuple[int, ...]) -> Int[np.ndarray, " cases"]:
    """Each edge's (left, unit, right, variant) as a place in an array of that shape, in the order of `expand`."""
    cases, spare = [0][:0], np.empty((2, shape[0] + 1), np.int64)
    for edge in np.flatnonzero(edges.unit != NONE):
        rights = _members(sides[1, edges.target[edge]], spare[1])
        for left in _members(sides[0, edges.source[edge]], spare[0]):
            for right in rights:
                cases.append(((left * shape[1] + edges.unit[edge]) * shape[2] + right) * shape[3] + variant[edge])
    return np.array(cases)


@kernel
def expand(
    edges: Edges, first_edge: np.ndarray, first_node: np.ndarray, sides: Sides, models: np.ndarray, outside: int
) -> tuple[np.ndarray, ...]:
    """From each case's model: each node's, the networks' sizes, the links' first four columns, and their weights."""
    rank, counts = np.empty(sides.shape, np.int16), np.zeros(sides.shape[:2], np.int64)
    for side, node, context in np.ndindex(*sides.shape):
        rank[side, node, context] = counts[side, node]
        counts[side, node] += sides[side, node, context]
    first_junction = np.cumsum(counts[0] * counts[1]) - counts[0] * counts[1]
    junctions, spare = np.full((counts[0] * counts[1]).sum(), NONE), np.empty((2, sides.shape[2] + 1), np.int64)
    every_node, every_link, sizes, case = [0][:0], [(0, 0, 0, 0, 0.0)][:0], np.empty(len(first_edge) - 1, np.int64), 0
    nodes, links, copies = [0][:0], [(0, 0, 0, 0, 0.0)][:0], [(0, 0)][:0]

    def junction(node: int, left: int, right: int) -> int:
        at = first_junction[node] + rank[0, node, left] * counts[1, node] + rank[1, node, right]
        if junctions[at] == NONE:
            junctions[at] = len(nodes)
            nodes.append(NONE)
        return junctions[at]

    for network in range(len(sizes)):
        start, own = first_node[network], range(first_edge[network], first_edge[network + 1])
        nodes.clear()
        links.clear()
        nodes.extend((NONE, NONE))
        for right in _members(sides[1, start], spare[1]):
            links.append((0, junction(start, outside, right), NONE, NONE, 0.0))
        for left in _members(sides[0, start + 1], spare[0]):
            links.append((junction(start + 1, left, outside), 1, NONE, NONE, 0.0))
        for edge in own:
            if edges.unit[edge] == NONE or edges.skip[edge] != NONE:
                source, target = edges.source[edge], edges.target[edge]
                for left in _members(sides[0, source], spare[0]):
                    for right in _members(sides[1, target], spare[1]):
                        ends = junction(source, left, right), junction(target, left, right)
                        links.append((ends[0], ends[1], edges.word[edge], edges.skip[edge], edges.weight[edge]))
        for edge in own:
            if edges.unit[edge] == NONE:
                continue
            source, target, seen_as = edges.source[edge], edges.target[edge], edges.seen_as[edge]
            rights = _members(sides[1, target], spare[1])
            copies.clear()  # each is a node, and the first case of the left context that made it
            for left in _members(sides[0, source], spare[0]):
                for place in range(len(rights)):
                    model, node = models[case + place], NONE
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
        sizes[network] = _simplify(nodes, links, every_node, every_link)

    columns, weights = np.empty((4, len(every_link)), np.int64), np.empty(len(every_link))
    for at, link in enumerate(every_link):
        columns[SOURCE, at], columns[TARGET, at], columns[WORD, at], columns[SKIP, at], weights[at] = link
    return np.array(every_node), sizes, columns, weights


@njit(inline="always")
def _has(models: np.ndarray, first: int, count: int, model: int) -> bool:
    found = False
    for place in range(first, first + count):
        found |= models[place] == model
    return found


@njit(inline="always")
def _same_places(models: np.ndarray, a: int, b: int, count: int, model: int) -> bool:
    same = True
    for place in range(count):
        same &= (models[a + place] == model) == (models[b + place] == model)
    return same


@njit
def _simplify(nodes: list, links: list, every_node: list, every_link: list) -> int:
    """Bypass each junction where that adds no links, append what is left, and give its number of nodes."""
    # Each node's links in and out are chains in order of age. A link that is gone stays in them, with no source.
    first, last = np.full((2, len(nodes)), NONE), np.full((2, len(nodes)), NONE)
    chains, kept, before, after = [NONE][:0], [0], [0][:0], [0][:0]

    def enter(link: int) -> None:
        for side, node in enumerate((links[link][TARGET], links[link][SOURCE])):
            chains.append(NONE)
            if last[side, node] == NONE:
                first[side, node] = link
            else:
                chains[2 * last[side, node] + side] = link
            last[side, node] = link

    def collect(side: int, node: int, found: list) -> None:
        found.clear()
        link = first[side, node]
        while link != NONE:
            if links[link][SOURCE] != NONE:
                found.append(link)
            link = chains[2 * link + side]

    for link in range(len(links)):
        enter(link)
    for node in range(2, len(nodes)):
        bypassed = nodes[node] == NONE
        if bypassed:
            collect(0, node, before)
            collect(1, node, after)
            bypassed = len(before) * len(after) <= len(before) + len(after)
        for pair in range(len(before) * len(after) if bypassed else 0):
            a, b = links[before[pair // len(after)]], links[after[pair % len(after)]]
            bypassed &= a[SOURCE] != a[TARGET] and min(a[WORD], b[WORD]) == min(a[SKIP], b[SKIP]) == NONE
        if not bypassed:
            kept.append(node)
            continue
        for pair in range(len(before) * len(after)):
            a, b = links[before[pair // len(after)]], links[after[pair % len(after)]]
            links.append((a[SOURCE], b[TARGET], max(a[WORD], b[WORD]), max(a[SKIP], b[SKIP]), a[WEIGHT] + b[WEIGHT]))
            enter(len(links) - 1)
        for gone in (before, after):
            for link in gone:
                links[link] = (NONE, NONE, NONE, NONE, 0.0)
    kept.append(1)

    number = np.empty(len(nodes), np.int64)
    for node in kept:
        number[node] = len(every_node)
        every_node.append(nodes[node])
    for node in kept:
        collect(1, node, after)
        for link in after:
            _, target, word, skip, weight = links[link]
            every_link.append((number[node], number[target], word, skip, weight))
    return len(kept)
