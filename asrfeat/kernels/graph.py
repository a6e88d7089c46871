"""The one graph type that every kernel runs on."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor

from asrfeat.errors import InputError
from asrfeat.kernels.checks import as_tensor, check_devices
from asrfeat.kernels.eager import eager
from asrfeat.kernels.ragged import offsets, ranges
from asrfeat.kernels.uploads import uploaded


class Structure:
    """The states and arcs of a batch of graphs without their weights, with the orderings that kernels need.

    States and arcs are numbered through the whole batch. A structure is built once, on the host, and never changes.

    "Kernel order" sorts the arcs by source, with a state's arcs into emitting states before its arcs into null states,
    and otherwise leaves them as they were given. Of two paths that tie, the one whose arc is earlier in it wins.

    Args:
        sizes: [graphs], the number of states of each graph. Its first and last states must be two null states.
        pdf: [states], each state's pdf, or `Graph.NULL`.
        source: [arcs], the state that each arc leaves.
        target: [arcs], the state that it enters, in the same graph. Null states must form no cycle.

    Attributes:
        first_state: [graphs + 1], where each graph's states start.
        pdfs: one more than the greatest pdf.
        order: [arcs], the arcs' numbers in kernel order.
        first_arc: [2 * states + 1], positions in `order`. The arcs from state s into emitting states start at
            `first_arc[2 * s]`, and those into null states at `first_arc[2 * s + 1]`.
        local_target: [arcs], in kernel order, each arc's target numbered within its graph.
        level: [states], for a null state, the longest run of null states before it; 0 for an emitting state.
    """

    def __init__(
        self,
        sizes: Int[np.ndarray, " graphs"],
        pdf: Int[np.ndarray, " states"],
        source: Int[np.ndarray, " arcs"],
        target: Int[np.ndarray, " arcs"],
    ) -> None:
        self.first_state = offsets(sizes)
        graph_of_state = np.repeat(np.arange(len(sizes)), sizes)
        if len(source) and not 0 <= min(source.min(), target.min()) <= max(source.max(), target.max()) < len(pdf):
            raise InputError(f"an arc names a state outside 0..{len(pdf) - 1}")
        if (graph_of_state[source] != graph_of_state[target]).any():
            raise InputError("an arc joins two graphs of a batch")
        starts = self.first_state[:-1]
        finals = self.first_state[1:] - 1
        if (sizes < 2).any() or (pdf[starts] >= 0).any() or (pdf[finals] >= 0).any():
            raise InputError("the first and the last state of a graph must be two null states (pdf -1)")
        if (pdf < Graph.NULL).any():
            raise InputError(f"a state has pdf {pdf.min()}; pdfs count from 0, and -1 marks a null state")
        self.pdf = pdf.astype(np.int32)
        self.source = source
        self.target = target
        self.pdfs = int(pdf.max(initial=-1)) + 1

        key = 2 * source + (pdf[target] < 0)
        self.order = np.argsort(key, kind="stable")
        self.first_arc = offsets(np.bincount(key, minlength=2 * len(pdf)))
        self.local_target = (target - self.first_state[graph_of_state[target]])[self.order].astype(np.int32)
        self.level = _levels(pdf, source, target)

    def contents(self) -> tuple[np.ndarray, ...]:
        """The arrays that determine the structure. Every other attribute is computed from them."""
        return self.first_state, self.pdf, self.source, self.target

    def arc_spans(
        self, which: Int[np.ndarray, " batch"]
    ) -> tuple[Int[np.ndarray, " batch"], Int[np.ndarray, " batch"]]:
        """Where the arcs of some graphs start in kernel order, and how many there are."""
        bounds = self.first_arc[2 * self.first_state]
        return bounds[which], np.diff(bounds)[which]

    def arcs_of(self, which: Int[np.ndarray, " batch"]) -> Int[np.ndarray, " arcs"]:
        """The arcs of some graphs, graph after graph, in kernel order."""
        return self.order[ranges(*self.arc_spans(which))]


def _levels(
    pdf: Int[np.ndarray, " states"], source: Int[np.ndarray, " arcs"], target: Int[np.ndarray, " arcs"]
) -> Int[np.ndarray, " states"]:
    """The longest run of null states before each state. Within a frame, null states are visited level by level."""
    level = np.zeros(len(pdf), np.int32)
    between_nulls = (pdf[source] < 0) & (pdf[target] < 0)
    source, target = source[between_nulls], target[between_nulls]
    depth = 0
    while len(source):
        depth += 1
        level[target] = depth
        waiting = level[source] == depth
        if waiting.all():
            raise InputError("the graph has a cycle of null states, which consumes no frame")
        source, target = source[waiting], target[waiting]
    return level


def _indices(values: Sequence | Tensor, row: tuple[int, ...], message: str) -> Int[np.ndarray, "rows ..."]:
    """The user's values as int64 rows of the shape `row`. Anything else raises an error with the message."""
    try:
        array = np.asarray(values.cpu() if isinstance(values, Tensor) else values)
    except ValueError:
        raise InputError(message) from None
    if array.size and (
        array.dtype.kind not in "iu" or not array.ndim or array.shape[1:] != row or array.max() >= 2**31
    ):
        raise InputError(message)
    return array.astype(np.int64).reshape(-1, *row)


@dataclass(frozen=True)
class Graph:
    """A batch of weighted state graphs. Build one with `Graph.of` or `Graph.ctc`, and join several with `Graph.batch`.

    Unlike in an FST, the pdfs are on the states. Entering an emitting state consumes a frame and adds the score of the
    state's pdf. Entering a null state consumes nothing. A path runs from a graph's first state to its last, which are
    both null, and null states form no cycle. `len(graph)` is the number of graphs in the batch.

    For example, this is a left-to-right HMM of two states, with pdfs 0 and 1:

        Graph.of([Graph.NULL, 0, 1, Graph.NULL], [(0, 1), (1, 1), (1, 2), (2, 2), (2, 3)])

    Attributes:
        structure: the states and arcs, which stay on the host and never change.
        weight: [arcs], natural logarithms, in the order in which the arcs were given, graph after graph. They must be
            on the device of the scores, and may require a gradient. An arc of weight -inf is never taken.
    """

    structure: Structure
    weight: Float[Tensor, " arcs"]

    NULL: ClassVar[int] = -1

    def __post_init__(self) -> None:
        if self.weight.shape != self.structure.source.shape:
            raise InputError(f"{len(self.structure.source)} arcs, but weights of shape {tuple(self.weight.shape)}")
        if not self.weight.is_floating_point():
            raise InputError(f"arc weights must be floats, not {self.weight.dtype}")

    @staticmethod
    @eager
    def of(
        pdfs: Sequence[int] | Int[Tensor, " states"],
        arcs: Sequence[tuple[int, int]] | Int[Tensor, "arcs 2"],
        weight: Sequence[float] | Float[Tensor, " arcs"] | None = None,
    ) -> "Graph":
        """One graph.

        Args:
            pdfs: [states], each state's pdf, or `Graph.NULL` for a null state. The first and the last must be null.
            arcs: [arcs, 2], each arc's source and target.
            weight: [arcs], natural logarithms. The default is 0 for every arc.
        """
        pdf = _indices(pdfs, (), "the pdfs must be a list of whole numbers, one for each state")
        source, target = _indices(arcs, (2,), "the arcs must be a list of (source, target) pairs of states").T.copy()
        if not isinstance(weight, Tensor):
            weight = torch.tensor([0.0] * len(source) if weight is None else weight, dtype=torch.float64)
        return Graph(Structure(np.array([len(pdf)]), pdf, source, target), weight)

    @staticmethod
    @eager
    def ctc(labels: Sequence[int] | Int[Tensor, " labels"], blank: int = 0) -> "Graph":
        """The graph of connectionist temporal classification for one sequence of labels.

        A blank may be skipped, unless it separates two equal labels.

        Args:
            labels: [labels], columns of the scores, without blanks.
            blank: the column of the blank.
        """
        given = _indices(labels, (), "the labels must be a list of whole numbers").tolist()
        if blank in given or min([blank, *given]) < 0:
            raise InputError(f"labels and the blank count from 0, and no label may be the blank ({blank})")
        pdfs = [Graph.NULL, blank, *(pdf for label in given for pdf in (label, blank)), Graph.NULL]
        last = len(pdfs) - 1
        skips = [(s, s + 2) for s in range(0, last, 2) if pdfs[s] != pdfs[s + 2] or not given]
        loops = [(s, s) for s in range(1, last)]
        steps = [(s, s + 1) for s in range(last)]
        return Graph.of(pdfs, loops + steps + skips)

    @staticmethod
    @eager
    def batch(graphs: Sequence["Graph"]) -> "Graph":
        """The graphs as one batch, with their states and arcs numbered in that order."""
        if not graphs:
            raise InputError("a batch needs at least one graph")
        check_devices(**{f"weights_of_graph_{i}": graph.weight for i, graph in enumerate(graphs)})
        parts = [graph.structure for graph in graphs]
        shifted = list(zip(parts, offsets([len(part.pdf) for part in parts]), strict=False))
        structure = Structure(
            np.concatenate([np.diff(part.first_state) for part in parts]),
            np.concatenate([part.pdf for part in parts]),
            np.concatenate([part.source + shift for part, shift in shifted]),
            np.concatenate([part.target + shift for part, shift in shifted]),
        )
        return Graph(structure, torch.cat([graph.weight for graph in graphs]))

    def with_weight(self, weight: Float[Tensor, " arcs"]) -> "Graph":
        """The same structure with other weights. The kernels' layouts of the structure are reused."""
        return Graph(self.structure, as_tensor(weight, "arc weights"))

    def to(self, device: torch.device | str) -> "Graph":
        """The graph with its weights on a device, which must be that of the scores."""
        return self.with_weight(uploaded(self.weight, torch.device(device)))

    def __len__(self) -> int:
        return len(self.structure.first_state) - 1
