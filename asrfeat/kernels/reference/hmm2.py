"""Frequency HMMs as dense recursions over all frames and pdfs of a block, in float64."""

import math
from collections.abc import Iterator

import torch
from jaxtyping import Float, Int
from torch import Tensor
from torch.nn.functional import pad

from asrfeat.kernels.hmm2 import FrequencyHmms
from asrfeat.kernels.reference.gaussians import CELLS, accumulate_mixtures, score_mixtures
from asrfeat.kernels.values import GaussianSums, Posteriors

Trellis = Float[Tensor, "*batch subvectors states"]
PerState = Float[Tensor, "*#batch states"]


def score_frames(
    hmms: FrequencyHmms, features: Float[Tensor, "frames dim"], viterbi: bool
) -> Float[Tensor, "frames pdfs"]:
    stay, leave = _log_transitions(hmms)
    table = features.new_empty(len(features), len(stay))
    for rows, emissions in _blocks(hmms, features):
        table[rows] = _forward(emissions, stay, leave, viterbi)[..., -1, -1] + leave[:, -1]
    return table


def accumulate_frames(
    hmms: FrequencyHmms, features: Float[Tensor, "frames dim"], posteriors: Posteriors
) -> GaussianSums:
    stay, leave = _log_transitions(hmms)
    states = hmms.stay.shape[1]
    subvectors = hmms.subvectors
    first = torch.zeros_like(hmms.mixtures.means, dtype=torch.float64)
    sums = GaussianSums(first[:, 0].clone(), first, first.clone())
    for rows, table in _blocks(hmms, features):
        inside = (posteriors.frame >= rows.start) & (posteriors.frame < rows.stop)
        frame, pdf, weight = (column[inside] for column in posteriors)
        frame = frame - rows.start
        emissions = table[frame, pdf]
        alpha_beta = _forward(emissions, stay[pdf], leave[pdf], False) + _backward(emissions, stay[pdf], leave[pdf])
        occupancy = weight[:, None, None] * alpha_beta.softmax(-1)
        entry, subvector, state = occupancy.nonzero().T
        by_subvector = Posteriors(
            frame[entry] * subvectors + subvector, pdf[entry] * states + state, occupancy[entry, subvector, state]
        )
        block = accumulate_mixtures(hmms.mixtures, features[rows].reshape(-1, first.shape[1]), by_subvector)
        sums = GaussianSums(*map(torch.add, sums, block))
    return sums


def segment_frames(
    hmms: FrequencyHmms, features: Float[Tensor, "frames dim"], pdf: Int[Tensor, " frames"]
) -> Int[Tensor, "frames subvectors"]:
    transitions = _log_transitions(hmms)
    path = pdf.new_full((len(pdf), hmms.subvectors), hmms.stay.shape[1] - 1)
    for rows, table in _blocks(hmms, features):
        frame = torch.arange(len(table), device=pdf.device)
        stay, leave = (logs[pdf[rows]] for logs in transitions)
        best = _forward(table[frame, pdf[rows]], stay, leave, True)
        for s in reversed(range(hmms.subvectors - 1)):
            entered = _to_next_state(best[:, s] + leave) > best[:, s] + stay
            next_state = path[rows, s + 1]
            path[rows, s] = next_state - entered[frame, next_state].long()
    return path


def _blocks(
    hmms: FrequencyHmms, features: Float[Tensor, "frames dim"]
) -> Iterator[tuple[slice, Float[Tensor, "block pdfs subvectors states"]]]:
    """The log-likelihood of every subvector in every state, for a few frames at a time."""
    gaussians, width = hmms.mixtures.means.shape
    step = max(1, CELLS // (gaussians * hmms.subvectors))
    for start in range(0, len(features), step):
        rows = slice(start, start + step)
        scores = score_mixtures(hmms.mixtures, features[rows].double().reshape(-1, width))
        yield rows, scores.view(-1, hmms.subvectors, *hmms.stay.shape).transpose(1, 2)


def _log_transitions(hmms: FrequencyHmms) -> tuple[Float[Tensor, "pdfs states"], Float[Tensor, "pdfs states"]]:
    return hmms.stay.double().log(), (-hmms.stay.double()).log1p()


def _to_next_state(scores: PerState) -> PerState:
    """Move each score to the next state."""
    return pad(scores[..., :-1], (1, 0), value=-math.inf)


def _forward(emissions: Trellis, stay: PerState, leave: PerState, viterbi: bool) -> Trellis:
    combine = torch.maximum if viterbi else torch.logaddexp
    alpha = [pad(emissions[..., 0, :1], (0, emissions.shape[-1] - 1), value=-math.inf)]
    for emitted in emissions.unbind(-2)[1:]:
        alpha.append(emitted + combine(alpha[-1] + stay, _to_next_state(alpha[-1] + leave)))
    return torch.stack(alpha, -2)


def _backward(emissions: Trellis, stay: PerState, leave: PerState) -> Trellis:
    beta = [pad(leave[..., -1:], (emissions.shape[-1] - 1, 0), value=-math.inf)]
    for emitted in emissions.unbind(-2)[:0:-1]:
        ahead = beta[-1] + emitted
        beta.append(torch.logaddexp(stay + ahead, leave + pad(ahead[..., 1:], (0, 1), value=-math.inf)))
    return torch.stack(beta[::-1], -2)
