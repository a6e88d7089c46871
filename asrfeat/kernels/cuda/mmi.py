"""The sums of `kernels.mmi_sums`, with one wait for the device.

One kernel makes the denominator's likelihoods, `trellis` and `shared_graph` take the two graphs, and another kernel
turns their occupancies into the loss and its gradients. In these two, a program takes one frame of one utterance.
Nothing is checked beforehand. Bad input and underflow both show in the numbers that are read back at the end.
"""

import math

import numpy as np
import torch
import triton
import triton.language as tl
from jaxtyping import Int

from asrfeat.kernels.cuda.launch import LOG_ZERO, Block, kernel, launch
from asrfeat.kernels.cuda.paths import Batch
from asrfeat.kernels.cuda.shared_graph import scaled_sums
from asrfeat.kernels.mmi_sums import MmiBatch, MmiSums, Objective
from asrfeat.kernels.shared_graph import PRECISION, TINY
from asrfeat.kernels.uploads import uploaded_together
from asrfeat.kernels.values import Scores

COLUMNS = tl.constexpr(1024)  # pdfs that a program reads at once
INFINITY = tl.constexpr(math.inf)
FLOOR, L2, CROSS_ENTROPY = map(tl.constexpr, range(3))  # the places in `constants`


@triton.jit
def _row_maximum(row: Block, pdfs: Block) -> Block:
    """It is +inf if the row holds NaN, which `tl.max` could pass over."""
    best = tl.full([COLUMNS], LOG_ZERO, row.dtype.element_ty)
    for low in range(0, pdfs, COLUMNS):
        pdf = low + tl.arange(0, COLUMNS)
        values = tl.load(row + pdf, pdf < pdfs, LOG_ZERO)
        best = tl.maximum(best, tl.where(values < INFINITY, values, INFINITY))
    return tl.max(best, 0)


# fmt: off
@kernel
def mmi_likelihoods(
    scores: Block, lengths: Block, frames: tl.int64, pdfs: tl.int64, constants: Block, likelihoods: Block,
    peaks: Block,
) -> None:
    """Write a frame's likelihoods over their maximum, and the log of that maximum. Padding is not read."""
    row = tl.program_id(0).to(tl.int64)
    read = tl.where(row % frames < tl.load(lengths + row // frames), pdfs, 0)
    scores += row * pdfs
    peak = _row_maximum(scores, read)
    floor = tl.load(constants + FLOOR).to(peak.dtype)
    for low in range(0, read, COLUMNS):
        pdf = low + tl.arange(0, COLUMNS)
        likelihood = tl.exp(tl.load(scores + pdf, pdf < pdfs, LOG_ZERO) - peak)
        tl.store(likelihoods + row * pdfs + pdf, tl.maximum(likelihood, floor), pdf < pdfs)
    tl.store(peaks + row, tl.where(read > 0, peak, 0.0))


@kernel
def mmi_gradients(
    scores: Block, second: Block, lengths: Block, frames: tl.int64, pdfs: tl.int64, constants: Block,
    log_numerators: Block, numerator: Block, denominator: Block, in_scores: Block, in_second: Block, penalties: Block,
    SECOND: tl.constexpr,
) -> None:
    """From the two graphs' occupancies, write a frame's gradients, and what the regularisers add to the loss."""
    row = tl.program_id(0).to(tl.int64)
    utterance = row // frames
    counted = (row % frames < tl.load(lengths + utterance)) & (tl.load(log_numerators + utterance) > LOG_ZERO)
    first = row * pdfs
    penalty = tl.full([COLUMNS], 0, scores.dtype.element_ty)
    l2 = tl.load(constants + L2).to(penalty.dtype)
    cross_entropy = tl.load(constants + CROSS_ENTROPY).to(penalty.dtype)
    if SECOND:
        read = tl.where(counted, pdfs, 0)
        peak = _row_maximum(second + first, read)
        total = tl.full([COLUMNS], 0, penalty.dtype)
        for low in range(0, read, COLUMNS):
            pdf = low + tl.arange(0, COLUMNS)
            total += tl.exp(tl.load(second + first + pdf, pdf < pdfs, LOG_ZERO) - peak)
        log_total = tl.log(tl.sum(total, 0))
    for low in range(0, pdfs, COLUMNS):
        pdf = low + tl.arange(0, COLUMNS)
        at = first + pdf
        used = counted & (pdf < pdfs)
        posterior = tl.load(numerator + at, used, 0.0).to(penalty.dtype)
        score = tl.load(scores + at, used, 0.0)
        score = tl.where(score > LOG_ZERO, score, 0.0)
        penalty += l2 / 2 * score * score
        tl.store(in_scores + at, tl.load(denominator + at, used, 0.0) - posterior + l2 * score, pdf < pdfs)
        if SECOND:
            log_prob = tl.where(used, tl.load(second + at, used, 0.0) - peak - log_total, LOG_ZERO)
            penalty -= cross_entropy * posterior * tl.where(posterior > 0, log_prob, 0.0)
            tl.store(in_second + at, cross_entropy * (tl.exp(log_prob) - posterior), pdf < pdfs)
    tl.store(penalties + row, tl.sum(penalty, 0))
# fmt: on


def fused_sums(objective: Objective, batch: MmiBatch, lengths: Int[np.ndarray, " batch"]) -> MmiSums | None:
    """None after bad input, underflow or a lack of memory. The plain form then names the cause, or gets round it."""
    scores = batch.scores.contiguous()
    second = scores if batch.second is None else batch.second.contiguous()
    size, frames, pdfs = scores.shape
    tiny = TINY[scores.dtype]
    weights = np.array([tiny, objective.l2, objective.cross_entropy])
    counts, constants = uploaded_together(scores.device, lengths, weights)
    shape = counts, frames, pdfs, constants

    likelihoods = torch.empty_like(scores)
    peaks = scores.new_empty(size * frames, dtype=torch.float64)
    penalties = torch.empty_like(peaks)
    launch(mmi_likelihoods, (size * frames,), scores, *shape, likelihoods, peaks)
    denominator = scaled_sums(objective.denominator.laid_out(scores), likelihoods, counts, tiny)

    utterances = np.arange(size)
    table = Scores(scores.flatten(0, 1), lengths)
    numerators = Batch(batch.numerators, table, utterances, [math.inf], frames * utterances, batch.windows)
    if not numerators.fits():
        return None
    occupancy = torch.zeros_like(table.values, dtype=torch.float64)
    for rows in numerators.parts():
        numerators.count(rows, 0.0, occupancy)

    gradients = scores.new_empty(1 if batch.second is None else 2, *scores.shape)
    found = numerators.totals, occupancy, denominator.occupancy
    outputs = gradients[0], gradients[-1], penalties
    launch(mmi_gradients, (size * frames,), scores, second, *shape, *found, *outputs, SECOND=len(gradients) == 2)

    by_utterance = numerators.totals, denominator.log_total, denominator.error_bound
    on_host = torch.cat([*by_utterance, peaks, penalties, numerators.inward_weight]).cpu().numpy()
    log_numerator, log_total, error_bound, peak, penalty, weight = np.split(
        on_host, size * np.cumsum([1, 1, 1, frames, frames])
    )
    is_finite = np.isfinite(np.concatenate([log_total, peak, penalty])).all() and (weight < math.inf).all()
    if not (is_finite and (error_bound < PRECISION[scores.dtype]).all()):
        return None
    has_path = log_numerator > -math.inf
    log_denominator = log_total + peak.reshape(size, frames).sum(1)
    counted = max(int(lengths[has_path].sum()), 1)
    loss = ((log_denominator - log_numerator)[has_path].sum() + penalty.sum()) / counted
    return MmiSums(scores.new_full((), loss), gradients.div_(counted), int((~has_path).sum()))
