"""What tokens leave behind them, and the word lattice and the phone times that it holds.

A token points to a record, and each record points `back` to an earlier one.

    record      made where                                          `other`             `state`
    a word      a word ends. `word` is its pronunciation            its last HMM        of the language model
    PHONE       any other phone or pause ends                       its HMM             see `word_history`
    MEETING     two tokens with different words enter one place     the loser's record
    EDGE        the utterance starts or ends                                            of the language model

Only the winner of a meeting goes on, but the loser's words survive in the lattice.

Example. "A CAT" and "THE CAT" compete, and the second is 5 behind where they both enter the phone K.

    0 EDGE <- 1 "A" <------------- back -- 4 MEETING (score 5) <- 5 PHONE K <- 6 PHONE AE <- 7 "CAT" <- 8 EDGE
           <- 2 PHONE DH <- 3 "THE" <- other --'

The lattice has the nodes 0, 1, 3, 7 and 8, and its link from 3 to 7 loses 5 against the link from 1 to 7.
"""

import heapq
from typing import NamedTuple

import numpy as np
from jaxtyping import Int
from numba import int64, uint64

from asrfeat.kernels.cpu.ngrams import Grams, finish, follow, helper
from asrfeat.kernels.cpu.threads import kernel
from asrfeat.kernels.cpu.words.tree import Tree

PHONE, MEETING, EDGE = -3, -2, -1  # in place of a pronunciation
# A word's `score` is the token's. A meeting's is how far the token from `other` was behind that from `back`.
RECORD = np.dtype([(name, "i4") for name in ("word", "time", "state", "back", "other", "new")] + [("score", "f8")])


class Trace(NamedTuple):
    record: np.ndarray
    slack: np.ndarray  # how far the best path through each record is below the best of all

    @staticmethod
    def empty(size: int) -> "Trace":
        return Trace(np.empty(size, RECORD), np.empty(size, np.float32))

    def doubled(self) -> "Trace":
        larger = Trace.empty(2 * len(self.record))
        larger.record[: len(self.record)] = self.record
        return larger


@helper
def word_history(records: np.ndarray, number: int) -> int:
    """The latest record, from this one back, that is not a phone's. Tokens that share it have the same words."""
    record = records[uint64(number)]
    return int64(record.state) if record.word == PHONE else int64(number)


@helper
def thin(trace: Trace, count: int, width: float) -> int:
    """Keep the records within `width` of those whose slack is 0, and give how many. `new` says where each went."""
    records, slack = trace.record, trace.slack
    for number in range(count - 1, 0, -1):
        if slack[number] <= width:
            record = records[number]
            slack[record.back] = min(slack[record.back], slack[number])
            if record.word == MEETING and slack[number] + record.score <= width:
                slack[record.other] = min(slack[record.other], slack[number] + record.score)
    kept = 0
    for number in range(count):
        if slack[number] > width:
            continue
        old = records[number]
        if old.word == MEETING and slack[number] + old.score > width:  # only its winner is left
            old.new = records[old.back].new
            continue
        back = records[old.back].new if number else 0
        other = records[old.other].new if old.word == MEETING else old.other
        state = word_history(records, back) if old.word == PHONE else old.state
        new = records[kept]
        new.word, new.time, new.score, new.state, new.back, new.other = (
            old.word,
            old.time,
            old.score,
            state,
            back,
            other,
        )
        slack[kept] = slack[number]
        old.new = kept
        kept += 1
    return kept


@kernel
def _word_ends_behind(trace: Trace, count: int, width: float) -> tuple[np.ndarray, list[int], list[float]]:
    """For each record, the word ends that it stands for, the best first, and what each has lost against the best.

    Those of record `r` are the entries from `first[r]` to `first[r + 1]`. A phone's record has none. Of word ends that
    have the same word and the same state of the language model, only the best is kept.
    """
    records = trace.record
    first = np.zeros(count + 1, np.int64)
    first[1] = 1
    behind, losses = [0], [0.0]
    for number in range(1, count):
        record = records[number]
        if record.word == MEETING:  # merge the winner's list with the loser's
            winner = word_history(records, record.back)
            loser = word_history(records, record.other)
            a, b = first[winner], first[loser]
            while a < first[winner + 1] or b < first[loser + 1]:
                if b == first[loser + 1] or (a < first[winner + 1] and losses[a] <= losses[b] + record.score):
                    source, loss, a = behind[a], losses[a], a + 1
                else:
                    source, loss, b = behind[b], losses[b] + record.score, b + 1
                wanted = trace.slack[number] + loss <= width or len(behind) == first[number]
                for known in range(first[number], len(behind) if wanted else 0):
                    rival = records[behind[known]]
                    wanted &= rival.state != records[source].state or rival.word != records[source].word
                if wanted:
                    behind.append(source)
                    losses.append(loss)
        elif record.word != PHONE:
            behind.append(number)
            losses.append(0.0)
        first[number + 1] = len(behind)
    return first, behind, losses


@kernel
def lattice(tree: Tree, grams: Grams, trace: Trace, count: int, width: float) -> tuple[np.ndarray, ...]:
    """The records that are nodes, and each link's source, target, loss against its target's best, LM score and slack.

    The trace must be thinned, and end with the final record.
    """
    records = trace.record
    first, behind, losses = _word_ends_behind(trace, count, width)
    slack = np.full(count, np.inf)
    slack[count - 1] = 0.0
    links = [(0, 0, 0.0, 0.0, 0.0)][:0]
    for target in range(count - 1, 0, -1):
        if slack[target] == np.inf:
            continue
        record = records[target]
        before = word_history(records, record.back)
        for entry in range(first[before + 1] - 1, first[before] - 1, -1):
            source, total = behind[entry], slack[target] + losses[entry]
            if total <= width:
                state = np.int64(records[source].state)
                if record.word == EDGE:
                    language = finish(grams, state)
                else:
                    language = follow(grams, state, int64(tree.word[record.word]))[0]
                    language += tree.log_probability[record.word]
                links.append((source, target, losses[entry], language, total))
                slack[source] = min(slack[source], total)
    node_of = np.cumsum(slack < np.inf) - 1
    ends = np.empty((2, len(links)), np.int32)
    values = np.empty((3, len(links)))
    for at, (source, target, loss, language, total) in enumerate(links[::-1]):
        ends[0, at], ends[1, at] = node_of[source], node_of[target]
        values[0, at], values[1, at], values[2, at] = loss, language, total
    return np.flatnonzero(slack < np.inf), ends, values


@kernel
def phone_ends(records: np.ndarray, nodes: Int[np.ndarray, " words+2"]) -> Int[np.ndarray, " phones"]:
    """The records at which the phones of a path end. `nodes` are the records of its start, its words and its end.

    Between two words it takes the way through the meetings that loses least, by Dijkstra's search backwards.
    """
    later = np.empty(len(records), np.int64)  # the record that each was reached from
    seen_in = np.full(len(records), -1)
    found = [0][:0]
    for link in range(len(nodes) - 1):
        source = int64(nodes[link])
        target = int64(nodes[link + 1])
        heap = [(0.0, int64(records[target].back), target)]
        while seen_in[source] != link:
            loss, number, after = heapq.heappop(heap)
            if seen_in[number] == link:
                continue
            seen_in[number], later[number] = link, after
            record = records[number]
            if record.word in (PHONE, MEETING):
                heapq.heappush(heap, (loss, int64(record.back), number))
            if record.word == MEETING:
                heapq.heappush(heap, (loss + record.score, int64(record.other), number))
        number = source
        while number != target:
            number = later[number]
            if records[number].word == PHONE or records[number].word >= 0:
                found.append(number)
    return np.array(found, np.int64)
