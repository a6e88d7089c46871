"""The order in which the path kernels visit states.

A graph's emitting states are its first stage, and each level of null states is one more. The states of a stage do not
depend on each other within a frame. A stage is cut into tiles of states with similar numbers of arcs: a tall tile has
many states with few arcs each, and a flat one a few with many, such as the state where 2,000 words end.

For example, a stage whose four states have 2, 2000, 3 and 2 arcs is listed in the order 1, 2, 0, 3. Its tiles, as
(start, stop, most arcs), are the flat (0, 1, 2000) and the tall (1, 4, 3).
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
import torch
from jaxtyping import Int
from torch import Tensor

from asrfeat.kernels.graph import Structure
from asrfeat.kernels.ragged import offsets, ranges
from asrfeat.kernels.uploads import uploaded_together

T = TypeVar("T")
FEW = 32  # the most arcs that a state of a tall tile has
TALL = 256  # the states of a tall tile
FLAT = 8  # the states of a flat tile
CELLS = 512  # states x arcs that a tile reads at once


class Side(NamedTuple):
    """The arcs into every state, or those out of it.

    Attributes:
        first_tile: [stages + 1], where each stage's tiles start.
        tiles: [tiles, 3], a start and a stop in `listed`, and the most arcs of any state between them.
        listed: [states], numbered within their graphs, and sorted by stage and then by falling number of arcs.
        first_arc: [states + 1], where each state's arcs start.
        other: [arcs], the state at the arc's other end.
    """

    first_tile: Int[Tensor, " stages+1"]
    tiles: Int[Tensor, "tiles 3"]
    listed: Int[Tensor, " states"]
    first_arc: Int[Tensor, " states+1"]
    other: Int[Tensor, " arcs"]


class Layout:
    """A structure as the kernels of `trellis` read it, on a device.

    Attributes:
        first_stage: [graphs + 1], on the host, where each graph's stages start.
        inward: the arcs into each state.
        outward: the arcs out of each state. Its `other` is 2 * target, plus 1 if the target emits.
        orders: [2, arcs], the numbers of the arcs in `inward`, and in `outward`. `arcs_in` is the first, on the host.
        pdf: [states].
    """

    def __init__(self, structure: Structure, device: torch.device) -> None:
        sizes = np.diff(structure.first_state)
        emits = structure.pdf >= 0
        local = ranges(np.zeros_like(sizes), sizes).astype(np.int32)
        depth = np.where(emits, 0, structure.level + 1)
        self.first_stage = offsets(np.maximum.reduceat(depth, structure.first_state[:-1]) + 1)
        stage = np.repeat(self.first_stage[:-1], sizes) + depth

        def side(state: np.ndarray, other: np.ndarray) -> tuple[np.ndarray, ...]:
            degree = np.bincount(state, minlength=len(local))
            first_tile, tiles, listed = tiles_of(stage, degree)
            return first_tile, tiles, local[listed], offsets(degree), other

        # A stable sort keeps kernel order among the arcs into a state, and that order breaks ties.
        self.arcs_in = structure.order[np.argsort(structure.target[structure.order], kind="stable")]
        inward = side(structure.target, local[structure.source[self.arcs_in]])
        # The backward pass keeps two times for each state, side by side. An arc into an emitting state reads the later.
        outward = side(structure.source, (2 * local + emits)[structure.target[structure.order]])
        orders = np.stack([self.arcs_in, structure.order])
        self.pdf, self.orders, *sides = uploaded_together(device, structure.pdf, orders, *inward, *outward)
        self.inward, self.outward = Side(*sides[: len(inward)]), Side(*sides[len(inward) :])


def tiles_of(
    stage: Int[np.ndarray, " states"], degree: Int[np.ndarray, " states"]
) -> tuple[Int[np.ndarray, " stages+1"], Int[np.ndarray, "tiles 3"], Int[np.ndarray, " states"]]:
    listed = np.lexsort((-degree, stage))
    stage = stage[listed]
    degree = degree[listed]
    is_tall = degree <= FEW
    group_sizes = np.bincount(2 * stage + is_tall)  # a group is the states of one stage and one kind of tile
    place_in_group = ranges(np.zeros_like(group_sizes), group_sizes)
    start = np.flatnonzero(place_in_group % np.where(is_tall, TALL, FLAT) == 0)
    tiles = np.stack([start, np.append(start[1:], len(listed)), degree[start]], 1)
    return offsets(np.bincount(stage[start])), tiles, listed


_cache: WeakKeyDictionary[Structure, dict[tuple[Any, torch.device], Any]] = WeakKeyDictionary()


def made_once(make: Callable[[Structure, torch.device], T], structure: Structure, device: torch.device) -> T:
    """A structure never changes, so it is laid out and sent to a device once."""
    known = _cache.setdefault(structure, {})
    if (make, device) not in known:
        known[make, device] = make(structure, device)
    return known[make, device]


def layout_of(structure: Structure, device: torch.device) -> Layout:
    return made_once(Layout, structure, device)
