"""The token search of one utterance, in three calls: `begin`, `step` for each chunk of frames, and `end`.

A frame is pruned only when the next one arrives, because the last frame is not pruned at all. `step` and `end` stop
when a table is full, and go on from there once it has grown.
"""

import numpy as np
from jaxtyping import Float
from numba import float32, int64

from asrfeat.kernels.cpu.ngrams import helper
from asrfeat.kernels.cpu.threads import kernel
from asrfeat.kernels.cpu.words.places import Places, Task, find_place
from asrfeat.kernels.cpu.words.sounds import Prospects
from asrfeat.kernels.cpu.words.tokens import (
    BINS,
    DEAD,
    DONE,
    FEW_RECORDS,
    LIVE,
    LOWEST,
    RECORDS,
    Moment,
    Pool,
    Pruning,
    consume,
    pass_on,
    prune,
    pruning_threshold,
)
from asrfeat.kernels.cpu.words.trace import EDGE, Trace, thin
from asrfeat.kernels.cpu.words.tree import NONE, START, Hmms

WHOLE, PARTIAL, NO_PATH = range(3)  # what the search has found
PROGRESS = np.dtype(
    [
        ("time", "i8"),  # frames consumed
        ("offset", "f8"),  # what the tokens' scores count from
        ("best", "f4"),  # of the tokens' prospects
        ("threshold", "f4"),  # that an exit must reach
        ("needs_pruning", "?"),  # the latest frame has been consumed, and nothing more
        ("has_pruned", "?"),
        ("outcome", "i8"),  # after `end`
    ]
)


@kernel
def begin(task: Task, places: Places, pool: Pool, trace: Trace, progress: np.ndarray) -> None:
    """The places may be those of earlier utterances with the same task."""
    size = len(pool.token)
    pool.free[:] = np.arange(size - 1, -1, -1)
    pool.used[:] = 0, size, 1, 1, 0
    pool.queue[:] = NONE
    _make_room_for_places(task, places, pool)
    first = trace.record[0]
    first.word, first.time, first.state, first.back, first.score = EDGE, 0, task.grams.start, 0, 0.0
    start = pool.exit[0]
    start.place = find_place(task.tree, places, task.grams.start, START, NONE, float32(0))
    start.score, start.origin = 0, 0
    now = progress[0]
    now.time, now.offset, now.best, now.threshold = 0, 0.0, 0, LOWEST
    now.needs_pruning = now.has_pruned = False


@kernel
def step(
    task: Task,
    hmms: Hmms,
    pruning: Pruning,
    places: Places,
    pool: Pool,
    trace: Trace,
    progress: np.ndarray,
    scores: Float[np.ndarray, "frames pdfs"],
    prospects: Prospects,
    first_time: int,
) -> int:
    """Consume those of the frames that have not been consumed yet. Row 0 is the frame at `first_time`."""
    bins = np.empty(BINS, np.int32)
    now = progress[0]
    for row in range(now.time - first_time, len(scores)):
        if now.needs_pruning:
            now.threshold = pruning_threshold(pool, now.best, pruning, bins)
            now.has_pruned |= now.threshold > LOWEST
            prune(places, pool, now.threshold)
            now.needs_pruning = False
        moment = Moment(now.time, now.offset, now.threshold, prospects.entering[row], False)
        status = pass_on(task, pruning, places, pool, trace, moment)
        if status != DONE:
            return status
        if pool.used[RECORDS] > 0.7 * len(trace.record):
            _drop_unneeded_records(pool, trace, pruning.width)
            if pool.used[RECORDS] > 0.4 * len(trace.record):
                return FEW_RECORDS
        _make_room_for_places(task, places, pool)

        shift = now.best if now.best > DEAD else float32(0)
        now.best = consume(hmms, pool, scores[row], prospects.staying[row], prospects.leaving[row], shift)
        now.offset += shift
        now.time += 1
        now.needs_pruning = True
    return DONE


@kernel
def end(task: Task, pruning: Pruning, places: Places, pool: Pool, trace: Trace, progress: np.ndarray) -> int:
    """Leave the utterance's thinned trace, whose last record is its end.

    If pruning has left no whole path, the outcome is PARTIAL, and the trace leads to the best token's finished words.
    """
    now = progress[0]
    if now.needs_pruning:
        prune(places, pool, LOWEST)
        now.needs_pruning = False
    no_frames = np.zeros(task.sounds.size, np.float32)
    status = pass_on(task, pruning, places, pool, trace, Moment(now.time, now.offset, LOWEST, no_frames, True))
    if status != DONE:
        return status

    best, origin = DEAD, NONE
    for at in pool.live[: pool.used[LIVE]]:
        places.place[pool.token[at].place].token = NONE
        for state in pool.state[at]:
            if state.score > best:
                best, origin = state.score, state.origin
    count = pool.used[RECORDS]
    now.outcome = WHOLE if count > 1 and trace.record[count - 1].word == EDGE else PARTIAL
    if now.outcome == PARTIAL:
        if origin == NONE or not now.has_pruned:
            now.outcome = NO_PATH
            return DONE
        last = trace.record[count]
        last.word, last.time, last.back, last.score = EDGE, now.time, origin, now.offset + best
        count += 1
    trace.slack[: count - 1] = np.inf
    trace.slack[count - 1] = 0
    pool.used[RECORDS] = thin(trace, count, pruning.width)
    return DONE


@helper
def _needed(trace: Trace, record: int, renumbering: bool) -> int:
    if renumbering:
        return trace.record[record].new
    trace.slack[record] = 0
    return record


@helper
def _drop_unneeded_records(pool: Pool, trace: Trace, width: float) -> None:
    """The first pass over the live tokens marks their origins, and the second gives those their new numbers."""
    trace.slack[: pool.used[RECORDS]] = np.inf
    for renumbering in (False, True):
        for at in pool.live[: pool.used[LIVE]]:
            token = pool.token[at]
            if token.entry > DEAD:
                token.origin = _needed(trace, token.origin, renumbering)
            for state in pool.state[at]:
                if state.score > DEAD:
                    state.origin = _needed(trace, state.origin, renumbering)
        if not renumbering:
            pool.used[RECORDS] = thin(trace, pool.used[RECORDS], width)


@kernel
def _make_room_for_places(task: Task, places: Places, pool: Pool) -> None:
    """Once their tables are nearly full, forget all places but those that hold a token."""
    if places.used[0] <= 0.7 * len(places.place) and places.used[1] <= 0.7 * len(places.arc):
        return
    live = pool.live[: pool.used[LIVE]]
    held = np.empty(len(live), places.place.dtype)
    for position, at in enumerate(live):
        held[position] = places.place[pool.token[at].place]
    places.hashed[:], places.used[:] = NONE, 0
    for position, at in enumerate(live):
        old = held[position]
        number = find_place(task.tree, places, int64(old.state), int64(old.node), int64(old.word), old.paid)
        pool.token[at].place, places.place[number].token = number, at
