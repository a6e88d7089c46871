"""Merging equal phones where two words meet with no pause between them."""

from collections import defaultdict

from asrfeat.hmm.acceptor import Acceptor, Edge
from asrfeat.hmm.context import ALONE, FIRST, INSIDE


def assimilated(acceptor: Acceptor) -> Acceptor:
    """The same word sequences and weights, but a word loses its first phone if the word before just ended with it.

    A word of one phone keeps it, since a word must take some time. The nodes between two words are copied for each
    phone that can have come last. The words are not copied: the copies reach a first phone through a gate before it.
    """
    edges = acceptor.edges
    must_merge = acceptor.assimilate == "only"
    result = Acceptor()
    result.nodes = acceptor.nodes
    leaving = defaultdict(list)
    for number, edge in enumerate(edges):
        leaving[edge.source].append(number)
    arriving_unit = {edge.target: edge.unit for edge in edges if edge.unit is not None}
    copies: dict[tuple[int, str], int] = {}
    gates: dict[int, int] = {}
    waiting: list[tuple[int, str]] = []

    def after(node: int, phone: str) -> int:
        """The copy of a node for paths whose last word ended with this phone."""
        if node != Acceptor.FINAL and (node, phone) not in copies:
            copies[node, phone] = result.node()
            waiting.append((node, phone))
        return copies.get((node, phone), node)

    def gate(number: int) -> int:
        """The node just before an edge, where the copies join the original acceptor."""
        if number not in gates:
            gates[number] = result.node()
        return gates[number]

    def merge(copy: int, first: Edge, phone: str) -> None:
        """Skip the edge `first`, whose phone has just been said."""
        for number in leaving[first.target]:
            _, target, unit, weight, word = edges[number]
            if unit is not None:
                result.link(copy, gate(number), first.weight)
            elif not must_merge:  # in a tree, the end of a word of one phone
                result.add(Edge(copy, after(target, phone), phone, first.weight + weight, word), ALONE)

    targets = [
        edge.target if edge.word is None else after(edge.target, edge.unit or arriving_unit[edge.source])
        for edge in edges
    ]
    while waiting:
        node, phone = waiting.pop()
        copy = copies[node, phone]
        for number in leaving[node]:
            edge = edges[number]
            if edge.unit is None:
                result.link(copy, after(edge.target, phone), edge.weight)
            elif edge.unit == phone and edge.word is None:
                merge(copy, edge, phone)
            elif not (must_merge and acceptor.places.get(number, INSIDE) & FIRST):
                result.link(copy, gate(number))
    for number, (edge, target) in enumerate(zip(edges, targets, strict=True)):
        if number in gates:
            result.link(edge.source, gates[number])
        result.add(Edge(gates.get(number, edge.source), target, *edge[2:]), acceptor.places.get(number, INSIDE))
    return result
