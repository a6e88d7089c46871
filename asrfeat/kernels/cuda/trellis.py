"""The loops over frames that visit every state. One program (a thread block) runs one utterance, in float64.

These are the recurrences of `kernels.paths`, in logarithms, taken stage by stage and tile by tile (see `layout`). The
history keeps the forward score of every state at every time, and Viterbi finds its back-pointers again from those.

Every state gathers from its neighbours, so each score has one writer. Scores pass between threads through global
memory, which puts no limit on the size of a graph. `tl.debug_barrier` is PTX's `bar.sync`: it waits for all the threads
of a program, and makes their earlier writes visible to each other. Triton adds barriers for its own shared memory but
none for global memory. Every branch and loop bound here is a scalar, so all threads reach every barrier.

Programs never write to the same address, so nothing is needed between them.
"""

import triton
import triton.language as tl

from asrfeat.kernels.cuda import layout
from asrfeat.kernels.cuda.launch import LOG_ZERO, Block, kernel

FEW, TALL, FLAT, CELLS = map(tl.constexpr, (layout.FEW, layout.TALL, layout.FLAT, layout.CELLS))
# The columns of `jobs`, which has an int64 row for each utterance. Offsets made from them are 64 bits wide too.
FIRST_STAGE, STAGES, FIRST_STATE, STATES, FIRST_FRAME, FRAMES, FIRST_CELL, FIRST_BETA, FIRST_COUNT, COLUMNS = map(
    tl.constexpr, range(10)
)


@triton.jit
def _log_add(best: Block, total: Block, values: Block) -> tuple[Block, Block, Block]:
    """Add each row to a running sum, exp(best) x total. Also gives the terms, relative to the new `best`."""
    new_best = tl.maximum(best, tl.max(values, 1))
    shift = tl.where(new_best > LOG_ZERO, new_best, 0.0)
    terms = tl.exp(values - shift[:, None])
    return new_best, total * tl.exp(best - shift) + tl.sum(terms, 1), terms


# fmt: off
@triton.jit
def _forward_tile(
    tile: Block, most_arcs: Block, listed: Block, first_arc: Block, source: Block, weight: Block, pdf: Block,
    windows: Block, before: Block, now: Block, frame: Block, t: Block, threshold: Block, SUM: tl.constexpr,
    WINDOWS: tl.constexpr, ROWS: tl.constexpr,
) -> Block:
    """Write the forward scores of the states of one tile, and return the greatest."""
    row = tl.load(tile) + tl.arange(0, ROWS)
    valid = row < tl.load(tile + 1)
    state = tl.load(listed + row, valid, 0)
    arc = tl.load(first_arc + state)[:, None] + tl.arange(0, CELLS // ROWS)[None, :]
    stop = tl.load(first_arc + 1 + state, valid, 0)[:, None]
    alpha = tl.full([ROWS], LOG_ZERO, tl.float64)
    total = tl.full([ROWS], 0, tl.float64)
    for step in range(0, most_arcs, CELLS // ROWS):
        at = arc + step
        used = at < stop
        values = tl.load(before + tl.load(source + at, used, 0), used, LOG_ZERO) + tl.load(weight + at, used, 0.0)
        if SUM:
            alpha, total, _ = _log_add(alpha, total, values)
        else:
            alpha = tl.maximum(alpha, tl.max(values, 1))
    if SUM:
        alpha += tl.log(total)
    column = tl.load(pdf + state)
    alpha += tl.load(frame + column, column >= 0, 0.0).to(tl.float64)
    if WINDOWS:
        window = windows + 2 * state.to(tl.int64)
        alpha = tl.where((column < 0) | ((tl.load(window) < t) & (t <= tl.load(window + 1))), alpha, LOG_ZERO)
    alpha = tl.where((t == 0) & (state == 0), 0.0, tl.where(alpha >= threshold, alpha, LOG_ZERO))
    tl.store(now + state, alpha, valid)
    return tl.max(alpha, 0)


@kernel
def forward(
    jobs: Block, first_tile: Block, tiles: Block, listed: Block, first_arc: Block, source: Block, weight: Block,
    pdf: Block, windows: Block, table: Block, pdfs: tl.int64, beams: Block, most_tries: tl.int64,
    history: Block, totals: Block, tries: Block, SUM: tl.constexpr, WINDOWS: tl.constexpr,
) -> None:
    """Fill the history [frames + 1, states], which starts as -inf, at the first beam that leaves a path.

    With WINDOWS, each state has the first frame that it may emit, and one past the last.
    """
    utterance = tl.program_id(0).to(tl.int64)
    job = jobs + utterance * COLUMNS
    stages = tl.load(job + STAGES)
    states = tl.load(job + STATES)
    frames = tl.load(job + FRAMES)
    first_tile += tl.load(job + FIRST_STAGE)
    first_arc += tl.load(job + FIRST_STATE)
    pdf += tl.load(job + FIRST_STATE)
    windows += 2 * tl.load(job + FIRST_STATE)
    table += tl.load(job + FIRST_FRAME) * pdfs
    history += tl.load(job + FIRST_CELL)

    log_zero = tl.full([], LOG_ZERO, tl.float64)
    total = log_zero
    tried = 0
    while (tried < most_tries) & (total == LOG_ZERO):
        beam = tl.load(beams + tried)
        for t in range(frames + 1):
            now = history + t * states
            frame = table + (t - 1) * pdfs
            threshold = log_zero
            for stage in range(tl.where(t == 0, 1, 0), stages):
                before = now - tl.where(stage == 0, states, 0)
                best = log_zero
                for index in range(tl.load(first_tile + stage), tl.load(first_tile + stage + 1)):
                    tile = tiles + 3 * index
                    most_arcs = tl.load(tile + 2)
                    if most_arcs <= FEW:
                        tile_best = _forward_tile(tile, most_arcs, listed, first_arc, source, weight, pdf,
                                                  windows, before, now, frame, t, threshold, SUM, WINDOWS, TALL)
                    else:
                        tile_best = _forward_tile(tile, most_arcs, listed, first_arc, source, weight, pdf,
                                                  windows, before, now, frame, t, threshold, SUM, WINDOWS, FLAT)
                    best = tl.maximum(best, tile_best)
                # Barrier: pruning, the next stage and the next frame read what other threads have just written.
                tl.debug_barrier()
                if (stage == 0) & (t < frames) & (best - beam > LOG_ZERO):
                    threshold = best - beam
                    for low in range(0, states, CELLS):
                        state = low + tl.arange(0, CELLS)
                        tl.store(now + state, LOG_ZERO, tl.load(now + state, state < states, float("inf")) < threshold)
                    # Barrier: the null states must not gather from a state that is yet to be pruned, nor be written
                    # before this sweep has passed over them.
                    tl.debug_barrier()
        total = tl.load(history + frames * states + states - 1)
        tried += 1
        # Barrier: every thread reads the total for itself, and must do so before a wider beam overwrites it.
        tl.debug_barrier()
    tl.store(totals + utterance, total)
    tl.store(tries + utterance, tried)


@triton.jit
def _backward_tile(
    tile: Block, most_arcs: Block, listed: Block, first_arc: Block, target: Block, weight: Block, pdf: Block,
    now: Block, frame: Block, betas: Block, parity: Block, final: Block, log_total: Block, floor: Block,
    occupancies: Block, counts: Block, ROWS: tl.constexpr,
) -> None:
    """For the states of one tile, write beta + emission - total, and add to the occupancies and the arc counts."""
    row = tl.load(tile) + tl.arange(0, ROWS)
    valid = row < tl.load(tile + 1)
    state = tl.load(listed + row, valid, 0)
    alpha = tl.load(now + state, valid, LOG_ZERO)
    alive = alpha > LOG_ZERO
    arc = tl.load(first_arc + state)[:, None] + tl.arange(0, CELLS // ROWS)[None, :]
    stop = tl.load(first_arc + 1 + state, alive, 0)[:, None]
    beta = tl.full([ROWS], LOG_ZERO, tl.float64)
    total = tl.full([ROWS], 0, tl.float64)
    for step in range(0, most_arcs, CELLS // ROWS):
        at = arc + step
        used = at < stop
        values = tl.load(betas + (tl.load(target + at, used, 0) ^ parity), used, LOG_ZERO)
        beta, total, terms = _log_add(beta, total, values + tl.load(weight + at, used, 0.0))
        count = terms * tl.exp(alpha + beta)[:, None]
        # Atomic: only to add without waiting for a load. An arc gets one term a frame, with barriers between frames,
        # so the order is fixed. Relaxed, since nothing reads the counts until the kernel has ended.
        tl.atomic_add(counts + at, count, count > 0, sem="relaxed")
    beta = tl.where(state == final, -log_total, beta + tl.log(total))
    column = tl.load(pdf + state, alive, -1)
    occupancy = tl.exp(alpha + beta)
    # Atomic: states that share a pdf add to one cell at once, in any order. Relaxed, as above.
    tl.atomic_add(occupancies + column, occupancy, (column >= 0) & (occupancy > floor), sem="relaxed")
    tl.store(betas + (state << 1) + parity, beta + tl.load(frame + column, column >= 0, 0.0).to(tl.float64), valid)


@kernel
def backward(
    jobs: Block, first_tile: Block, tiles: Block, listed: Block, first_arc: Block, target: Block, weight: Block,
    pdf: Block, table: Block, pdfs: tl.int64, history: Block, totals: Block, floors: Block,
    betas: Block, counts: Block, occupancies: Block,
) -> None:
    """Add to the arc counts and the occupancies [frames, pdfs]. `betas` [states, 2] starts as -inf."""
    utterance = tl.program_id(0).to(tl.int64)
    job = jobs + utterance * COLUMNS
    stages = tl.load(job + STAGES)
    states = tl.load(job + STATES)
    frames = tl.load(job + FRAMES)
    first_tile += tl.load(job + FIRST_STAGE)
    first_arc += tl.load(job + FIRST_STATE)
    pdf += tl.load(job + FIRST_STATE)
    history += tl.load(job + FIRST_CELL)
    betas += tl.load(job + FIRST_BETA)
    counts += tl.load(job + FIRST_COUNT) - tl.load(first_arc)
    first_frame = tl.load(job + FIRST_FRAME)
    total = tl.load(totals + utterance)
    floor = tl.load(floors)

    for back in range(tl.where(total > LOG_ZERO, frames + 1, 0)):
        t = frames - back
        now = history + t * states
        row = (first_frame + t - 1) * pdfs
        parity = (t & 1).to(tl.int32)
        final = tl.where(back == 0, states - 1, -1)
        for done in range(stages):
            stage = first_tile + (stages - 1 - done)
            for index in range(tl.load(stage), tl.load(stage + 1)):
                tile = tiles + 3 * index
                most_arcs = tl.load(tile + 2)
                if most_arcs <= FEW:
                    _backward_tile(tile, most_arcs, listed, first_arc, target, weight, pdf, now, table + row,
                                   betas, parity, final, total, floor, occupancies + row, counts, TALL)
                else:
                    _backward_tile(tile, most_arcs, listed, first_arc, target, weight, pdf, now, table + row,
                                   betas, parity, final, total, floor, occupancies + row, counts, FLAT)
            # Barrier: the next stage reads these betas. And the frame before this one overwrites those of the frame
            # after, which other threads may still be reading.
            tl.debug_barrier()


@kernel
def backtrace(
    jobs: Block, first_arc: Block, source: Block, weight: Block, pdf: Block, history: Block, totals: Block,
    first_step: Block, steps: Block, lengths: Block,
) -> None:
    """Write the best path's arcs, last first. It reads only what an earlier kernel wrote, so it needs no barrier."""
    utterance = tl.program_id(0).to(tl.int64)
    job = jobs + utterance * COLUMNS
    states = tl.load(job + STATES)
    t = tl.load(job + FRAMES)
    first_arc += tl.load(job + FIRST_STATE)
    pdf += tl.load(job + FIRST_STATE)
    history += tl.load(job + FIRST_CELL)
    steps += tl.load(first_step + utterance)

    state = states - 1
    length = tl.full([], 0, tl.int64)
    score = tl.load(totals + utterance)
    while (score > LOG_ZERO) & ((t > 0) | (state != 0)):
        t -= (tl.load(pdf + state) >= 0).to(tl.int64)
        start, stop = tl.load(first_arc + state), tl.load(first_arc + state + 1)
        score = tl.full([], LOG_ZERO, tl.float64)
        chosen = start
        for low in range(start, stop, TALL):
            arc = low + tl.arange(0, TALL)
            used = arc < stop
            values = tl.load(history + t * states + tl.load(source + arc, used, 0), used, LOG_ZERO)
            block_best, place = tl.max(values + tl.load(weight + arc, used, 0.0), 0, return_indices=True,
                                       return_indices_tie_break_left=True)
            chosen = tl.where(block_best > score, low + place, chosen)  # a tie goes to the first
            score = tl.maximum(score, block_best)
        tl.store(steps + length, chosen)
        state = tl.load(source + chosen).to(tl.int64)
        length += 1
    tl.store(lengths + utterance, length)
