"""One frame of the Viterbi beam search over places. `search.py` puts the frames together.

Notation
    place       a node of the prefix tree in one state of the language model (see `places.py`)
    token       a place that is inside the beam. It has a score and an origin for each state of the place's HMM
    origin      the record that the best path into a state has left last (see `trace.py`)
    a(i, j)     the HMM's log transition from state i to state j, where 0 is the entry

A frame takes three steps.

    consume     score'(j) = max(entry + a(0, j), max_i score(i) + a(i, j)) + emission(j)
                exit      = max_i score'(i) + a(i, exit)
    prune       drop each token whose best state is under the threshold
    pass on     entry'(q) = max over the arcs p -> q of exit(p) + weight(p, q)

A null place consumes no frame: its exit is its entry, in the same frame. Null places are visited by level, so each has
all its arrivals before it is left. Scores are float32, and count from the best score of the frame before.

Example. A phone has one state, which stays or leaves with log probability -1. Its token has the score -2, and the
entry -1. If the frame's emission is -3, then score' = max(-1 + 0, -2 - 1) - 3 = -4, with the entry's origin, and
exit = -5. An arc of weight -2 then offers -7 as the entry of the next phone.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import float32, int64, uint64
from numba.extending import intrinsic

from asrfeat.kernels.cpu.ngrams import helper
from asrfeat.kernels.cpu.scorers import call_scorer
from asrfeat.kernels.cpu.simd import LANES
from asrfeat.kernels.cpu.words.places import Places, Task, expand, find_place
from asrfeat.kernels.cpu.words.trace import MEETING, PHONE, Trace, word_history
from asrfeat.kernels.cpu.words.tree import FINAL, NONE, Hmms
from asrfeat.kernels.values import BlockScorer

DONE, FEW_TOKENS, FEW_PLACES, FEW_RECORDS = range(4)  # how a step ended: it is complete, or a table must grow first
LIVE, FREE, RECORDS, EXITS, EXITS_PASSED = range(5)  # the counters
DEAD = np.float32(-np.inf)
LOWEST = np.float32(-1e30)  # the threshold that prunes nothing
LEVELS = 8  # of null places
BINS = 512  # of the histogram that limits the number of tokens
TOKEN = np.dtype([("place", "i4"), ("model", "i4"), ("entry", "f4"), ("origin", "i4"), ("block", "i4"), ("next", "i4")])
STATE = np.dtype([("score", "f4"), ("origin", "i4")])
EXIT = np.dtype([("place", "i4"), ("score", "f4"), ("origin", "i4"), ("best", "f4")])


class Pruning(NamedTuple):
    beam: float
    max_active: int  # tokens that outlive a frame
    width: float  # of the lattice
    keeps_phones: bool  # whether the end of each phone leaves a record


class Pool(NamedTuple):
    """The tokens. Those that are not in use are listed in `free`."""

    token: np.ndarray
    state: np.ndarray  # [tokens + 1, states]; the last row is scratch
    live: np.ndarray  # the tokens of HMMs, oldest first
    free: np.ndarray
    exit: np.ndarray
    queue: np.ndarray  # [levels, 2]: the first and the last waiting token of a null place, linked by `next`
    used: np.ndarray  # the counters

    @staticmethod
    def empty(size: int, states: int) -> "Pool":
        return Pool(
            token=np.empty(size, TOKEN),
            state=np.empty((size + 1, states), STATE),
            live=np.empty(size, np.int32),
            free=np.empty(size, np.int32),
            exit=np.empty(size, EXIT),
            queue=np.empty((LEVELS, 2), np.int64),
            used=np.empty(5, np.int64),
        )

    def doubled(self) -> "Pool":
        """With the same tokens, and as many free ones again."""
        size = len(self.token)
        larger = Pool.empty(2 * size, self.state.shape[1])
        for new, old in zip(larger, self, strict=True):
            new[: len(old)] = old
        larger.free[self.used[FREE] :][:size] = np.arange(size, 2 * size)
        larger.used[FREE] += size
        return larger


class Emissions(NamedTuple):
    """Scores on demand: pdf `p` is scored in `cache[p * LANES :]` if `scored[p]` is the current block of frames."""

    scorer: BlockScorer
    block: np.ndarray
    scratch: np.ndarray
    cache: np.ndarray
    scored: np.ndarray  # its last entry is the block that the scorer saw last


@helper
def _score_block(emissions: Emissions, pdf: int, block: int) -> None:
    address, floats, ints = emissions.scorer[:3]
    fresh = emissions.scored[-1] != block
    call_scorer(address, floats, ints, emissions.block, emissions.scratch, fresh, pdf, emissions.cache, pdf * LANES)
    emissions.scored[pdf] = emissions.scored[-1] = block


@intrinsic
def _choose(_: Any, condition: Any, a: Any, b: Any) -> Any:
    """`a if condition else b`, with no branch: the processor could not guess these."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        chosen = builder.select(*values)
        chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
        return chosen

    return a(condition, a, a), generate


@helper
def consume(hmms: Hmms, pool: Pool, emissions: Emissions, block: int, lane: int, shift: np.float32) -> np.float32:
    """Move every token on by one frame, take `shift` from its scores, and give the best score.

    With a table of scores, `block` is NONE and the cache holds the frame's row.
    """
    states, table, logs = pool.state, hmms.table, hmms.logs
    cache, scored = emissions.cache, emissions.scored
    stride = LANES if emissions.scorer.address else 1
    size = states.shape[1]
    scratch_row = len(pool.token)
    frame_best = DEAD
    for position in range(pool.used[LIVE]):
        at = uint64(pool.live[uint64(position)])
        token = pool.token[at]
        model = uint64(token.model)
        matrix = uint64(table[model, 0])
        best, onward, onward_origin = DEAD, DEAD, token.origin
        if token.block != block:
            token.block = block
            for j in range(size):
                if scored[uint64(table[model, j + 1])] != block:
                    _score_block(emissions, int64(table[model, j + 1]), block)
        if hmms.chain[matrix]:  # each state is reached only from itself and from the one before
            onward = token.entry + logs[matrix, 0, 0]
            for j in range(3):
                state = states[at, j]
                old, origin = state.score, state.origin
                staying = old + logs[matrix, j + 1, j]
                emission = cache[uint64(table[model, j + 1] * stride + lane)]
                score = _choose(staying >= onward, staying, onward) + (emission - shift)
                state.score = score
                state.origin = _choose(staying >= onward, origin, onward_origin)
                best = _choose(score > best, score, best)
                onward, onward_origin = old + logs[matrix, j + 1, j + 1], origin
            onward, onward_origin = states[at, 2].score + logs[matrix, 3, size], states[at, 2].origin
        else:
            for j in range(size):
                states[scratch_row, j] = states[at, j]
            for j in range(size):
                score, origin = token.entry + logs[matrix, 0, j], token.origin
                for i in range(size):
                    rival = states[scratch_row, i].score + logs[matrix, i + 1, j]
                    if rival >= score:
                        score, origin = rival, states[scratch_row, i].origin
                score += cache[uint64(table[model, j + 1] * stride + lane)] - shift
                state = states[at, j]
                state.score, state.origin = score, origin
                best = _choose(score > best, score, best)
                if score + logs[matrix, j + 1, size] > onward:
                    onward, onward_origin = score + logs[matrix, j + 1, size], origin
        outcome = pool.exit[uint64(position)]
        outcome.place, outcome.score, outcome.origin, outcome.best = token.place, onward, onward_origin, best
        token.entry = DEAD
        frame_best = _choose(best > frame_best, best, frame_best)
    return frame_best


@helper
def pruning_threshold(pool: Pool, frame_best: np.float32, pruning: Pruning, bins: np.ndarray) -> np.float32:
    """The beam's threshold, or a higher one that leaves about `max_active` tokens."""
    threshold = max(float32(frame_best - pruning.beam), LOWEST)
    count = pool.used[LIVE]
    if count <= pruning.max_active:
        return threshold
    worst = threshold if threshold > LOWEST else frame_best
    for position in range(count if threshold == LOWEST else 0):
        worst = min(worst, pool.exit[position].best) if pool.exit[position].best > DEAD else worst
    bins_a_nat = float32((BINS - 2) / (frame_best - worst + 1e-6))
    bins[:] = 0
    for position in range(count):
        behind = (frame_best - pool.exit[uint64(position)].best) * bins_a_nat
        bins[uint64(_choose(behind < BINS - 1, behind, float32(BINS - 1)))] += 1
    for edge in range(1, BINS - 1):
        bins[edge] += bins[edge - 1]
        if bins[edge] > pruning.max_active:
            return frame_best - float32(edge) / bins_a_nat
    return threshold


@helper
def prune(places: Places, pool: Pool, threshold: np.float32, exit_threshold: np.float32) -> None:
    """Free the tokens under the threshold, and move the exits that reach theirs to the front, for `pass_on`."""
    kept, exits, free = 0, 0, pool.used[FREE]
    for position in range(pool.used[LIVE]):
        # Each token is written to both lists, and only one list's count moves on. That spares a branch.
        at = pool.live[uint64(position)]
        outcome = pool.exit[uint64(position)]
        pool.live[uint64(kept)] = pool.free[uint64(free)] = at
        kept += outcome.best >= threshold
        free += not outcome.best >= threshold
        moved = pool.exit[uint64(exits)]
        moved.place, moved.score, moved.origin = outcome.place, outcome.score, outcome.origin
        exits += outcome.score >= exit_threshold
    for position in range(pool.used[FREE], free):
        places.place[uint64(pool.token[uint64(pool.free[uint64(position)])].place)].token = NONE
    pool.used[LIVE], pool.used[FREE], pool.used[EXITS], pool.used[EXITS_PASSED] = kept, free, exits, 0
    pool.queue[:] = NONE


class Moment(NamedTuple):
    """The instant between two frames at which tokens are passed on."""

    time: int  # frames consumed
    offset: float  # what the scores count from
    threshold: np.float32
    is_last: bool  # then only the ways to the final place are taken, and its token becomes the last record


@helper
def pass_on(task: Task, pruning: Pruning, places: Places, pool: Pool, trace: Trace, now: Moment) -> int:
    """From the exits along the arcs, and on through the null places by level.

    A place is left only if the tables have room for all that its arcs may need. If not, the result says which table
    must grow, and the next call goes on from that place.
    """
    tree, tokens, records = task.tree, pool.token, trace.record
    live, free, recorded = pool.used[LIVE], pool.used[FREE], pool.used[RECORDS]
    exits, passed = pool.used[EXITS], pool.used[EXITS_PASSED]
    threshold, width = now.threshold, pruning.width
    level, status = 1, DONE
    while level < LEVELS:
        from_hmm = passed < exits
        at = NONE
        if from_hmm:
            leaving = pool.exit[uint64(passed)]
            number, score, origin = leaving.place, leaving.score, leaving.origin
        elif pool.queue[level, 0] != NONE:
            at = pool.queue[level, 0]
            token = tokens[uint64(at)]
            number, score, origin = token.place, token.entry, token.origin
        else:
            level += 1
            continue

        place = places.place[uint64(number)]
        if (place.arcs == NONE and not expand(task, places, number)) or places.used[0] + place.arcs > len(places.place):
            status = FEW_PLACES
        elif free < place.arcs:
            status = FEW_TOKENS
        elif recorded + place.arcs + 2 > len(records):
            status = FEW_RECORDS
        if status != DONE:
            break
        if from_hmm:
            passed += 1
        else:
            pool.queue[level, 0] = tokens[uint64(at)].next
            place.token = NONE
            pool.free[uint64(free)] = at
            free += 1

        goes_on = from_hmm and place.arcs > 0 and score + places.arc[uint64(place.first)].weight >= threshold
        if (now.is_last and place.node == FINAL) or (goes_on and place.word != NONE):
            new = records[uint64(recorded)]
            new.word, new.time, new.back, new.other = place.word, now.time, origin, place.model
            new.state, new.score = place.state, now.offset + score
            origin = np.int32(recorded)
            recorded += 1
        elif goes_on and pruning.keeps_phones and place.model >= 0:  # the start is an exit of no HMM
            new = records[uint64(recorded)]
            new.word, new.time, new.back, new.other = PHONE, now.time, origin, place.model
            new.state = word_history(records, origin)
            origin = np.int32(recorded)
            recorded += 1

        for arc_number in range(place.first, place.first + place.arcs):
            arc = places.arc[uint64(arc_number)]
            arriving = score + arc.weight
            if arriving < threshold:
                break
            if now.is_last and (
                tree.level[arc.node] == 0 or tree.first_range[arc.node + 1] > tree.first_range[arc.node]
            ):
                continue  # it leads into a phone or a word
            if arc.place == NONE:
                word = place.word if tree.ends[arc.node] else tree.names[arc.node]
                arc.place = find_place(tree, places, int64(arc.state), int64(arc.node), int64(word), arc.paid)
            target = places.place[uint64(arc.place)]
            if target.token == NONE:
                free -= 1
                target.token = at = pool.free[uint64(free)]
                token = tokens[uint64(at)]
                token.place, token.model, token.entry, token.origin = arc.place, target.model, arriving, origin
                if target.model >= 0:
                    pool.live[uint64(live)] = at
                    live += 1
                    token.block = NONE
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
            gap = abs(arriving - token.entry)
            if gap < width and word_history(records, token.origin) != word_history(records, origin):
                new = records[uint64(recorded)]
                new.word, new.score = MEETING, gap
                new.back, new.other = (origin, token.origin) if wins else (token.origin, origin)
                token.origin = recorded
                recorded += 1
            elif wins:
                token.origin = origin
            if wins:
                token.entry = arriving
    pool.used[LIVE], pool.used[FREE], pool.used[RECORDS], pool.used[EXITS_PASSED] = live, free, recorded, passed
    return status
