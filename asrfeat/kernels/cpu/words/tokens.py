"""One frame of the Viterbi beam search over places. `search.py` puts the frames together.

Notation
    place       a node of the prefix tree in one state of the language model (see `places.py`)
    token       a place that is inside the beam. It has a score and an origin for each state of the place's HMM
    origin      the record that the best path into a state has left last (see `trace.py`)
    prospect    a score plus the acoustic look-ahead of its state (see `sounds.py`). All pruning goes by prospects
    a(i, j)     the HMM's log transition from state i to state j, where 0 is the entry

A frame takes three steps.

    consume     score'(j) = max(entry + a(0, j), max_i score(i) + a(i, j)) + emission(j)
                exit      = max_i score'(i) + a(i, exit)
    prune       drop each token whose best prospect is under the threshold
    pass on     entry'(q) = max over the arcs p -> q of exit(p) + weight(p, q)

A null place consumes no frame: its exit is its entry, in the same frame. Null places are visited by level, so each has
all its arrivals before it is left. Scores are float32, and count from the best prospect of the frame before.

Example. A phone has one state, which stays or leaves with log probability -1. Its token has the score -2, and the
entry -1. If the frame's emission is -3, then score' = max(-1 + 0, -2 - 1) - 3 = -4, with the entry's origin, and
exit = -5. An arc of weight -2 then offers -7 as the entry of the next phone.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numba import float32, uint64

from asrfeat.kernels.cpu.ngrams import helper
from asrfeat.kernels.cpu.simd import choose
from asrfeat.kernels.cpu.words.places import Places, Row, Task, add_arcs, is_hopeless, resolve
from asrfeat.kernels.cpu.words.trace import MEETING, PHONE, Trace, word_history
from asrfeat.kernels.cpu.words.tree import FINAL, NONE, Hmms, Tree

DONE, FEW_TOKENS, FEW_PLACES, FEW_RECORDS = range(4)  # how a step ended: it is complete, or a table must grow first
LIVE, FREE, RECORDS, EXITS, EXITS_PASSED = range(5)  # the counters
DEAD = np.float32(-np.inf)
LOWEST = np.float32(-1e30)  # the threshold that prunes nothing
LEVELS = 8  # of null places
BINS = 512  # of the histogram that limits the number of tokens
TOKEN = np.dtype([("place", "i4"), ("model", "i4"), ("entry", "f4"), ("origin", "i4"), ("next", "i4")])
STATE = np.dtype([("score", "f4"), ("origin", "i4")])
EXIT = np.dtype([("place", "i4"), ("score", "f4"), ("origin", "i4"), ("prospect", "f4"), ("best", "f4")])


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


@helper
def consume(
    hmms: Hmms,
    pool: Pool,
    emissions: Float[np.ndarray, " pdfs"],
    staying: Float[np.ndarray, " pdfs"],
    leaving: Float[np.ndarray, " pdfs"],
    shift: np.float32,
) -> np.float32:
    """Move every token on by one frame, take `shift` from its scores, and give the best prospect."""
    states, table, logs = pool.state, hmms.table, hmms.logs
    size = states.shape[1]
    scratch_row = len(pool.token)
    frame_best = DEAD
    for position in range(pool.used[LIVE]):
        at = uint64(pool.live[uint64(position)])
        token = pool.token[at]
        model = uint64(token.model)
        matrix = uint64(table[model, 0])
        best = onward = onward_prospect = DEAD
        onward_origin = token.origin
        if hmms.chain[matrix]:  # each state is reached only from itself and from the one before
            onward = token.entry + logs[matrix, 0, 0]
            for j in range(3):
                state = states[at, j]
                old, origin = state.score, state.origin
                looped = old + logs[matrix, j + 1, j]
                pdf = uint64(table[model, j + 1])
                score = choose(looped >= onward, looped, onward) + (emissions[pdf] - shift)
                state.score = score
                state.origin = choose(looped >= onward, origin, onward_origin)
                prospect = score + staying[pdf]
                best = choose(prospect > best, prospect, best)
                onward, onward_origin = old + logs[matrix, j + 1, j + 1], origin
            onward, onward_origin = states[at, 2].score + logs[matrix, 3, size], states[at, 2].origin
            onward_prospect = onward + leaving[uint64(table[model, 3])]
        else:
            for j in range(size):
                states[scratch_row, j] = states[at, j]
            for j in range(size):
                score, origin = token.entry + logs[matrix, 0, j], token.origin
                for i in range(size):
                    rival = states[scratch_row, i].score + logs[matrix, i + 1, j]
                    if rival >= score:
                        score, origin = rival, states[scratch_row, i].origin
                pdf = uint64(table[model, j + 1])
                score += emissions[pdf] - shift
                state = states[at, j]
                state.score, state.origin = score, origin
                prospect = score + staying[pdf]
                best = choose(prospect > best, prospect, best)
                if score + logs[matrix, j + 1, size] > onward:
                    onward, onward_origin = score + logs[matrix, j + 1, size], origin
                    onward_prospect = onward + leaving[pdf]
        outcome = pool.exit[uint64(position)]
        outcome.place, outcome.score, outcome.origin = token.place, onward, onward_origin
        outcome.prospect, outcome.best = onward_prospect, best
        token.entry = DEAD
        frame_best = choose(best > frame_best, best, frame_best)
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
        bins[uint64(choose(behind < BINS - 1, behind, float32(BINS - 1)))] += 1
    for edge in range(1, BINS - 1):
        bins[edge] += bins[edge - 1]
        if bins[edge] > pruning.max_active:
            return frame_best - float32(edge) / bins_a_nat
    return threshold


@helper
def prune(places: Places, pool: Pool, threshold: np.float32) -> None:
    """Free the tokens under the threshold, and move the exits that reach it to the front, for `pass_on`."""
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
        exits += outcome.prospect >= threshold
    for position in range(pool.used[FREE], free):
        places.place[uint64(pool.token[uint64(pool.free[uint64(position)])].place)].token = NONE
    pool.used[LIVE], pool.used[FREE], pool.used[EXITS], pool.used[EXITS_PASSED] = kept, free, exits, 0
    pool.queue[:] = NONE


class Moment(NamedTuple):
    """The instant between two frames at which tokens are passed on."""

    time: int  # frames consumed
    offset: float  # what the scores count from
    threshold: np.float32
    entering: Float[np.ndarray, " sounds"]  # the acoustic look-ahead from the next frame on
    is_last: bool  # then only the ways to the final place are taken, and its token becomes the last record


@helper
def _record(records: np.ndarray, number: int, place: Row, word: int, back: int, now: Moment, score: float) -> None:
    """Of a path that leaves a place."""
    new = records[uint64(number)]
    new.word, new.time, new.back, new.other, new.score = word, now.time, back, place.model, now.offset + score
    new.state = word_history(records, back) if word == PHONE else place.state


@helper
def _may_end(tree: Tree, node: int) -> bool:
    """Whether it leads into neither a phone nor a word."""
    return tree.level[node] > 0 and tree.first_range[node + 1] == tree.first_range[node]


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
        if (place.first == NONE and not add_arcs(places, number)) or places.used[0] + place.arcs > len(places.place):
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

        # A record is left only once the path has an arc to go on by.
        ends_word = from_hmm and place.word != NONE
        owes_record = ends_word or (from_hmm and pruning.keeps_phones and place.model >= 0)  # the start is no HMM
        if now.is_last and place.node == FINAL:
            _record(records, recorded, place, place.word, origin, now, score)
            recorded += 1

        for position in range(place.arcs):
            arc = places.arc[uint64(place.first + position)]
            tree_arc = uint64(place.first_in_tree + position)
            prospect = score + now.entering[uint64(task.sounds.of_arc[tree_arc])]
            if is_hopeless(arc, prospect, threshold):
                continue
            if now.is_last and not _may_end(tree, tree.target[tree_arc]):
                continue
            if arc.place == NONE and not resolve(task, places, place, arc, tree_arc, prospect, threshold):
                continue
            if owes_record:
                _record(records, recorded, place, place.word if ends_word else PHONE, origin, now, score)
                origin = np.int32(recorded)
                recorded += 1
                owes_record = False
            arriving = score + arc.weight
            target = places.place[uint64(arc.place)]
            if target.token == NONE:
                free -= 1
                target.token = at = pool.free[uint64(free)]
                token = tokens[uint64(at)]
                token.place, token.model, token.entry, token.origin = arc.place, target.model, arriving, origin
                if target.model >= 0:
                    pool.live[uint64(live)] = at
                    live += 1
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
