"""Taking a long sequence in overlapping windows, for a network whose attention grows with the square of the length."""

from collections.abc import Iterator
from typing import NamedTuple


class Window(NamedTuple):
    """The steps from `first` to `stop` are computed together, and the part `kept` of the result is used."""

    first: int
    stop: int
    kept: slice


def overlapping_windows(steps: int, longest: int, overlap: int) -> Iterator[Window]:
    """The kept parts cover the steps once, in order. Each has `overlap` more steps on either side, where there are any.

    Ten steps, with windows of at most six and an overlap of one, are computed as 0-4, 3-8 and 7-9. Of these, 0-3, 4-7
    and 8-9 are kept.
    """
    size = longest if steps <= longest else longest - 2 * overlap
    for start in range(0, steps, size):
        first = max(start - overlap, 0)
        end = min(start + size, steps)
        yield Window(first, min(end + overlap, steps), slice(start - first, end - first))
