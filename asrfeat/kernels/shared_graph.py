"""Forward-backward over one graph that a whole batch shares, such as the denominator of lattice-free MMI.

Time t is the moment after t frames. With w(i, j) the probability of an arc, and p_t(j) the likelihood in state j of the
frame that ends at time t, the naive form is

    alpha_t(j) = p_t(j) * sum_i w(i, j) * alpha_{t-1}(i)    for an emitting state
    alpha_t(n) =          sum_i w(i, n) * alpha_t(i)        for a null state, level by level
    beta_t(i)  = sum_j w(i, j) * p_{t+1}(j) * beta_{t+1}(j) + sum_n w(i, n) * beta_t(n)

At the last time, the final state's alpha is the total, and its beta is set to 1 / total. The occupancy of a state is
then alpha * beta. The kernels keep probabilities and not logarithms, with the utterances side by side, so that an arc
is one multiply-add for many of them. To keep the numbers near 1, each frame's p is divided by its maximum, and
multiplied by scale_t = 1 / sum_j alpha_{t-1}(j), with scale_1 = 1. Both factors are taken out of the total at the end.

For example, take the graph start -> A -> B -> final, where A and B loop, and every arc but the first has w = 1/2:

    t   p(A)  p(B)   naive alpha: A   B      final    scale   scaled alpha: A   B     final
    1   0.8   0.2             0.8     0      0        1               1         0     0
    2   0.6   0.2             0.24    0.08   0.04     1               1/2       1/6   1/12
    3   0.1   0.5             0.012   0.08   0.04     3/2             0.075     1/2   1/4

The total is 1/4 * (0.8 * 0.6 * 0.5) / (3/2) = 0.04. At time 2, the occupancies of A and B are 3/4 and 1/4.

Probabilities underflow where logarithms would not. So TINY is added to every alpha, which makes it an upper bound, and
TINY * beta is then the share of the total that came from that addition. An utterance in which those shares add up to
more than PRECISION is computed again by the general kernel, in logarithms.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor

from asrfeat.kernels import backend as backends
from asrfeat.kernels.graph import Graph
from asrfeat.kernels.padded import Lengths, frame_counts, padded_sums
from asrfeat.kernels.ragged import offsets
from asrfeat.kernels.uploads import uploaded

TINY = {torch.float32: 1e-30, torch.float64: 1e-250}
PRECISION = {torch.float32: 1e-6, torch.float64: 1e-13}
WEIGHT_RANGE = -60.0, 10.0  # the error bound holds for log weights in this range
MOST_CELLS = 1 << 24  # frames x states; past this the general kernel is used, which needs less memory


class ArcLists(NamedTuple):
    """The arcs into each state, or those out of it, as a sparse matrix in compressed rows.

    Attributes:
        first: [states + 1], where each state's arcs start.
        other: [arcs], the state at the arc's other end.
        probability: [arcs], not a logarithm.
    """

    first: Int[Tensor, " states+1"]
    other: Int[Tensor, " arcs"]
    probability: Float[Tensor, " arcs"]


class SortedGraph(NamedTuple):
    """A graph that is renumbered so that its emitting states come first, and then its null states by level.

    Attributes:
        pdf: [emitting], the pdf of each emitting state.
        levels: where the null states of each level start, and then the number of states.
        start: the start state's new number.
        final: the final state's new number.
        into: the arcs into each state.
        out_of: the arcs out of each state.
    """

    pdf: Int[Tensor, " emitting"]
    levels: list[int]
    start: int
    final: int
    into: ArcLists
    out_of: ArcLists


class ScaledSums(NamedTuple):
    """What a back end's `scaled_sums` returns.

    Attributes:
        log_total: [batch], for the likelihoods that it was given.
        occupancy: [batch, frames, pdfs]. Past an utterance's end it is undefined.
        error_bound: [batch], the share of the total that TINY may have added.
    """

    log_total: Float[Tensor, " batch"]
    occupancy: Float[Tensor, "batch frames pdfs"]
    error_bound: Float[Tensor, " batch"]


class SharedGraph:
    """One graph, laid out once for many batches.

    Args:
        graph: a single graph. Its weights are constants: they get no gradient, and must not change afterwards.
    """

    def __init__(self, graph: Graph) -> None:
        self.graph = graph.with_weight(graph.weight.detach().cpu())
        self._layouts: dict[tuple[torch.dtype, torch.device], SortedGraph] = {}

    @torch.no_grad()
    def sums(
        self, scores: Float[Tensor, "batch frames pdfs"], lengths: Lengths = None
    ) -> tuple[Float[Tensor, " batch"], Float[Tensor, "batch frames pdfs"]]:
        """The `log_likelihood` and the `pdfs` of `forward_backward`."""
        device = scores.device
        lengths = frame_counts(self.graph, scores, lengths)
        if backends.backend(device) == "reference" or not self.suits(scores):
            return _exact(self.graph, scores, lengths)
        counts = uploaded(lengths, device)
        unpadded = (torch.arange(scores.shape[1], device=device) < counts[:, None])[..., None]
        logs = scores.to(torch.promote_types(scores.dtype, torch.float32)).where(unpadded, 0.0)
        frame_max = logs.amax(2, keepdim=True)
        tiny = TINY[logs.dtype]
        likelihoods = logs.sub_(frame_max).clamp_(min=math.log(tiny)).exp_()

        kernel = backends.implementation("shared_graph", device)
        total, occupancy, error_bound = kernel.scaled_sums(self.laid_out(logs), likelihoods, counts, tiny)
        total = total + frame_max.sum((1, 2), dtype=torch.float64)
        occupancy = occupancy.where(unpadded, 0.0).to(scores.dtype)

        accurate = (error_bound < PRECISION[logs.dtype]) & total.isfinite()
        redo = (~accurate).nonzero()[:, 0]
        if len(redo):
            total[redo], occupancy[redo] = _exact(self.graph, scores[redo], counts[redo])
        return total, occupancy

    def suits(self, scores: Float[Tensor, "batch frames pdfs"]) -> bool:
        """Whether the kernels for a shared graph can take it with these scores."""
        return self._weights_in_range and 0 < scores.shape[1] * len(self.graph.structure.pdf) <= MOST_CELLS

    @cached_property
    def _weights_in_range(self) -> bool:
        weight = self.graph.weight
        inside = (weight >= WEIGHT_RANGE[0]) & (weight <= WEIGHT_RANGE[1])
        return bool((inside | (weight == -math.inf)).all())

    def laid_out(self, like: Tensor) -> SortedGraph:
        """In the type and on the device of `like`."""
        if (key := (like.dtype, like.device)) not in self._layouts:
            self._layouts[key] = _sort(self.graph, like)
        return self._layouts[key]


def _exact(graph: Graph, scores: Tensor, lengths: Lengths) -> tuple[Tensor, Tensor]:
    result = padded_sums(graph.to(scores.device), scores, lengths)
    return result.log_likelihood, result.pdfs


def _sort(graph: Graph, like: Tensor) -> SortedGraph:
    """Lay out a graph with the dtype and on the device of `like`."""
    structure = graph.structure
    stage = np.where(structure.pdf < 0, 1 + structure.level, 0)
    order = np.argsort(stage, kind="stable")
    new_number = np.argsort(order)
    levels = np.cumsum(np.bincount(stage)).tolist()
    source = new_number[structure.source]
    target = new_number[structure.target]
    probability = graph.weight.double().exp().to(like)

    def to_device(array: np.ndarray) -> Tensor:
        return torch.as_tensor(array, device=like.device)

    def grouped_by(state: np.ndarray, other: np.ndarray) -> ArcLists:
        arcs = np.lexsort((other, state))
        first = offsets(np.bincount(state, minlength=len(order)))
        return ArcLists(to_device(first), to_device(other[arcs].astype(np.int32)), probability[to_device(arcs)])

    return SortedGraph(
        pdf=to_device(structure.pdf[order[: levels[0]]]).long(),
        levels=levels,
        start=int(new_number[0]),
        final=int(new_number[-1]),
        into=grouped_by(target, source),
        out_of=grouped_by(source, target),
    )
