"""The two ways to put a function behind the cache. Nothing else opens a cache entry.

The key is made from all of the function's arguments, so a stage must depend on nothing else. Outside a `caching` block,
or given an argument with no fingerprint, such as a function, it is simply called. What it returns must be storable:
see `Saved`. Tuples come back as lists.
"""

from collections.abc import Callable, Iterator
from functools import wraps
from typing import Any, Concatenate, ParamSpec

import torch

from asrfeat.runtime.cache import Entry

P = ParamSpec("P")


def cached(name: str) -> Callable[[Callable[P, Any]], Callable[P, Any]]:
    """Cache a function's result under `name`. Tensors come back on the device among its arguments, or on the CPU."""

    def wrap(compute: Callable[P, Any]) -> Callable[P, Any]:
        @wraps(compute)
        def stage(*arguments: P.args, **named: P.kwargs) -> Any:
            return _entry(name, arguments, named).get(lambda: compute(*arguments, **named))

        return stage

    return wrap


def resumable(name: str) -> Callable[[Callable[Concatenate[Any, P], Iterator[Any]]], Callable[P, Any]]:
    """Cache each state that a generator yields, so that an interrupted stage goes on from the latest.

    The generator's first argument is that state, or None at the start. The stage returns the final state.
    """

    def wrap(steps: Callable[Concatenate[Any, P], Iterator[Any]]) -> Callable[P, Any]:
        @wraps(steps)
        def stage(*arguments: P.args, **named: P.kwargs) -> Any:
            entry = _entry(name, arguments, named)
            state = entry.load()
            states: Any = steps(state, *arguments, **named)
            try:
                for state in states:
                    entry.store(state)
            finally:
                states.close()
            return state

        return stage

    return wrap


def _entry(name: str, arguments: tuple[Any, ...], named: dict[str, Any]) -> Entry:
    devices = (given for given in (*arguments, *named.values()) if isinstance(given, torch.device))
    return Entry(name, lambda: (arguments, sorted(named.items())), next(devices, "cpu"))
