"""The loops over frames under a beam. They follow only the arcs that leave live states.

Time t is the moment after t frames. A link is an arc that is followed at a time t, and a token is a state that some
link reaches. With j the link's target and i its source, at time t - 1 if j emits and else at t, the forward score alpha
is the logsumexp over the links into j, plus j's score for the frame. It is computed in these steps:

    value(link) = alpha(i) + weight(arc)
    top(j)      = max of value, over the links into j
    term(link)  = exp(value - top(j))                    in the precision of the scores
    alpha(j)    = top(j) + log(sum of term) + score(j)   Viterbi leaves out the logarithm
    flow(link)  = gamma(j) x term / (sum of term)        the backward pass: no exponential, and no score
    gamma(i)    = sum of flow, over the links out of i   the occupancy; 1 at the last state and time

For example, take the graph start -> A -> B -> final, where A and B loop, and every arc but the first has probability
1/2. Three frames have the likelihoods 0.8, 0.6 and 0.1 in A, and 0.2, 0.2 and 0.5 in B. With a wide beam, a sum leaves
this history, with one record for each link:

    record  t  link          source  target  share  flow
    0       0  into start    -1      0       1      -
    1       1  start -> A    0       1       1      1
    2       2  A -> A        1       2       1      3/4
    3       2  A -> B        1       3       1      1/4
    4       2  B -> final    3       4       1      0
    5       3  A -> A        2       5       1      0
    6       3  A -> B        2       6       3/4    3/4
    7       3  B -> B        3       6       1/4    1/4
    8       3  B -> final    6       8       1      1

A token is named by the record of its best link, so `source` and `target` are records. At time 2, exp(alpha) is 0.24 in
A and 0.08 in B. So links 6 and 7 have the terms 1 and 1/3, and the shares 3/4 and 1/4 of their sum. The backward pass
walks up the table a stage at a time. A beam of 1 drops B at time 2, where it is log 3 below A. Links 4 and 7 are then
never made.

A program (a thread block) runs a team of utterances, and each of its threads takes one link or one token of any of
them. Links wait in one queue for each stage: the emitting states, then each level of null states. A stage takes three
passes, with a barrier after each: `_merge`, `_settle`, and `_prune` with `_follow`. `teams` allocates the buffers.

Threads meet in atomics, in any order, and so the order of a queue may vary. No result does: the atomics take a maximum
or a minimum, or they add whole numbers. They are relaxed, since a barrier stands between them and any load that needs
their outcome. Programs share no address that is written. `trellis` says more of barriers.
"""

import triton
import triton.language as tl

from asrfeat.kernels.cuda.launch import LOG_ZERO, Block, kernel

# Terms and flows are added in fixed point, so that the order does not matter. These two integers stand for 1.
TERM_UNIT = tl.constexpr(2.0**40)
FLOW_UNIT = tl.constexpr(2.0**60)
NO_WINNER = tl.constexpr(2**63 - 1)  # in `winners`, for a state that no link has reached

# The columns of `jobs`, which has a row for each utterance. A state + SLOTS is its place in `tops`, `winners` and
# `sums`; a time + TIMES is its place in `bests`; an arc + COUNTS is its place in `counts`.
START, FINAL, FIRST_FRAME, FRAMES, SLOTS, TIMES, COUNTS, JOB_COLUMNS = map(tl.constexpr, range(8))
# The columns of `teams`. LONGEST is its members' most frames, and CAPACITY is how many records its history can hold.
FIRST_JOB, MEMBERS, LONGEST, FIRST_RECORD, CAPACITY, TEAM_COLUMNS = map(tl.constexpr, range(6))
# The columns of `links`, which holds the queues and the list of tokens. ORIGIN is the source token's record, or -1.
JOB, STATE, ARC, ORIGIN, LINK_COLUMNS = map(tl.constexpr, range(5))
# The columns of `records`, the history. A sum records each link: ENTRY is its place in `counts`, and STAGE_START is the
# first record of its stage. Viterbi records each live token, with only its back-pointer (SOURCE) and its arc (ENTRY).
SOURCE, ENTRY, TARGET, STAGE_START, SUM_COLUMNS = map(tl.constexpr, range(5))
VITERBI_COLUMNS = tl.constexpr(2)


@triton.jit
def _store_link(links: Block, at: Block, valid: Block, job: Block, state: Block, arc: Block, origin: Block) -> None:
    link = links + at * LINK_COLUMNS
    tl.store(link + JOB, job, valid)
    tl.store(link + STATE, state, valid)
    tl.store(link + ARC, arc, valid)
    tl.store(link + ORIGIN, origin, valid)


@triton.jit
def _load_link(links: Block, at: Block, valid: Block) -> tuple[Block, Block, Block, Block]:
    link = links + at * LINK_COLUMNS
    job = tl.load(link + JOB, valid, 0)
    state = tl.load(link + STATE, valid, 0)
    arc = tl.load(link + ARC, valid, 0)
    origin = tl.load(link + ORIGIN, valid, 0)
    return job, state, arc, origin


@triton.jit
def _job_row(jobs: Block, job: Block) -> Block:
    return jobs + job.to(tl.int64) * JOB_COLUMNS


# fmt: off
@triton.jit
def _enqueue(
    valid: Block, job: Block, state: Block, arc: Block, origin: Block, value: Block, stage: Block,
    jobs: Block, tails: Block, links: Block, values: Block, tops: Block,
) -> None:
    """Queue a link for its target's stage."""
    at = tl.atomic_add(tails + stage, 1, valid, sem="relaxed")  # Atomic: each thread gets a place of its own.
    _store_link(links, at, valid, job, state, arc, origin)
    tl.store(values + at, value, valid)
    # Atomic: many links may reach one state.
    tl.atomic_max(tops + tl.load(_job_row(jobs, job) + SLOTS) + state, value, valid, sem="relaxed")


@triton.jit
def _merge(
    valid: Block, at: Block, head: Block, jobs: Block, links: Block, values: Block, terms: Block,
    tops: Block, winners: Block, sums: Block, SUM: tl.constexpr,
) -> None:
    """Find the best link into each state (a tie goes to the earliest arc), and add up the terms."""
    job, state, arc, _ = _load_link(links, at, valid)
    slot = tl.load(_job_row(jobs, job) + SLOTS) + state
    gap = tl.load(values + at, valid, 0.0) - tl.load(tops + slot, valid, 0.0)
    # Atomics: many links may reach one state. The high 32 bits break ties, and the low ones are the place in the queue.
    tl.atomic_min(winners + slot, (arc.to(tl.int64) << 32) | (at - head), valid & (gap == 0), sem="relaxed")
    if SUM:
        term = tl.exp(gap.to(terms.dtype.element_ty))
        tl.store(terms + at, term, valid)
        tl.atomic_add(sums + slot, (term * TERM_UNIT).to(tl.int64), valid, sem="relaxed")


@triton.jit
def _settle(
    valid: Block, at: Block, head: Block, free: Block, t: Block, jobs: Block, pdf: Block, table: Block, pdfs: Block,
    links: Block, values: Block, terms: Block, tops: Block, winners: Block, sums: Block, bests: Block,
    used: Block, capacity: Block, records: Block, shares: Block, cells: Block, flows: Block, SUM: tl.constexpr,
) -> Block:
    """List a token for each state's best link, from place `free` on, and return how many there are."""
    job, state, arc, origin = _load_link(links, at, valid)
    row = _job_row(jobs, job)
    slot = tl.load(row + SLOTS) + state
    winner = (tl.load(winners + slot, valid, 0) << 32) >> 32  # the low 32 bits
    won = valid & (winner == at - head)
    column = tl.load(pdf + state, won, -1)
    cell = tl.where(column >= 0, (tl.load(row + FIRST_FRAME) + t - 1) * pdfs + column, -1)
    alpha = tl.load(values + at, won, LOG_ZERO)
    tl.store(tops + slot, LOG_ZERO, won)
    if SUM:
        total = tl.load(sums + slot, valid, 1)
        alpha += tl.log(total.to(terms.dtype.element_ty) * (1 / TERM_UNIT)).to(tl.float64)
    alpha += tl.load(table + cell, column >= 0, 0.0).to(tl.float64)
    if SUM:
        # Atomic: the threads hold states of several utterances. The last frame has no best, and so is not pruned.
        tl.atomic_max(bests + tl.load(row + TIMES) + t, alpha, (column >= 0) & (t < tl.load(row + FRAMES)),
                      sem="relaxed")
        number = used + at - head
        kept = valid & (number < capacity)
        record = records + number * SUM_COLUMNS
        tl.store(record + SOURCE, origin, kept)
        tl.store(record + ENTRY, arc + tl.load(row + COUNTS), kept)
        tl.store(record + TARGET, used + winner, kept)
        tl.store(record + STAGE_START, used, kept)
        # Shares must add up to 1, or the error grows with time. So divide, in float64, the integers that were added.
        fixed_term = (tl.load(terms + at, valid, 0.0) * TERM_UNIT).to(tl.int64)
        tl.store(shares + number, fixed_term.to(tl.float64) / total.to(tl.float64), kept)
        tl.store(cells + number, cell, kept)
        tl.store(flows + number, 0, kept)
        origin = number.to(tl.int32)
    place = free + tl.cumsum(won.to(tl.int32), 0) - 1
    _store_link(links, place, won, job, state, arc, origin)
    tl.store(values + place, alpha, won)
    return tl.sum(won.to(tl.int32), 0)


@triton.jit
def _prune(
    valid: Block, at: Block, t: Block, beam: Block, jobs: Block, links: Block, values: Block, winners: Block,
    sums: Block, bests: Block, used: Block, capacity: Block, records: Block, flows: Block, totals: Block, lasts: Block,
    SUM: tl.constexpr,
) -> tuple[Block, Block, Block, Block, Block]:
    """Which tokens are inside the beam, with their jobs, states, forward scores and records. It resets their slots."""
    job, state, arc, origin = _load_link(links, at, valid)
    row = _job_row(jobs, job)
    slot = tl.load(row + SLOTS) + state
    tl.store(winners + slot, NO_WINNER, valid)
    alpha = tl.load(values + at, valid, LOG_ZERO)
    alive = (alpha > LOG_ZERO) & (alpha >= tl.load(bests + tl.load(row + TIMES) + t, valid, 0.0) - beam)
    is_final = alive & (state == tl.load(row + FINAL)) & (t == tl.load(row + FRAMES))
    if SUM:
        tl.store(sums + slot, 0, valid)
        number = origin.to(tl.int64)
        tl.store(flows + number, tl.full([], FLOW_UNIT, tl.float32).to(tl.int64), is_final & (used <= capacity))
    else:
        number = used + tl.cumsum(alive.to(tl.int32), 0) - 1
        tl.store(records + number * VITERBI_COLUMNS + SOURCE, origin, alive & (number < capacity))
        tl.store(records + number * VITERBI_COLUMNS + ENTRY, arc, alive & (number < capacity))
        tl.store(lasts + job, number, is_final)
    tl.store(totals + job, alpha, is_final)
    return alive, job, state, alpha, number.to(tl.int32)


@triton.jit
def _follow(
    valid: Block, item: Block, ends: Block, shifts: Block, token_jobs: Block, alphas: Block, origins: Block, t: Block,
    beam: Block, jobs: Block, arcs: Block, weight: Block, table: Block, pdfs: Block,
    tails: Block, links: Block, values: Block, tops: Block, bests: Block, SUM: tl.constexpr, BITS: tl.constexpr,
) -> None:
    """Follow one arc in each thread.

    The arcs out of a block of tokens are numbered end to end as items. `ends` is where each token's items stop, and an
    item plus its token's `shifts` is its arc. If three tokens have 2, 0 and 3 arcs, `ends` is [2, 2, 5], and item 2 is
    the first arc of the third token. A binary search finds the token.
    """
    token = tl.full(item.shape, 0, tl.int32)
    for bit in tl.static_range(BITS - 1, -1, -1):
        token += tl.where(tl.gather(ends, token + ((1 << bit) - 1), 0) <= item, 1 << bit, 0)
    arc = tl.gather(shifts, token, 0) + item
    job = tl.gather(token_jobs, token, 0)
    arc_row = arcs + arc.to(tl.int64) * 3
    row = _job_row(jobs, job)
    state = tl.load(arc_row, valid, 0)
    stage = tl.load(arc_row + 1, valid, 0)
    column = tl.load(arc_row + 2, valid, -1)
    value = tl.gather(alphas, token, 0) + tl.load(weight + arc, valid, LOG_ZERO)
    arrival = t + (column >= 0).to(tl.int64)
    frames = tl.load(row + FRAMES)
    valid = (value > LOG_ZERO) & (arrival <= frames)
    if not SUM:
        # Prune early: a link outside the beam of the best score so far is outside that of the final best. The load is
        # volatile, as other threads are raising that score, and any of its values will do. A sum cannot prune here,
        # since several such links may add up to a live state.
        emits = valid & (column >= 0)
        best = bests + tl.load(row + TIMES) + arrival
        score = value + tl.load(table + (tl.load(row + FIRST_FRAME) + t) * pdfs + column, emits, 0.0).to(tl.float64)
        best_so_far = tl.load(best, valid, 0.0, volatile=True)
        tl.atomic_max(best, score, emits & (arrival < frames) & (score > best_so_far), sem="relaxed")
        valid = valid & (score >= best_so_far - beam)
    _enqueue(valid, job, state, arc, tl.gather(origins, token, 0), value, stage, jobs, tails, links, values, tops)


@kernel
def beam_forward(
    teams: Block, jobs: Block, first_arc: Block, pdf: Block, depth: Block, arcs: Block, weight: Block,
    table: Block, pdfs: tl.int64, beams: Block, stages: tl.int64, heads: Block, tails: Block, links: Block,
    values: Block, terms: Block, tops: Block, winners: Block, sums: Block, bests: Block,
    records: Block, shares: Block, cells: Block, flows: Block, totals: Block, lasts: Block, needs: Block,
    SUM: tl.constexpr, BITS: tl.constexpr,
) -> None:
    """Write each utterance's total, and each team's history. If a history outgrows its capacity, it is only counted.

    Args:
        teams, jobs: the tables whose columns are named above.
        first_arc, pdf, depth: for each state, its first outgoing arc, its pdf and its stage.
        arcs, weight: for each arc, its target's state, stage and pdf [arcs, 3], and its weight.
        table, pdfs: the scores [frames, pdfs], and their number of columns.
        beams: one value, the beam.
        heads, tails: [teams, stages + 1]. Both start at the first place of each queue and of the list of tokens.
        links, values, terms: for each such place, its link or token, its score and its term.
        tops, winners, sums: for each state, its best value, its best link and its sum of terms. They start as -inf,
            NO_WINNER and 0.
        bests: for each utterance and time, the best emitting state's score. It starts as -inf.
        records, shares, cells, flows: the history. A cell is the place in `table` of the target's score, or -1.
        totals, lasts: for each utterance, its total, which starts as -inf, and the last record of its best path.
        needs: for each team, the number of records of its whole history.
    """
    program = tl.program_id(0).to(tl.int64)
    lane = tl.arange(0, 1 << BITS)
    team = teams + program * TEAM_COLUMNS
    heads += program * (stages + 1)
    tails += program * (stages + 1)
    first = tl.load(team + FIRST_RECORD)
    capacity = tl.load(team + CAPACITY)
    if SUM:
        records += first * SUM_COLUMNS
        shares += first
        cells += first
        flows += first
    else:
        records += first * VITERBI_COLUMNS
    beam = tl.load(beams)
    tokens = tl.load(heads + stages)
    used = tl.full([], 0, tl.int64)

    is_member = lane < tl.load(team + MEMBERS)
    member = tl.load(team + FIRST_JOB) + tl.where(is_member, lane, 0)
    start = tl.load(_job_row(jobs, member) + START)
    absent = tl.full(lane.shape, -1, tl.int32)
    _enqueue(is_member, member, start, absent, absent, tl.full(lane.shape, 0, tl.float64), tl.load(depth + start),
             jobs, tails, links, values, tops)
    # Barrier: the first stage reads the links that were just queued.
    tl.debug_barrier()
    for t in range(tl.load(team + LONGEST) + 1):
        for stage in range(stages):
            head, tail = tl.load(heads + stage), tl.load(tails + stage)
            if tail > head:
                for low in range(head, tail, 1 << BITS):
                    _merge(low + lane < tail, low + lane, head, jobs, links, values, terms, tops, winners, sums, SUM)
                # Barrier: the winners and sums are complete, and every thread has read the tops and the tail.
                tl.debug_barrier()
                tl.store(tails + stage, head)
                tokens_end = tokens
                for low in range(head, tail, 1 << BITS):
                    tokens_end += _settle(
                        low + lane < tail, low + lane, head, tokens_end, t, jobs, pdf, table, pdfs, links, values,
                        terms, tops, winners, sums, bests, used, capacity, records, shares, cells, flows, SUM)
                if SUM:
                    used += tail - head
                # Barrier: the tokens and the bests are complete, and the queue and the tops may be filled again.
                tl.debug_barrier()
                for low in range(tokens, tokens_end, 1 << BITS):
                    alive, job, state, alpha, record = _prune(
                        low + lane < tokens_end, low + lane, t, beam, jobs, links, values, winners, sums, bests, used,
                        capacity, records, flows, totals, lasts, SUM)
                    if not SUM:
                        used += tl.sum(alive.to(tl.int32), 0)
                    stop = tl.load(first_arc + state + 1, alive, 0)
                    degree = stop - tl.load(first_arc + state, alive, 0)
                    ends = tl.cumsum(degree, 0)
                    count = tl.sum(degree, 0)
                    for done in range(0, count, 1 << BITS):
                        _follow(done + lane < count, done + lane, ends, stop - ends, job, alpha, record, t, beam, jobs,
                                arcs, weight, table, pdfs, tails, links, values, tops, bests, SUM, BITS)
                # Barrier: the next stage reads these links, and overwrites the tokens.
                tl.debug_barrier()
    tl.store(needs + program, used)


@triton.jit
def _flow(
    valid: Block, number: Block, floor: Block, records: Block, shares: Block, cells: Block, flows: Block,
    counts: Block, occupancies: Block,
) -> None:
    """Pass each link's share of its target's occupancy back to its source."""
    record = records + number * SUM_COLUMNS
    gamma = tl.load(flows + tl.load(record + TARGET, valid, 0), valid, 0)
    source = tl.load(record + SOURCE, gamma > 0, -1)
    flow = gamma.to(tl.float64) * tl.load(shares + number, source >= 0, 0.0)
    # Atomics: many links leave one state, and many states share a pdf. The counts alone are floats, but an arc gets one
    # term a frame, with barriers between frames, so their order is fixed.
    tl.atomic_add(flows + source, flow.to(tl.int64), source >= 0, sem="relaxed")
    tl.atomic_add(counts + tl.load(record + ENTRY, source >= 0, 0), flow * (1 / FLOW_UNIT), source >= 0, sem="relaxed")
    cell = tl.load(cells + number, gamma > floor, -1)  # only a state's best link has a cell
    tl.atomic_add(occupancies + cell, gamma, cell >= 0, sem="relaxed")


@kernel
def beam_backward(
    teams: Block, needs: Block, floor: tl.int64, records: Block, shares: Block, cells: Block, flows: Block,
    counts: Block, occupancies: Block, BITS: tl.constexpr,
) -> None:
    """Add to the arc counts and the occupancies [frames, pdfs], for each team whose history is complete.

    The occupancies and their floor are in FLOW_UNITs.
    """
    program = tl.program_id(0).to(tl.int64)
    lane = tl.arange(0, 1 << BITS)
    team = teams + program * TEAM_COLUMNS
    first = tl.load(team + FIRST_RECORD)
    need = tl.load(needs + program)
    records += first * SUM_COLUMNS
    end = tl.where(need <= tl.load(team + CAPACITY), need, 0)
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
    token = tl.load(lasts + job)
    length = tl.full([], 0, tl.int64)
    while token >= 0:
        record = records + token * VITERBI_COLUMNS
        token = tl.load(record + SOURCE).to(tl.int64)
        tl.store(steps + length, tl.load(record + ENTRY), token >= 0)
        length += (token >= 0).to(tl.int64)
    tl.store(lengths + job, length)
