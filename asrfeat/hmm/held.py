"""Sparing the host from compiling the graphs of transcripts again, and a GPU from waiting for them."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
from jaxtyping import Bool

from asrfeat.hmm.compile import Compiled
from asrfeat.hmm.context import Context
from asrfeat.hmm.model import AcousticModel, Hmm

S = TypeVar("S")
T = TypeVar("T")


class _Held(NamedTuple):
    """Graphs, by the fingerprint of their acceptors, and the shape of the model that they were compiled for."""

    hmms: dict[str, Hmm]
    has_transition: Bool[np.ndarray, " transitions"]
    graphs: dict[str, Compiled]


_held: WeakKeyDictionary[Context, _Held] = WeakKeyDictionary()  # of one context at most, and only while that lives


def held_graphs(model: AcousticModel, only: Sequence[str] | None = None) -> dict[str, Compiled]:
    """Those that serve this model. With `only`, all under other keys are dropped, and what is then added is kept."""
    held = _held.get(model.context)
    serves = held and held.hmms == model.hmms and np.array_equal(held.has_transition, model.has_transition)
    graphs = held.graphs if held and serves else {}
    if only is not None:
        graphs = {key: graphs[key] for key in only if key in graphs}
        _held.clear()
        _held[model.context] = _Held(model.hmms, model.has_transition, graphs)
    return graphs


def one_ahead(make: Callable[[S], T], items: Iterable[S]) -> Iterator[T]:
    """`map`, with each result made on another thread while the one before it is in use."""
    with ThreadPoolExecutor(1) as pool:
        waiting = []
        for item in items:
            waiting.append(pool.submit(make, item))
            if len(waiting) > 1:
                yield waiting.pop(0).result()
        yield from (last.result() for last in waiting)
