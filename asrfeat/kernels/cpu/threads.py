"""Spreading kernels over the cores."""

import os
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import pairwise
from typing import TypeVar

import numpy as np
import torch
from numba import njit

from asrfeat.kernels.ragged import batches
from asrfeat.runtime.jit import kept

T = TypeVar("T")

# Kernels release the interpreter lock and run on Python threads. That lets them allocate, keeps them safe across a
# fork, and avoids a second OpenMP pool that would spin against torch's.
kernel = kept(njit, nogil=True, error_model="numpy")
SHARES = 16  # the work is cut into this many shares for each thread, so that the threads finish together


def parallel_map(work: Callable[[int], T], costs: Sequence[int]) -> list[T]:
    """`[work(0), work(1), ...]`, on as many threads as torch may use. `costs` are the items' relative running times."""
    threads = min(torch.get_num_threads(), len(costs))
    items = range(len(costs))
    if threads <= 1:
        return [work(item) for item in items]
    shares = deque(batches(costs, sum(costs) // (threads * SHARES)))
    results = dict[int, T]()

    def take_shares() -> None:
        try:
            while (share := _next(shares)) is not None:
                results.update((item, work(item)) for item in items[share])
        finally:
            shares.clear()  # after an error, the other threads stop too

    helpers = [_pool(os.getpid(), threads - 1).submit(take_shares) for _ in range(threads - 1)]
    try:
        take_shares()
    finally:
        for helper in helpers:
            if not helper.cancel():
                helper.result()
    return [results[item] for item in items]


@cache
def _pool(_process: int, threads: int) -> ThreadPoolExecutor:
    """The pool is reused, as starting a thread takes longer than a small kernel. A forked process gets a new one."""
    return ThreadPoolExecutor(threads)


def _next(shares: deque[slice]) -> slice | None:
    try:
        return shares.popleft()
    except IndexError:
        return None


def parallel_slices(work: Callable[[slice], object], costs: Sequence[int]) -> None:
    """`work` on a run of consecutive items for each thread, for a kernel that gains from having many at once."""
    threads = min(torch.get_num_threads(), len(costs))
    cumulative_cost = np.cumsum(costs)
    cuts = np.searchsorted(cumulative_cost, cumulative_cost[-1] * np.arange(1, threads) / threads, side="right")
    runs = [slice(*pair) for pair in pairwise(sorted({0, *cuts.tolist(), len(costs)}))]
    parallel_map(lambda run: work(runs[run]), [1] * len(runs))
