"""Agglomerative clustering of discrete models by the entropy difference (Lee's generalised triphones)."""

import heapq
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from itertools import islice

import numpy as np
from jaxtyping import Float, Int
from scipy.special import xlogy

TINY = np.float32(1e-20)  # in place of a count of zero, which has no log
ROWS_AT_ONCE = 32  # few enough to stay in the processor's cache
Counts = Float[np.ndarray, "items tables codewords"]  # each item has a table for each of its states and streams


def entropy_difference(a: Float[np.ndarray, "tables codewords"], b: Float[np.ndarray, "tables codewords"]) -> float:
    """How much log-likelihood two models' training frames lose if the models merge.

    That is N H after the merge less N H before it, where N is a table's count of frames and H is its entropy.
    """

    def information(counts: np.ndarray) -> float:
        return float(_xlogx(counts.sum(1)).sum() - _xlogx(counts).sum())

    return information(a + b) - information(a) - information(b)


def cluster(counts: Counts, clusters: int, families: Sequence[Hashable] | None = None) -> Int[np.ndarray, " items"]:
    """Merge the pair with the least entropy difference until `clusters` are left. Gives each item's cluster, from 0.

    Only items of one family merge, so at least one cluster of each is left.
    """
    members = defaultdict(list)
    for item, family in enumerate([None] * len(counts) if families is None else families):
        members[family].append(item)
    # Families do not affect each other, so the next merge overall is the cheapest of the families' next merges.
    merges = heapq.merge(*(_merges(counts[items], items) for items in members.values()))
    label = np.arange(len(counts))
    for _, kept, absorbed in islice(merges, max(len(counts) - clusters, 0)):
        label[label == absorbed] = kept
    return np.unique(label, return_inverse=True)[1]


def _merges(counts: Counts, names: Sequence[int]) -> Iterator[tuple[float, int, int]]:
    """(loss, the item that is kept, the item that it absorbs) for each merge, until one cluster is left."""
    size = len(counts)
    cells = counts.reshape(size, -1).astype(np.float32) + TINY
    totals = counts.sum(2, dtype=np.float64)

    def information(items: Int[np.ndarray, " items"], plus: int | None = None) -> Float[np.ndarray, " items"]:
        """N H of each item, after merging it with the item `plus`."""
        result = _xlogx(totals[items] + (0 if plus is None else totals[plus])).sum(1)
        for start in range(0, len(items), ROWS_AT_ONCE):
            rows = cells[items[start : start + ROWS_AT_ONCE]]
            if plus is not None:
                rows += cells[plus]
            result[start : start + ROWS_AT_ONCE] -= np.vecdot(rows, np.log(rows))
        return result

    unmerged = information(np.arange(size))

    def losses(item: int, others: Int[np.ndarray, " others"]) -> Float[np.ndarray, " others"]:
        return information(others, item) - unmerged[others] - unmerged[item]

    loss = np.full((size, size), np.inf)
    live = np.arange(size)
    for item in range(size - 1):
        loss[item, item + 1 :] = loss[item + 1 :, item] = losses(item, live[item + 1 :])
    nearest = loss.argmin(1)
    while len(live) > 1:
        first = live[loss[live, nearest[live]].argmin()]
        kept, absorbed = sorted((first, nearest[first]))
        yield float(loss[kept, absorbed]), names[kept], names[absorbed]
        cells[kept] += cells[absorbed]
        totals[kept] += totals[absorbed]
        unmerged[kept] = information(np.array([kept]))[0]
        live = live[live != absorbed]
        others = live[live != kept]
        loss[:, absorbed] = np.inf
        loss[kept, others] = loss[others, kept] = losses(kept, others)
        # Look for a new nearest item only where this merge can have changed it.
        previous = nearest[live]
        is_affected = (live == kept) | (previous == kept) | (previous == absorbed)
        stale = live[is_affected | (loss[live, kept] < loss[live, previous])]
        nearest[stale] = loss[stale].argmin(1)


def _xlogx(x: np.ndarray) -> np.ndarray:
    return xlogy(x, x)
