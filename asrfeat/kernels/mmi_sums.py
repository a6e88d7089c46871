"""The LF-MMI loss together with its gradients. `mmi` has the public form, and `cuda.mmi` does the same in few launches.

With s the scores, y the second output, and N the frames of the utterances that have a path through both graphs:

    N * loss     = log P(s | denominator) - log P(s | numerator) + l2 * sum(s * s) / 2
                   - cross_entropy * sum(numerator's occupancy * log_softmax(y))
    N * dloss/ds = denominator's occupancy - numerator's occupancy + l2 * s
    N * dloss/dy = cross_entropy * (softmax(y) - numerator's occupancy)

The cross-entropy takes the numerator's occupancy as a constant.
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor

from asrfeat.errors import InputError
from asrfeat.kernels import backend as backends
from asrfeat.kernels.checks import check_devices
from asrfeat.kernels.graph import Graph, Structure
from asrfeat.kernels.padded import Lengths, Table, frame_counts, padded_sums
from asrfeat.kernels.ragged import ranges
from asrfeat.kernels.shared_graph import SharedGraph
from asrfeat.kernels.uploads import uploaded


class Objective(NamedTuple):
    """What stays the same from batch to batch."""

    denominator: SharedGraph
    l2: float
    cross_entropy: float


class MmiBatch(NamedTuple):
    """The arguments of a call of `LatticeFreeMmi`. The two outputs are in single or double precision."""

    scores: Table
    numerators: Graph
    lengths: Lengths
    windows: Int[Tensor, "states 2"] | None
    second: Table | None


class MmiSums(NamedTuple):
    """The loss of a batch.

    Attributes:
        loss: in the type of the scores.
        gradients: in the scores and, if there is one, in the second output.
        no_path: how many utterances added nothing.
        arc_gradient: in the numerators' weights, if it was asked for.
    """

    loss: Float[Tensor, ""]
    gradients: Float[Tensor, "outputs batch frames pdfs"]
    no_path: int
    arc_gradient: Float[Tensor, " arcs"] | None = None


@torch.no_grad()
def mmi_sums(objective: Objective, batch: MmiBatch, with_arcs: bool) -> MmiSums:
    scores, numerators, lengths, windows, second = batch
    lengths = frame_counts(numerators, scores, lengths)
    frame_counts(objective.denominator.graph, scores, lengths)
    if len(numerators) != len(scores) or (second is not None and second.shape != scores.shape):
        raise InputError(f"each of the {len(scores)} utterances needs a numerator, and `second` the scores' shape")
    if windows is not None and tuple(windows.shape) != (states := len(numerators.structure.pdf), 2):
        raise InputError(f"the numerators have {states} states, and the windows {list(windows.shape)}")
    check_devices(scores=scores, second=scores if second is None else second)
    windows = None if windows is None else uploaded(windows.long(), scores.device)
    batch = MmiBatch(scores, numerators, lengths, windows, second)

    if backends.backend(scores.device) == "triton" and objective.denominator.suits(scores) and not with_arcs:
        from asrfeat.kernels.cuda.mmi import fused_sums  # Triton loads only when it is used

        if sums := fused_sums(objective, batch, lengths):
            return sums
    with torch.autocast(scores.device.type, enabled=False):
        return _plain_sums(objective, batch, lengths, with_arcs)


def _plain_sums(objective: Objective, batch: MmiBatch, lengths: Int[np.ndarray, " batch"], with_arcs: bool) -> MmiSums:
    scores, numerators, _, windows, second = batch
    by_state, state_pdfs, limits = _by_state(numerators, windows)
    time = torch.arange(scores.shape[1], device=scores.device)[:, None]
    state_pdfs = state_pdfs[:, None].expand(-1, len(time), -1)
    in_window = (limits[:, None, :, 0] <= time) & (time < limits[:, None, :, 1])
    numerator = padded_sums(by_state, scores.gather(2, state_pdfs).where(in_window, -math.inf), lengths)
    log_denominator, denominator_occupancy = objective.denominator.sums(scores, lengths)

    has_path = numerator.log_likelihood.isfinite() & log_denominator.isfinite()
    counted = (time < uploaded(lengths, scores.device)[:, None, None]) & has_path[:, None, None]  # [batch, frames, 1]
    frames = counted.sum().clamp(min=1)
    frame_weight = counted.to(scores.dtype) / frames
    posteriors = numerator.pdfs * frame_weight  # of the numerators' states
    gradients = scores.new_empty(1 if second is None else 2, *scores.shape)

    penalised = scores.nan_to_num(0.0, 0.0, 0.0).mul_(counted).flatten()  # a mask of -inf costs nothing
    ratio = (log_denominator - numerator.log_likelihood).where(has_path, 0.0).sum()
    loss = (ratio + objective.l2 / 2 * penalised.dot(penalised)) / frames
    torch.add(denominator_occupancy, penalised.view_as(scores), alpha=objective.l2, out=gradients[0])
    gradients[0].mul_(frame_weight).scatter_add_(2, state_pdfs, -posteriors)
    if second is not None:
        log_probs = second.where(counted, 0.0).log_softmax(2)
        loss += objective.cross_entropy * _cross_entropy(log_probs.gather(2, state_pdfs), posteriors)
        torch.mul(log_probs.exp_(), objective.cross_entropy * frame_weight, out=gradients[1])
        gradients[1].scatter_add_(2, state_pdfs, -objective.cross_entropy * posteriors)
    arc_gradient = numerator.arcs(-has_path.double() / frames).to(numerators.weight.dtype) if with_arcs else None
    return MmiSums(loss.to(scores.dtype), gradients, int((~has_path).sum()), arc_gradient)


def _cross_entropy(
    log_probs: Float[Tensor, "batch frames states"], posteriors: Float[Tensor, "batch frames states"]
) -> Float[Tensor, ""]:
    """A pdf that is masked with -inf costs nothing while no path takes it."""
    loss = -(posteriors * log_probs.where(posteriors > 0, 0.0)).sum()
    if loss.isnan():
        raise InputError("`second` holds NaN or +inf")
    if loss.isinf():
        raise InputError("`second` is -inf for a pdf that a numerator takes; mask that pdf in the scores too")
    return loss


def _by_state(
    graphs: Graph, windows: Int[Tensor, "states 2"] | None
) -> tuple[Graph, Int[Tensor, "batch most"], Int[Tensor, "batch most 2"]]:
    """Give each state a column of scores to itself, so that it can be masked outside its window.

    Returns the graphs with each emitting state's number in place of its pdf, and the pdf and the window of each column.
    """
    structure = graphs.structure
    device = graphs.weight.device
    sizes = np.diff(structure.first_state)
    utterance = np.repeat(np.arange(len(sizes)), sizes)
    state = ranges(0 * sizes, sizes)
    state_pdfs = torch.zeros(len(sizes), sizes.max(), dtype=torch.int64, device=device)
    limits = state_pdfs.new_tensor([0, 2**62]).repeat(*state_pdfs.shape, 1)
    state_pdfs[utterance, state] = uploaded(structure.pdf.clip(min=0), device).long()
    if windows is not None:
        limits[utterance, state] = windows
    renumbered = Structure(sizes, np.where(structure.pdf < 0, Graph.NULL, state), structure.source, structure.target)
    return Graph(renumbered, graphs.weight), state_pdfs, limits
