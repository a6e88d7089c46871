"""Token passing for lattices, one token at a time, on the host."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from asrfeat.kernels.graph import Graph
from asrfeat.kernels.lattices import NO_LABEL, Links, Marks
from asrfeat.kernels.values import Scores


class Token(NamedTuple):
    score: float
    arc: int  # the last arc that it took, as a position in kernel order, which breaks ties
    node: int  # the node of the last word end that it passed
    tally: float


class Node(NamedTuple):
    time: int
    label: int
    due: float
    tokens: list[Token]


def best_links(
    graph: Graph,
    marks: Marks,
    scores: Scores,
    which: Int[np.ndarray, " batch"],
    tokens: int,
    beams: list[float],
    width: float,
) -> list[Links]:
    def search(index: int, table: Float[np.ndarray, "frames pdfs"]) -> Links:
        for beam in beams:
            nodes = _pass_tokens(graph, marks, index, table, tokens, beam)
            if nodes[-1].tokens:
                return _links(nodes, width)._replace(retried=beam > beams[0])
        return Links.none()

    tables = scores.values.detach().cpu().double().split(scores.lengths.tolist())
    return [search(index, table.numpy()) for index, table in zip(which, tables, strict=True)]


def _pass_tokens(
    graph: Graph, marks: Marks, index: int, table: Float[np.ndarray, "frames pdfs"], max_tokens: int, beam: float
) -> list[Node]:
    structure = graph.structure
    weight = graph.weight.tolist()
    start, stop = structure.first_state[index : index + 2].tolist()
    nulls = sorted((s for s in range(start, stop) if structure.pdf[s] < 0), key=lambda s: structure.level[s])
    nodes = [Node(0, NO_LABEL, 0.0, [Token(0.0, 0, 0, 0.0)])]
    arrived: dict[int, list[Token]] = defaultdict(list, {start: [*nodes[0].tokens]})

    def send(state: int, tokens: list[Token], frame: int | None) -> None:
        """Pass a state's tokens into the states that emit the frame or, if the frame is None, into the null states."""
        arc_group = 2 * state + (frame is None)
        for position in range(*structure.first_arc[arc_group : arc_group + 2]):
            arc = structure.order[position]
            target = int(structure.target[arc])
            emitted = 0.0 if frame is None else table[frame, structure.pdf[target]]
            for score, _, node, tally in tokens:
                arrived[target].append(Token(score + weight[arc] + emitted, position, node, tally + marks.tally[arc]))

    def survivors(state: int, threshold: float) -> list[Token]:
        """A state's best tokens that differ in their last word, or none if the state is outside the beam."""
        distinct: dict[int, Token] = {}
        for token in sorted(arrived.pop(state, []), key=lambda token: (-token.score, token.arc)):
            if token.score > -math.inf:
                distinct.setdefault(nodes[token.node].label, token)
        kept = list(distinct.values())[:max_tokens]
        return kept if kept and kept[0].score >= threshold else []

    live: dict[int, list[Token]] = {}
    for t in range(len(table) + 1):
        for state, tokens in live.items():
            send(state, tokens, t - 1)
        best = max((token.score for tokens in arrived.values() for token in tokens), default=-math.inf)
        threshold = best - beam if 0 < t < len(table) else -math.inf
        live = {}
        for state in [*(s for s in arrived if structure.pdf[s] >= 0), *nulls]:
            if tokens := survivors(state, threshold):
                if (label := int(marks.label[state])) != NO_LABEL:
                    nodes.append(Node(t, label, marks.due[state], tokens))
                    tokens = [Token(tokens[0].score, 0, len(nodes) - 1, 0.0)]
                live[state] = tokens
                send(state, tokens, None)
    return [*nodes, Node(len(table), NO_LABEL, 0.0, live.get(stop - 1, []))]


def _links(nodes: list[Node], width: float) -> Links:
    """Walk back from the last node, and keep the links whose slack is within the width."""
    slack = {len(nodes) - 1: 0.0}
    links = []
    for target in range(len(nodes) - 1, 0, -1):
        if target not in slack:
            continue
        node = nodes[target]
        for token in reversed(node.tokens):
            link_slack = slack[target] + (node.tokens[0].score - token.score)
            if link_slack <= width:
                slack[token.node] = min(link_slack, slack.get(token.node, math.inf))
                links.append((token.node, target, token.score + node.due, token.tally, link_slack))
    kept = sorted(slack)
    time = np.array([nodes[number].time for number in kept])
    label = np.array([nodes[number].label for number in kept])
    best = np.array([nodes[number].tokens[0].score + nodes[number].due for number in kept])
    sources, targets, arriving, tally, slacks = map(np.array, zip(*reversed(links), strict=True))
    return Links(
        time, label, best, np.searchsorted(kept, sources), np.searchsorted(kept, targets), arriving, tally, slacks
    )
