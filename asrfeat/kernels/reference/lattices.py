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
    arc: int  # that it came by, in kernel order, which breaks ties
    node: int  # the last end of a word that it passed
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
            if (nodes := _pass_tokens(graph, marks, index, table, tokens, beam))[-1].tokens:
                return _links(nodes, width)._replace(retried=beam > beams[0])
        return Links.none()

    tables = scores.values.detach().cpu().double().split(scores.lengths.tolist())
    return [search(index, table.numpy()) for index, table in zip(which, tables, strict=True)]


def _pass_tokens(
    graph: Graph, marks: Marks, index: int, table: Float[np.ndarray, "frames pdfs"], size: int, beam: float
) -> list[Node]:
    structure, weight = graph.structure, graph.weight.tolist()
    start, stop = structure.first_state[index : index + 2].tolist()
    nulls = sorted((s for s in range(start, stop) if structure.pdf[s] < 0), key=lambda s: structure.level[s])
    nodes = [Node(0, NO_LABEL, 0.0, [Token(0.0, 0, 0, 0.0)])]
    arrived: dict[int, list[Token]] = defaultdict(list, {start: [*nodes[0].tokens]})

    def send(state: int, tokens: list[Token], frame: int | None) -> None:
        """Into the states that emit the frame or, with None, into the null states."""
        half = 2 * state + (frame is None)
        for place in range(*structure.first_arc[half : half + 2]):
            arc = structure.order[place]
            target = int(structure.target[arc])
            emitted = 0.0 if frame is None else table[frame, structure.pdf[target]]
            for score, _, node, tally in tokens:
                arrived[target].append(Token(score + weight[arc] + emitted, place, node, tally + marks.tally[arc]))

    def survivors(state: int, threshold: float) -> list[Token]:
        distinct: dict[int, Token] = {}
        for token in sorted(arrived.pop(state, []), key=lambda token: (-token.score, token.arc)):
            if token.score > -math.inf:
                distinct.setdefault(nodes[token.node].label, token)
        kept = list(distinct.values())[:size]
        return kept if kept and kept[0].score >= threshold else []

    live: dict[int, list[Token]] = {}
    for t in range(len(table) + 1):
        for state, tokens in live.items():
            send(state, tokens, t - 1)
        top = max((token.score for tokens in arrived.values() for token in tokens), default=-math.inf)
        threshold = top - beam if 0 < t < len(table) else -math.inf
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
    slack, rows = {len(nodes) - 1: 0.0}, []
    for target in range(len(nodes) - 1, 0, -1):
        for token in reversed(nodes[target].tokens) if target in slack else ():
            if (lost := slack[target] + (nodes[target].tokens[0].score - token.score)) <= width:
                slack[token.node] = min(lost, slack.get(token.node, math.inf))
                rows.append((token.node, target, token.score + nodes[target].due, token.tally, lost))
    kept = sorted(slack)
    about = ((time, label, tokens[0].score + due) for time, label, due, tokens in (nodes[n] for n in kept))
    time, label, best = map(np.array, zip(*about, strict=True))
    sources, targets, arriving, tally, slacks = map(np.array, zip(*reversed(rows), strict=True))
    return Links(
        time, label, best, np.searchsorted(kept, sources), np.searchsorted(kept, targets), arriving, tally, slacks
    )
