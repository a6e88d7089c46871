"""What tokens leave behind them, and the word lattice that it makes.

A token points to a record. One is made where a word ends, and one where two tokens with different records enter the
same place, so that the loser's words survive although only the winner goes on.
"""

from typing import NamedTuple

import numpy as np
from numba import int64

from asrfeat.kernels.cpu.ngrams import Grams, finish, follow, helper
from asrfeat.kernels.cpu.threads import kernel
from asrfeat.kernels.cpu.words.tree import Tree

MEETING, EDGE = -2, -1  # in place of a pronunciation; the edges are the utterance's start and end
# A word's `score` is the token's. A meeting's is how far the token from `other` was behind that from `back`.
RECORD = np.dtype([(name, "i4") for name in ("word", "time", "state", "back", "other", "new")] + [("score", "f8")])


class Trace(NamedTuple):
    record: np.ndarray
    slack: np.ndarray  # how far the best path through each record is below the best of all

    @staticmethod
    def empty(size: int) -> "Trace":
        return Trace(np.empty(size, RECORD), np.empty(size, np.float32))


@helper
def thin(trace: Trace, count: int, width: float) -> int:
    """Keep the records within `width` of those whose slack is 0, and give how many. `new` says where each went."""
    records, slack, kept = trace.record, trace.slack, 0
    for number in range(count - 1, 0, -1):
        if slack[number] <= width:
            own = records[number]
            slack[own.back] = min(slack[own.back], slack[number])
            if own.word == MEETING and slack[number] + own.score <= width:
                slack[own.other] = min(slack[own.other], slack[number] + own.score)
    for number in range(count):
        old = records[number]
        if slack[number] > width:
            continue
        if old.word == MEETING and slack[number] + old.score > width:
            old.new = records[old.back].new
            continue
        new, other = records[kept], records[old.other].new if old.word == MEETING else 0
        new.word, new.time, new.state, new.score, new.other = old.word, old.time, old.state, old.score, other
        new.back, slack[kept] = records[old.back].new if number else 0, slack[number]
        old.new, kept = kept, kept + 1
    return kept


@kernel
def lattice(tree: Tree, grams: Grams, trace: Trace, count: int, width: float) -> tuple[np.ndarray, ...]:
    """The records that are nodes, and each link's source, target, loss against its target's best, LM score and slack.

    The trace must be thinned, and end with the final record. Of the links into a node that differ only in where the
    word before began or ended, the best is kept.
    """
    records, first = trace.record, np.zeros(count + 1, np.int64)
    behind, losses = [0], [0.0]  # for each record, the word ends that it stands for, the best first
    first[1] = 1
    for number in range(1, count):
        own = records[number]
        if own.word != MEETING:
            behind.append(number)
            losses.append(0.0)
        else:
            a, b = first[own.back], first[own.other]
            while a < first[own.back + 1] or b < first[own.other + 1]:
                if b == first[own.other + 1] or (a < first[own.back + 1] and losses[a] <= losses[b] + own.score):
                    source, loss, a = behind[a], losses[a], a + 1
                else:
                    source, loss, b = behind[b], losses[b] + own.score, b + 1
                wanted = trace.slack[number] + loss <= width or len(behind) == first[number]
                for known in range(first[number], len(behind) if wanted else 0):
                    rival = records[behind[known]]
                    wanted &= rival.state != records[source].state or rival.word != records[source].word
                if wanted:
                    behind.append(source)
                    losses.append(loss)
        first[number + 1] = len(behind)

    slack, links = np.full(count, np.inf), [(0, 0, 0.0, 0.0, 0.0)][:0]
    slack[count - 1] = 0.0
    for target in range(count - 1, 0, -1):
        own = records[target]
        for at in range(first[own.back + 1] - 1, first[own.back] - 1 if slack[target] < np.inf else 1 << 62, -1):
            source, total = behind[at], slack[target] + losses[at]
            if total <= width:
                state = np.int64(records[source].state)
                if own.word == EDGE:
                    language = finish(grams, state)
                else:
                    language = follow(grams, state, int64(tree.word[own.word]))[0] + tree.log_probability[own.word]
                links.append((source, target, losses[at], language, total))
                slack[source] = min(slack[source], total)
    nodes, node_of = np.flatnonzero(slack < np.inf), np.cumsum(slack < np.inf) - 1
    ends, values = np.empty((2, len(links)), np.int32), np.empty((3, len(links)))
    for at, (source, target, loss, language, total) in enumerate(links[::-1]):
        ends[0, at], ends[1, at] = node_of[source], node_of[target]
        values[0, at], values[1, at], values[2, at] = loss, language, total
    return nodes, ends, values
