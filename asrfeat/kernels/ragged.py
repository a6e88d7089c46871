"""Index arithmetic for rows of different lengths that are stored end to end."""

from collections.abc import Iterator, Sequence

import numpy as np
from jaxtyping import Bool, Int


def offsets(lengths: Int[np.ndarray, " rows"] | Sequence[int]) -> Int[np.ndarray, " rows+1"]:
    """Where each row starts, and where the last ends: lengths [2, 0, 3] give [0, 2, 2, 5]."""
    return np.concatenate([[0], np.cumsum(lengths, dtype=np.int64)])


def ranges(starts: Int[np.ndarray, " rows"], lengths: Int[np.ndarray, " rows"]) -> Int[np.ndarray, " total"]:
    """`arange(start, start + length)` for every row, end to end: starts [5, 0], lengths [2, 1] give [5, 6, 0]."""
    bounds = offsets(lengths)
    return np.arange(bounds[-1]) + np.repeat(starts - bounds[:-1], lengths)


def batches(costs: Sequence[int], budget: int) -> Iterator[slice]:
    """Runs of consecutive rows whose costs fit the budget. A row that alone exceeds it gets a batch to itself."""
    start = spent = 0
    for row, cost in enumerate(costs):
        if row > start and spent + cost > budget:
            yield slice(start, row)
            start = row
            spent = 0
        spent += cost
    if start < len(costs):
        yield slice(start, len(costs))


def runs(flags: Bool[np.ndarray, " items"]) -> Int[np.ndarray, "runs 2"]:
    """Where each run of True starts and stops: [True, True, False, True] gives [[0, 2], [3, 4]]."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)
