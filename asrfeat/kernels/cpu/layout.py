"""Graphs arranged for SIMD.

Consecutive states form chunks of eight, one vector of scores each. Most arcs of an HMM are a loop or a step from the
state before into an emitting state, and those are followed for a whole chunk at once. The rest, the far arcs, are
followed one at a time.

For example, the graph start -> A -> B -> final, with loops on A and B, fits in one chunk. If its arcs are numbered
0: start -> A, 1: A -> A, 2: A -> B, 3: B -> B and 4: B -> final, the first four lanes are

    lane   start   A   B   final
    loop   -1      1   3   -1
    step   -1      0   2   -1

Arc 4 is far, since it enters a null state. It leaves lane 2, so the chunk's `exits` has bit 8 + 2 set.
"""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from jaxtyping import Float, Int

from asrfeat.kernels.cpu.simd import DOUBLE_LANES as CHUNK
from asrfeat.kernels.graph import Structure
from asrfeat.kernels.ragged import offsets, ranges


class Layout(NamedTuple):
    """Each graph is padded to whole chunks. Arcs name states by their number within the graph.

    Attributes:
        first_chunk: [graphs + 1], where each graph's chunks start.
        pdf: [states], with 0 for a null state, so that any lane can be looked up.
        level: [states], a null state's level, or -1 for an emitting state.
        final: [graphs], the final state.
        exits: [chunks]. Bits 0-7 mark the lanes with far arcs to emitting states, and bits 8-15 those to null states.
        first_far: [2 * states + 1], where each state's far arcs start: those into emitting states, then into null ones.
        far_target: [far arcs].
        first_in: [states + 1], where the arcs into each state start. They are all there, far or not, in kernel order.
        in_source: [arcs], the source of each of those.
    """

    first_chunk: Int[np.ndarray, " graphs+1"]
    pdf: Int[np.ndarray, " states"]
    level: Int[np.ndarray, " states"]
    final: Int[np.ndarray, " graphs"]
    exits: Int[np.ndarray, " chunks"]
    first_far: Int[np.ndarray, " 2*states+1"]
    far_target: Int[np.ndarray, " far"]
    first_in: Int[np.ndarray, " states+1"]
    in_source: Int[np.ndarray, " arcs"]


class PerArc(NamedTuple):
    """The numbers or the weights of the arcs, in each of the places where the kernels look for them.

    Where there is no arc, the number is -1 and the weight is -inf.

    Attributes:
        loop: [states], each state's self-loop.
        step: [states], the arc from the state before.
        far: [far arcs], in the order of `Layout.far_target`.
        incoming: [arcs], in the order of `Layout.in_source`.
    """

    loop: np.ndarray
    step: np.ndarray
    far: np.ndarray
    incoming: np.ndarray


_cache: WeakKeyDictionary[Structure, tuple[Layout, PerArc]] = WeakKeyDictionary()


def layout_of(structure: Structure) -> tuple[Layout, PerArc]:
    if structure not in _cache:
        _cache[structure] = _arrange(structure)
    return _cache[structure]


def weights_of(numbers: PerArc, weight: Float[np.ndarray, " arcs"]) -> PerArc:
    with_missing_arc = np.append(weight, -np.inf)  # arc -1 is one that does not exist
    return PerArc(*(with_missing_arc[arcs] for arcs in numbers))


def _arrange(structure: Structure) -> tuple[Layout, PerArc]:
    sizes = np.diff(structure.first_state)
    first_chunk = offsets(-(-sizes // CHUNK))
    states = CHUNK * int(first_chunk[-1])
    place = ranges(CHUNK * first_chunk[:-1], sizes)
    local = ranges(np.zeros_like(sizes), sizes).astype(np.int32)
    pdf = np.zeros(states, np.int32)
    level = np.zeros(states, np.int32)
    pdf[place] = structure.pdf.clip(min=0)
    level[place] = np.where(structure.pdf < 0, structure.level, -1)

    arcs = structure.order
    source, target = place[structure.source[arcs]], place[structure.target[arcs]]
    to_null = level[target] >= 0
    is_far = np.ones(len(arcs), bool)
    loop, step = np.full((2, states), -1)
    for numbers, distance in ((loop, 0), (step, 1)):
        near = ~to_null & (target - source == distance)
        numbers[target[near]] = arcs[near]
        is_far &= numbers[target] != arcs  # of parallel arcs, only one can be near
    far_counts = np.bincount((2 * source + to_null)[is_far], minlength=2 * states)
    bits = np.packbits((far_counts > 0).reshape(-1, CHUNK, 2), axis=1, bitorder="little")[:, 0].astype(np.int32)
    far = arcs[is_far]
    incoming = arcs[np.argsort(target, kind="stable")]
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
