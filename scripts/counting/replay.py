"""The forward kernel's passes, replayed in Numba, since Triton's interpreter would take hours over a real job.

It takes the kernel's own arguments and, like the kernel, writes each utterance's score into `totals` and the length of
each team's history into `needs`. A test checks its counts against those of the kernel itself.
"""

import numba
import numpy as np

PASSES = "_merge", "_settle", "_prune", "_follow"
MERGE, SETTLE, PRUNE, FOLLOW = range(4)
# The columns of the kernel's tables, in the order of `kernels.cuda.beam`, which explains the first two.
START, FINAL, FIRST_FRAME, FRAMES, SLOTS, TIMES = range(6)  # of `jobs`
FIRST_JOB, MEMBERS, LONGEST = range(3)  # of `teams`
TARGET, TARGET_STAGE, TARGET_PDF = range(3)  # of `arcs`
ARGUMENTS = [
    "teams",
    "jobs",
    "first_arc",
    "pdf",
    "depth",
    "arcs",
    "weight",
    "table",
    "beams",
    "heads",
    "tops",
    "bests",
    "totals",
    "needs",
]


@numba.njit
def replay(
    teams: np.ndarray, jobs: np.ndarray, first_arc: np.ndarray, pdf: np.ndarray, depth: np.ndarray, arcs: np.ndarray,
    weight: np.ndarray, table: np.ndarray, beams: np.ndarray, heads: np.ndarray, tops: np.ndarray, bests: np.ndarray,
    totals: np.ndarray, needs: np.ndarray, stages: int, summing: bool, lanes: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:  # fmt: skip
    """For each team: the steps of each pass, the threads that had work in them, and the live tokens."""
    steps = np.zeros((len(teams), 4), np.int64)
    busy = np.zeros((len(teams), 4), np.int64)
    live = np.zeros(len(teams))
    sums = np.zeros(len(tops))
    tails = heads.copy()
    beam = beams[0]
    # The entries of all the queues: each has a job, a state and a score.
    owner = np.empty(heads[-1], np.int64)
    target = np.empty(heads[-1], np.int64)
    values = np.empty(heads[-1])
    for team in range(len(teams)):
        queue = team * (stages + 1)
        for job in range(teams[team, FIRST_JOB], teams[team, FIRST_JOB] + teams[team, MEMBERS]):
            start_queue = queue + depth[jobs[job, START]]
            at = tails[start_queue]
            owner[at], target[at], values[at] = job, jobs[job, START], 0.0
            tails[start_queue] += 1
            tops[jobs[job, START] + jobs[job, SLOTS]] = 0.0
        for t in range(teams[team, LONGEST] + 1):
            for stage in range(queue, queue + stages):
                head, tail, tokens = heads[stage], tails[stage], heads[queue + stages]
                tails[stage], spare = head, tokens
                steps[team, :PRUNE] += -((head - tail) // lanes)
                busy[team, :PRUNE] += tail - head
                needs[team] += (tail - head) * summing
                for at in range(head, tail):
                    slot = target[at] + jobs[owner[at], SLOTS]
                    sums[slot] += np.exp(values[at] - tops[slot]) if summing else 0.0
                for at in range(head, tail):
                    job, state, alpha = owner[at], target[at], values[at]
                    slot = state + jobs[job, SLOTS]
                    if alpha == tops[slot]:
                        alpha += np.log(sums[slot]) if summing else 0.0
                        tops[slot], sums[slot] = -np.inf, 0.0
                        if pdf[state] >= 0:
                            alpha += table[jobs[job, FIRST_FRAME] + t - 1, pdf[state]]
                            if t < jobs[job, FRAMES]:
                                bests[jobs[job, TIMES] + t] = max(bests[jobs[job, TIMES] + t], alpha)
                        owner[spare], target[spare], values[spare] = job, state, alpha
                        spare += 1
                for low in range(tokens, spare, lanes):
                    steps[team, PRUNE] += 1
                    busy[team, PRUNE] += min(lanes, spare - low)
                    followed = 0
                    seen = np.empty(teams[team, MEMBERS])
                    for at in range(low, min(low + lanes, spare)):
                        job, state, alpha = owner[at], target[at], values[at]
                        now, frames = jobs[job, TIMES] + t, jobs[job, FRAMES]
                        if alpha == -np.inf or alpha < bests[now] - beam:
                            continue
                        live[team] += 1
                        needs[team] += not summing
                        if state == jobs[job, FINAL] and t == frames:
                            totals[job] = alpha
                        for arc in range(first_arc[state], first_arc[state + 1]):
                            if followed % lanes == 0:  # each step reads the best scores as they were when it began
                                for member in range(len(seen)):
                                    row = jobs[teams[team, FIRST_JOB] + member]
                                    seen[member] = bests[row[TIMES] + min(t + 1, row[FRAMES])]
                            followed += 1
                            value, column = alpha + weight[arc], arcs[arc, TARGET_PDF]
                            if value == -np.inf or (column >= 0 and t == frames):
                                continue
                            if not summing and column < 0 and value < bests[now] - beam:
                                continue
                            if not summing and column >= 0:
                                reach = value + table[jobs[job, FIRST_FRAME] + t, column]
                                if t + 1 < frames:
                                    bests[now + 1] = max(bests[now + 1], reach)
                                if reach < seen[job - teams[team, FIRST_JOB]] - beam:
                                    continue
                            next_queue = queue + arcs[arc, TARGET_STAGE]
                            end = tails[next_queue]
                            owner[end], target[end], values[end] = job, arcs[arc, TARGET], value
                            tails[next_queue] += 1
                            slot = arcs[arc, TARGET] + jobs[job, SLOTS]
                            tops[slot] = max(tops[slot], value)
                    steps[team, FOLLOW] += -(-followed // lanes)
                    busy[team, FOLLOW] += followed
    return steps, busy, live
