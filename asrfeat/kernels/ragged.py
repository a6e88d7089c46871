"""Index arithmetic for rows of different lengths that are stored end to end."""

from collections.abc import Iterator, Sequence

import numpy as np
from jaxtyping import Bool, Int


def offsets(lengths: Int[np.ndarray, " rows"] | Sequence[int]) -> Int[np.ndarray, " rows+1"]:
    return np.concatenate([[0], np.cumsum(lengths, dtype=np.int64)])


def ranges(starts: Int[np.ndarray, " rows"], lengths: Int[np.ndarray, " rows"]) -> Int[np.ndarray, " total"]:
    """`arange(start, start + length)` for every row, end to end."""
    bounds = offsets(lengths)
    return np.arange(bounds[-1]) + np.repeat(starts - bounds[:-1], lengths)


def batches(costs: Sequence[int], budget: int) -> Iterator[slice]:
    """Runs of consecutive rows whose costs fit the budget. A row that alone exceeds it gets a batch to itself."""
    start = spent = 0
    for row, cost in enumerate(costs):
        if row > start and spent + cost > budget:
            yield slice(start, row)
            start, spent = row, 0
        spent += cost
    if start < len(costs):
        yield slice(start, len(costs))


def runs(flags: Bool[np.ndarray, " items"]) -> Int[np.ndarray, "runs 2"]:
    """Where each run of True starts and ends."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)
