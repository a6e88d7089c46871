"""The prefixes of a lexicon's pronunciations, in arrays.

Pronunciations are sorted by their units, so those that begin with one prefix are consecutive. Prefixes are numbered
shortest first. The pronunciations 0: AE T ("at"), 1: K AE B ("cab") and 2: K AE T ("cat") give:

    prefix  units     parent  unit  span
    0       (empty)   0       -     [0, 3)
    1       AE        0       AE    [0, 1)
    2       K         0       K     [1, 3)
    3       AE T      1       T     [0, 1)
    4       K AE      2       AE    [1, 3)
    5       K AE B    4       B     [1, 2)
    6       K AE T    4       T     [2, 3)        whole = [3, 5, 6]
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from asrfeat.kernels.ragged import offsets

EMPTY = 0  # the prefix of no units, which is its own parent


class Trie(NamedTuple):
    """Every prefix of some pronunciations.

    Attributes:
        parent: The prefix without its last unit.
        unit: The last unit of the prefix.
        span: The first pronunciation that begins with the prefix, and one past the last.
        whole: For each pronunciation in sorted order, the prefix that is all of it.
        order: For each pronunciation in sorted order, its index among those that were given.
    """

    parent: Int[np.ndarray, " prefixes"]
    unit: Int[np.ndarray, " prefixes"]
    span: Int[np.ndarray, "prefixes 2"]
    whole: Int[np.ndarray, " pronunciations"]
    order: Int[np.ndarray, " pronunciations"]


def build_trie(units: Int[np.ndarray, " units"], sizes: Sequence[int]) -> Trie:
    """`units` holds the pronunciations end to end, and `sizes` has their lengths. Equal ones keep their order."""
    lengths = np.array(sizes)
    starts = offsets(lengths)[:-1]
    order = _sorted_order(units, starts, lengths)
    starts, lengths = starts[order], lengths[order]

    parents = [np.array([EMPTY], np.int64)]
    last_units = [np.zeros(1, np.int64)]
    spans = [np.array([[0, len(order)]])]
    prefix_count = 1
    reached = np.full(len(order), EMPTY, np.int64)  # each pronunciation's longest prefix so far
    for depth in range(lengths.max()):
        rows = np.flatnonzero(lengths > depth)
        unit = units[starts[rows] + depth]
        # A run of pronunciations with the same prefix so far and the same next unit makes one new prefix.
        starts_run = np.append(True, (np.diff(reached[rows]) != 0) | (np.diff(unit) != 0))
        ends_run = np.roll(starts_run, -1)
        parents.append(reached[rows[starts_run]])
        last_units.append(unit[starts_run])
        spans.append(np.column_stack([rows[starts_run], rows[ends_run] + 1]))
        reached[rows] = prefix_count + np.cumsum(starts_run) - 1
        prefix_count += starts_run.sum()
    return Trie(np.concatenate(parents), np.concatenate(last_units), np.concatenate(spans), reached, order)


def _sorted_order(
    units: Int[np.ndarray, " units"],
    starts: Int[np.ndarray, " pronunciations"],
    lengths: Int[np.ndarray, " pronunciations"],
) -> Int[np.ndarray, " pronunciations"]:
    """Dictionary order, found one unit at a time. A pronunciation comes before all those that continue it."""
    rank = np.zeros(len(lengths), np.int64)
    base = units.max() + 2
    for depth in range(lengths.max()):
        unit = units[np.minimum(starts + depth, len(units) - 1)]
        digit = np.where(lengths > depth, unit + 1, 0)  # 0 stands for the end of the pronunciation
        _, rank = np.unique(rank * base + digit, return_inverse=True)
    return np.argsort(rank, kind="stable")
