"""The loops over frames under a beam. They follow only the arcs that leave live states.

A link is an arc that is followed at a time t, and a token is a state that some link reaches. With j the link's target
and i its source, at time t - 1 if j emits and else at t:

    value(link) = alpha(i) + weight(arc)
    top(j)      = max of value, over the links into j
    term(link)  = exp(value - top(j))                    in the precision of the scores
    alpha(j)    = top(j) + log(sum of term) + score(j)   Viterbi leaves out the logarithm
    flow(link)  = gamma(j) x term / (sum of term)        the backward pass: no exponential, and no score
    gamma(i)    = sum of flow, over the links out of i   the occupancy; 1 at the last state and time

A program runs a team of utterances, and each of its threads takes one link or one token of any of them. Links wait in
one queue for each stage: the emitting states, then each level of null states. A stage takes three passes, with a
barrier after each: `_merge`, `_settle`, and `_prune` with `_follow`.

Threads meet in atomics, in any order, and so the order of a queue may vary. No result does: the atomics take a maximum
or a minimum, or they add whole numbers. They are relaxed, since a barrier stands between them and any load that needs
their outcome. Programs share no address that is written. `trellis` says more of barriers.
"""

import triton
import triton.language as tl

from asrfeat.kernels.cuda.launch import NEVER, Block, kernel

TERM_UNIT, FLOW_UNIT = tl.constexpr(2.0**40), tl.constexpr(2.0**60)  # what stands for 1 in the sums of whole numbers
NOBODY = tl.constexpr(2**63 - 1)
# The columns of the tables. `jobs` has a row for each utterance: a state + SLOTS is its place in `tops`, `winners` and
# `sums`; a time + TIMES is its place in `bests`; an arc + COUNTS is its place in `counts`.
START, FINAL, FIRST_FRAME, FRAMES, SLOTS, TIMES, COUNTS, JOB_COLUMNS = map(tl.constexpr, range(8))
FIRST_JOB, MEMBERS, LONGEST, FIRST_RECORD, ROOM, TEAM_COLUMNS = map(tl.constexpr, range(6))
JOB, STATE, ARC, ORIGIN, LINK_COLUMNS = map(tl.constexpr, range(5))  # ORIGIN is the source token's record, or -1
# The history. Viterbi records each live token. A sum records each link, and a token goes by its best link's record.
SOURCE, ENTRY, TARGET, STAGE_START, SUM_COLUMNS = map(tl.constexpr, range(5))
VITERBI_COLUMNS = tl.constexpr(2)


@triton.jit
def _put(links: Block, at: Block, real: Block, job: Block, state: Block, arc: Block, origin: Block) -> None:
    link = links + at * LINK_COLUMNS
    tl.store(link + JOB, job, real)
    tl.store(link + STATE, state, real)
    tl.store(link + ARC, arc, real)
    tl.store(link + ORIGIN, origin, real)


@triton.jit
def _get(links: Block, at: Block, real: Block) -> tuple[Block, Block, Block, Block]:
    link = links + at * LINK_COLUMNS
    job, state = tl.load(link + JOB, real, 0), tl.load(link + STATE, real, 0)
    return job, state, tl.load(link + ARC, real, 0), tl.load(link + ORIGIN, real, 0)


@triton.jit
def _row(jobs: Block, job: Block) -> Block:
    return jobs + job.to(tl.int64) * JOB_COLUMNS


# fmt: off
@triton.jit
def _send(
    real: Block, job: Block, state: Block, arc: Block, origin: Block, value: Block, stage: Block,
    jobs: Block, tails: Block, links: Block, values: Block, tops: Block,
) -> None:
    """Queue a link for its target's stage."""
    at = tl.atomic_add(tails + stage, 1, real, sem="relaxed")  # Atomic: each thread gets a place of its own.
    _put(links, at, real, job, state, arc, origin)
    tl.store(values + at, value, real)
    # Atomic: many links may reach one state.
    tl.atomic_max(tops + tl.load(_row(jobs, job) + SLOTS) + state, value, real, sem="relaxed")


@triton.jit
def _merge(
    real: Block, at: Block, head: Block, jobs: Block, links: Block, values: Block, terms: Block,
    tops: Block, winners: Block, sums: Block, SUM: tl.constexpr,
) -> None:
    """Elect the best link into each state (of equals, the earliest arc), and add up the terms."""
    job, state, arc, _ = _get(links, at, real)
    slot = tl.load(_row(jobs, job) + SLOTS) + state
    gap = tl.load(values + at, real, 0.0) - tl.load(tops + slot, real, 0.0)
    # Atomics: many links may reach one state.
    tl.atomic_min(winners + slot, (arc.to(tl.int64) << 32) | (at - head), real & (gap == 0), sem="relaxed")
    if SUM:
        term = tl.exp(gap.to(terms.dtype.element_ty))
        tl.store(terms + at, term, real)
        tl.atomic_add(sums + slot, (term * TERM_UNIT).to(tl.int64), real, sem="relaxed")


@triton.jit
def _settle(
    real: Block, at: Block, head: Block, spare: Block, t: Block, jobs: Block, pdf: Block, table: Block, pdfs: Block,
    links: Block, values: Block, terms: Block, tops: Block, winners: Block, sums: Block, bests: Block,
    used: Block, room: Block, records: Block, shares: Block, cells: Block, flows: Block, SUM: tl.constexpr,
) -> Block:
    """List a token for each elected link, from place `spare` on, and return how many there are."""
    job, state, arc, origin = _get(links, at, real)
    row = _row(jobs, job)
    slot = tl.load(row + SLOTS) + state
    winner = (tl.load(winners + slot, real, 0) << 32) >> 32
    won = real & (winner == at - head)
    column = tl.load(pdf + state, won, -1)
    cell = tl.where(column >= 0, (tl.load(row + FIRST_FRAME) + t - 1) * pdfs + column, -1)
    alpha = tl.load(values + at, won, NEVER)
    tl.store(tops + slot, NEVER, won)
    if SUM:
        total = tl.load(sums + slot, real, 1)
        alpha += tl.log(total.to(terms.dtype.element_ty) * (1 / TERM_UNIT)).to(tl.float64)
    alpha += tl.load(table + cell, column >= 0, 0.0).to(tl.float64)
    if SUM:
        # Atomic: the threads hold states of several utterances. The last frame has no best, and so is not pruned.
        tl.atomic_max(bests + tl.load(row + TIMES) + t, alpha, (column >= 0) & (t < tl.load(row + FRAMES)),
                      sem="relaxed")
        number = used + at - head
        kept, record = real & (number < room), records + number * SUM_COLUMNS
        tl.store(record + SOURCE, origin, kept)
        tl.store(record + ENTRY, arc + tl.load(row + COUNTS), kept)
        tl.store(record + TARGET, used + winner, kept)
        tl.store(record + STAGE_START, used, kept)
        # The very numbers that were added, and in float64: shares must add up to 1, or the error grows with time.
        part = (tl.load(terms + at, real, 0.0) * TERM_UNIT).to(tl.int64)
        tl.store(shares + number, part.to(tl.float64) / total.to(tl.float64), kept)
        tl.store(cells + number, cell, kept)
        tl.store(flows + number, 0, kept)
        origin = number.to(tl.int32)
    place = spare + tl.cumsum(won.to(tl.int32), 0) - 1
    _put(links, place, won, job, state, arc, origin)
    tl.store(values + place, alpha, won)
    return tl.sum(won.to(tl.int32), 0)


@triton.jit
def _prune(
    real: Block, at: Block, t: Block, beam: Block, jobs: Block, links: Block, values: Block, winners: Block,
    sums: Block, bests: Block, used: Block, room: Block, records: Block, flows: Block, totals: Block, lasts: Block,
    SUM: tl.constexpr,
) -> tuple[Block, Block, Block, Block, Block]:
    """Which tokens are alive, with their utterances, states, alphas and records. Their slots are left clean."""
    job, state, arc, origin = _get(links, at, real)
    row = _row(jobs, job)
    slot = tl.load(row + SLOTS) + state
    tl.store(winners + slot, NOBODY, real)
    alpha = tl.load(values + at, real, NEVER)
    alive = (alpha > NEVER) & (alpha >= tl.load(bests + tl.load(row + TIMES) + t, real, 0.0) - beam)
    ends = alive & (state == tl.load(row + FINAL)) & (t == tl.load(row + FRAMES))
    if SUM:
        tl.store(sums + slot, 0, real)
        number = origin.to(tl.int64)
        tl.store(flows + number, tl.full([], FLOW_UNIT, tl.float32).to(tl.int64), ends & (used <= room))
    else:
        number = used + tl.cumsum(alive.to(tl.int32), 0) - 1
        tl.store(records + number * VITERBI_COLUMNS + SOURCE, origin, alive & (number < room))
        tl.store(records + number * VITERBI_COLUMNS + ENTRY, arc, alive & (number < room))
        tl.store(lasts + job, number, ends)
    tl.store(totals + job, alpha, ends)
    return alive, job, state, alpha, number.to(tl.int32)


@triton.jit
def _follow(
    real: Block, item: Block, ends: Block, shifts: Block, owners: Block, alphas: Block, origins: Block, t: Block,
    beam: Block, jobs: Block, arcs: Block, weight: Block, table: Block, pdfs: Block,
    tails: Block, links: Block, values: Block, tops: Block, bests: Block, SUM: tl.constexpr, BITS: tl.constexpr,
) -> None:
    """Follow one arc each. The arcs of a block of tokens are numbered in a row, and `ends` is where each one's end."""
    token = tl.full(item.shape, 0, tl.int32)
    for bit in tl.static_range(BITS - 1, -1, -1):
        token += tl.where(tl.gather(ends, token + ((1 << bit) - 1), 0) <= item, 1 << bit, 0)
    arc, job = tl.gather(shifts, token, 0) + item, tl.gather(owners, token, 0)
    about, row = arcs + arc.to(tl.int64) * 3, _row(jobs, job)
    state, stage, column = tl.load(about, real, 0), tl.load(about + 1, real, 0), tl.load(about + 2, real, -1)
    value = tl.gather(alphas, token, 0) + tl.load(weight + arc, real, NEVER)
    when, frames = t + (column >= 0).to(tl.int64), tl.load(row + FRAMES)
    real = (value > NEVER) & (when <= frames)
    if not SUM:
        # A link that is outside the beam of the best so far is outside that of the best. Volatile, as other threads
        # are raising it: any of its values will do. In a sum, such links may still add up to a live state.
        emits, best = real & (column >= 0), bests + tl.load(row + TIMES) + when
        reach = value + tl.load(table + (tl.load(row + FIRST_FRAME) + t) * pdfs + column, emits, 0.0).to(tl.float64)
        seen = tl.load(best, real, 0.0, volatile=True)
        tl.atomic_max(best, reach, emits & (when < frames) & (reach > seen), sem="relaxed")
        real = real & (reach >= seen - beam)
    _send(real, job, state, arc, tl.gather(origins, token, 0), value, stage, jobs, tails, links, values, tops)


@kernel
def beam_forward(
    teams: Block, jobs: Block, first_arc: Block, pdf: Block, depth: Block, arcs: Block, weight: Block,
    table: Block, pdfs: tl.int64, beams: Block, stages: tl.int64, heads: Block, tails: Block, links: Block,
    values: Block, terms: Block, tops: Block, winners: Block, sums: Block, bests: Block,
    records: Block, shares: Block, cells: Block, flows: Block, totals: Block, lasts: Block, needs: Block,
    SUM: tl.constexpr, BITS: tl.constexpr,
) -> None:
    """Give each utterance's total, and each team's history. If that outgrows its room, it is only counted.

    `heads` and `tails` [teams, stages + 1] start alike, at the first place of each queue and of the list of tokens.
    `tops`, `bests` and `totals` start as -inf, `winners` as NOBODY and `sums` as 0.
    """
    program, lane = tl.program_id(0).to(tl.int64), tl.arange(0, 1 << BITS)
    team = teams + program * TEAM_COLUMNS
    heads += program * (stages + 1)
    tails += program * (stages + 1)
    first, room = tl.load(team + FIRST_RECORD), tl.load(team + ROOM)
    if SUM:
        records += first * SUM_COLUMNS
        shares += first
        cells += first
        flows += first
    else:
        records += first * VITERBI_COLUMNS
    beam, tokens, used = tl.load(beams), tl.load(heads + stages), tl.full([], 0, tl.int64)

    playing = lane < tl.load(team + MEMBERS)
    member = tl.load(team + FIRST_JOB) + tl.where(playing, lane, 0)
    start, nothing = tl.load(_row(jobs, member) + START), tl.full(lane.shape, -1, tl.int32)
    _send(playing, member, start, nothing, nothing, tl.full(lane.shape, 0, tl.float64), tl.load(depth + start),
          jobs, tails, links, values, tops)
    # Barrier: the first stage reads the links that were just queued.
    tl.debug_barrier()
    for t in range(tl.load(team + LONGEST) + 1):
        for stage in range(stages):
            head, tail = tl.load(heads + stage), tl.load(tails + stage)
            if tail > head:
                for low in range(head, tail, 1 << BITS):
                    _merge(low + lane < tail, low + lane, head, jobs, links, values, terms, tops, winners, sums, SUM)
                # Barrier: the winners and sums are whole, and every thread has read the tops and the tail.
                tl.debug_barrier()
                tl.store(tails + stage, head)
                spare = tokens
                for low in range(head, tail, 1 << BITS):
                    spare += _settle(low + lane < tail, low + lane, head, spare, t, jobs, pdf, table, pdfs, links,
                                     values, terms, tops, winners, sums, bests, used, room, records, shares, cells,
                                     flows, SUM)
                if SUM:
                    used += tail - head
                # Barrier: the tokens and the bests are whole, and the queue and the tops may be filled again.
                tl.debug_barrier()
                for low in range(tokens, spare, 1 << BITS):
                    alive, job, state, alpha, record = _prune(
                        low + lane < spare, low + lane, t, beam, jobs, links, values, winners, sums, bests, used, room,
                        records, flows, totals, lasts, SUM)
                    if not SUM:
                        used += tl.sum(alive.to(tl.int32), 0)
                    stop = tl.load(first_arc + state + 1, alive, 0)
                    degree = stop - tl.load(first_arc + state, alive, 0)
                    ends, count = tl.cumsum(degree, 0), tl.sum(degree, 0)
                    for done in range(0, count, 1 << BITS):
                        _follow(done + lane < count, done + lane, ends, stop - ends, job, alpha, record, t, beam, jobs,
                                arcs, weight, table, pdfs, tails, links, values, tops, bests, SUM, BITS)
                # Barrier: the next stage reads these links, and overwrites the tokens.
                tl.debug_barrier()
    tl.store(needs + program, used)


@triton.jit
def _flow(
    real: Block, number: Block, floor: Block, records: Block, shares: Block, cells: Block, flows: Block,
    counts: Block, occupancies: Block,
) -> None:
    """Pass each link's share of its target's occupancy back to its source."""
    record = records + number * SUM_COLUMNS
    gamma = tl.load(flows + tl.load(record + TARGET, real, 0), real, 0)
    source = tl.load(record + SOURCE, gamma > 0, -1)
    flow = gamma.to(tl.float64) * tl.load(shares + number, source >= 0, 0.0)
    # Atomics: many links leave one state, and many states share a pdf. The counts alone are floats, but an arc gets one
    # term a frame, with barriers between frames, so their order is fixed.
    tl.atomic_add(flows + source, flow.to(tl.int64), source >= 0, sem="relaxed")
    tl.atomic_add(counts + tl.load(record + ENTRY, source >= 0, 0), flow * (1 / FLOW_UNIT), source >= 0, sem="relaxed")
    cell = tl.load(cells + number, gamma > floor, -1)  # only an elected link has one
    tl.atomic_add(occupancies + cell, gamma, cell >= 0, sem="relaxed")


@kernel
def beam_backward(
    teams: Block, needs: Block, floor: tl.int64, records: Block, shares: Block, cells: Block, flows: Block,
    counts: Block, occupancies: Block, BITS: tl.constexpr,
) -> None:
    """Add to the arc counts and the occupancies [frames, pdfs], for each team whose history is whole.

    The occupancies and their floor are in FLOW_UNITs.
    """
    program, lane = tl.program_id(0).to(tl.int64), tl.arange(0, 1 << BITS)
    team = teams + program * TEAM_COLUMNS
    first, need = tl.load(team + FIRST_RECORD), tl.load(needs + program)
    records += first * SUM_COLUMNS
    end = tl.where(need <= tl.load(team + ROOM), need, 0)
    while end > 0:
        begin = tl.load(records + (end - 1) * SUM_COLUMNS + STAGE_START).to(tl.int64)
        for low in range(begin, end, 1 << BITS):
            _flow(low + lane < end, low + lane, floor, records, shares + first, cells + first, flows + first,
                  counts, occupancies)
        end = begin
        # Barrier: the stage before this one reads the flows that were just added.
        tl.debug_barrier()


@kernel
def beam_backtrace(
    first_record: Block, lasts: Block, records: Block, first_step: Block, steps: Block, lengths: Block
) -> None:
    """Write the best path's arcs, last first. It reads only what an earlier kernel wrote, so it needs no barrier."""
    job = tl.program_id(0).to(tl.int64)
    records += tl.load(first_record + job) * VITERBI_COLUMNS
    steps += tl.load(first_step + job)
    token, length = tl.load(lasts + job), tl.full([], 0, tl.int64)
    while token >= 0:
        record = records + token * VITERBI_COLUMNS
        token = tl.load(record + SOURCE).to(tl.int64)
        tl.store(steps + length, tl.load(record + ENTRY), token >= 0)
        length += (token >= 0).to(tl.int64)
    tl.store(lengths + job, length)
