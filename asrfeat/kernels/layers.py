"""The path kernels on padded tensors, for use inside torch models."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cache, partial
from typing import NamedTuple

import torch
from jaxtyping import Float, Int
from torch import Tensor

from asrfeat.kernels.checks import as_tensor
from asrfeat.kernels.eager import eager
from asrfeat.kernels.gradients import with_gradients
from asrfeat.kernels.graph import Graph
from asrfeat.kernels.padded import Lengths, Table, padded_best, padded_sums


@dataclass(frozen=True)
class Occupancy:
    """The result of `forward_backward`. It unpacks as `log_likelihood, pdfs, arcs`.

    Attributes:
        log_likelihood: [batch], in float64, the log of the sum over all paths, or -inf where there is none. It can be
            differentiated once, in the scores and in the arc weights.
        pdfs: [batch, frames, pdfs], P(pdf at frame | utterance), which is the gradient of the log-likelihood in the
            scores. It is zero past an utterance's end and where there is no path, and has no gradient itself.
        arcs: [arcs], the expected number of uses of each arc, summed over the batch. It is computed when first read.
    """

    log_likelihood: Float[Tensor, " batch"]
    pdfs: Float[Tensor, "batch frames pdfs"]
    _count_arcs: Callable[[], Tensor] = field(repr=False)

    @property
    def arcs(self) -> Float[Tensor, " arcs"]:
        """The expected uses of each arc, over the batch."""
        return self._count_arcs()

    def __iter__(self) -> Iterator[Tensor]:
        return iter((self.log_likelihood, self.pdfs, self.arcs))


class BestPath(NamedTuple):
    """The result of `viterbi`.

    Attributes:
        score: [batch], in float64, the best path's arc weights plus its frames' scores, or -inf where there is none.
        states: [batch, frames], the emitting state at each frame, numbered within the utterance's graph. It is -1
            past the utterance's end, and where there is no path.
    """

    score: Float[Tensor, " batch"]
    states: Int[Tensor, "batch frames"]


def forward_backward(
    graph: Graph,
    scores: Float[Tensor, "batch frames pdfs"],
    lengths: Int[Tensor, " batch"] | None = None,
    beam: float = math.inf,
) -> Occupancy:
    """Sum over all paths. An utterance with no path gets -inf and zero occupancy, never NaN.

    Args:
        graph: one graph for each utterance, or one for them all, with its weights on the device of the scores.
        scores: [batch, frames, pdfs], log-likelihoods, which need not be normalised. They may be -inf, but not NaN or
            +inf. Frames past an utterance's end are ignored.
        lengths: [batch], the number of frames of each utterance. By default none is padded.
        beam: at every frame but the last, states more than this below the best are dropped. If that loses every path,
            the utterance is run again with a wider beam. The default is exact.
    """
    summed = _compiled_sums if torch.compiler.is_compiling() else _sums
    return summed(graph, as_tensor(scores, "scores"), lengths, beam)


@eager
def _sums(graph: Graph, scores: Table, lengths: Lengths, beam: float) -> Occupancy:
    total, pdfs, count_arcs = padded_sums(graph, scores, lengths, beam)
    dtype, learns_weights = graph.weight.dtype, graph.weight.requires_grad

    def backward(gradient: Float[Tensor, " batch"], occupancies: Table) -> tuple[Tensor, Tensor | None]:
        in_scores = occupancies * gradient[:, None, None].to(occupancies.dtype)
        return in_scores, count_arcs(gradient).to(dtype) if learns_weights else None

    log_likelihood = with_gradients(total.clone(), [scores, graph.weight], pdfs, backward)
    return Occupancy(log_likelihood, pdfs, eager(cache(lambda: count_arcs(torch.ones_like(total)).to(dtype))))


def _compiled_sums(graph: Graph, scores: Table, lengths: Lengths, beam: float) -> Occupancy:
    from asrfeat.kernels import operators

    structure = operators.as_arrays(graph.structure)
    lengths = None if lengths is None else torch.as_tensor(lengths)
    total, pdfs = operators.forward_backward(structure, graph.weight, scores, lengths, beam)
    constants = structure, graph.weight.detach(), scores.detach(), lengths, beam, torch.ones_like(total)
    return Occupancy(total, pdfs, partial(operators.arc_counts, *constants))


def viterbi(
    graph: Graph,
    scores: Float[Tensor, "batch frames pdfs"],
    lengths: Int[Tensor, " batch"] | None = None,
    beam: float = math.inf,
) -> BestPath:
    """The best path of each utterance. The arguments are those of `forward_backward`, and there is no gradient."""
    scores = as_tensor(scores, "scores")
    if not torch.compiler.is_compiling():
        return BestPath(*eager(padded_best)(graph, scores, lengths, beam))
    from asrfeat.kernels import operators

    structure = operators.as_arrays(graph.structure)
    lengths = None if lengths is None else torch.as_tensor(lengths)
    return BestPath(*operators.viterbi(structure, graph.weight.detach(), scores.detach(), lengths, beam))
