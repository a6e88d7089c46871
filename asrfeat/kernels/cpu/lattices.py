"""Token passing for lattices, over only the part of the trellis that can matter.

The Viterbi loop runs first. A walk back through its scores finds the steps that lie on some path within the lattice's
width of the best, and tokens are passed along those alone. No token that the lattice needs is lost, or kept by
mistake: one can only be displaced by a better token in the same state, which is then within the width too.
"""

import math

import numpy as np
from jaxtyping import Int
from numba import int64, njit, uint64

from asrfeat.kernels.cpu.layout import CHUNK, Layout, PerArc
from asrfeat.kernels.cpu.paths import Sweep, Workspace
from asrfeat.kernels.cpu.threads import kernel
from asrfeat.kernels.cpu.trellis import NONE, History
from asrfeat.kernels.graph import Graph
from asrfeat.kernels.lattices import NO_LABEL, Links, Marks
from asrfeat.kernels.values import Scores

# `loss` is how far something is under the best in its state. A step's `best` is that score, before any emission.
STEP = np.dtype([("loss", "f8"), ("best", "f8"), ("arc", "i8"), ("time", "i4"), ("target", "i4")], align=True)
TOKEN = np.dtype([("loss", "f8"), ("tally", "f8"), ("node", "i4"), ("label", "i4")], align=True)
LINK = np.dtype([("loss", "f8"), ("tally", "f8"), ("source", "i4"), ("target", "i4")], align=True)
NODE = np.dtype([("best", "f8"), ("time", "i8"), ("state", "i8")], align=True)


@kernel
def _walk_back(
    layout: Layout,
    weights: PerArc,
    graph: int,
    start: int,
    stop: int,
    history: History,
    slack: np.ndarray,
    width: float,
    steps: np.ndarray,
) -> tuple[int, int]:
    """Carry `slack` [states] back from time `stop` until time `start`, or until `steps` could overflow.

    A state's slack is how far its best path is under the best of all. Returns the time reached and the count of steps,
    which are the last first. Their arcs are numbered by place among the layout's incoming arcs.
    """
    low, high = layout.first_chunk[graph], layout.first_chunk[graph + 1]
    level, first_in = layout.level[low * CHUNK : high * CHUNK], layout.first_in[low * CHUNK :]
    in_source, in_weight, arcs = layout.in_source, weights.incoming, first_in[len(level)] - first_in[0]
    first, chunk_at, score_at = history
    slot_of, arriving = np.full(high - low, len(chunk_at)), np.empty(arcs)
    near, size = np.empty(len(slack) + 1, np.int64), 0
    taken, taken_slack = np.empty(len(slack), np.int64), np.empty(len(slack))
    for s in range(len(slack)):
        if slack[s] < np.inf:
            near[size], size = s, size + 1

    count, row, t = 0, NONE, stop
    while t > start and count + arcs <= len(steps):
        # Take the deepest null states first. The emitting states (level -1) come last, and lead back to time t - 1.
        depth, chosen, left, time = -1, 0, 0, t
        for i in range(size):
            depth = max(depth, level[uint64(near[uint64(i)])])
        for i in range(size):
            s = near[uint64(i)]
            if level[uint64(s)] == depth:
                taken[uint64(chosen)], taken_slack[uint64(chosen)], slack[uint64(s)] = s, slack[uint64(s)], np.inf
                chosen += 1
            else:
                near[uint64(left)], left = s, left + 1
        size, t = left, t - (depth < 0)
        if row != t - start:
            row = t - start
            for slot in range(first[row], first[row + 1]):
                slot_of[uint64(chunk_at[uint64(slot)])] = slot
        row_end = first[row + 1]  # a slot at or past this is from a later time

        for i in range(chosen):
            d, best = taken[uint64(i)], -np.inf
            arc, degree = first_in[uint64(d)], first_in[uint64(d + 1)] - first_in[uint64(d)]
            for k in range(degree):
                s = int64(in_source[uint64(arc + k)])
                slot, score = slot_of[uint64(s // CHUNK)], -np.inf
                if slot < row_end:
                    score = score_at[uint64(slot * CHUNK + s % CHUNK)] + in_weight[uint64(arc + k)]
                arriving[uint64(k)], best = score, max(best, score)
            for k in range(degree - 1, -1, -1):
                loss = best - arriving[uint64(k)]
                lost = taken_slack[uint64(i)] + loss
                if lost <= width and lost < np.inf:
                    s, step = int64(in_source[uint64(arc + k)]), steps[uint64(count)]
                    step.loss, step.best, step.arc, step.time, step.target = loss, best, arc + k, time, d
                    near[uint64(size)] = s
                    size, count = size + (slack[uint64(s)] == np.inf), count + 1
                    slack[uint64(s)] = min(slack[uint64(s)], lost)
    return t, count


@njit(error_model="numpy", forceinline=True)
def _insert(pool: np.ndarray, at: int, held: int, size: int, loss: float, tally: float, node: int, label: int) -> int:
    """Offer a token to the `held` that are sorted from `pool[at]` on. Returns how many there are now."""
    k = 0
    while k < min(held, size - 1) and pool[uint64(at + k)].label != label:
        k += 1  # to its rival with the same word, or a free place, or the last
    if k == held or loss < pool[uint64(at + k)].loss:
        held = max(held, k + 1)
        while k > 0 and loss < pool[uint64(at + k - 1)].loss:
            pool[uint64(at + k)] = pool[uint64(at + k - 1)]
            k -= 1
        token = pool[uint64(at + k)]
        token.loss, token.tally, token.node, token.label = loss, tally, node, label
    return held


@kernel
def _pass_tokens(
    steps: np.ndarray,
    source: np.ndarray,
    tally: np.ndarray,
    pdf: np.ndarray,
    label: np.ndarray,
    size: int,
    width: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and links. The first node is the start, and the last is the final state."""
    states, ends, count = len(pdf), 2, 0
    for i in range(len(steps)):
        ends += label[uint64(steps[i].target)] != NO_LABEL
    nodes, links = np.empty(ends, NODE), np.empty(ends * size, LINK)
    pool, held = np.empty(2 * states * size, TOKEN), np.empty(2 * states, np.int64)  # odd and even times take turns
    nodes[0].best, nodes[0].time, nodes[0].state, node = 0.0, 0, 0, 1
    held[0] = _insert(pool, 0, 0, size, 0.0, 0.0, 0, NO_LABEL)

    kept = 0
    for i in range(len(steps) - 1, -1, -1):
        step = steps[uint64(i)]
        d, t, arc = int64(step.target), int64(step.time), uint64(step.arc)
        here, there = 2 * d + (t & 1), 2 * source[arc] + ((t - (pdf[uint64(d)] >= 0)) & 1)
        for k in range(held[uint64(there)]):
            token = pool[uint64(there * size + k)]
            if token.loss + step.loss > width:
                break
            offered = token.loss + step.loss, token.tally + tally[arc], token.node, token.label
            kept = _insert(pool, here * size, kept, size, offered[0], offered[1], offered[2], offered[3])
        if i > 0 and steps[uint64(i - 1)].target == d and steps[uint64(i - 1)].time == t:
            continue
        if i == 0 or label[uint64(d)] != NO_LABEL:
            for k in range(kept):
                link, token = links[count + k], pool[here * size + k]
                link.loss, link.tally, link.source, link.target = token.loss, token.tally, token.node, node
            nodes[node].best, nodes[node].time, nodes[node].state = step.best, t, d
            count, kept = count + kept, _insert(pool, here * size, 0, size, 0.0, 0.0, node, label[uint64(d)])
            node += 1
        held[uint64(here)], kept = kept, 0
    return nodes[:node], links[:count]


@kernel
def _slacks(links: np.ndarray, nodes: int, width: float) -> tuple[np.ndarray, np.ndarray]:
    """Of the nodes and of the links, along the lattice's own paths: infinite beyond the width."""
    of_node, of_link = np.full(nodes, np.inf), np.full(len(links), np.inf)
    of_node[-1] = 0.0
    for i in range(len(links) - 1, -1, -1):
        link = links[i]
        lost = of_node[link.target] + link.loss
        if lost <= width:
            of_link[i], of_node[link.source] = lost, min(lost, of_node[link.source])
    return of_node, of_link


def best_links(
    graph: Graph,
    marks: Marks,
    scores: Scores,
    which: Int[np.ndarray, " batch"],
    tokens: int,
    beams: list[float],
    width: float,
) -> list[Links]:
    structure, sweep, width = graph.structure, Sweep(False, graph, scores, which, beams), float(width)
    tally, labels = marks.tally[sweep.numbers.incoming].astype(np.float64), marks.label.astype(np.int32)
    room = 4 * int(structure.arc_spans(which)[1].max()) + (1 << 16)

    def run(utterance: int, space: Workspace) -> Links:
        total, retried, stretches = sweep.run(utterance, space)
        if total == -math.inf:
            return Links.none()
        index, parts = sweep.graphs[utterance], []
        own = slice(*structure.first_state[index : index + 2])
        task, slack = (sweep.layout, sweep.weights, index), np.full(own.stop - own.start, np.inf)
        slack[-1] = 0.0
        for start, time in stretches:
            while time > start:
                time, count = _walk_back(*task, start, time, space.history, slack, width, steps := np.empty(room, STEP))
                parts.append(steps[:count].view(np.uint8))  # NumPy copies bytes far faster than records
        steps, states = np.concatenate(parts).view(STEP), (structure.pdf[own], labels[own])
        nodes, links = _pass_tokens(steps, sweep.layout.in_source, tally, *states, tokens, width)

        node_slack, link_slack = _slacks(links, len(nodes), width)
        numbers, kept = np.flatnonzero(node_slack < np.inf), link_slack < np.inf
        nodes, links = nodes[numbers], links[kept]
        source, target = (np.searchsorted(numbers, links[end]) for end in ("source", "target"))
        best, label = nodes["best"] + marks.due[own][nodes["state"]], marks.label[own][nodes["state"]]
        best[[0, -1]] = 0.0, total
        arriving = best[target] - links["loss"]
        return Links(nodes["time"], label, best, source, target, arriving, links["tally"], link_slack[kept], retried)

    return sweep.each(run)
