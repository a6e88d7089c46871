"""The path kernels on padded tensors, for use inside torch models."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
import torch
from jaxtyping import Bool, Float, Int, Shaped
from torch import Tensor

from asrfeat.errors import InputError
from asrfeat.kernels import backend as backends
from asrfeat.kernels.checks import as_tensor, check_devices, check_logs
from asrfeat.kernels.eager import eager
from asrfeat.kernels.graph import Graph
from asrfeat.kernels.paths import best_paths, check_search, sum_paths
from asrfeat.kernels.ragged import offsets
from asrfeat.kernels.values import Scores, TableSums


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

    @cached_property
    @eager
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


@eager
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
    scores = as_tensor(scores, "scores")
    packed, which, unpadded = _pack(graph, scores, lengths, beam)
    with torch.no_grad():
        special = _special_kernel(graph, packed, beam, summing=True)
        sums = special.sum_table(graph, packed, which) if special else _sum_table(graph, packed, which, beam)
    pdfs = _unpacked(sums.pdfs.to(scores.dtype), unpadded, 0)

    def arcs(scale: Float[Tensor, " batch"]) -> Float[Tensor, " arcs"]:
        return sums.arcs(scale).to(graph.weight.dtype)

    log_likelihood = _WithGradients.apply(scores, graph.weight, sums.log_likelihood, pdfs, arcs)
    return Occupancy(log_likelihood, pdfs, lambda: arcs(torch.ones_like(sums.log_likelihood)))


@eager
def viterbi(
    graph: Graph,
    scores: Float[Tensor, "batch frames pdfs"],
    lengths: Int[Tensor, " batch"] | None = None,
    beam: float = math.inf,
) -> BestPath:
    """The best path of each utterance. The arguments are those of `forward_backward`, and there is no gradient."""
    scores = as_tensor(scores, "scores")
    packed, which, unpadded = _pack(graph, scores, lengths, beam)
    special = _special_kernel(graph, packed, beam, summing=False)
    if special:
        totals, states = special.best_states(graph, packed, which)
    else:
        totals, states = _best_states(graph, packed, which, beam)
    score = torch.as_tensor(totals, device=scores.device)
    visited = torch.as_tensor(states, device=scores.device)
    return BestPath(score, _unpacked(visited, unpadded, -1))


def _special_kernel(graph: Graph, scores: Scores, beam: float, summing: bool) -> ModuleType | None:
    """On the CPU, exact passes over two regular kinds of graph have quicker kernels than the general one."""
    if beam < math.inf or backends.backend(scores.values.device) != "numba":
        return None
    from asrfeat.kernels.cpu import bands, dense  # Numba loads only when it is used

    return next((kernel for kernel in (bands, dense) if kernel.applies(graph, scores, summing)), None)


def _sum_table(graph: Graph, scores: Scores, which: Int[np.ndarray, " batch"], beam: float) -> TableSums:
    """The general kernel's sparse posteriors, as a dense table."""
    total, (frame, pdf, posterior), arc, count, _ = sum_paths(graph, scores, which, beam)
    table = torch.zeros_like(scores.values, dtype=torch.float64)
    table.index_put_((frame, pdf), posterior, accumulate=True)
    arcs_per_utterance = torch.as_tensor(graph.structure.arc_spans(which)[1], device=table.device)

    def arcs(scale: Float[Tensor, " batch"]) -> Float[Tensor, " arcs"]:
        scaled = count * scale.repeat_interleave(arcs_per_utterance, output_size=len(count))
        return count.new_zeros(len(graph.weight)).index_add_(0, arc, scaled)

    return TableSums(total, table, arcs)


def _best_states(
    graph: Graph, scores: Scores, which: Int[np.ndarray, " batch"], beam: float
) -> tuple[Float[np.ndarray, " batch"], Int[np.ndarray, " frames"]]:
    paths = best_paths(graph, scores, which, beam)
    structure = graph.structure
    states = np.full(len(scores.values), -1)
    for first, path, index in zip(offsets(scores.lengths), paths, which, strict=False):
        visited = structure.target[path.arcs]
        emitting = visited[structure.pdf[visited] >= 0]
        states[first : first + len(emitting)] = emitting - structure.first_state[index]
    return np.array([path.score for path in paths], np.float64), states


class _WithGradients(torch.autograd.Function):
    """Ties log-likelihoods that are already known to their inputs. The gradients are the occupancies."""

    @staticmethod
    def forward(
        context: Any, scores: Tensor, weight: Tensor, total: Tensor, pdfs: Tensor, arcs: Callable[[Tensor], Tensor]
    ) -> Tensor:
        context.save_for_backward(pdfs, scores, weight)
        context.arcs = arcs
        return total.clone()

    @staticmethod
    @eager
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        pdfs, scores, weight = context.saved_tensors
        with torch.no_grad():
            score_gradient = pdfs * gradient[:, None, None].to(pdfs.dtype)
            weight_gradient = context.arcs(gradient) if context.needs_input_grad[1] else None
        if torch.is_grad_enabled():  # create_graph=True, under which autograd would take the occupancies as constants
            score_gradient = _FirstDerivative.apply(score_gradient, gradient, scores, weight)
            if weight_gradient is not None:
                weight_gradient = _FirstDerivative.apply(weight_gradient, gradient, scores, weight)
        return score_gradient, weight_gradient, None, None, None


class _FirstDerivative(torch.autograd.Function):
    """Ties a gradient to all that it depends on, so that differentiating it raises."""

    @staticmethod
    def forward(_context: Any, gradient: Tensor, *_inputs: Tensor) -> Tensor:
        return gradient.clone()

    @staticmethod
    def backward(_context: Any, _gradient: Tensor) -> Any:
        raise RuntimeError("the second derivative of forward_backward and of LatticeFreeMmi is not implemented")


def _unpacked(
    rows: Shaped[Tensor, "unpadded *rest"], unpadded: Bool[Tensor, "batch frames"], padding: int
) -> Shaped[Tensor, "batch frames *rest"]:
    """Frames that are stored end to end, as a padded batch."""
    if len(rows) == unpadded.numel():
        return rows.view(*unpadded.shape, *rows.shape[1:])
    padded = rows.new_full((*unpadded.shape, *rows.shape[1:]), padding)
    padded[unpadded] = rows
    return padded


def with_gradients(
    scores: Float[Tensor, "batch frames pdfs"], total: Float[Tensor, " batch"], pdfs: Float[Tensor, "batch frames pdfs"]
) -> Float[Tensor, " batch"]:
    """Log-likelihoods that were found without autograd, as a function of the scores."""
    return _WithGradients.apply(scores, total.new_empty(0), total, pdfs, None)


def frame_counts(
    graph: Graph, scores: Float[Tensor, "batch frames pdfs"], lengths: Int[Tensor, " batch"] | None
) -> Int[np.ndarray, " batch"]:
    """Check that the graph, the scores and the lengths fit each other, and return each utterance's length."""
    if scores.ndim != 3 or not scores.is_floating_point():
        raise InputError(f"scores must be floats [batch, frames, pdfs], not {scores.dtype} {list(scores.shape)}")
    check_devices(scores=scores, arc_weights=graph.weight)
    batch, frames, pdfs = scores.shape
    counts = np.full(batch, frames) if lengths is None else torch.as_tensor(lengths).cpu().numpy()
    if counts.shape != (batch,) or counts.dtype.kind not in "iu" or (counts < 0).any() or (counts > frames).any():
        raise InputError(f"lengths must be {batch} whole numbers from 0 to {frames}, not {counts.tolist()}")
    if len(graph) not in (1, batch):
        raise InputError(f"{len(graph)} graphs for {batch} utterances; give one each, or one for all")
    if graph.structure.pdfs > pdfs:
        raise InputError(f"the graph uses pdf {graph.structure.pdfs - 1}, but there are only {pdfs} pdfs")
    return counts.astype(np.int64)


def _pack(
    graph: Graph, scores: Float[Tensor, "batch frames pdfs"], lengths: Int[Tensor, " batch"] | None, beam: float
) -> tuple[Scores, Int[np.ndarray, " batch"], Bool[Tensor, "batch frames"]]:
    """Check the input. Returns the scores without padding, each utterance's graph, and the mask of unpadded frames."""
    counts = frame_counts(graph, scores, lengths)
    batch, frames, _ = scores.shape
    unpadded = torch.as_tensor(np.arange(frames) < counts[:, None], device=scores.device)
    values = scores.detach().flatten(0, 1) if (counts == frames).all() else scores.detach()[unpadded]
    check_logs(values, graph.weight)
    packed = Scores(values, counts)
    which = np.arange(batch) % len(graph)
    check_search(graph, packed, which, beam)
    return packed, which, unpadded
