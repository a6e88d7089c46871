"""The forward kernel's passes, replayed in Numba, since Triton's interpreter would take hours over a real job.

It takes the kernel's own arguments, and gives its totals and its histories' lengths. A test holds its counts against
those of the kernel itself.
"""

import numba
import numpy as np

PASSES = "_merge", "_settle", "_prune", "_follow"
MERGE, SETTLE, PRUNE, FOLLOW = range(4)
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
    steps, busy, live = np.zeros((len(teams), 4), np.int64), np.zeros((len(teams), 4), np.int64), np.zeros(len(teams))
    sums, tails, beam = np.zeros(len(tops)), heads.copy(), beams[0]
    owner, target, values = np.empty(heads[-1], np.int64), np.empty(heads[-1], np.int64), np.empty(heads[-1])
    for team in range(len(teams)):
        queue = team * (stages + 1)
        for job in range(teams[team, 0], teams[team, 0] + teams[team, 1]):
            own = queue + depth[jobs[job, 0]]
            owner[tails[own]], target[tails[own]], values[tails[own]] = job, jobs[job, 0], 0.0
            tails[own] += 1
            tops[jobs[job, 0] + jobs[job, 4]] = 0.0
        for t in range(teams[team, 2] + 1):
            for stage in range(queue, queue + stages):
                head, tail, tokens = heads[stage], tails[stage], heads[queue + stages]
                tails[stage], spare = head, tokens
                steps[team, :PRUNE] += -((head - tail) // lanes)
                busy[team, :PRUNE] += tail - head
                needs[team] += (tail - head) * summing
                for at in range(head, tail):
                    slot = target[at] + jobs[owner[at], 4]
                    sums[slot] += np.exp(values[at] - tops[slot]) if summing else 0.0
                for at in range(head, tail):
                    job, state, alpha = owner[at], target[at], values[at]
                    slot = state + jobs[job, 4]
                    if alpha == tops[slot]:
                        alpha += np.log(sums[slot]) if summing else 0.0
                        tops[slot], sums[slot] = -np.inf, 0.0
                        if pdf[state] >= 0:
                            alpha += table[jobs[job, 2] + t - 1, pdf[state]]
                            if t < jobs[job, 3]:
                                bests[jobs[job, 5] + t] = max(bests[jobs[job, 5] + t], alpha)
                        owner[spare], target[spare], values[spare] = job, state, alpha
                        spare += 1
                for low in range(tokens, spare, lanes):
                    steps[team, PRUNE] += 1
                    busy[team, PRUNE] += min(lanes, spare - low)
                    followed, seen = 0, np.empty(teams[team, 1])
                    for at in range(low, min(low + lanes, spare)):
                        job, state, alpha = owner[at], target[at], values[at]
                        now, frames = jobs[job, 5] + t, jobs[job, 3]
                        if alpha == -np.inf or alpha < bests[now] - beam:
                            continue
                        live[team] += 1
                        needs[team] += not summing
                        if state == jobs[job, 1] and t == frames:
                            totals[job] = alpha
                        for arc in range(first_arc[state], first_arc[state + 1]):
                            if followed % lanes == 0:  # a step sees the bests that the steps before it left
                                for member in range(len(seen)):
                                    row = jobs[teams[team, 0] + member]
                                    seen[member] = bests[row[5] + min(t + 1, row[3])]
                            followed += 1
                            value, column = alpha + weight[arc], arcs[arc, 2]
                            if value == -np.inf or (column >= 0 and t == frames):
                                continue
                            if not summing and column < 0 and value < bests[now] - beam:
                                continue
                            if not summing and column >= 0:
                                reach = value + table[jobs[job, 2] + t, column]
                                if t + 1 < frames:
                                    bests[now + 1] = max(bests[now + 1], reach)
                                if reach < seen[job - teams[team, 0]] - beam:
                                    continue
                            own, slot = queue + arcs[arc, 1], arcs[arc, 0] + jobs[job, 4]
                            owner[tails[own]], target[tails[own]], values[tails[own]] = job, arcs[arc, 0], value
                            tails[own] += 1
                            tops[slot] = max(tops[slot], value)
                    steps[team, FOLLOW] += -(-followed // lanes)
                    busy[team, FOLLOW] += followed
    return steps, busy, live
