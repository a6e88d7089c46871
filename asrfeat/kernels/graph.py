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


class Structure:
    """The states and arcs of a batch of graphs without their weights, with the orderings that kernels need.

    States and arcs are numbered through the whole batch. It is built once, on the host, and never changes.
    """

    def __init__(
        self,
        sizes: Int[np.ndarray, " graphs"],
        pdf: Int[np.ndarray, " states"],
        source: Int[np.ndarray, " arcs"],
        target: Int[np.ndarray, " arcs"],
    ) -> None:
        self.first_state = offsets(sizes)
        owner = np.repeat(np.arange(len(sizes)), sizes)
        if len(source) and not 0 <= min(source.min(), target.min()) <= max(source.max(), target.max()) < len(pdf):
            raise InputError(f"an arc names a state outside 0..{len(pdf) - 1}")
        if (owner[source] != owner[target]).any():
            raise InputError("an arc joins two graphs of a batch")
        if (sizes < 2).any() or (pdf[self.first_state[:-1]] >= 0).any() or (pdf[self.first_state[1:] - 1] >= 0).any():
            raise InputError("the first and the last state of a graph must be two null states (pdf -1)")
        if (pdf < Graph.NULL).any():
            raise InputError(f"a state has pdf {pdf.min()}; pdfs count from 0, and -1 marks a null state")
        self.pdf, self.source, self.target = pdf.astype(np.int32), source, target
        self.pdfs = int(pdf.max(initial=-1)) + 1

        # Kernel order: by source, arcs into emitting states before arcs into null states. Ties go to the earlier arc.
        key = 2 * source + (pdf[target] < 0)
        self.order = np.argsort(key, kind="stable")
        self.first_arc = offsets(np.bincount(key, minlength=2 * len(pdf)))
        self.local_target = (target - self.first_state[owner[target]])[self.order].astype(np.int32)
        self.level = _levels(pdf, source, target)

    def contents(self) -> tuple[np.ndarray, ...]:
        """All that the rest follows from."""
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


def _indices(values: Sequence | Tensor, row: tuple[int, ...], complaint: str) -> Int[np.ndarray, "rows ..."]:
    try:
        array = np.asarray(values.cpu() if isinstance(values, Tensor) else values)
    except ValueError:
        raise InputError(complaint) from None
    if array.size and (
        array.dtype.kind not in "iu" or not array.ndim or array.shape[1:] != row or array.max() >= 2**31
    ):
        raise InputError(complaint)
    return array.astype(np.int64).reshape(-1, *row)


@dataclass(frozen=True)
class Graph:
    """A batch of weighted state graphs.

    Entering an emitting state consumes a frame and adds the score of the state's pdf. A null state consumes nothing.
    A path runs from a graph's first state to its last, which are both null. Weights are natural logarithms.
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
        """One graph, from each state's pdf (`Graph.NULL` for none) and each arc's (source, target) and weight."""
        pdf = _indices(pdfs, (), "the pdfs must be a list of whole numbers, one for each state")
        source, target = _indices(arcs, (2,), "the arcs must be a list of (source, target) pairs of states").T.copy()
        if not isinstance(weight, Tensor):
            weight = torch.tensor([0.0] * len(source) if weight is None else weight, dtype=torch.float64)
        return Graph(Structure(np.array([len(pdf)]), pdf, source, target), weight)

    @staticmethod
    @eager
    def ctc(labels: Sequence[int] | Int[Tensor, " labels"], blank: int = 0) -> "Graph":
        """The graph of connectionist temporal classification. A blank may be skipped, unless it parts equal labels."""
        given = _indices(labels, (), "the labels must be a list of whole numbers").tolist()
        if blank in given or min([blank, *given]) < 0:
            raise InputError(f"labels and the blank count from 0, and no label may be the blank ({blank})")
        pdfs = [Graph.NULL, blank, *(pdf for label in given for pdf in (label, blank)), Graph.NULL]
        last = len(pdfs) - 1
        skips = [(s, s + 2) for s in range(0, last, 2) if pdfs[s] != pdfs[s + 2] or not given]
        return Graph.of(pdfs, [(s, s) for s in range(1, last)] + [(s, s + 1) for s in range(last)] + skips)

    @staticmethod
    @eager
    def batch(graphs: Sequence["Graph"]) -> "Graph":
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

    @eager
    def with_weight(self, weight: Float[Tensor, " arcs"]) -> "Graph":
        return Graph(self.structure, as_tensor(weight, "arc weights"))

    def to(self, device: torch.device | str) -> "Graph":
        """With its weights on a device, which must be that of the scores."""
        return self.with_weight(self.weight.to(device))

    def __len__(self) -> int:
        return len(self.structure.first_state) - 1
