"""The token search as an object that is fed scores, with tables that grow as it needs them."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np
from jaxtyping import Float, Int

from asrfeat.errors import InputError
from asrfeat.kernels.cpu.scorers import as_array, score_into
from asrfeat.kernels.cpu.threads import parallel_map
from asrfeat.kernels.cpu.words import search
from asrfeat.kernels.cpu.words.places import Places, Task
from asrfeat.kernels.cpu.words.sounds import Prospects, look_back
from asrfeat.kernels.cpu.words.tokens import DONE, FEW_PLACES, FEW_TOKENS, LOWEST, RECORDS, Pool, Pruning
from asrfeat.kernels.cpu.words.trace import RECORD, Trace, lattice
from asrfeat.kernels.cpu.words.tree import Hmms
from asrfeat.kernels.lattices import Links
from asrfeat.kernels.ragged import offsets
from asrfeat.kernels.values import Scores, TableFiller

T = TypeVar("T")
FIRST_TOKENS, FIRST_PLACES, FIRST_RECORDS = 1 << 16, 1 << 20, 1 << 17  # each table doubles when it must
PLACES_A_TOKEN, FEWEST_TOKENS = 64, 500  # where the tokens are limited; more would seldom be reached again
MOST_BYTES = 1 << 31  # of any one of the three
WINDOW = 128  # frames that are searched at a time
HORIZON = 32  # further frames that their look-ahead sees


class Found(NamedTuple):
    """What the search of one utterance has found."""

    links: Links  # labelled with pronunciations; `retried` says that the beam left no whole path
    record: Int[np.ndarray, " nodes"]  # of each node, in `records`
    records: np.ndarray  # the thinned trace


class TokenSearch:
    """Searches one utterance after another: `begin`, then `step` for each chunk of its scores, then `end`.

    The frames are taken a window at a time, counted from the utterance's start, so any chunks give the same result.

    Args:
        task: the prefix tree, the language model and its weights.
        hmms: the transitions and pdfs of the tree's models.
        pruning: the beam and the other limits.
    """

    def __init__(self, task: Task, hmms: Hmms, pruning: Pruning) -> None:
        self.task, self.hmms = task, hmms
        self.pruning = pruning._replace(width=min(pruning.width, float(-LOWEST)))
        self._last_pdf = hmms.table[:, 1:].max()
        tokens = 1 << max(int(pruning.max_active), FEWEST_TOKENS).bit_length()
        self._places = Places.empty(min(FIRST_PLACES, PLACES_A_TOKEN * tokens))
        self._pool = Pool.empty(FIRST_TOKENS, hmms.table.shape[1] - 1)
        self._trace = Trace.empty(FIRST_RECORDS)
        self._progress = np.zeros(1, search.PROGRESS)
        self._prospects = Prospects.empty(WINDOW + HORIZON, task.sounds)
        self._window = np.empty((0, 0), np.float32)
        self._fill: TableFiller | None = None

    def begin(self) -> None:
        search.begin(self.task, *self._tables())
        self._unscored: Float[np.ndarray, "frames columns"] | None = None
        self._scored = 0  # rows of the window

    def step(self, scores: Scores) -> None:
        """All the rows of the scores are taken as the utterance's next frames. The latest wait for a whole window."""
        if self._last_pdf >= scores.pdfs:
            raise InputError(f"the search uses pdf {self._last_pdf}, but there are only {scores.pdfs} pdfs")
        values = as_array(scores.values)
        if self._unscored is None:
            if self._window.shape[1] != scores.pdfs:
                self._window = np.empty((WINDOW + HORIZON, scores.pdfs), np.float32)
            exact = scores.scorer and partial(score_into, scores.scorer)
            self._fill = scores.rounded if scores.rounded and self.pruning.beam < np.inf else exact
        else:
            values = np.concatenate([self._unscored, values])
        while len(values) >= (room := len(self._window) - self._scored):
            self._score(values[:room])
            self._consume(WINDOW)
            values = values[room:]
        self._unscored = values.copy()

    def _score(self, values: Float[np.ndarray, "frames columns"]) -> None:
        rows = self._window[self._scored :][: len(values)]
        if self._fill is None:
            rows[:] = values
        else:
            self._fill(values, rows)
        self._scored += len(values)

    def _consume(self, frames: int) -> None:
        """The first frames of the window, whose other rows then move to its start. Only the last window goes whole."""
        window = self._window[: self._scored]
        look_back(self.task.sounds, window, self._prospects, frames == len(window))
        given = window[:frames], self._prospects, self._progress["time"][0]
        while (status := search.step(self.task, self.hmms, self.pruning, *self._tables(), *given)) != DONE:
            self._grow(status)
        self._scored -= frames
        window[: self._scored] = window[frames:]

    def end(self) -> Found:
        if self._unscored is not None:
            self._score(self._unscored)
            self._consume(self._scored)
        while (status := search.end(self.task, self.pruning, *self._tables())) != DONE:
            self._grow(status)
        outcome = self._progress["outcome"][0]
        if outcome == search.NO_PATH:
            return Found(Links.none(), np.empty(0, np.int64), np.empty(0, RECORD))
        count = self._pool.used[RECORDS]
        nodes, (source, target), (loss, language, slack) = lattice(
            self.task.tree, self.task.grams, self._trace, count, self.pruning.width
        )
        records = self._trace.record[:count].copy()
        time, word, best = (records[name][nodes] for name in ("time", "word", "score"))
        links = Links(time, word, best, source, target, best[target] - loss, language, slack, outcome == search.PARTIAL)
        return Found(links, nodes, records)

    def _tables(self) -> tuple[Places, Pool, Trace, np.ndarray]:
        return self._places, self._pool, self._trace, self._progress

    def _grow(self, lacking: int) -> None:
        if max(self._places.arc.nbytes, self._pool.token.nbytes, self._trace.record.nbytes) > MOST_BYTES / 2:
            raise InputError("the search needs too much memory; give it a narrower beam or a lower max_active")
        if lacking == FEW_PLACES:
            self._places = self._places.doubled()
        elif lacking == FEW_TOKENS:
            self._pool = self._pool.doubled()
        else:
            self._trace = self._trace.doubled()


def search_each(task: Task, hmms: Hmms, pruning: Pruning, scores: Scores, then: Callable[[Found], T]) -> list[T]:
    """A batch, with the utterances shared out among threads.

    `then` is given each utterance's result on the thread that made it, so the lattices need not all be held.
    """
    if scores.lengths.sum() != len(scores.values):
        raise InputError(f"the lengths add up to {scores.lengths.sum()}, but there are {len(scores.values)} frames")
    values = scores.values.cpu()
    first = offsets(scores.lengths)
    idle = list[TokenSearch]()

    def work(utterance: int) -> T:
        try:
            tokens = idle.pop()
        except IndexError:
            tokens = TokenSearch(task, hmms, pruning)
        tokens.begin()
        tokens.step(scores._replace(values=values[first[utterance] : first[utterance + 1]]))
        found = tokens.end()
        idle.append(tokens)
        return then(found)

    return parallel_map(work, (scores.lengths + 1).tolist())
