"""Learning curves, collected from wherever training happens, for the run's report and for TensorBoard."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from importlib.util import find_spec
from pathlib import Path
from typing import Any


class _Collection:
    def __init__(self, curves: list[dict[str, Any]], board: Path | None) -> None:
        self.curves, self.board = curves, board
        self.writer: Any = None
        self.shown = Counter[str]()  # the values of each curve that TensorBoard has


_collection: ContextVar[_Collection | None] = ContextVar("curves", default=None)


@contextmanager
def collecting(curves: list[dict[str, Any]], board: Path | None = None) -> Iterator[None]:
    """In this block, `record` appends to the list, and `show` writes into the folder `board`."""
    collection = _Collection(curves, board)
    token = _collection.set(collection)
    try:
        yield
    finally:
        _collection.reset(token)
        if collection.writer:
            collection.writer.close()


def record(label: str, measure: str, values: Sequence[float]) -> None:
    """Add one curve, with a value for each pass over the data. Curves of one `measure` share a plot."""
    if collection := _collection.get():
        collection.curves.append({"label": label, "measure": measure, "values": list(values)})


def show(name: str, losses: Mapping[str, Sequence[float]]) -> None:
    """If TensorBoard is installed, bring its curves up to date with each split's loss after each epoch so far."""
    collection = _collection.get()
    if not (collection and collection.board and find_spec("tensorboard")):
        return
    from torch.utils.tensorboard import SummaryWriter

    collection.writer = collection.writer or SummaryWriter(collection.board)
    for split, values in losses.items():
        tag = f"{name}/{split} loss"
        for epoch in range(collection.shown[tag], len(values)):
            collection.writer.add_scalar(tag, values[epoch], epoch + 1)
        collection.shown[tag] = len(values)
    collection.writer.flush()
