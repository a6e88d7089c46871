"""Viterbi beam search over the places, for one utterance.

A token is a place's HMM with a score and a record for each state. With a(i, j) the log transitions, a frame is

    score'(j) = max(entry + a(0, j), max_i score(i) + a(i, j)) + emission(j)
    exit      = max_i score'(i) + a(i, exit)
    entry'(q) = max over arcs p -> q of exit(p) + weight(p, q)

where a null place's exit is its entry, in the same frame. Scores are float32 and count from the last frame's best.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import float32, int64, uint64
from numba.extending import intrinsic

from asrfeat.kernels.cpu.ngrams import helper
from asrfeat.kernels.cpu.scorers import aligned, call_scorer, transpose
from asrfeat.kernels.cpu.simd import LANES
from asrfeat.kernels.cpu.threads import kernel
from asrfeat.kernels.cpu.words.places import Places, Task, expand, find_place
from asrfeat.kernels.cpu.words.trace import EDGE, MEETING, Trace, thin
from asrfeat.kernels.cpu.words.tree import FINAL, NONE, START, Hmms
from asrfeat.kernels.values import BlockScorer

WHOLE, PARTIAL, NO_PATH, FEW_TOKENS, FEW_PLACES, FEW_RECORDS = range(6)
LIVE, FREE, RECORDS = range(3)  # the counters
DEAD, LOWEST = np.float32(-np.inf), np.float32(-1e30)
MARGIN = 0.1  # of the beam, which a token must have in hand to enter a phone; the others would mostly die at once
LEVELS, BINS = 8, 512
TOKEN = np.dtype([("place", "i4"), ("model", "i4"), ("entry", "f4"), ("origin", "i4"), ("block", "i4"), ("next", "i4")])
STATE = np.dtype([("score", "f4"), ("origin", "i4")])
EXIT = np.dtype([("place", "i4"), ("score", "f4"), ("origin", "i4"), ("best", "f4")])


class Pruning(NamedTuple):
    beam: float
    most: int  # tokens that outlive a frame
    width: float  # of the lattice


class Pool(NamedTuple):
    token: np.ndarray
    state: np.ndarray  # [tokens + 1, states]; the last row is scratch
    live: np.ndarray  # the tokens of HMMs, oldest first
    free: np.ndarray
    exit: np.ndarray
    queue: np.ndarray  # [levels, 2]: the first and the last waiting token of a null place, linked by `next`
    used: np.ndarray  # the counters

    @staticmethod
    def empty(size: int, states: int) -> "Pool":
        live, free = np.empty((2, size), np.int32)
        token, state, exits = np.empty(size, TOKEN), np.empty((size + 1, states), STATE), np.empty(size, EXIT)
        return Pool(token, state, live, free, exits, np.empty((LEVELS, 2), np.int64), np.empty(3, np.int64))


class Frame(NamedTuple):
    """Emissions on demand: pdf `p` is scored in `cache[p * LANES :]` if `scored[p]` is the current block."""

    scorer: BlockScorer
    block: np.ndarray
    scratch: np.ndarray
    cache: np.ndarray
    scored: np.ndarray  # its last entry is the block that the scorer saw last


@helper
def _score_block(frame: Frame, pdf: int, block: int) -> None:
    address, floats, ints = frame.scorer[:3]
    fresh = frame.scored[-1] != block
    call_scorer(address, floats, ints, frame.block, frame.scratch, fresh, pdf, frame.cache, pdf * LANES)
    frame.scored[pdf] = frame.scored[-1] = block


@intrinsic
def _choose(_: Any, condition: Any, a: Any, b: Any) -> Any:
    """`a if condition else b`, with no branch: the processor could not guess these."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        chosen = builder.select(*values)
        chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
        return chosen

    return a(condition, a, a), generate


@helper
def _consume(hmms: Hmms, pool: Pool, frame: Frame, t: int, shift: np.float32) -> np.float32:
    """Move every token on by frame `t`, and give the best score."""
    tokens, states, table, logs, cache, scored = (
        pool.token,
        pool.state,
        hmms.table,
        hmms.logs,
        frame.cache,
        frame.scored,
    )
    block, lane, stride = (t // LANES, t % LANES, LANES) if frame.scorer.address else (NONE, 0, 1)
    top, size, spare = DEAD, states.shape[1], len(tokens)
    for position in range(pool.used[LIVE]):
        at = uint64(pool.live[uint64(position)])
        token = tokens[at]
        model, best, leaves, leaving = uint64(token.model), DEAD, DEAD, token.origin
        matrix = uint64(table[model, 0])
        if token.block != block:
            token.block = block
            for j in range(size):
                if scored[uint64(table[model, j + 1])] != block:
                    _score_block(frame, int64(table[model, j + 1]), block)
        if hmms.chain[matrix]:
            leaves = token.entry + logs[matrix, 0, 0]
            for j in range(3):
                own = states[at, j]
                old, origin = own.score, own.origin
                stays, emission = old + logs[matrix, j + 1, j], cache[uint64(table[model, j + 1] * stride + lane)]
                score = _choose(stays >= leaves, stays, leaves) + (emission - shift)
                own.score, own.origin = score, _choose(stays >= leaves, origin, leaving)
                best, leaves, leaving = _choose(score > best, score, best), old + logs[matrix, j + 1, j + 1], origin
            leaves, leaving = states[at, 2].score + logs[matrix, 3, size], states[at, 2].origin
        else:
            for j in range(size):
                states[spare, j] = states[at, j]
            for j in range(size):
                score, origin = token.entry + logs[matrix, 0, j], token.origin
                for i in range(size):
                    rival = states[spare, i].score + logs[matrix, i + 1, j]
                    if rival >= score:
                        score, origin = rival, states[spare, i].origin
                own, score = states[at, j], score + (cache[uint64(table[model, j + 1] * stride + lane)] - shift)
                own.score, own.origin, best = score, origin, _choose(score > best, score, best)
                if score + logs[matrix, j + 1, size] > leaves:
                    leaves, leaving = score + logs[matrix, j + 1, size], origin
        outcome = pool.exit[uint64(position)]
        outcome.place, outcome.score, outcome.origin, outcome.best = token.place, leaves, leaving, best
        token.entry, top = DEAD, _choose(best > top, best, top)
    return top


@helper
def _threshold(pool: Pool, top: np.float32, pruning: Pruning, bins: np.ndarray) -> np.float32:
    """The beam's, or a higher one that leaves about the most tokens that are allowed."""
    threshold, count = max(float32(top - pruning.beam), LOWEST), pool.used[LIVE]
    if count <= pruning.most:
        return threshold
    worst = threshold if threshold > LOWEST else top
    for position in range(count if threshold == LOWEST else 0):
        worst = min(worst, pool.exit[position].best) if pool.exit[position].best > DEAD else worst
    scale, bins[:] = float32((BINS - 2) / (top - worst + 1e-6)), 0
    for position in range(count):
        behind = (top - pool.exit[uint64(position)].best) * scale
        bins[uint64(_choose(behind < BINS - 1, behind, float32(BINS - 1)))] += 1
    for edge in range(1, BINS - 1):
        bins[edge] += bins[edge - 1]
        if bins[edge] > pruning.most:
            return top - float32(edge) / scale
    return threshold


@helper
def _prune(places: Places, pool: Pool, threshold: np.float32, onward: np.float32) -> int:
    """Free the tokens under the threshold, keep the exits that reach `onward`, and give how many those are."""
    kept, exits, free = 0, 0, pool.used[FREE]
    for position in range(pool.used[LIVE]):
        at, own, new = pool.live[uint64(position)], pool.exit[uint64(position)], pool.exit[uint64(exits)]
        pool.live[uint64(kept)] = pool.free[uint64(free)] = at
        kept, free = kept + (own.best >= threshold), free + (not own.best >= threshold)
        new.place, new.score, new.origin, exits = own.place, own.score, own.origin, exits + (own.score >= onward)
    for position in range(pool.used[FREE], free):
        places.place[uint64(pool.token[uint64(pool.free[uint64(position)])].place)].token = NONE
    pool.used[LIVE], pool.used[FREE] = kept, free
    return exits


@helper
def _pass_on(
    task: Task,
    places: Places,
    pool: Pool,
    trace: Trace,
    exits: int,
    threshold: np.float32,
    width: float,
    now: tuple[int, float, bool],
) -> int:
    """From the exits along the arcs, and on through the null places by level. Gives WHOLE, or what ran out.

    `now` is the time, what scores count from, and whether the utterance ends here. If so, only the ways to the final
    place are taken, and its token becomes the last record.
    """
    (time, offset, last), tree, tokens, records = now, task.tree, pool.token, trace.record
    (live, free, recorded), level, done = (pool.used[LIVE], pool.used[FREE], pool.used[RECORDS]), 1, 0
    pool.queue[:] = NONE
    while level < LEVELS:
        if done < exits:
            leaving, done = pool.exit[uint64(done)], done + 1
            number, score, origin, from_hmm = leaving.place, leaving.score, leaving.origin, True
        elif pool.queue[level, 0] != NONE:
            at = pool.queue[level, 0]
            token, pool.free[uint64(free)], free = tokens[uint64(at)], at, free + 1
            number, score, origin, from_hmm = token.place, token.entry, token.origin, False
            pool.queue[level, 0], places.place[uint64(number)].token = token.next, NONE
        else:
            level += 1
            continue
        place = places.place[uint64(number)]
        if place.arcs == NONE and not expand(task, places, number):
            return FEW_PLACES
        if recorded + place.arcs + 2 > len(records):
            return FEW_RECORDS
        ending = last and place.node == FINAL
        if ending or (
            from_hmm
            and place.word != NONE
            and place.arcs > 0
            and score + places.arc[uint64(place.first)].weight >= threshold
        ):
            new = records[uint64(recorded)]
            new.word, new.time, new.state, new.back, new.score = place.word, time, place.state, origin, offset + score
            origin, recorded = np.int32(recorded), recorded + 1

        for own in range(place.first, place.first + place.arcs):
            arc = places.arc[uint64(own)]
            arriving = score + arc.weight
            if arriving < threshold:
                break
            if last and (tree.level[arc.node] == 0 or tree.first_range[arc.node + 1] > tree.first_range[arc.node]):
                continue
            if arc.place == NONE:
                word = place.word if tree.ends[arc.node] else tree.names[arc.node]
                arc.place = find_place(tree, places, int64(arc.state), int64(arc.node), int64(word), arc.paid)
                if arc.place == NONE:
                    return FEW_PLACES
            target = places.place[uint64(arc.place)]
            if target.token == NONE:
                if free == 0:
                    return FEW_TOKENS
                free -= 1
                target.token = at = pool.free[uint64(free)]
                token = tokens[uint64(at)]
                token.place, token.model, token.entry, token.origin = arc.place, target.model, arriving, origin
                if target.model >= 0:
                    pool.live[uint64(live)], live, token.block = at, live + 1, NONE
                    for j in range(pool.state.shape[1]):
                        pool.state[uint64(at), j].score = DEAD
                else:
                    queue = uint64(-target.model)
                    if pool.queue[queue, 0] == NONE:
                        pool.queue[queue, 0] = at
                    else:
                        tokens[uint64(pool.queue[queue, 1])].next = at
                    pool.queue[queue, 1], token.next = at, NONE
                continue
            token = tokens[uint64(target.token)]
            wins = arriving > token.entry
            if abs(arriving - token.entry) < width and token.origin != origin:
                new = records[uint64(recorded)]
                new.word, new.score = MEETING, abs(arriving - token.entry)
                new.back, new.other = (origin, token.origin) if wins else (token.origin, origin)
                token.origin, recorded = recorded, recorded + 1
            elif wins:
                token.origin = origin
            if wins:
                token.entry = arriving
    pool.used[LIVE], pool.used[FREE], pool.used[RECORDS] = live, free, recorded
    return WHOLE


@helper
def _needed(trace: Trace, record: int, renumbering: bool) -> int:
    if renumbering:
        return trace.record[record].new
    trace.slack[record] = 0
    return record


@helper
def _collect(pool: Pool, trace: Trace, width: float) -> None:
    """Drop the records that no live token can need."""
    trace.slack[: pool.used[RECORDS]] = np.inf
    for renumbering in (False, True):
        for at in pool.live[: pool.used[LIVE]]:
            token = pool.token[at]
            if token.entry > DEAD:
                token.origin = _needed(trace, token.origin, renumbering)
            for own in pool.state[at]:
                if own.score > DEAD:
                    own.origin = _needed(trace, own.origin, renumbering)
        if not renumbering:
            pool.used[RECORDS] = thin(trace, pool.used[RECORDS], width)


@kernel
def _forget(task: Task, places: Places, pool: Pool) -> None:
    """Start the places again, with those that hold a token."""
    live = pool.live[: pool.used[LIVE]]
    held = np.empty(len(live), places.place.dtype)
    for position, at in enumerate(live):
        held[position] = places.place[pool.token[at].place]
    places.hashed[:], places.used[:] = NONE, 0
    for position, at in enumerate(live):
        old = held[position]
        number = find_place(task.tree, places, int64(old.state), int64(old.node), int64(old.word), old.paid)
        pool.token[at].place, places.place[number].token = number, at


@kernel
def search(
    task: Task,
    hmms: Hmms,
    values: np.ndarray,
    scorer: BlockScorer,
    pruning: Pruning,
    places: Places,
    pool: Pool,
    trace: Trace,
) -> int:
    """Leave the utterance's thinned trace, and say how it went. The places may be those of earlier utterances.

    `values` is a table of scores if the scorer's address is 0, and otherwise features. If pruning has left no whole
    path, the result is PARTIAL: the best token's finished words.
    """
    frames, columns = values.shape
    pdfs = scorer.pdfs if scorer.address else columns
    cache, scored = aligned(pdfs * LANES), np.full(pdfs + 1, NONE)
    frame, bins = (
        Frame(scorer, aligned(columns * LANES), aligned(scorer.scratch), cache, scored),
        np.empty(BINS, np.int32),
    )
    width, size = min(pruning.width, -LOWEST), len(pool.token)
    pool.free[:], pool.used[:] = np.arange(size - 1, -1, -1), (0, size, 1)
    first, start = trace.record[0], pool.exit[0]
    first.word, first.time, first.state, first.back, first.score = EDGE, 0, task.grams.start, 0, 0.0
    start.place, start.score, start.origin = (
        find_place(task.tree, places, task.grams.start, START, NONE, float32(0)),
        0,
        0,
    )
    if start.place == NONE:
        return FEW_PLACES

    exits, top, threshold, offset, pruned = 1, float32(0), LOWEST, 0.0, False
    for t in range(frames + 1):
        status = _pass_on(task, places, pool, trace, exits, threshold, width, (t, offset, t == frames))
        if status != WHOLE:
            return status
        if t == frames:
            break
        if pool.used[RECORDS] > 0.7 * len(trace.record):
            _collect(pool, trace, width)
            if pool.used[RECORDS] > 0.4 * len(trace.record):
                return FEW_RECORDS
        if places.used[0] > 0.7 * len(places.place) or places.used[1] > 0.7 * len(places.arc):
            _forget(task, places, pool)
        if not scorer.address:
            cache[:columns] = values[t]
        elif t % LANES == 0:
            transpose(values, t, frame.block)
        offset, top = offset + top, _consume(hmms, pool, frame, t, top)
        threshold = _threshold(pool, top, pruning, bins) if t + 1 < frames else LOWEST
        pruned, onward = pruned or bool(threshold > LOWEST), threshold
        if threshold > LOWEST:
            onward = float32(threshold + MARGIN * (top - threshold))
        exits, threshold = _prune(places, pool, threshold, onward), onward
        top = top if top > DEAD else float32(0)

    count, best, origin = pool.used[RECORDS], DEAD, NONE
    for at in pool.live[: pool.used[LIVE]]:
        places.place[pool.token[at].place].token = NONE
        for own in pool.state[at]:
            if own.score > best:
                best, origin = own.score, own.origin
    status = WHOLE if count > 1 and trace.record[count - 1].word == EDGE else PARTIAL
    if status == PARTIAL:
        if origin == NONE or not pruned:
            return NO_PATH
        last, count = trace.record[count], count + 1
        last.word, last.time, last.back, last.score = EDGE, frames, origin, offset + best
    trace.slack[: count - 1], trace.slack[count - 1] = np.inf, 0
    pool.used[RECORDS] = thin(trace, count, width)
    return status
