"""Learning curves, collected from wherever training happens for the run's report."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_curves: ContextVar[list[dict[str, Any]] | None] = ContextVar("curves", default=None)


@contextmanager
def collecting(curves: list[dict[str, Any]]) -> Iterator[None]:
    """In this block, `record` appends to the list."""
    token = _curves.set(curves)
    try:
        yield
    finally:
        _curves.reset(token)


def record(label: str, measure: str, values: Sequence[float]) -> None:
    """Add one curve, with a value for each pass over the data. Curves of one `measure` share a plot."""
    if (curves := _curves.get()) is not None:
        curves.append({"label": label, "measure": measure, "values": list(values)})
