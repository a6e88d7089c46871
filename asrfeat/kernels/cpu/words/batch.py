"""The search over a batch, with the utterances shared out among threads."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np
from jaxtyping import Int

from asrfeat.errors import InputError
from asrfeat.kernels.cpu.paths import TABLE
from asrfeat.kernels.cpu.scorers import as_array
from asrfeat.kernels.cpu.threads import spread
from asrfeat.kernels.cpu.words.places import Places, Task
from asrfeat.kernels.cpu.words.tokens import FEW_PLACES, FEW_TOKENS, NO_PATH, PARTIAL, RECORDS, Pool, Pruning, search
from asrfeat.kernels.cpu.words.trace import Trace, lattice
from asrfeat.kernels.cpu.words.tree import Hmms
from asrfeat.kernels.lattices import Links
from asrfeat.kernels.ragged import offsets
from asrfeat.kernels.values import Scores

T = TypeVar("T")
TOKENS, PLACES, RECORDS_HELD = 1 << 16, 1 << 20, 1 << 20  # for each thread at first; each doubles when it must
MOST_BYTES = 1 << 31  # of any one of the three


class Found(NamedTuple):
    links: Links  # labelled with pronunciations; `retried` says that the beam left no whole path
    state: Int[np.ndarray, " nodes"]  # of the language model, after each node's word


class _Space:
    def __init__(self, states: int) -> None:
        self.states = states
        self.places, self.pool, self.trace = Places.empty(PLACES), Pool.empty(TOKENS, states), Trace.empty(RECORDS_HELD)

    def grow(self, lacking: int) -> None:
        if max(self.places.arc.nbytes, self.pool.token.nbytes, self.trace.record.nbytes) > MOST_BYTES / 2:
            raise InputError("the search needs too much memory; give it a narrower beam or a lower max_active")
        self.places = Places.empty(len(self.places.place) * (2 if lacking == FEW_PLACES else 1))
        if lacking == FEW_TOKENS:
            self.pool = Pool.empty(2 * len(self.pool.token), self.states)
        elif lacking != FEW_PLACES:
            self.trace = Trace.empty(2 * len(self.trace.record))


def best_words(task: Task, hmms: Hmms, scores: Scores, pruning: Pruning, then: Callable[[Found], T]) -> list[T]:
    """`then` is given each utterance's lattice on the thread that made it, so they need not all be held."""
    if hmms.table[:, 1:].max() >= scores.pdfs or scores.lengths.sum() != len(scores.values):
        raise InputError(f"the scores of {scores.pdfs} pdfs and {len(scores.values)} frames do not fit the search")
    values, first, idle = as_array(scores.values), offsets(scores.lengths), list[_Space]()

    def work(utterance: int) -> T:
        try:
            space = idle.pop()
        except IndexError:
            space = _Space(hmms.table.shape[1] - 1)
        given = task, hmms, values[first[utterance] : first[utterance + 1]], scores.scorer or TABLE, pruning
        while (status := search(*given, space.places, space.pool, space.trace)) > NO_PATH:
            space.grow(status)
        found = Found(Links.none(), np.empty(0, np.int32))
        if status != NO_PATH:
            nodes, ends, (loss, language, slack) = lattice(
                task.tree, task.grams, space.trace, space.pool.used[RECORDS], pruning.width
            )
            time, word, state, best = (space.trace.record[name][nodes] for name in ("time", "word", "state", "score"))
            links = Links(time, word, best, *ends, best[ends[1]] - loss, language, slack, status == PARTIAL)  # type: ignore[call-arg]
            found = Found(links, state)
        idle.append(space)
        return then(found)

    return spread(work, (scores.lengths + 1).tolist())
