"""Graphs arranged for SIMD.

Consecutive states form chunks of eight, one vector of scores each. Most arcs of an HMM are a loop or a step to the next
state, and those are followed for a whole chunk at once. The rest, the far arcs, are followed one at a time.
"""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from jaxtyping import Float, Int

from asrfeat.kernels.cpu.simd import DOUBLE_LANES as CHUNK
from asrfeat.kernels.graph import Structure
from asrfeat.kernels.ragged import offsets, ranges


class Layout(NamedTuple):
    """Each graph is padded to whole chunks. Arcs name states by their number within the graph."""

    first_chunk: Int[np.ndarray, " graphs+1"]
    pdf: Int[np.ndarray, " states"]  # 0 for a null state, so that any lane can be looked up
    level: Int[np.ndarray, " states"]  # -1 for an emitting state
    final: Int[np.ndarray, " graphs"]
    exits: Int[np.ndarray, " chunks"]  # bits 0-7: lanes with far arcs to emitting states; bits 8-15: to null states
    first_far: Int[np.ndarray, " 2*states+1"]  # by source: into emitting states, then into null states
    far_target: Int[np.ndarray, " far"]
    first_in: Int[np.ndarray, " states+1"]  # every arc, by target and then in kernel order
    in_source: Int[np.ndarray, " arcs"]


class PerArc(NamedTuple):
    """The numbers or the weights of the arcs, in each of the places where the kernels look for them."""

    loop: np.ndarray  # [states]
    step: np.ndarray  # [states], from the state before
    far: np.ndarray
    incoming: np.ndarray


_known: WeakKeyDictionary[Structure, tuple[Layout, PerArc]] = WeakKeyDictionary()


def layout_of(structure: Structure) -> tuple[Layout, PerArc]:
    if structure not in _known:
        _known[structure] = _arrange(structure)
    return _known[structure]


def weights_of(numbers: PerArc, weight: Float[np.ndarray, " arcs"]) -> PerArc:
    padded = np.append(weight, -np.inf)  # arc -1 is one that does not exist
    return PerArc(*(padded[arcs] for arcs in numbers))


def _arrange(structure: Structure) -> tuple[Layout, PerArc]:
    sizes = np.diff(structure.first_state)
    first_chunk = offsets(-(-sizes // CHUNK))
    states = CHUNK * int(first_chunk[-1])
    place, local = ranges(CHUNK * first_chunk[:-1], sizes), ranges(np.zeros_like(sizes), sizes).astype(np.int32)
    pdf, level = np.zeros(states, np.int32), np.zeros(states, np.int32)
    pdf[place], level[place] = structure.pdf.clip(min=0), np.where(structure.pdf < 0, structure.level, -1)

    arcs = structure.order
    source, target = place[structure.source[arcs]], place[structure.target[arcs]]
    to_null, is_far = level[target] >= 0, np.ones(len(arcs), bool)
    loop, step = np.full((2, states), -1)
    for numbers, distance in ((loop, 0), (step, 1)):
        near = ~to_null & (target - source == distance)
        numbers[target[near]] = arcs[near]
        is_far &= numbers[target] != arcs  # of parallel arcs, only one can be near
    far_counts = np.bincount((2 * source + to_null)[is_far], minlength=2 * states)
    bits = np.packbits((far_counts > 0).reshape(-1, CHUNK, 2), axis=1, bitorder="little")[:, 0].astype(np.int32)
    far, incoming = arcs[is_far], arcs[np.argsort(target, kind="stable")]
    layout = Layout(
        first_chunk,
        pdf,
        level,
        sizes - 1,
        bits[:, 0] | bits[:, 1] << CHUNK,
        offsets(far_counts),
        local[structure.target[far]],
        offsets(np.bincount(target, minlength=states)),
        local[structure.source[incoming]],
    )
    return layout, PerArc(loop, step, far, incoming)
