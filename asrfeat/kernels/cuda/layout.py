"""The order in which the path kernels visit states.

A graph's emitting states are its first stage, and each level of null states is one more. The states of a stage do not
depend on each other within a frame. A stage is cut into tiles of states with similar numbers of arcs: many states with
few arcs each, or a few with many, such as the state where 2,000 words end.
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

T = TypeVar("T")
FEW = 32  # the most arcs that a state of a tall tile has
TALL, FLAT = 256, 8  # states in each kind of tile
CELLS = 512  # states x arcs that a tile reads at once


class Side(NamedTuple):
    """The arcs into every state, or those out of it."""

    first_tile: Int[Tensor, " stages+1"]
    tiles: Int[Tensor, "tiles 3"]  # a start and a stop in `listed`, and the most arcs of any state between them
    listed: Int[Tensor, " states"]  # numbered within their graphs
    first_arc: Int[Tensor, " states+1"]
    other: Int[Tensor, " arcs"]  # the state at the arc's other end


class Layout:
    def __init__(self, structure: Structure, device: torch.device) -> None:
        def move(array: np.ndarray) -> Tensor:
            return torch.as_tensor(np.ascontiguousarray(array), device=device)

        sizes, emits = np.diff(structure.first_state), structure.pdf >= 0
        local = ranges(np.zeros_like(sizes), sizes).astype(np.int32)
        depth = np.where(emits, 0, structure.level + 1)
        self.first_stage = offsets(np.maximum.reduceat(depth, structure.first_state[:-1]) + 1)
        stage = np.repeat(self.first_stage[:-1], sizes) + depth

        def side(own: np.ndarray, other: np.ndarray) -> Side:
            degree = np.bincount(own, minlength=len(local))
            first_tile, tiles, listed = _tiles(stage, degree)
            return Side(*map(move, (first_tile, tiles, local[listed], offsets(degree), other)))

        # A stable sort keeps kernel order among the arcs into a state, and that order breaks ties.
        self.arcs_in = structure.order[np.argsort(structure.target[structure.order], kind="stable")]
        self.inward = side(structure.target, local[structure.source[self.arcs_in]])
        # The backward pass keeps two times for each state, side by side. An arc into an emitting state reads the later.
        self.outward = side(structure.source, (2 * local + emits)[structure.target[structure.order]])
        self.pdf, self.inward_order, self.outward_order = move(structure.pdf), move(self.arcs_in), move(structure.order)


def _tiles(
    stage: Int[np.ndarray, " states"], degree: Int[np.ndarray, " states"]
) -> tuple[Int[np.ndarray, " stages+1"], Int[np.ndarray, "tiles 3"], Int[np.ndarray, " states"]]:
    listed = np.lexsort((-degree, stage))
    stage, degree = stage[listed], degree[listed]
    alike = np.bincount(2 * stage + (degree <= FEW))
    start = np.flatnonzero(ranges(np.zeros_like(alike), alike) % np.where(degree <= FEW, TALL, FLAT) == 0)
    tiles = np.stack([start, np.append(start[1:], len(listed)), degree[start]], 1)
    return offsets(np.bincount(stage[start])), tiles, listed


_made: WeakKeyDictionary[Structure, dict[tuple[Any, torch.device], Any]] = WeakKeyDictionary()


def made_once(make: Callable[[Structure, torch.device], T], structure: Structure, device: torch.device) -> T:
    """A structure never changes, so it is laid out and sent to a device once."""
    known = _made.setdefault(structure, {})
    if (make, device) not in known:
        known[make, device] = make(structure, device)
    return known[make, device]


def layout_of(structure: Structure, device: torch.device) -> Layout:
    return made_once(Layout, structure, device)
