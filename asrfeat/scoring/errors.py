"""Align recognised words or phones with their references, and count the errors."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Int
from numba import njit

from asrfeat.errors import InputError
from asrfeat.language.matching import without_fillers
from asrfeat.runtime.jit import kept
from asrfeat.scoring.alternatives import chosen


class Costs(NamedTuple):
    """The costs of the edits in an alignment. A match costs nothing.

    Attributes:
        substitution: the cost of pairing two different words.
        deletion: the cost of a reference word with no partner.
        insertion: the cost of a hypothesis word with no partner.
        ties_delete: whether a deletion wins a tie with an insertion.
    """

    substitution: int
    deletion: int
    insertion: int
    ties_delete: bool = False


SCLITE = Costs(4, 3, 3)
HTK = Costs(10, 7, 7, ties_delete=True)

_MATCH, _SUBSTITUTE, _DELETE, _INSERT = range(4)


@dataclass(frozen=True)
class Counts:
    """The errors of one utterance or of many. Counts can be added with `+`.

    Attributes:
        tokens: the number of words or phones in the reference.
        substitutions: reference tokens that were recognised as others.
        deletions: reference tokens that the hypothesis lacks.
        insertions: hypothesis tokens that the reference lacks.
    """

    tokens: int = 0
    substitutions: int = 0
    deletions: int = 0
    insertions: int = 0

    def __add__(self, other: "Counts") -> "Counts":
        return Counts(
            self.tokens + other.tokens,
            self.substitutions + other.substitutions,
            self.deletions + other.deletions,
            self.insertions + other.insertions,
        )

    def out_of(self, tokens: int) -> "Counts":
        return replace(self, tokens=tokens)

    @property
    def errors(self) -> int:
        return self.substitutions + self.deletions + self.insertions

    @property
    def error_rate(self) -> float:
        """In percent. Against an empty reference, each insertion counts as 100."""
        return 100 * self.errors / max(self.tokens, 1)

    @property
    def correct(self) -> float:
        """HTK's %Corr, which ignores insertions."""
        return 100 - 100 * (self.substitutions + self.deletions) / max(self.tokens, 1)

    @property
    def accuracy(self) -> float:
        return 100 - self.error_rate


def total(counts: Iterable[Counts]) -> Counts:
    return sum(counts, Counts())


def align(
    reference: Sequence[str], hypothesis: Sequence[str], costs: Costs = SCLITE
) -> list[tuple[str | None, str | None]]:
    """The cheapest alignment, as pairs. None stands opposite an inserted or a deleted word."""
    reference, hypothesis = _plain(reference, hypothesis, costs)
    reference_words = iter(reference)
    hypothesis_words = iter(hypothesis)
    return [
        (None if edit == _INSERT else next(reference_words), None if edit == _DELETE else next(hypothesis_words))
        for edit in _edits(reference, hypothesis, costs).tolist()
    ]


def count_errors(
    references: Sequence[Sequence[str]], hypotheses: Sequence[Sequence[str]], costs: Costs = SCLITE
) -> list[Counts]:
    """The counts of each utterance. Words match only if they are spelt alike, letter case included."""
    if len(references) != len(hypotheses):
        raise InputError(f"{len(references)} references cannot be scored against {len(hypotheses)} hypotheses")
    pairs = (_plain(*pair, costs) for pair in zip(references, hypotheses, strict=True))
    return [
        Counts(len(reference), *np.bincount(_edits(reference, hypothesis, costs), minlength=4)[_SUBSTITUTE:].tolist())
        for reference, hypothesis in pairs
    ]


def count_word_errors(references: Sequence[Sequence[str]], hypotheses: Sequence[Sequence[str]]) -> list[Counts]:
    """Count errors as a run does: fillers such as ++NOISE++ are first removed from both sides."""
    return count_errors(list(map(without_fillers, references)), list(map(without_fillers, hypotheses)))


def count_character_errors(
    references: Sequence[Sequence[str]], hypotheses: Sequence[Sequence[str]]
) -> list[tuple[int, int]]:
    """The characters of each reference, with one space between words, and Levenshtein's distance to its hypothesis."""
    counts = []
    for pair in zip(references, hypotheses, strict=True):
        said, heard = (np.fromiter(map(ord, " ".join(words)), np.int64) for words in _plain(*pair, SCLITE))
        counts.append((len(said), _distance(said, heard)))
    return counts


@kept(njit)
def _distance(reference: Int[np.ndarray, " reference"], hypothesis: Int[np.ndarray, " hypothesis"]) -> int:
    """With no backtrace it needs one row, so an interview's characters fit in memory."""
    row = np.arange(len(hypothesis) + 1)
    for i in range(len(reference)):
        diagonal = row[0]
        row[0] = i + 1
        for j in range(len(hypothesis)):
            paired = diagonal + (reference[i] != hypothesis[j])
            diagonal = row[j + 1]
            row[j + 1] = min(paired, diagonal + 1, row[j] + 1)
    return int(row[-1])


def _plain(reference: Sequence[str], hypothesis: Sequence[str], costs: Costs) -> tuple[Sequence[str], Sequence[str]]:
    if isinstance(reference, str) or isinstance(hypothesis, str):
        raise TypeError("an utterance is a sequence of words, not one string")
    return chosen(reference, hypothesis, costs.substitution, costs.deletion, costs.insertion)


def _edits(reference: Sequence[str], hypothesis: Sequence[str], costs: Costs) -> Int[np.ndarray, " edits"]:
    numbers = {word: number for number, word in enumerate(reference)}
    # Only equality with a reference word matters, so all other words share the number -1.
    reference_ids = np.array([numbers[word] for word in reference], np.int64)
    hypothesis_ids = np.array([numbers.get(word, -1) for word in hypothesis], np.int64)
    return _cheapest_edits(reference_ids, hypothesis_ids, *costs)


@kept(njit)
def _cheapest_edits(
    reference: Int[np.ndarray, " reference"],
    hypothesis: Int[np.ndarray, " hypothesis"],
    substitution: int,
    deletion: int,
    insertion: int,
    ties_delete: bool,
) -> Int[np.ndarray, " edits"]:
    """Levenshtein's recurrence, keeping one row of costs, and then a backtrace from the last cell."""
    last = np.empty((len(reference) + 1, len(hypothesis) + 1), np.int8)  # the last edit of the best path to each cell
    row = np.empty(len(hypothesis) + 1, np.int64)
    for j in range(len(hypothesis) + 1):
        row[j], last[0, j] = j * insertion, _INSERT
    for i in range(1, len(reference) + 1):
        diagonal = row[0]
        row[0], last[i, 0] = i * deletion, _DELETE
        for j in range(1, len(hypothesis) + 1):
            same = reference[i - 1] == hypothesis[j - 1]
            paired = diagonal + substitution * (not same)
            deleted = row[j] + deletion
            inserted = row[j - 1] + insertion
            diagonal = row[j]
            row[j] = min(paired, deleted, inserted)
            if paired == row[j]:
                last[i, j] = _MATCH if same else _SUBSTITUTE
            else:
                last[i, j] = _DELETE if deleted < inserted + ties_delete else _INSERT

    i = len(reference)
    j = len(hypothesis)
    edits = np.empty(i + j, np.int8)  # filled from the end
    first = i + j
    while i or j:
        first -= 1
        edits[first] = edit = last[i, j]
        i, j = i - (edit != _INSERT), j - (edit != _DELETE)
    return edits[first:]
