"""Forward-backward over one graph that a whole batch shares, such as the denominator of lattice-free MMI.

With w(i, j) the probability of an arc and p_t(j) the likelihood of frame t in state j, the plain form is

    alpha_t(j) = p_t(j) * sum_i w(i, j) * alpha_{t-1}(i)    for an emitting state
    alpha_t(n) =          sum_i w(i, n) * alpha_t(i)        for a null state, level by level

and beta is its mirror. The kernels keep probabilities and not logarithms, with the utterances side by side, so that an
arc is one multiply-add for many of them. Each frame's p is divided by its maximum and by the last frame's sum of alpha.

Probabilities underflow where logarithms would not. So TINY is added to every alpha, which makes it an upper bound, and
TINY * beta is then the share of the total that came from that addition. An utterance in which those shares add up to
more than the precision is done again by the general kernel, in logarithms.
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
from asrfeat.kernels.layers import forward_backward, frame_counts
from asrfeat.kernels.ragged import offsets

TINY, PRECISION = {torch.float32: 1e-30, torch.float64: 1e-250}, {torch.float32: 1e-6, torch.float64: 1e-13}
WEIGHTS = -60.0, 10.0  # the bound holds for log weights in this range
MOST_CELLS = 1 << 24  # frames x states; the general kernel needs no history of that size


class Rows(NamedTuple):
    """For each state, some arcs: their other ends and their probabilities."""

    first: Int[Tensor, " states+1"]
    other: Int[Tensor, " arcs"]
    probability: Float[Tensor, " arcs"]


class Sorted(NamedTuple):
    """A graph whose emitting states come first, and then its null states by level."""

    pdf: Int[Tensor, " emitting"]
    levels: list[int]  # where the null states of each level start, and the end of the last
    start: int
    final: int
    into: Rows
    out_of: Rows


class Scaled(NamedTuple):
    log_total: Float[Tensor, " batch"]
    occupancy: Float[Tensor, "batch frames pdfs"]  # past an utterance's end it is undefined
    doubt: Float[Tensor, " batch"]  # the share of the total that TINY may have added


class SharedGraph:
    """One graph, laid out once for many batches. Its weights are constants."""

    def __init__(self, graph: Graph) -> None:
        self.graph, self._laid_out = graph.with_weight(graph.weight.detach()), dict[tuple, Sorted]()

    @torch.no_grad()
    def sums(
        self, scores: Float[Tensor, "batch frames pdfs"], lengths: Int[Tensor, " batch"] | None = None
    ) -> tuple[Float[Tensor, " batch"], Float[Tensor, "batch frames pdfs"]]:
        """The `log_likelihood` and the `pdfs` of `forward_backward`."""
        graph, device = self.graph.to(scores.device), scores.device
        counts = torch.as_tensor(frame_counts(graph, scores, lengths), device=device)
        cells = scores.shape[1] * len(graph.structure.pdf)
        if backends.backend(device) == "reference" or not (self._in_range and 0 < cells <= MOST_CELLS):
            return _exact(graph, scores, counts)
        real = (torch.arange(scores.shape[1], device=device) < counts[:, None])[..., None]
        logs = scores.to(torch.promote_types(scores.dtype, torch.float32)).where(real, 0.0)
        peak, tiny = logs.amax(2, keepdim=True), TINY[logs.dtype]
        likelihoods = logs.sub_(peak).clamp_(min=math.log(tiny)).exp_()
        kernel = backends.implementation("shared_graph", device)
        total, occupancy, doubt = kernel.scaled_sums(self._sorted(logs), likelihoods, counts, tiny)
        total, occupancy = total + peak.sum((1, 2), dtype=torch.float64), occupancy.where(real, 0.0).to(scores.dtype)
        if len(again := (~((doubt < PRECISION[logs.dtype]) & total.isfinite())).nonzero()[:, 0]):
            total[again], occupancy[again] = _exact(graph, scores[again], counts[again])
        return total, occupancy

    @cached_property
    def _in_range(self) -> bool:
        weight = self.graph.weight
        return bool((((weight >= WEIGHTS[0]) & (weight <= WEIGHTS[1])) | (weight == -math.inf)).all())

    def _sorted(self, like: Tensor) -> Sorted:
        if (key := (like.dtype, like.device)) not in self._laid_out:
            self._laid_out[key] = _sort(self.graph, like)
        return self._laid_out[key]


def _exact(graph: Graph, scores: Tensor, lengths: Tensor) -> tuple[Tensor, Tensor]:
    found = forward_backward(graph, scores, lengths)
    return found.log_likelihood, found.pdfs


def _sort(graph: Graph, like: Tensor) -> Sorted:
    structure = graph.structure
    rank = np.where(structure.pdf < 0, 1 + structure.level, 0)
    order = np.argsort(rank, kind="stable")
    number, (emitting, *levels) = np.argsort(order), np.cumsum(np.bincount(rank)).tolist()
    source, target, probability = (
        number[structure.source],
        number[structure.target],
        graph.weight.double().exp().to(like),
    )

    def rows(own: np.ndarray, other: np.ndarray) -> Rows:
        arcs = np.lexsort((other, own))
        columns = offsets(np.bincount(own, minlength=len(order))), other[arcs].astype(np.int32), arcs
        first, ends, which = (torch.as_tensor(column, device=like.device) for column in columns)
        return Rows(first, ends, probability[which])

    pdf = torch.as_tensor(structure.pdf[order[:emitting]], device=like.device).long()
    return Sorted(pdf, [emitting, *levels], int(number[0]), int(number[-1]), rows(target, source), rows(source, target))
