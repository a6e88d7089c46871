"""The path kernels on padded tensors, for use inside torch models."""

import math
from typing import Any, NamedTuple

import numpy as np
import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from asrfeat.errors import InputError
from asrfeat.kernels.checks import check_devices, check_logs
from asrfeat.kernels.graph import Graph
from asrfeat.kernels.paths import best_paths, sum_paths
from asrfeat.kernels.values import Scores


class Occupancy(NamedTuple):
    log_likelihood: Float[Tensor, " batch"]  # float64, differentiable in the scores and the arc weights
    pdfs: Float[Tensor, "batch frames pdfs"]  # P(pdf at frame | utterance)
    arcs: Float[Tensor, " arcs"]  # expected uses of each arc, over the batch


class BestPath(NamedTuple):
    score: Float[Tensor, " batch"]
    states: Int[Tensor, "batch frames"]  # numbered within the utterance's graph; -1 past its end, or with no path


def forward_backward(
    graph: Graph,
    scores: Float[Tensor, "batch frames pdfs"],
    lengths: Int[Tensor, " batch"] | None = None,
    beam: float = math.inf,
) -> Occupancy:
    """Sum over all paths, with one graph for each utterance or one for them all.

    An utterance with no path gets -inf and zero occupancy, never NaN.
    """
    return Occupancy(*_Sum.apply(scores, graph.weight, graph, lengths, beam))


def viterbi(
    graph: Graph,
    scores: Float[Tensor, "batch frames pdfs"],
    lengths: Int[Tensor, " batch"] | None = None,
    beam: float = math.inf,
) -> BestPath:
    """The best path, with one graph for each utterance or one for them all."""
    packed, which, _ = _pack(graph, scores, lengths)
    paths, structure = best_paths(graph, packed, which, beam), graph.structure
    states = np.full(scores.shape[:2], -1)
    for row, path, index in zip(states, paths, which, strict=True):
        visited = structure.target[path.arcs]
        emitting = visited[structure.pdf[visited] >= 0]
        row[: len(emitting)] = emitting - structure.first_state[index]
    score = torch.tensor([path.score for path in paths], dtype=torch.float64, device=scores.device)
    return BestPath(score, torch.as_tensor(states, device=scores.device))


class _Sum(torch.autograd.Function):
    @staticmethod
    def forward(
        context: Any, scores: Tensor, weight: Tensor, graph: Graph, lengths: Tensor | None, beam: float
    ) -> tuple[Tensor, Tensor, Tensor]:
        packed, which, real = _pack(graph, scores, lengths)
        result = sum_paths(graph, packed, which, beam)
        frame, pdf, posterior = result.posteriors
        table = torch.zeros_like(packed.values, dtype=torch.float64).index_put_((frame, pdf), posterior, True)
        pdfs = torch.zeros_like(scores)
        pdfs[real] = table.to(scores.dtype)
        arcs = _by_arc(weight, result.arc, result.arc_count)
        listed = torch.as_tensor(graph.structure.arc_spans(which)[1], device=scores.device)
        context.save_for_backward(pdfs, arcs, result.arc, result.arc_count, listed)
        context.mark_non_differentiable(pdfs, arcs)
        return result.log_likelihood, pdfs, arcs

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(context: Any, gradient: Tensor, *_: Tensor) -> tuple[Tensor | None, ...]:
        pdfs, arcs, arc, count, listed = context.saved_tensors
        by_arc = _by_arc(arcs, arc, count * gradient.repeat_interleave(listed, output_size=len(count)))
        return pdfs * gradient[:, None, None].to(pdfs.dtype), by_arc, None, None, None


def _by_arc(
    like: Float[Tensor, " arcs"], arc: Int[Tensor, " entries"], count: Float[Tensor, " entries"]
) -> Float[Tensor, " arcs"]:
    return count.new_zeros(len(like)).index_add_(0, arc, count).to(like.dtype)


def _pack(
    graph: Graph, scores: Float[Tensor, "batch frames pdfs"], lengths: Int[Tensor, " batch"] | None
) -> tuple[Scores, Int[np.ndarray, " batch"], Bool[Tensor, "batch frames"]]:
    if scores.ndim != 3 or not scores.is_floating_point():
        raise InputError(f"scores must be floats [batch, frames, pdfs], not {scores.dtype} {list(scores.shape)}")
    check_devices(scores=scores, arc_weights=graph.weight)
    batch, frames, _ = scores.shape
    counts = np.full(batch, frames) if lengths is None else torch.as_tensor(lengths).cpu().numpy()
    if counts.shape != (batch,) or counts.dtype.kind not in "iu" or (counts < 0).any() or (counts > frames).any():
        raise InputError(f"lengths must be {batch} whole numbers from 0 to {frames}, not {counts.tolist()}")
    if len(graph) not in (1, batch):
        raise InputError(f"{len(graph)} graphs for {batch} utterances; give one each, or one for all")
    real = torch.as_tensor(np.arange(frames) < counts[:, None], device=scores.device)
    values = scores.detach()[real]
    check_logs(values, graph.weight)
    return Scores(values, counts.astype(np.int64)), np.arange(batch) % len(graph), real
