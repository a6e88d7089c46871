"""Frequency HMMs on blocks of 16 frames, one to a lane.

A cell is a pair (state k, subvector s), and its emission is the log density of that subvector in that state. In logs,

    alpha(k, s) = emission(k, s) + logaddexp(alpha(k, s - 1) + stay(k), alpha(k - 1, s - 1) + leave(k - 1))

Only the cells that lie on some path are scored. With 3 looped states and 5 subvectors, those are subvectors 0 to 2 of
state 0, 1 to 3 of state 1, and 2 to 4 of state 2.

`floats` holds the packed Gaussians, then the logs of (stay, leave) for each state of each pdf. `ints` holds the header
below, then the (first, last) subvector of each state, then where each mixture's Gaussians start.

The working space holds vectors: each cell's forward score, then each cell's emission, then the Gaussians' scores.
"""

import numpy as np
import torch
from jaxtyping import Float, Int
from numba import njit
from torch import Tensor

from asrfeat.kernels.cpu.gaussians import group_by_pdf, pack
from asrfeat.kernels.cpu.scorers import Pointer, aligned, as_array, block_scorer, score_all
from asrfeat.kernels.cpu.simd import LANES, Lanes, exp, fma, load, log, maximum, splat, store
from asrfeat.kernels.cpu.threads import kernel, parallel_map
from asrfeat.kernels.hmm2 import FrequencyHmms
from asrfeat.kernels.ragged import offsets
from asrfeat.kernels.values import BlockScorer, GaussianSums, Posteriors

WIDTH, SUBVECTORS, STATES, VITERBI, TRANSITIONS, HEADER = range(6)
SMALLEST_LOG_SHARE = -50.0  # smaller shares would make denormal products, which are slow
BLOCKS_IN_FLOAT32 = 64  # summed before they are added to the float64 statistics
inline = njit(error_model="numpy", inline="always")


@inline
def _reach(ints: Pointer, state: int) -> tuple[int, int]:
    return ints[HEADER + 2 * state], ints[HEADER + 2 * state + 1]


@inline
def _gaussians(ints: Pointer, pdf: int, state: int) -> tuple[int, int]:
    """The first Gaussian of a state, and how many it has."""
    at = HEADER + (2 + pdf) * ints[STATES] + state
    return ints[at], ints[at + 1] - ints[at]


@inline
def _transitions(floats: Pointer, ints: Pointer, pdf: int, state: int) -> tuple[float, float]:
    at = ints[TRANSITIONS] + 2 * (pdf * ints[STATES] + state)
    return floats[at], floats[at + 1]


@njit(error_model="numpy")
def _log_add(a: Lanes, b: Lanes) -> Lanes:
    best = maximum(a, b)
    return best + log(splat(1.0) + exp((a - best) + (b - best)))


@inline
def _score_gaussian(floats: Pointer, row: int, width: int, block: Pointer, s: int) -> Lanes:
    total = splat(0.0)
    for d in range(width):
        a = splat(floats[np.uint64(row + 1 + 2 * d)])
        b = splat(floats[np.uint64(row + 2 + 2 * d)])
        z = fma(load(block, (s * width + d) * LANES), a, b)
        total = fma(z, z, total)
    return splat(floats[np.uint64(row)]) - total


@inline
def _score_cells(floats: Pointer, ints: Pointer, width: int, block: Pointer, work: Pointer, pdf: int) -> None:
    """Fill the emissions. Each loop runs over a state's cells, which are independent and so can be pipelined."""
    subvectors = ints[SUBVECTORS]
    states = ints[STATES]
    at = 2 * states * subvectors * LANES
    for state in range(states):
        first, last = _reach(ints, state)
        gaussian, count = _gaussians(ints, pdf, state)
        size = (last + 1 - first) * LANES
        totals = (state * subvectors + first) * LANES
        scores = totals + states * subvectors * LANES
        for i in range(0, size, LANES):
            best = splat(-np.inf)
            for g in range(count):
                score = _score_gaussian(floats, (gaussian + g) * (1 + 2 * width), width, block, first + i // LANES)
                store(work, at + g * size + i, score)
                best = maximum(score, best)
            store(work, scores + i, best)
            store(work, totals + i, splat(0.0))
        if count > 1:
            for g in range(count):
                for i in range(0, size, LANES):
                    share = exp(load(work, at + g * size + i) - load(work, scores + i))
                    store(work, totals + i, load(work, totals + i) + share)
            for i in range(0, size, LANES):
                store(work, scores + i, load(work, scores + i) + log(load(work, totals + i)))
        at += count * size


@njit(error_model="numpy")
def _forward(floats: Pointer, ints: Pointer, block: Pointer, work: Pointer, pdf: int) -> Lanes:
    """Fill the working space and return the frames' scores."""
    # The paper's two widths are spelt out, so that the compiler unrolls them.
    if ints[WIDTH] == 4:
        _score_cells(floats, ints, 4, block, work, pdf)
    elif ints[WIDTH] == 3:
        _score_cells(floats, ints, 3, block, work, pdf)
    else:
        _score_cells(floats, ints, ints[WIDTH], block, work, pdf)
    subvectors = ints[SUBVECTORS]
    states = ints[STATES]
    emissions = states * subvectors * LANES
    alpha = splat(0.0)
    leave = 0.0
    last = 0
    for state in range(states):
        enter = splat(leave)
        last_entry = last + (state > 0)
        first, last = _reach(ints, state)
        stay, leave = _transitions(floats, ints, pdf, state)
        for s in range(first, last + 1):
            cell = (state * subvectors + s) * LANES
            if s > last_entry:
                alpha = alpha + splat(stay)
            elif state > 0:
                entered = load(work, cell - (subvectors + 1) * LANES) + enter
                stayed = alpha + splat(stay)
                if s == first:
                    alpha = entered
                else:
                    alpha = maximum(entered, stayed) if ints[VITERBI] else _log_add(entered, stayed)
            alpha = alpha + load(work, emissions + cell)
            store(work, cell, alpha)
    return alpha + splat(leave)


@block_scorer
def _score(floats: Pointer, ints: Pointer, block: Pointer, work: Pointer, _fresh: int, pdf: int, out: Pointer) -> None:
    store(out, 0, _forward(floats, ints, block, work, pdf))


def frequency_scorer(hmms: FrequencyHmms, viterbi: bool) -> BlockScorer:
    pdfs, states = hmms.stay.shape
    sizes = hmms.mixtures.sizes.numpy()
    rows = pack(hmms.mixtures)
    transitions = as_array(torch.stack([hmms.stay.log(), (-hmms.stay).log1p()], dim=2)).ravel()
    header = [hmms.mixtures.means.shape[1], hmms.subvectors, states, viterbi, len(rows)]
    ints = np.concatenate([header, np.column_stack(hmms.reach()).ravel(), offsets(sizes)])
    scratch = states * hmms.subvectors * (2 + int(sizes.max())) * LANES
    return BlockScorer(_score(), np.concatenate([rows, transitions]), ints, pdfs, scratch)


def score_frames(
    hmms: FrequencyHmms, features: Float[Tensor, "frames dim"], viterbi: bool
) -> Float[Tensor, "frames pdfs"]:
    return score_all(frequency_scorer(hmms, viterbi), features).to(features.dtype)


@njit(error_model="numpy")
def _gather(features: np.ndarray, frames: np.ndarray, block: np.ndarray) -> None:
    for lane in range(len(frames)):
        for d in range(features.shape[1]):
            block[d * LANES + lane] = features[frames[lane], d]


@njit(error_model="numpy")
def _backward(floats: Pointer, ints: Pointer, work: Pointer, pdf: int, scale: Lanes) -> None:
    """Replace each cell's forward score by alpha + beta - emission + scale.

    Adding a Gaussian's score to that gives its log occupancy, if `scale` is the log posterior less the frame's score.
    """
    subvectors = ints[SUBVECTORS]
    states = ints[STATES]
    emissions = states * subvectors * LANES
    first = subvectors
    for state in range(states - 1, -1, -1):
        first_exit = first - 1
        first, last = _reach(ints, state)
        stay, leave = _transitions(floats, ints, pdf, state)
        ahead = scale  # the next cell's backward score plus its emission, which is stored in place of the emission
        for s in range(last, first - 1, -1):
            cell = (state * subvectors + s) * LANES
            beta = ahead + splat(stay)
            if s >= first_exit:
                next_state = load(work, emissions + cell + (subvectors + 1) * LANES) if state + 1 < states else scale
                leaving = splat(leave) + next_state
                beta = leaving if s == last else _log_add(leaving, beta)
            score = load(work, emissions + cell)
            ahead = beta + score
            store(work, emissions + cell, ahead)
            store(work, cell, load(work, cell) + beta - score)


@njit(error_model="numpy")
def _add_moments(floats: Pointer, ints: Pointer, block: Pointer, work: Pointer, pdf: int, sums: Pointer) -> None:
    """Add to each Gaussian's vectors [count, z_0, z_0 ** 2, z_1, ...], where z is the packed row's a * x + b."""
    width = ints[WIDTH]
    subvectors = ints[SUBVECTORS]
    states = ints[STATES]
    at = 2 * states * subvectors * LANES
    into = 0
    for state in range(states):
        first, last = _reach(ints, state)
        gaussian, count = _gaussians(ints, pdf, state)
        for g in range(count):
            shares = at + (g * (last + 1 - first) - first) * LANES
            row = (gaussian + g) * (1 + 2 * width)
            total = load(sums, into)
            for s in range(first, last + 1):
                share = load(work, shares + s * LANES) + load(work, (state * subvectors + s) * LANES)
                share = exp(maximum(share, splat(SMALLEST_LOG_SHARE)))
                store(work, shares + s * LANES, share)
                total = total + share
            store(sums, into, total)
            into += LANES
            for d in range(width):
                a = splat(floats[row + 1 + 2 * d])
                b = splat(floats[row + 2 + 2 * d])
                linear = load(sums, into)
                square = load(sums, into + LANES)
                for s in range(first, last + 1):
                    z = fma(load(block, (s * width + d) * LANES), a, b)
                    weighted = z * load(work, shares + s * LANES)
                    linear = linear + weighted
                    square = fma(weighted, z, square)
                store(sums, into, linear)
                store(sums, into + LANES, square)
                into += 2 * LANES
        at += (last + 1 - first) * count * LANES


@kernel
def _accumulate(
    floats: np.ndarray,
    ints: np.ndarray,
    scratch: int,
    pdf: int,
    features: np.ndarray,
    frames: np.ndarray,
    weights: np.ndarray,
    moments: np.ndarray,
) -> None:
    """One pdf's moments. They are about each Gaussian's own mean, so float32 loses nothing to cancellation."""
    block = aligned(features.shape[1] * LANES)
    work = aligned(scratch)
    sums = aligned(len(moments) * LANES)
    weight = aligned(LANES)
    for start in range(0, len(frames), LANES):
        block_frames = frames[start : start + LANES]
        _gather(features, block_frames, block)
        for lane in range(LANES):
            weight[lane] = np.log(weights[start + lane]) if lane < len(block_frames) else -np.inf
        total = _forward(floats, ints, block, work, pdf)
        _backward(floats, ints, work, pdf, load(weight, 0) - total)
        _add_moments(floats, ints, block, work, pdf, sums)
        if (start // LANES + 1) % BLOCKS_IN_FLOAT32 == 0 or start + LANES >= len(frames):
            for at in range(len(sums)):
                moments[at // LANES] += sums[at]
                sums[at] = 0.0


def accumulate_frames(
    hmms: FrequencyHmms, features: Float[Tensor, "frames dim"], posteriors: Posteriors
) -> GaussianSums:
    scorer = frequency_scorer(hmms, False)
    x = as_array(features)
    gaussians, width = hmms.mixtures.means.shape
    first_gaussian = offsets(hmms.mixtures.sizes.numpy())[:: hmms.stay.shape[1]]
    start, frames, weights = group_by_pdf(posteriors, scorer.pdfs)
    moments = np.zeros((gaussians, 1 + 2 * width))

    def work(pdf: int) -> None:
        pdf_moments = moments[first_gaussian[pdf] : first_gaussian[pdf + 1]].ravel()
        entries = slice(start[pdf], start[pdf + 1])
        _accumulate(scorer.floats, scorer.ints, scorer.scratch, pdf, x, frames[entries], weights[entries], pdf_moments)

    parallel_map(work, np.diff(start).tolist())
    rows = scorer.floats[: moments.size].reshape(moments.shape).astype(np.float64)
    # The moments are of z = a * x + b. Turn them into those of x.
    a = rows[:, 1::2]
    b = rows[:, 2::2]
    count = moments[:, :1]
    linear = moments[:, 1::2]
    square = moments[:, 2::2]
    first = (linear - b * count) / a
    second = (square - 2 * b * linear + b * b * count) / (a * a)
    return GaussianSums(*map(torch.from_numpy, (count[:, 0].copy(), first, second)))


@kernel
def _segment(
    floats: np.ndarray,
    ints: np.ndarray,
    scratch: int,
    pdf: int,
    features: np.ndarray,
    frames: np.ndarray,
    paths: np.ndarray,
) -> None:
    block = aligned(features.shape[1] * LANES)
    work = aligned(scratch)
    subvectors = ints[SUBVECTORS]
    work[:] = -np.inf  # the cells on no path are never written
    for start in range(0, len(frames), LANES):
        block_frames = frames[start : start + LANES]
        _gather(features, block_frames, block)
        _forward(floats, ints, block, work, pdf)
        for lane in range(len(block_frames)):
            state = ints[STATES] - 1
            for s in range(subvectors - 1, -1, -1):
                paths[block_frames[lane], s] = state
                if state > 0 and s > 0:
                    before = (state * subvectors + s - 1) * LANES + lane
                    stayed = work[before] + _transitions(floats, ints, pdf, state)[0]
                    entered = work[before - subvectors * LANES] + _transitions(floats, ints, pdf, state - 1)[1]
                    if entered > stayed:
                        state -= 1


def segment_frames(
    hmms: FrequencyHmms, features: Float[Tensor, "frames dim"], pdf: Int[Tensor, " frames"]
) -> Int[Tensor, "frames subvectors"]:
    scorer = frequency_scorer(hmms, True)
    x = as_array(features)
    start, frames, _ = group_by_pdf(Posteriors(torch.arange(len(x)), pdf, torch.ones(len(x))), scorer.pdfs)
    paths = np.empty((len(x), hmms.subvectors), np.int64)

    def work(index: int) -> None:
        frames_of_pdf = frames[start[index] : start[index + 1]]
        _segment(scorer.floats, scorer.ints, scorer.scratch, index, x, frames_of_pdf, paths)

    parallel_map(work, np.diff(start).tolist())
    return torch.from_numpy(paths)
