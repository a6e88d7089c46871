"""The two loops behind forward-backward and Viterbi search on the CPU, for one utterance.

Time `t` is the moment after `t` frames. The forward loop works on the chunks of states (see `layout`) that are inside
the beam, and keeps only their scores: no back-pointers and no emissions. The backward loop starts from the final state
and divides each state's occupancy among the arcs that led to it, or gives it all to the best. It touches only states
with some occupancy, which are a few a frame.

Indices are made unsigned where they are hot, which spares Numba's test for a negative one.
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
    """The live chunks at a run of times. Row `r` holds the slots `first[r] : first[r + 1]`."""

    first: np.ndarray
    chunk: np.ndarray  # [slots]
    score: np.ndarray  # [slots * CHUNK]


@njit(error_model="numpy", forceinline=True)
def _merge(summing: bool, old: float, new: float) -> float:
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
    own = slice(low * CHUNK, high * CHUNK)
    pdf, level, loop, step = layout.pdf[own], layout.level[own], weights.loop[own], weights.step[own]
    exits, first_far = layout.exits[low:high], layout.first_far[2 * low * CHUNK :]
    far_target, far_weight = layout.far_target, weights.far
    first, chunk_at, score_at = history
    address, floats, ints, pdfs, scratch_size = scorer
    (frames, columns), chunks, levels = values.shape, high - low, level.max() + 1

    # `now` has a dead chunk in front, so that the first chunk has one before it. Far arcs deliver to the inbox.
    now, inbox, top_lanes = np.full((chunks + 1) * CHUNK, -np.inf), np.full(chunks * CHUNK, -np.inf), np.empty(CHUNK)
    due, due_at, slot_of = np.empty(chunks, np.int64), np.full(chunks, -2), np.full(chunks, NONE)
    waiting, next_waiting = np.full(levels, NONE), np.empty(chunks * CHUNK, np.int64)  # null states, by level
    block, scratch, cache = aligned(columns * LANES if address else 0), aligned(scratch_size), aligned(pdfs * LANES)
    pdf_block, chunk_block, chunk_scored = np.full(pdfs, NONE), np.full(chunks, NONE), np.zeros(chunks, np.int64)
    dead, pruned, loaded, fresh = splat64(-np.inf), 0, NONE, True
    for slot in range(first[1]):
        store(now, (chunk_at[slot] + 1) * CHUNK, load(score_at, slot * CHUNK))

    t = start
    while t < frames and first[t - start + 1] + chunks <= len(chunk_at) and t - start + 2 < len(first):
        t += 1
        before, begin = first[t - start - 1], first[t - start]

        # Which chunks can be reached, and what the far arcs bring them.
        count = 0
        for slot in range(before, begin):
            c = int64(chunk_at[uint64(slot)])
            alive = above(load(score_at, slot * CHUNK), dead)
            steps_on = alive >> (CHUNK - 1) and c + 1 < chunks and step[uint64((c + 1) * CHUNK)] > -np.inf
            for near in range(c, c + 1 + steps_on):
                if due_at[uint64(near)] != t:
                    due_at[uint64(near)], due[uint64(count)] = t, near
                    count += 1
            leaving = alive & exits[uint64(c)]
            while leaving:
                s = c * CHUNK + lowest_bit(leaving)
                leaving &= leaving - 1
                score = now[uint64(s + CHUNK)]
                for arc in range(first_far[uint64(2 * s)], first_far[uint64(2 * s + 1)]):
                    d = int64(far_target[uint64(arc)])
                    inbox[uint64(d)] = _merge(summing, inbox[uint64(d)], score + far_weight[uint64(arc)])
                    if due_at[uint64(d // CHUNK)] != t:
                        due_at[uint64(d // CHUNK)], due[uint64(count)] = t, d // CHUNK
                        count += 1

        # Consume a frame.
        if address and count and (t - 1) // LANES != loaded:
            loaded, fresh = (t - 1) // LANES, True
            transpose(values, loaded * LANES, block)
        top = dead
        for i in range(count):
            c = due[uint64(i)]
            at = c * CHUNK
            here = load(now, at + CHUNK)
            looped, stepped = here + load(loop, at), shift_in(load(now, at), here) + load(step, at)
            far = load(inbox, at)
            store(inbox, at, dead)
            best = maximum(maximum(looped, stepped), far)
            if address:
                scored = chunk_scored[uint64(c)] if chunk_block[uint64(c)] == loaded else 0
                unscored = above(best, dead) & ~scored
                chunk_block[uint64(c)], chunk_scored[uint64(c)] = loaded, scored | unscored
                while unscored:
                    p = int64(pdf[uint64(at + lowest_bit(unscored))])
                    unscored &= unscored - 1
                    if pdf_block[uint64(p)] != loaded:
                        call_scorer(address, floats, ints, block, scratch, fresh, p, cache, p * LANES)
                        pdf_block[uint64(p)], fresh = loaded, False
                emission = gather64(cache, (t - 1) % LANES, LANES, pdf, at)
            else:
                emission = gather64(values, (t - 1) * columns, 1, pdf, at)
            scores = (log_sum64(looped, stepped, far) if summing else best) + emission
            store(score_at, (begin + i) * CHUNK, scores)
            top = maximum(scores, top)
        store(top_lanes, 0, top)
        threshold = -np.inf
        if t < frames:
            for lane in range(CHUNK):
                threshold = max(threshold, top_lanes[lane] - beam)

        # Keep the chunks with a state in the beam.
        end = begin
        for i in range(count):
            c, scores = due[uint64(i)], load(score_at, (begin + i) * CHUNK)
            kept = at_least_or(scores, splat64(threshold), dead)
            pruned |= above(scores, kept)
            store(now, (c + 1) * CHUNK, kept)
            if above(kept, dead):
                store(score_at, end * CHUNK, kept)
                chunk_at[uint64(end)], slot_of[uint64(c)] = c, end
                end += 1

        # Pass on to the null states: from the emitting ones, then from each null state in order of level.
        if t == 0:
            inbox[0], waiting[level[0]], next_waiting[0] = 0.0, 0, NONE
        slot, emitting_end, leaving, depth = begin - 1, end, 0, 0
        while depth < levels:
            if leaving:
                s = int64(chunk_at[uint64(slot)]) * CHUNK + lowest_bit(leaving)
                leaving &= leaving - 1
            elif slot + 1 < emitting_end:
                slot += 1
                leaving = above(load(score_at, slot * CHUNK), dead) & (exits[uint64(chunk_at[uint64(slot)])] >> CHUNK)
                continue
            elif waiting[uint64(depth)] == NONE:
                depth += 1
                continue
            else:
                s = waiting[uint64(depth)]
                c, score = s // CHUNK, inbox[uint64(s)]
                waiting[uint64(depth)], inbox[uint64(s)] = next_waiting[uint64(s)], -np.inf
                if score < threshold:
                    pruned = 1
                    continue
                if slot_of[uint64(c)] < begin:
                    store(score_at, end * CHUNK, dead)
                    chunk_at[uint64(end)], slot_of[uint64(c)] = c, end
                    end += 1
                now[uint64(s + CHUNK)] = score_at[uint64(slot_of[uint64(c)] * CHUNK + s % CHUNK)] = score
            score = now[uint64(s + CHUNK)]
            for arc in range(first_far[uint64(2 * s + 1)], first_far[uint64(2 * s + 2)]):
                d, new = int64(far_target[uint64(arc)]), score + far_weight[uint64(arc)]
                old = inbox[uint64(d)]
                if old == -np.inf and new > old:
                    next_waiting[uint64(d)], waiting[uint64(level[uint64(d)])] = waiting[uint64(level[uint64(d)])], d
                inbox[uint64(d)] = _merge(summing, old, new)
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
    own = slice(low * CHUNK, high * CHUNK)
    pdf, level, first_in = layout.pdf[own], layout.level[own], layout.first_in[low * CHUNK :]
    in_source, in_weight = layout.in_source, weights.incoming
    first, chunk_at, score_at = history
    dropped = floor * 1e-4  # what is dropped here is missing from every earlier frame too, so it must be far smaller
    faint = -np.log(dropped) if dropped > 0 else np.inf

    slot_of, shares = np.full(high - low, len(chunk_at)), np.empty(first_in[len(pdf)] - first_in[0])
    occupied, size = np.empty(len(pdf), np.int64), 0
    taken, taken_occupancy = np.empty(len(pdf), np.int64), np.empty(len(pdf))
    for s in range(len(occupancy)):
        if occupancy[s] > 0:
            occupied[size], size = s, size + 1

    entries, row, t = 0, NONE, stop
    while t > start:
        # Take the deepest null states first. The emitting states (level -1) come last, and lead back to time t - 1.
        depth = -1
        for i in range(size):
            depth = max(depth, level[uint64(occupied[uint64(i)])])
        count = left = 0
        for i in range(size):
            s = occupied[uint64(i)]
            if level[uint64(s)] == depth:
                taken[uint64(count)], taken_occupancy[uint64(count)] = s, occupancy[uint64(s)]
                occupancy[uint64(s)], count = 0.0, count + 1
            else:
                occupied[uint64(left)], left = s, left + 1
        size, t = left, t - (depth < 0)
        if row != t - start:
            row = t - start
            for slot in range(first[row], first[row + 1]):
                slot_of[uint64(chunk_at[uint64(slot)])] = slot
        row_end = first[row + 1]  # a slot at or past this is from a later time

        for i in range(count):
            d, gamma = taken[uint64(i)], taken_occupancy[uint64(i)]
            if summing and depth < 0 and gamma > floor:
                found[entries, 0], found[entries, 1], posterior[entries] = t, pdf[uint64(d)], gamma
                entries += 1
            arcs, degree = first_in[uint64(d)], first_in[uint64(d + 1)] - first_in[uint64(d)]
            best, winner = -np.inf, NONE
            for k in range(degree):
                s = int64(in_source[uint64(arcs + k)])
                slot, arriving = slot_of[uint64(s // CHUNK)], -np.inf
                if slot < row_end:
                    arriving = score_at[uint64(slot * CHUNK + s % CHUNK)] + in_weight[uint64(arcs + k)]
                shares[uint64(k)] = arriving
                if arriving > best:
                    best, winner = arriving, k
            if winner == NONE:  # the start
                continue
            total = 0.0
            for k in range(degree):
                gap = best - shares[uint64(k)]
                shares[uint64(k)] = 1.0 if k == winner else np.exp(-gap) if summing and gap < faint else 0.0
                total += shares[uint64(k)]
            for k in range(degree):
                flow = gamma / total * shares[uint64(k)]
                if flow > dropped:
                    s = int64(in_source[uint64(arcs + k)])
                    if occupancy[uint64(s)] == 0:
                        occupied[uint64(size)], size = s, size + 1
                    occupancy[uint64(s)] += flow
                    if summing:
                        counts[uint64(arcs + k - first_in[0])] += flow
                    else:
                        found[entries, 0], entries = arcs + k, entries + 1
    return entries
