"""The layers as custom operators, which `torch.compile` keeps inside its graph.

An operator takes only tensors and numbers. So a graph's structure is passed as the four arrays that determine it, and
is built again from those, or found among the latest that were. Uncompiled calls do not come this way.
"""

from functools import lru_cache
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.library import custom_op

from asrfeat.kernels.graph import Graph, Structure
from asrfeat.kernels.mmi_sums import MmiBatch, Objective, mmi_sums
from asrfeat.kernels.padded import padded_best, padded_sums
from asrfeat.kernels.shared_graph import SharedGraph

KEPT = 8  # structures, with their layouts on the device
TAGS = [torch.Tag.cudagraph_unsafe]  # the host plans each call, and waits for it


def as_arrays(structure: Structure) -> list[Tensor]:
    return [torch.from_numpy(array) for array in structure.contents()]


def _as_bytes(tensors: list[Tensor], dtype: torch.dtype = torch.int64) -> tuple[bytes, ...]:
    return tuple(tensor.to(dtype).numpy().tobytes() for tensor in tensors)


@lru_cache(KEPT)
def _structure(*contents: bytes) -> Structure:
    first_state, pdf, source, target = (np.frombuffer(array, np.int64).copy() for array in contents)
    return Structure(np.diff(first_state), pdf, source, target)


@lru_cache(KEPT)
def _shared_graph(weight: bytes, *contents: bytes) -> SharedGraph:
    return SharedGraph(Graph(_structure(*contents), torch.tensor(np.frombuffer(weight))))


def _graph(structure: list[Tensor], weight: Tensor) -> Graph:
    return Graph(_structure(*_as_bytes(structure)), weight)


@custom_op("asrfeat::forward_backward", mutates_args=(), tags=TAGS)
def forward_backward(
    structure: list[Tensor], weight: Tensor, scores: Tensor, lengths: Tensor | None, beam: float
) -> tuple[Tensor, Tensor]:
    """The log-likelihoods and the occupancies."""
    sums = padded_sums(_graph(structure, weight), scores, lengths, beam)
    return sums.log_likelihood.contiguous(), sums.pdfs.contiguous()


@custom_op("asrfeat::arc_counts", mutates_args=(), tags=TAGS)
def arc_counts(
    structure: list[Tensor], weight: Tensor, scores: Tensor, lengths: Tensor | None, beam: float, scale: Tensor
) -> Tensor:
    """The sum of each utterance's expected arc counts, times its scale. It runs forward-backward again."""
    return padded_sums(_graph(structure, weight), scores, lengths, beam).arcs(scale).to(weight.dtype).clone()


@custom_op("asrfeat::viterbi", mutates_args=(), tags=TAGS)
def viterbi(
    structure: list[Tensor], weight: Tensor, scores: Tensor, lengths: Tensor | None, beam: float
) -> tuple[Tensor, Tensor]:
    return padded_best(_graph(structure, weight), scores, lengths, beam)


@custom_op("asrfeat::lattice_free_mmi", mutates_args=(), tags=TAGS)
def lattice_free_mmi(
    scores: Tensor,
    second: Tensor | None,
    weight: Tensor,
    structure: list[Tensor],
    lengths: Tensor | None,
    windows: Tensor | None,
    denominator_weight: Tensor,
    denominator: list[Tensor],
    l2: float,
    cross_entropy: float,
    with_arcs: bool,
) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """The fields of `MmiSums`. `weight` and `structure` are the numerators'."""
    shared = _shared_graph(*_as_bytes([denominator_weight], torch.float64), *_as_bytes(denominator))
    batch = MmiBatch(scores, _graph(structure, weight), lengths, windows, second)
    loss, gradients, no_path, arc_gradient = mmi_sums(Objective(shared, l2, cross_entropy), batch, with_arcs)
    return loss, gradients, torch.tensor(no_path), weight.new_empty(0) if arc_gradient is None else arc_gradient.clone()


# What the compiler needs to know of each operator: the shapes and types of its results, and its gradients.


@forward_backward.register_fake
def _(_structure: Any, _weight: Tensor, scores: Tensor, *_: Any) -> tuple[Tensor, Tensor]:
    return scores.new_empty(scores.shape[0], dtype=torch.float64), scores.new_empty(scores.shape)


@arc_counts.register_fake
def _(_structure: Any, weight: Tensor, *_: Any) -> Tensor:
    return weight.new_empty(weight.shape)


@viterbi.register_fake
def _(_structure: Any, _weight: Tensor, scores: Tensor, *_: Any) -> tuple[Tensor, Tensor]:
    return scores.new_empty(scores.shape[0], dtype=torch.float64), scores.new_empty(scores.shape[:2], dtype=torch.int64)


@lattice_free_mmi.register_fake
def _(scores: Tensor, second: Tensor | None, weight: Tensor, *rest: Any) -> tuple[Tensor, ...]:
    *_, with_arcs = rest
    gradients = scores.new_empty(1 if second is None else 2, *scores.shape)
    arc_gradient = weight.new_empty(weight.shape if with_arcs else 0)
    return scores.new_empty(()), gradients, torch.empty((), dtype=torch.int64), arc_gradient


def _keep_occupancies(ctx: Any, inputs: Any, output: Any) -> None:
    structure, weight, scores, lengths, ctx.beam = inputs
    _, occupancies = output
    ctx.mark_non_differentiable(occupancies)
    ctx.save_for_backward(occupancies, weight, scores, lengths, *structure)


def _path_gradients(context: Any, gradient: Tensor, _: Tensor) -> tuple[Any, ...]:
    occupancies, weight, scores, lengths, *structure = context.saved_tensors
    in_scores = occupancies * gradient[:, None, None].to(occupancies.dtype)
    learns_weights = context.needs_input_grad[1]
    in_weight = arc_counts(structure, weight, scores, lengths, context.beam, gradient) if learns_weights else None
    return [None] * 4, in_weight, in_scores, None, None


def _keep_gradients(ctx: Any, inputs: Any, output: Any) -> None:
    _, gradients, no_path, arc_gradient = output
    ctx.mark_non_differentiable(gradients, no_path, arc_gradient)
    ctx.save_for_backward(gradients, arc_gradient)


def _mmi_gradients(context: Any, gradient: Tensor, *_: Tensor) -> tuple[Any, ...]:
    gradients, arc_gradient = context.saved_tensors
    in_second = gradient * gradients[1] if len(gradients) == 2 else None
    in_weight = gradient * arc_gradient if context.needs_input_grad[2] else None
    return gradient * gradients[0], in_second, in_weight, [None] * 4, None, None, None, [None] * 4, None, None, None


forward_backward.register_autograd(_path_gradients, setup_context=_keep_occupancies)
lattice_free_mmi.register_autograd(_mmi_gradients, setup_context=_keep_gradients)
