"""The pass along frequency, fused with its Gaussians. A block's columns are the states of a few whole pdfs.

For statistics, a block's rows are a run of posteriors of one pdf. With k a state and s a subvector:

    entering(s, k)  = alpha(s - 1, k - 1) + leave(k - 1)
    arriving(s, k)  = log(exp(alpha(s - 1, k) + stay(k)) + exp(entering(s, k)))
    entered(s, k)   = exp(entering(s, k) - arriving(s, k))       on the best path, 1 or 0
    gamma(s - 1, k) = gamma(s, k) x (1 - entered(s, k)) + gamma(s, k + 1) x entered(s, k + 1)

The trellis stays in registers. Threads exchange it only in `tl.gather`, which Triton synchronises itself.
"""

import torch
import triton
import triton.language as tl
from jaxtyping import Float, Int
from torch import Tensor

from asrfeat.errors import InputError
from asrfeat.kernels.checks import check_devices
from asrfeat.kernels.cuda.gaussians import CELLS, PDFS, add_sums, bounds, log_add, log_mixtures, packed, runs, zero_sums
from asrfeat.kernels.cuda.launch import LOG_ZERO, Block, kernel, launch, working_copy
from asrfeat.kernels.hmm2 import FrequencyHmms
from asrfeat.kernels.values import GaussianSums, Posteriors

RUN = 32  # posteriors of one pdf that a program takes


# fmt: off
@kernel
def frequency_scores(
    features: Block, frames: tl.int64, subvectors: tl.int64, width: tl.int64, first: Block, parameters: Block,
    gaussians: tl.int64, stays: Block, leaves: Block, pdfs: tl.int64, states: tl.int64, out: Block,
    VITERBI: tl.constexpr, FRAMES: tl.constexpr, COLUMNS: tl.constexpr,
) -> None:
    frame = tl.program_id(0).to(tl.int64) * FRAMES + tl.arange(0, FRAMES)
    column = tl.arange(0, COLUMNS)
    pdf = tl.program_id(1).to(tl.int64) * (COLUMNS // states) + column // states
    state = column % states
    x = features + tl.minimum(frame, frames - 1)
    mixture = tl.minimum(pdf, pdfs - 1) * states + state
    stay = tl.load(stays + mixture)[None, :]
    leave = tl.load(leaves + mixture)[None, :]
    previous = tl.broadcast_to(tl.maximum(column - 1, 0)[None, :], [FRAMES, COLUMNS])

    arriving = tl.where((state == 0)[None, :], tl.full([FRAMES, COLUMNS], 0, stay.dtype), LOG_ZERO)
    leaving = arriving
    for s in range(subvectors):
        alpha = arriving + log_mixtures(x + s * width * frames, frames, first + mixture, parameters, gaussians, width)
        leaving = alpha + leave
        entering = tl.where((state > 0)[None, :], tl.gather(leaving, previous, 1), LOG_ZERO)
        if VITERBI:
            arriving = tl.maximum(alpha + stay, entering)
        else:
            best, total = log_add(alpha + stay, 1.0, entering)
            arriving = best + tl.log(total)
    last = (state == states - 1) & (pdf < pdfs)
    tl.store(out + frame[:, None] * pdfs + pdf[None, :], leaving, (frame < frames)[:, None] & last[None, :])


@kernel
def frequency_occupancies(
    features: Block, frames: tl.int64, subvectors: tl.int64, width: tl.int64, first: Block, parameters: Block,
    gaussians: tl.int64, stays: Block, leaves: Block, states: tl.int64, starts: Block, entries: tl.int64, rows: Block,
    pdfs: Block, entered: Block, gammas: Block, VITERBI: tl.constexpr, ENTRIES: tl.constexpr, STATES: tl.constexpr,
) -> None:
    """Fill `gammas` [entries, subvectors, states], by way of `entered`, which has that shape too."""
    start = tl.load(starts + tl.program_id(0))
    state = tl.arange(0, STATES)
    pdf = tl.load(pdfs + start)
    entry = start + tl.arange(0, ENTRIES)
    valid = tl.load(pdfs + entry, entry < entries, -1) == pdf
    x = features + tl.load(rows + entry, valid, 0)
    mixture = pdf * states + tl.minimum(state, states - 1)
    stay = tl.load(stays + mixture)[None, :]
    leave = tl.load(leaves + mixture)[None, :]
    cell = entry[:, None] * subvectors * states + state[None, :]
    used = valid[:, None] & (state < states)[None, :]
    previous = tl.broadcast_to(tl.maximum(state - 1, 0)[None, :], [ENTRIES, STATES])

    arriving = tl.where((state == 0)[None, :], tl.full([ENTRIES, STATES], 0, stay.dtype), LOG_ZERO)
    for s in range(subvectors - 1):
        alpha = arriving + log_mixtures(x + s * width * frames, frames, first + mixture, parameters, gaussians, width)
        entering = tl.where((state > 0)[None, :], tl.gather(alpha + leave, previous, 1), LOG_ZERO)
        if VITERBI:
            arriving = tl.maximum(alpha + stay, entering)
            share = (entering > alpha + stay).to(stay.dtype)
        else:
            best, total = log_add(alpha + stay, 1.0, entering)
            arriving = best + tl.log(total)
            share = tl.where(entering > LOG_ZERO, tl.exp(entering - best) / total, 0.0)
        tl.store(entered + cell + (s + 1) * states, share, used)
    # Barrier: Triton may give a cell to another thread in the loop below.
    tl.debug_barrier()
    following = tl.broadcast_to(tl.minimum(state + 1, STATES - 1)[None, :], [ENTRIES, STATES])
    gamma = tl.where((state == states - 1)[None, :], tl.full([ENTRIES, STATES], 1, stay.dtype), 0.0)
    for back in range(subvectors):
        at = cell + (subvectors - 1 - back) * states
        tl.store(gammas + at, gamma, used)
        moved = gamma * tl.load(entered + at, used & (back < subvectors - 1), 0.0)
        gamma = tl.maximum(gamma - moved, 0.0)
        gamma += tl.where((state < states - 1)[None, :], tl.gather(moved, following, 1), 0.0)


@kernel
def frequency_sums(
    features: Block, subvectors: tl.int64, width: tl.int64, first: Block, parameters: Block, gaussians: tl.int64,
    states: tl.int64, starts: Block, entries: tl.int64, rows: Block, pdfs: Block, weights: Block, gammas: Block,
    count: Block, sums: Block, squares: Block, ENTRIES: tl.constexpr, ROWS: tl.constexpr, WIDTH: tl.constexpr,
) -> None:
    """One program takes one state, and every subvector of a run of posteriors, ROWS subvectors at a time."""
    start = tl.load(starts + tl.program_id(0))
    state = tl.program_id(1).to(tl.int64)
    pdf = tl.load(pdfs + start)
    d = tl.arange(0, WIDTH).to(tl.int64)
    for low in range(0, ENTRIES * subvectors, ROWS):
        row = low + tl.arange(0, ROWS)
        entry = start + row % ENTRIES
        s = row // ENTRIES
        valid = tl.load(pdfs + entry, (entry < entries) & (s < subvectors), -1) == pdf
        at = (tl.load(rows + entry, valid, 0) * subvectors + s) * width
        x = tl.load(features + at[:, None] + d[None, :], valid[:, None] & (d < width)[None, :], 0.0)
        gamma = tl.load(gammas + (entry * subvectors + s) * states + state, valid, 0.0).to(tl.float64)
        add_sums(x, gamma * tl.load(weights + entry, valid, 0.0), valid, d, width, first + pdf * states + state,
                 parameters, gaussians, count, sums, squares)
# fmt: on


def score_frames(
    hmms: FrequencyHmms, features: Float[Tensor, "frames dim"], viterbi: bool
) -> Float[Tensor, "frames pdfs"]:
    x = working_copy(features.T)
    frames = len(features)
    pdfs, states = hmms.stay.shape
    columns = max(PDFS, triton.next_power_of_2(states))
    rows = max(1, CELLS // 2 // columns)
    out = x.new_empty(frames, pdfs)
    grid = (triton.cdiv(frames, rows), triton.cdiv(pdfs, columns // states))
    constants = {"VITERBI": viterbi, "FRAMES": rows, "COLUMNS": columns}
    launch(frequency_scores, grid, x, frames, *_model(hmms, x), pdfs, states, out, **constants)
    return out


def accumulate_frames(
    hmms: FrequencyHmms, features: Float[Tensor, "frames dim"], posteriors: Posteriors
) -> GaussianSums:
    check_devices(features=features, **posteriors._asdict())
    x = working_copy(features)
    sums = zero_sums(hmms.mixtures)
    states = hmms.stay.shape[1]
    model = _model(hmms, x)
    starts, frame, pdf, weight = runs(posteriors, RUN)
    gammas = _occupancies(hmms, model, x, starts, frame, pdf, False)
    width = triton.next_power_of_2(model[1])
    constants = {"ENTRIES": RUN, "ROWS": max(1, min(256, CELLS // width)), "WIDTH": width}
    entries = starts, len(pdf), frame, pdf, weight, gammas
    launch(frequency_sums, (len(starts), states), x, *model[:5], states, *entries, *sums, **constants)
    return sums


def segment_frames(
    hmms: FrequencyHmms, features: Float[Tensor, "frames dim"], pdf: Int[Tensor, " frames"]
) -> Int[Tensor, "frames subvectors"]:
    check_devices(features=features, pdfs=pdf)
    x = working_copy(features)
    frame = torch.arange(len(pdf), device=pdf.device)
    starts, frame, pdf, _ = runs(Posteriors(frame, pdf, frame), RUN)
    path = _occupancies(hmms, _model(hmms, x), x, starts, frame, pdf, True).argmax(2)
    return torch.empty_like(path).index_copy_(0, frame, path)


def _model(hmms: FrequencyHmms, x: Tensor) -> tuple[int, int, Tensor, Tensor, int, Tensor, Tensor]:
    """The kernels' arguments from `subvectors` to `leaves`."""
    check_devices(features=x, loops=hmms.stay, **hmms.mixtures.parameters)
    stay = hmms.stay.double()
    pdfs, states = hmms.stay.shape
    gaussians, width = hmms.mixtures.means.shape
    if len(hmms.mixtures.sizes) != pdfs * states:
        raise InputError(f"{pdfs} pdfs of {states} states need a mixture for each, not {len(hmms.mixtures.sizes)}")
    mixtures = bounds(hmms.mixtures.sizes, gaussians), packed(hmms.mixtures, x.dtype), gaussians
    chains = working_copy(stay.log().to(x.dtype)), working_copy((-stay).log1p().to(x.dtype))
    return hmms.subvectors, width, *mixtures, *chains


def _occupancies(
    hmms: FrequencyHmms,
    model: tuple[Tensor | int, ...],
    x: Float[Tensor, "frames dim"],
    starts: Int[Tensor, " runs"],
    frame: Int[Tensor, " entries"],
    pdf: Int[Tensor, " entries"],
    viterbi: bool,
) -> Float[Tensor, "entries subvectors states"]:
    states = hmms.stay.shape[1]
    entered, gammas = (x.new_empty(len(pdf), hmms.subvectors, states) for _ in range(2))
    constants = {"VITERBI": viterbi, "ENTRIES": RUN, "STATES": max(8, triton.next_power_of_2(states))}
    entries = starts, len(pdf), frame, pdf, entered, gammas
    launch(frequency_occupancies, (len(starts),), x.T.contiguous(), len(x), *model, states, *entries, **constants)
    return gammas
