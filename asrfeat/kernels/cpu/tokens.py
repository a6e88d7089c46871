"""Token passing for one utterance: the loops behind the CPU forward-backward and beam search.

Only live states are touched. Time `t` is the moment after `t` frames. The arcs from state `s` into emitting states are
`first_arc[2s] : first_arc[2s + 1]`, and those into null states run on to `first_arc[2s + 2]`. Indices are unsigned where
they are hot, which spares Numba's test for a negative one.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from asrfeat.kernels.cpu.scorers import aligned, call_scorer, transpose
from asrfeat.kernels.cpu.simd import LANES
from asrfeat.kernels.cpu.threads import kernel

BELOW_ROUNDING = -37.0  # adding exp of less than this to 1 changes nothing in float64
NONE = -1


class Tokens(NamedTuple):
    """The states that survived, time after time: at each time the emitting ones, then the null ones by level."""

    count: int
    final: int  # the token of the final state at the last time, or NONE
    total: float
    first: np.ndarray  # where each time's tokens start (sums only)
    state: np.ndarray  # sums only
    score: np.ndarray  # sums only
    arriving: np.ndarray  # the score before the emission (sums only)
    arc: np.ndarray  # the best arc in (maxima only)
    previous: np.ndarray  # the token that it came from (maxima only)
    pruned: bool


@njit(error_model="numpy")
def _enlarged(array: np.ndarray, used: int, size: int) -> np.ndarray:
    larger = np.empty(size, array.dtype)
    for i in range(used):
        larger[i] = array[i]
    return larger


@njit(error_model="numpy")
def _collect(arc: np.ndarray, previous: np.ndarray, count: int, live: int) -> int:
    """Drop the tokens that none of the last `live` descends from, so that memory does not grow with the recording."""
    moved = np.zeros(count, np.int32)
    for token in range(count - 1, -1, -1):
        if token >= count - live or moved[token]:
            moved[token] = 1
            if previous[token] != NONE:
                moved[previous[token]] = 1
    kept = 0
    for token in range(count):
        if moved[token]:
            moved[token], arc[kept] = kept, arc[token]
            previous[kept] = NONE if previous[token] == NONE else moved[previous[token]]
            kept += 1
    return kept


@kernel
def forward(
    summing: bool,
    pdf: np.ndarray,
    level: np.ndarray,
    first_arc: np.ndarray,
    target: np.ndarray,
    weight: np.ndarray,
    values: np.ndarray,
    address: int,
    floats: np.ndarray,
    ints: np.ndarray,
    pdfs: int,
    scratch_size: int,
    beam: float,
) -> Tokens:
    """Sum or maximise. `values` is a table of scores if `address` is 0, and otherwise the features for that scorer."""
    frames, states, levels = len(values), len(pdf), level.max() + 1
    block, scratch = aligned(values.shape[1] * LANES if address else 0), aligned(scratch_size)
    cache, cached = aligned(pdfs * LANES if address else 0), np.full(pdfs, NONE, np.int32)

    # What has arrived at each state in this frame. A sum is held as `best + log(mass)`, to take one log a state.
    best, mass = np.full(states, -np.inf), np.empty(states)
    best_arc, best_from = np.empty(states, np.uint32), np.empty(states, np.int32)
    reached, reached_score = np.empty(states + 1, np.uint32), np.empty(states)
    waiting, next_waiting = np.full(levels, NONE, np.int32), np.empty(states, np.int32)  # null states, by level
    live, live_score = np.empty(states, np.uint32), np.empty(states)

    room = 2 * states + 16 * frames
    sum_room, max_room = (room, 0) if summing else (0, room)
    first = np.empty(frames + 2, np.int64)
    state_of, score_of, arriving_of = np.empty(sum_room, np.uint32), np.empty(sum_room), np.empty(sum_room)
    arc_of, previous_of = np.empty(max_room, np.uint32), np.empty(max_room, np.int32)

    best[0], mass[0], best_from[0] = 0.0, 1.0, NONE
    waiting[level[0]], next_waiting[0] = 0, NONE
    count = alive = 0
    final, total, pruned, fresh = NONE, -np.inf, False, True

    for t in range(frames + 1):
        if count + states > room:
            if not summing:
                count = _collect(arc_of, previous_of, count, alive)
            if 4 * (count + states) > room:
                room = 2 * room if summing else 4 * (count + states)
                if summing:
                    state_of, score_of = _enlarged(state_of, count, room), _enlarged(score_of, count, room)
                    arriving_of = _enlarged(arriving_of, count, room)
                else:
                    arc_of, previous_of = _enlarged(arc_of, count, room), _enlarged(previous_of, count, room)
        first[t] = count

        arrivals = 0
        for i in range(alive):
            s, score = live[i], live_score[i]
            for a in range(np.uint64(first_arc[2 * s]), np.uint64(first_arc[2 * s + 1])):
                d, new = np.uint32(target[a]), score + weight[a]
                old = best[d]
                reached[arrivals] = d
                arrivals += (old == -np.inf) & (new > old)
                if summing:
                    if new > old:
                        best[d] = new
                        mass[d] = 1.0 + mass[d] * np.exp(old - new) if old - new > BELOW_ROUNDING else 1.0
                    elif new - old > BELOW_ROUNDING:
                        mass[d] += np.exp(new - old)
                elif new > old or (new == old and a < best_arc[d]):
                    best[d], best_arc[d], best_from[d] = new, a, count - alive + i

        top, lane = -np.inf, (t - 1) % LANES
        if address and lane == 0:
            transpose(values, t - 1, block)
            fresh = True
        for i in range(arrivals):
            d = reached[i]
            p = np.uint32(pdf[d])
            if summing and mass[d] > 1.0:
                best[d] += np.log(mass[d])
            if address:
                if cached[p] != t - lane:
                    call_scorer(address, floats, ints, block, scratch, fresh, p, cache, p * LANES)
                    cached[p], fresh = t - lane, False
                reached_score[i] = best[d] + cache[np.uint64(p * LANES + lane)]
            else:
                reached_score[i] = best[d] + values[np.uint64(t - 1), p]
            top = max(top, reached_score[i])
        threshold = top - beam if t < frames else -np.inf

        # The survivors become tokens: the emitting states, then the null states that they lead to.
        alive = expanded = depth = 0
        for i in range(arrivals):
            d, score = reached[i], reached_score[i]
            live[alive], live_score[alive] = d, score
            if summing:
                state_of[count + alive], score_of[count + alive], arriving_of[count + alive] = d, score, best[d]
            else:
                arc_of[count + alive], previous_of[count + alive] = best_arc[d], best_from[d]
            alive += (score >= threshold) & (score > -np.inf)
            best[d] = -np.inf
        pruned |= alive < arrivals
        while True:
            for i in range(expanded, alive):
                s, score = live[i], live_score[i]
                for a in range(np.uint64(first_arc[2 * s + 1]), np.uint64(first_arc[2 * s + 2])):
                    d, new = np.uint32(target[a]), score + weight[a]
                    old = best[d]
                    if old == -np.inf and new > old:
                        next_waiting[d], waiting[level[d]] = waiting[level[d]], d
                    if summing:
                        if new > -np.inf:
                            best[d] = np.logaddexp(old, new)
                    elif new > old or (new == old and a < best_arc[d]):
                        best[d], best_arc[d], best_from[d] = new, a, count + i
            expanded = alive
            if depth == levels:
                break
            while waiting[depth] != NONE:
                d = np.uint32(waiting[depth])
                waiting[depth], score = next_waiting[d], best[d]
                best[d] = -np.inf
                if score < threshold:
                    pruned = True
                    continue
                live[alive], live_score[alive] = d, score
                if summing:
                    state_of[count + alive], score_of[count + alive], arriving_of[count + alive] = d, score, score
                else:
                    arc_of[count + alive], previous_of[count + alive] = best_arc[d], best_from[d]
                if t == frames and d == states - 1:
                    final, total = count + alive, score
                alive += 1
            depth += 1
        count += alive
    first[frames + 1] = count
    return Tokens(count, final, total, first, state_of, score_of, arriving_of, arc_of, previous_of, pruned)


@kernel
def backtrace(final: int, arc: np.ndarray, previous: np.ndarray) -> np.ndarray:
    steps, token = 0, final
    while previous[token] != NONE:
        steps, token = steps + 1, previous[token]
    arcs, token = np.empty(steps, np.int64), final
    for step in range(steps - 1, -1, -1):
        arcs[step], token = arc[token], previous[token]
    return arcs


@kernel
def backward(
    final: int,
    first: np.ndarray,
    state: np.ndarray,
    score: np.ndarray,
    arriving: np.ndarray,
    pdf: np.ndarray,
    first_arc: np.ndarray,
    target: np.ndarray,
    weight: np.ndarray,
    floor: float,
    first_frame: int,
    counts: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Pass occupancy back along each arc, in proportion to what the arc brought in on the way forward.

    This needs no emission scores, and does no arithmetic where the occupancy is nil, which is almost everywhere.
    It adds to the graph's arc `counts`, and returns the frames, pdfs and weights of the posteriors above `floor`.
    """
    frames, base = len(first) - 2, first_arc[0]
    dropped = floor * 1e-4  # what is dropped here is missing from every earlier frame too, so it must be far smaller
    occupancy, arrived = np.zeros(len(pdf)), np.empty(len(pdf))  # null states at time t, emitting ones at t + 1
    gamma, entries = np.empty(first[-1]), 0
    for t in range(frames, -1, -1):
        for token in range(first[t + 1] - 1, first[t] - 1, -1):
            s, total = state[token], 1.0 if token == final else 0.0
            for a in range(np.uint64(first_arc[2 * s]), np.uint64(first_arc[2 * s + 2])):
                d = np.uint32(target[a])
                if occupancy[d] > 0.0:
                    flow = occupancy[d] * np.exp(score[token] + weight[a] - arrived[d])
                    counts[np.int64(a) - base] += flow
                    total += flow
            gamma[token] = total if total > dropped else 0.0
            if pdf[s] < 0:
                occupancy[s], arrived[s] = gamma[token], arriving[token]
            else:
                entries += total > floor
        for token in range(first[t + 1], first[min(t + 2, frames + 1)]):
            occupancy[state[token]] = 0.0
        for token in range(first[t], first[t + 1]):
            s = state[token]
            occupancy[s], arrived[s] = gamma[token] if pdf[s] >= 0 else 0.0, arriving[token]

    rows, pdfs, weights, entry = np.empty(entries, np.int64), np.empty(entries, np.int64), np.empty(entries), 0
    for t in range(1, frames + 1):
        for token in range(first[t], first[t + 1]):
            if gamma[token] > floor and pdf[state[token]] >= 0:
                rows[entry], pdfs[entry], weights[entry] = first_frame + t - 1, pdf[state[token]], gamma[token]
                entry += 1
    return rows, pdfs, weights
