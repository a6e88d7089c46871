"""The two loops behind forward-backward and Viterbi search on the CPU, for one utterance.

Time t is the moment after t frames. With w(i, j) the probability of an arc, and p_t(j) the likelihood in state j of the
frame that ends at time t, the naive form is

    alpha_t(j) = p_t(j) * sum_i alpha(i) * w(i, j)                        p is 1 for a null state
    flow(i, j) = gamma_t(j) * alpha(i) * w(i, j) / sum_k alpha(k) * w(k, j)
    gamma(i)   = sum_j flow(i, j)                                         1 for the final state at the last time

where the source i is at time t - 1 if j emits, and at time t otherwise. gamma is a state's occupancy, and an arc's
count is the sum of its flows. Viterbi takes the maximum in place of the sum, and gives the best arc all the flow.

For example, take the graph start -> A -> B -> final, where A and B loop, and every arc but the first has w = 1/2:

    t   p(A)  p(B)   alpha: A   B      final    gamma: A   B
    1   0.8   0.2       0.8     0      0               1     0
    2   0.6   0.2       0.24    0.08   0.04            3/4   1/4
    3   0.1   0.5       0.012   0.08   0.04            0     1

The total is 0.04. At time 3, B is reached with 0.24 / 2 from A and 0.08 / 2 from itself, so its occupancy is divided
3 to 1. With a beam of 1, B is dropped at time 2, where it is log 3 below A, and the total is 0.03.

The forward loop works on the chunks of states (see `layout`) that are inside the beam, and keeps only their forward
scores, log alpha, in a `History`: no back-pointers and no emissions. The backward loop needs nothing else, and no beta.
It touches only the states with some occupancy, which are a few a frame.

In the inner loops, indices are cast to `uint64`, which saves Numba's test for a negative index.
"""

from typing import NamedTuple

import numpy as np
from numba import int64, njit, uint64

from asrfeat.kernels.cpu.layout import CHUNK, Layout, PerArc
from asrfeat.kernels.cpu.scorers import aligned, call_scorer, transpose
from asrfeat.kernels.cpu.simd import (
    LANES,
    above,
    at_least_or,
    gather64,
    load,
    log_sum64,
    lowest_bit,
    maximum,
    shift_in,
    splat64,
    store,
)
from asrfeat.kernels.cpu.threads import kernel
from asrfeat.kernels.values import BlockScorer

BELOW_ROUNDING = 37.0  # a term that is this far under another, in the log, changes nothing in float64
NONE = -1


class History(NamedTuple):
    """The forward scores of the chunks inside the beam, at a run of times. A slot holds one chunk at one time.

    Attributes:
        first: [rows + 1]. Row `r` is one time, and holds the slots `first[r] : first[r + 1]`.
        chunk: [slots], which of the graph's chunks is in each slot.
        score: [slots * CHUNK], their states' forward scores, with -inf for those outside the beam.
    """

    first: np.ndarray
    chunk: np.ndarray
    score: np.ndarray


@njit(error_model="numpy", forceinline=True)
def _merge(summing: bool, old: float, new: float) -> float:
    """The logaddexp of two scores or, for Viterbi, their maximum."""
    high = old if old > new else new
    if summing and abs(old - new) < BELOW_ROUNDING:
        return high + np.log(1.0 + np.exp(-abs(old - new)))
    return high


@kernel
def forward(
    summing: bool,
    layout: Layout,
    weights: PerArc,
    graph: int,
    values: np.ndarray,
    scorer: BlockScorer,
    beam: float,
    start: int,
    history: History,
) -> tuple[int, float, bool]:
    """Go on from row 0 of the history, which is time `start`, until the frames or the slots run out.

    Time -1 is an empty row. `values` is a table of scores if the scorer's address is 0, and otherwise features.
    Returns the last time that it reached, the final state's score then, and whether the beam dropped anything.
    """
    low, high = layout.first_chunk[graph], layout.first_chunk[graph + 1]
    states = slice(low * CHUNK, high * CHUNK)
    pdf = layout.pdf[states]
    level = layout.level[states]
    loop = weights.loop[states]
    step = weights.step[states]
    exits = layout.exits[low:high]
    first_far = layout.first_far[2 * low * CHUNK :]
    far_target = layout.far_target
    far_weight = weights.far
    first, chunk_at, score_at = history
    address, floats, ints, pdfs, scratch_size = scorer
    frames, columns = values.shape
    chunks = high - low
    levels = level.max() + 1

    # The latest forward scores, after a chunk of -inf, so that the first chunk has one before it.
    now = np.full((chunks + 1) * CHUNK, -np.inf)
    far_scores = np.full(chunks * CHUNK, -np.inf)  # what the far arcs have brought each state
    peak_lanes = np.empty(CHUNK)
    # The chunks that can be reached at this time, the last time at which each was listed, and its latest slot.
    reached = np.empty(chunks, np.int64)
    reached_at = np.full(chunks, -2)
    slot_of = np.full(chunks, NONE)
    # The null states that are yet to be visited: a linked list for each level.
    waiting = np.full(levels, NONE)
    next_waiting = np.empty(chunks * CHUNK, np.int64)
    # A scorer scores a pdf on a block of LANES frames at once, and `cache` keeps those scores.
    block = aligned(columns * LANES if address else 0)
    scratch = aligned(scratch_size)
    cache = aligned(pdfs * LANES)
    pdf_block = np.full(pdfs, NONE)  # the block on which each pdf was last scored
    chunk_block = np.full(chunks, NONE)  # the block on which each chunk last needed scores
    chunk_scored = np.zeros(chunks, np.int64)  # a bit for each of its lanes whose pdf is scored on that block
    loaded_block = NONE
    fresh = True

    log_zero = splat64(-np.inf)
    pruned = 0
    for slot in range(first[1]):
        store(now, (chunk_at[slot] + 1) * CHUNK, load(score_at, slot * CHUNK))

    t = start
    while t < frames and first[t - start + 1] + chunks <= len(chunk_at) and t - start + 2 < len(first):
        t += 1
        previous_begin = first[t - start - 1]
        begin = first[t - start]

        # List the chunks that can be reached, and follow the far arcs into emitting states.
        count = 0
        for slot in range(previous_begin, begin):
            chunk = int64(chunk_at[uint64(slot)])
            alive = above(load(score_at, slot * CHUNK), log_zero)
            steps_on = alive >> (CHUNK - 1) and chunk + 1 < chunks and step[uint64((chunk + 1) * CHUNK)] > -np.inf
            for neighbour in range(chunk, chunk + 1 + steps_on):
                if reached_at[uint64(neighbour)] != t:
                    reached_at[uint64(neighbour)] = t
                    reached[uint64(count)] = neighbour
                    count += 1
            leaving = alive & exits[uint64(chunk)]
            while leaving:
                state = chunk * CHUNK + lowest_bit(leaving)
                leaving &= leaving - 1
                score = now[uint64(state + CHUNK)]
                for arc in range(first_far[uint64(2 * state)], first_far[uint64(2 * state + 1)]):
                    target = int64(far_target[uint64(arc)])
                    arriving = score + far_weight[uint64(arc)]
                    far_scores[uint64(target)] = _merge(summing, far_scores[uint64(target)], arriving)
                    if reached_at[uint64(target // CHUNK)] != t:
                        reached_at[uint64(target // CHUNK)] = t
                        reached[uint64(count)] = target // CHUNK
                        count += 1

        # Consume a frame.
        if address and count and (t - 1) // LANES != loaded_block:
            loaded_block = (t - 1) // LANES
            fresh = True
            transpose(values, loaded_block * LANES, block)
        peak = log_zero
        for i in range(count):
            chunk = reached[uint64(i)]
            at = chunk * CHUNK
            here = load(now, at + CHUNK)
            looped = here + load(loop, at)
            stepped = shift_in(load(now, at), here) + load(step, at)
            far = load(far_scores, at)
            store(far_scores, at, log_zero)
            best = maximum(maximum(looped, stepped), far)
            if address:
                scored = chunk_scored[uint64(chunk)] if chunk_block[uint64(chunk)] == loaded_block else 0
                unscored = above(best, log_zero) & ~scored
                chunk_block[uint64(chunk)] = loaded_block
                chunk_scored[uint64(chunk)] = scored | unscored
                while unscored:
                    lane_pdf = int64(pdf[uint64(at + lowest_bit(unscored))])
                    unscored &= unscored - 1
                    if pdf_block[uint64(lane_pdf)] != loaded_block:
                        call_scorer(address, floats, ints, block, scratch, fresh, lane_pdf, cache, lane_pdf * LANES)
                        pdf_block[uint64(lane_pdf)] = loaded_block
                        fresh = False
                emission = gather64(cache, (t - 1) % LANES, LANES, pdf, at)
            else:
                emission = gather64(values, (t - 1) * columns, 1, pdf, at)
            scores = (log_sum64(looped, stepped, far) if summing else best) + emission
            store(score_at, (begin + i) * CHUNK, scores)
            peak = maximum(scores, peak)
        store(peak_lanes, 0, peak)
        threshold = -np.inf
        if t < frames:
            for lane in range(CHUNK):
                threshold = max(threshold, peak_lanes[lane] - beam)

        # Keep the chunks with a state in the beam.
        end = begin
        for i in range(count):
            chunk = reached[uint64(i)]
            scores = load(score_at, (begin + i) * CHUNK)
            kept = at_least_or(scores, splat64(threshold), log_zero)
            pruned |= above(scores, kept)
            store(now, (chunk + 1) * CHUNK, kept)
            if above(kept, log_zero):
                store(score_at, end * CHUNK, kept)
                chunk_at[uint64(end)] = chunk
                slot_of[uint64(chunk)] = end
                end += 1

        # Pass on to the null states: from the emitting ones, then from each null state in order of level.
        if t == 0:
            far_scores[0] = 0.0
            waiting[level[0]] = 0
            next_waiting[0] = NONE
        slot = begin - 1
        emitting_end = end
        leaving = 0
        depth = 0
        while depth < levels:
            if leaving:  # take the next emitting state of this slot that has arcs into null states
                state = int64(chunk_at[uint64(slot)]) * CHUNK + lowest_bit(leaving)
                leaving &= leaving - 1
            elif slot + 1 < emitting_end:  # go on to the next slot
                slot += 1
                alive = above(load(score_at, slot * CHUNK), log_zero)
                leaving = alive & (exits[uint64(chunk_at[uint64(slot)])] >> CHUNK)
                continue
            elif waiting[uint64(depth)] == NONE:  # go on to the next level
                depth += 1
                continue
            else:  # take a null state of this level, and record its score
                state = waiting[uint64(depth)]
                chunk = state // CHUNK
                score = far_scores[uint64(state)]
                waiting[uint64(depth)] = next_waiting[uint64(state)]
                far_scores[uint64(state)] = -np.inf
                if score < threshold:
                    pruned = 1
                    continue
                if slot_of[uint64(chunk)] < begin:
                    store(score_at, end * CHUNK, log_zero)
                    chunk_at[uint64(end)] = chunk
                    slot_of[uint64(chunk)] = end
                    end += 1
                now[uint64(state + CHUNK)] = score_at[uint64(slot_of[uint64(chunk)] * CHUNK + state % CHUNK)] = score
            score = now[uint64(state + CHUNK)]
            for arc in range(first_far[uint64(2 * state + 1)], first_far[uint64(2 * state + 2)]):
                target = int64(far_target[uint64(arc)])
                new = score + far_weight[uint64(arc)]
                old = far_scores[uint64(target)]
                if old == -np.inf and new > old:  # the first arrival puts the state on its level's list
                    target_level = uint64(level[uint64(target)])
                    next_waiting[uint64(target)] = waiting[target_level]
                    waiting[target_level] = target
                far_scores[uint64(target)] = _merge(summing, old, new)
        first[t - start + 1] = end
    return t, now[layout.final[graph] + CHUNK], pruned != 0


@kernel
def backward(
    summing: bool,
    layout: Layout,
    weights: PerArc,
    graph: int,
    start: int,
    stop: int,
    history: History,
    occupancy: np.ndarray,
    floor: float,
    counts: np.ndarray,
    found: np.ndarray,
    posterior: np.ndarray,
) -> int:
    """Carry `occupancy` [states] back from time `stop` to time `start`, and return how many entries it found.

    Summing, it adds to the graph's arc `counts`, and an entry is a (frame, pdf) in `found` with a `posterior` above
    `floor`. Maximising, an entry is an arc of the best path in `found[:, 0]`, the last first. Arcs are numbered by
    their place among the layout's incoming arcs.
    """
    low, high = layout.first_chunk[graph], layout.first_chunk[graph + 1]
    states = slice(low * CHUNK, high * CHUNK)
    pdf = layout.pdf[states]
    level = layout.level[states]
    first_in = layout.first_in[low * CHUNK :]
    in_source = layout.in_source
    in_weight = weights.incoming
    first, chunk_at, score_at = history
    # A flow that is dropped is missing from every earlier frame too, so the limit is far below the posteriors' floor.
    least_flow = floor * 1e-4
    widest_gap = -np.log(least_flow) if least_flow > 0 else np.inf  # below the best arc into a state

    slot_of = np.full(high - low, len(chunk_at))
    shares = np.empty(first_in[len(pdf)] - first_in[0])
    occupied = np.empty(len(pdf), np.int64)
    occupied_count = 0
    stage = np.empty(len(pdf), np.int64)
    stage_occupancy = np.empty(len(pdf))
    for state in range(len(occupancy)):
        if occupancy[state] > 0:
            occupied[occupied_count] = state
            occupied_count += 1

    entries = 0
    row = NONE
    t = stop
    while t > start:
        # Take the deepest null states first. The emitting states (level -1) come last, and lead back to time t - 1.
        depth = -1
        for i in range(occupied_count):
            depth = max(depth, level[uint64(occupied[uint64(i)])])
        stage_size = remaining = 0
        for i in range(occupied_count):
            state = occupied[uint64(i)]
            if level[uint64(state)] == depth:
                stage[uint64(stage_size)] = state
                stage_occupancy[uint64(stage_size)] = occupancy[uint64(state)]
                occupancy[uint64(state)] = 0.0
                stage_size += 1
            else:
                occupied[uint64(remaining)] = state
                remaining += 1
        occupied_count = remaining
        t -= depth < 0
        if row != t - start:
            row = t - start
            for slot in range(first[row], first[row + 1]):
                slot_of[uint64(chunk_at[uint64(slot)])] = slot
        row_end = first[row + 1]  # a slot at or past this is from a later time

        for i in range(stage_size):
            target = stage[uint64(i)]
            gamma = stage_occupancy[uint64(i)]
            if summing and depth < 0 and gamma > floor:
                found[entries, 0] = t
                found[entries, 1] = pdf[uint64(target)]
                posterior[entries] = gamma
                entries += 1
            first_arc = first_in[uint64(target)]
            degree = first_in[uint64(target + 1)] - first_in[uint64(target)]
            best = -np.inf
            winner = NONE
            for k in range(degree):
                state = int64(in_source[uint64(first_arc + k)])
                slot = slot_of[uint64(state // CHUNK)]
                arriving = -np.inf
                if slot < row_end:
                    arriving = score_at[uint64(slot * CHUNK + state % CHUNK)] + in_weight[uint64(first_arc + k)]
                shares[uint64(k)] = arriving
                if arriving > best:
                    best = arriving
                    winner = k
            if winner == NONE:  # the start state at time 0, which no path has entered
                continue
            total = 0.0
            for k in range(degree):
                gap = best - shares[uint64(k)]
                if k == winner:
                    shares[uint64(k)] = 1.0
                else:
                    shares[uint64(k)] = np.exp(-gap) if summing and gap < widest_gap else 0.0
                total += shares[uint64(k)]
            for k in range(degree):
                flow = gamma / total * shares[uint64(k)]
                if flow > least_flow:
                    state = int64(in_source[uint64(first_arc + k)])
                    if occupancy[uint64(state)] == 0:
                        occupied[uint64(occupied_count)] = state
                        occupied_count += 1
                    occupancy[uint64(state)] += flow
                    if summing:
                        counts[uint64(first_arc + k - first_in[0])] += flow
                    else:
                        found[entries, 0] = first_arc + k
                        entries += 1
    return entries
