"""Align recognised words or phones with their references, and count the errors."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Int
from numba import njit

from asrfeat.errors import InputError
from asrfeat.language.matching import without_fillers
from asrfeat.runtime.jit import kept


class Costs(NamedTuple):
    substitution: int
    deletion: int
    insertion: int
    ties_delete: bool = False  # whether a deletion wins a tie with an insertion


SCLITE = Costs(4, 3, 3)
HTK = Costs(10, 7, 7, ties_delete=True)

_MATCH, _SUBSTITUTE, _DELETE, _INSERT = range(4)


@dataclass(frozen=True)
class Counts:
    tokens: int = 0  # in the reference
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
    said, heard = iter(reference), iter(hypothesis)
    return [
        (None if edit == _INSERT else next(said), None if edit == _DELETE else next(heard))
        for edit in _edits(reference, hypothesis, costs).tolist()
    ]


def count_errors(
    references: Sequence[Sequence[str]], hypotheses: Sequence[Sequence[str]], costs: Costs = SCLITE
) -> list[Counts]:
    """The counts of each utterance. Words match only if they are spelt alike, letter case included."""
    if len(references) != len(hypotheses):
        raise InputError(f"{len(references)} references cannot be scored against {len(hypotheses)} hypotheses")
    return [
        Counts(len(reference), *np.bincount(_edits(reference, hypothesis, costs), minlength=4)[_SUBSTITUTE:].tolist())
        for reference, hypothesis in zip(references, hypotheses, strict=True)
    ]


def count_word_errors(references: Sequence[Sequence[str]], hypotheses: Sequence[Sequence[str]]) -> list[Counts]:
    """As a run counts them. A noise may have a model, but it is no word, on either side."""
    return count_errors(list(map(without_fillers, references)), list(map(without_fillers, hypotheses)))


def _edits(reference: Sequence[str], hypothesis: Sequence[str], costs: Costs) -> Int[np.ndarray, " edits"]:
    if isinstance(reference, str) or isinstance(hypothesis, str):
        raise TypeError("an utterance is a sequence of words, not one string")
    numbers = {word: number for number, word in enumerate(reference)}
    said, heard = (np.array([numbers.get(word, -1) for word in words], np.int64) for words in (reference, hypothesis))
    return _cheapest_edits(said, heard, *costs)


@kept(njit)
def _cheapest_edits(
    said: Int[np.ndarray, " said"],
    heard: Int[np.ndarray, " heard"],
    substitution: int,
    deletion: int,
    insertion: int,
    ties_delete: bool,
) -> Int[np.ndarray, " edits"]:
    last = np.empty((len(said) + 1, len(heard) + 1), np.int8)  # the last edit of the best path to each cell
    row = np.empty(len(heard) + 1, np.int64)
    for j in range(len(heard) + 1):
        row[j], last[0, j] = j * insertion, _INSERT
    for i in range(1, len(said) + 1):
        diagonal = row[0]
        row[0], last[i, 0] = i * deletion, _DELETE
        for j in range(1, len(heard) + 1):
            same = said[i - 1] == heard[j - 1]
            paired, deleted, inserted = diagonal + substitution * (not same), row[j] + deletion, row[j - 1] + insertion
            diagonal = row[j]
            row[j] = min(paired, deleted, inserted)
            if paired == row[j]:
                last[i, j] = _MATCH if same else _SUBSTITUTE
            else:
                last[i, j] = _DELETE if deleted < inserted + ties_delete else _INSERT

    i, j = len(said), len(heard)
    edits, first = np.empty(i + j, np.int8), i + j
    while i or j:
        first -= 1
        edits[first] = edit = last[i, j]
        i, j = i - (edit != _INSERT), j - (edit != _DELETE)
    return edits[first:]
