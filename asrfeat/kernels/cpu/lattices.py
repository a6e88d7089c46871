"""Token passing for lattices, over only the part of the trellis that can matter.

The Viterbi loop runs first. A walk back through its scores finds the steps that lie on some path within the lattice's
width of the best, and tokens are passed along those alone. No token that the lattice needs is lost, or kept by
mistake: one can only be displaced by a better token in the same state, which is then within the width too.

A step is an arc i -> j taken at one time. With alpha the Viterbi forward scores,

    loss(step) = max over the arcs k -> j of (alpha(k) + weight(k, j)) - (alpha(i) + weight(i, j))
    slack(i)   = min over the steps i -> j of (slack(j) + loss(step))    0 for the final state at the last time

so a state's slack is how far the best whole path through it is below the best of all.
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

    Returns the time reached and the number of steps, which are written the last first. Their arcs are numbered by place
    among the layout's incoming arcs.
    """
    low, high = layout.first_chunk[graph], layout.first_chunk[graph + 1]
    level = layout.level[low * CHUNK : high * CHUNK]
    first_in = layout.first_in[low * CHUNK :]
    in_source = layout.in_source
    in_weight = weights.incoming
    arcs = first_in[len(level)] - first_in[0]
    first, chunk_at, score_at = history
    slot_of = np.full(high - low, len(chunk_at))
    arriving = np.empty(arcs)
    active = np.empty(len(slack) + 1, np.int64)
    active_count = 0
    stage = np.empty(len(slack), np.int64)
    stage_slack = np.empty(len(slack))
    for s in range(len(slack)):
        if slack[s] < np.inf:
            active[active_count] = s
            active_count += 1

    count = 0
    row = NONE
    t = stop
    while t > start and count + arcs <= len(steps):
        # Take the deepest null states first. The emitting states (level -1) come last, and lead back to time t - 1.
        depth = -1
        stage_size = 0
        remaining = 0
        time = t
        for i in range(active_count):
            depth = max(depth, level[uint64(active[uint64(i)])])
        for i in range(active_count):
            s = active[uint64(i)]
            if level[uint64(s)] == depth:
                stage[uint64(stage_size)] = s
                stage_slack[uint64(stage_size)] = slack[uint64(s)]
                slack[uint64(s)] = np.inf
                stage_size += 1
            else:
                active[uint64(remaining)] = s
                remaining += 1
        active_count = remaining
        t -= depth < 0
        if row != t - start:
            row = t - start
            for slot in range(first[row], first[row + 1]):
                slot_of[uint64(chunk_at[uint64(slot)])] = slot
        row_end = first[row + 1]  # a slot at or past this is from a later time

        for i in range(stage_size):
            target = stage[uint64(i)]
            best = -np.inf
            arc = first_in[uint64(target)]
            degree = first_in[uint64(target + 1)] - first_in[uint64(target)]
            for k in range(degree):
                s = int64(in_source[uint64(arc + k)])
                slot = slot_of[uint64(s // CHUNK)]
                score = -np.inf
                if slot < row_end:
                    score = score_at[uint64(slot * CHUNK + s % CHUNK)] + in_weight[uint64(arc + k)]
                arriving[uint64(k)] = score
                best = max(best, score)
            for k in range(degree - 1, -1, -1):
                loss = best - arriving[uint64(k)]
                path_slack = stage_slack[uint64(i)] + loss
                if path_slack <= width and path_slack < np.inf:
                    s = int64(in_source[uint64(arc + k)])
                    step = steps[uint64(count)]
                    step.loss = loss
                    step.best = best
                    step.arc = arc + k
                    step.time = time
                    step.target = target
                    active[uint64(active_count)] = s
                    active_count += slack[uint64(s)] == np.inf  # the state is listed only if it is new
                    count += 1
                    slack[uint64(s)] = min(slack[uint64(s)], path_slack)
    return t, count


@njit(error_model="numpy", forceinline=True)
def _insert(
    pool: np.ndarray, at: int, held: int, max_tokens: int, loss: float, tally: float, node: int, label: int
) -> int:
    """Offer a token to the `held` tokens that are sorted from `pool[at]` on, and return how many there are now.

    At most `max_tokens` are kept, the best first, and no two have the same label.
    """
    k = 0
    while k < min(held, max_tokens - 1) and pool[uint64(at + k)].label != label:
        k += 1  # stops at the token with the same label, or at a free place, or at the last place
    if k == held or loss < pool[uint64(at + k)].loss:
        held = max(held, k + 1)
        while k > 0 and loss < pool[uint64(at + k - 1)].loss:
            pool[uint64(at + k)] = pool[uint64(at + k - 1)]
            k -= 1
        token = pool[uint64(at + k)]
        token.loss = loss
        token.tally = tally
        token.node = node
        token.label = label
    return held


@kernel
def _pass_tokens(
    steps: np.ndarray,
    source: np.ndarray,
    tally: np.ndarray,
    pdf: np.ndarray,
    label: np.ndarray,
    max_tokens: int,
    width: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Pass tokens along the steps, in order of time. The first node returned is the start, and the last is the end."""
    states = len(pdf)
    most_nodes = 2
    count = 0
    for i in range(len(steps)):
        most_nodes += label[uint64(steps[i].target)] != NO_LABEL
    nodes = np.empty(most_nodes, NODE)
    links = np.empty(most_nodes * max_tokens, LINK)
    # Each state has two lists of tokens, one for even times and one for odd times.
    pool = np.empty(2 * states * max_tokens, TOKEN)
    held = np.empty(2 * states, np.int64)
    nodes[0].best = 0.0
    nodes[0].time = 0
    nodes[0].state = 0
    node = 1
    held[0] = _insert(pool, 0, 0, max_tokens, 0.0, 0.0, 0, NO_LABEL)

    kept = 0
    for i in range(len(steps) - 1, -1, -1):
        step = steps[uint64(i)]
        target = int64(step.target)
        t = int64(step.time)
        arc = uint64(step.arc)
        source_time = t - (pdf[uint64(target)] >= 0)
        target_list = 2 * target + (t & 1)
        target_at = target_list * max_tokens
        source_list = 2 * source[arc] + (source_time & 1)
        for k in range(held[uint64(source_list)]):
            token = pool[uint64(source_list * max_tokens + k)]
            if token.loss + step.loss > width:
                break
            new_loss = token.loss + step.loss
            new_tally = token.tally + tally[arc]
            kept = _insert(pool, target_at, kept, max_tokens, new_loss, new_tally, token.node, token.label)
        if i > 0 and steps[uint64(i - 1)].target == target and steps[uint64(i - 1)].time == t:
            continue  # more steps lead into this state at this time
        if i == 0 or label[uint64(target)] != NO_LABEL:
            for k in range(kept):
                link = links[count + k]
                token = pool[target_at + k]
                link.loss = token.loss
                link.tally = token.tally
                link.source = token.node
                link.target = node
            nodes[node].best = step.best
            nodes[node].time = t
            nodes[node].state = target
            count += kept
            kept = _insert(pool, target_at, 0, max_tokens, 0.0, 0.0, node, label[uint64(target)])
            node += 1
        held[uint64(target_list)] = kept
        kept = 0
    return nodes[:node], links[:count]


@kernel
def _slacks(links: np.ndarray, nodes: int, width: float) -> tuple[np.ndarray, np.ndarray]:
    """The slack of each node and of each link, along the lattice's own paths. Beyond the width it is infinite."""
    node_slack = np.full(nodes, np.inf)
    link_slack = np.full(len(links), np.inf)
    node_slack[-1] = 0.0
    for i in range(len(links) - 1, -1, -1):
        link = links[i]
        slack = node_slack[link.target] + link.loss
        if slack <= width:
            link_slack[i] = slack
            node_slack[link.source] = min(slack, node_slack[link.source])
    return node_slack, link_slack


def best_links(
    graph: Graph,
    marks: Marks,
    scores: Scores,
    which: Int[np.ndarray, " batch"],
    tokens: int,
    beams: list[float],
    width: float,
) -> list[Links]:
    structure = graph.structure
    sweep = Sweep(False, graph, scores, which, beams)
    width = float(width)
    tally = marks.tally[sweep.numbers.incoming].astype(np.float64)
    labels = marks.label.astype(np.int32)
    most_steps = 4 * int(structure.arc_spans(which)[1].max()) + (1 << 16)

    def run(utterance: int, space: Workspace) -> Links:
        total, retried, stretches = sweep.run(utterance, space)
        if total == -math.inf:
            return Links.none()
        index = sweep.graphs[utterance]
        parts = []
        states = slice(*structure.first_state[index : index + 2])
        task = (sweep.layout, sweep.weights, index)
        slack = np.full(states.stop - states.start, np.inf)
        slack[-1] = 0.0
        for start, time in stretches:
            while time > start:
                steps = np.empty(most_steps, STEP)
                time, count = _walk_back(*task, start, time, space.history, slack, width, steps)
                parts.append(steps[:count].view(np.uint8))  # NumPy copies bytes far faster than records
        steps = np.concatenate(parts).view(STEP)
        pdf = structure.pdf[states]
        nodes, links = _pass_tokens(steps, sweep.layout.in_source, tally, pdf, labels[states], tokens, width)

        node_slack, link_slack = _slacks(links, len(nodes), width)
        numbers = np.flatnonzero(node_slack < np.inf)
        kept = link_slack < np.inf
        nodes = nodes[numbers]
        links = links[kept]
        source, target = (np.searchsorted(numbers, links[end]) for end in ("source", "target"))
        best = nodes["best"] + marks.due[states][nodes["state"]]
        label = marks.label[states][nodes["state"]]
        best[[0, -1]] = 0.0, total
        arriving = best[target] - links["loss"]
        return Links(nodes["time"], label, best, source, target, arriving, links["tally"], link_slack[kept], retried)

    return sweep.each(run)
