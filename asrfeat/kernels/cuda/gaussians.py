"""Gaussian mixtures, fused: a density is summed into its mixture while it is still in a register.

Differences are squared directly. With no `tl.dot` there is no TF32, and no cancellation in an expanded square. Threads
exchange values only in `tl.max` and `tl.sum`, which bring their own barriers.
"""

import torch
import triton
import triton.language as tl
from jaxtyping import Float, Int
from torch import Tensor
from torch.nn.functional import pad

from asrfeat.errors import InputError
from asrfeat.kernels.cuda.launch import LOG_ZERO, Block, kernel, launch, working_copy
from asrfeat.kernels.gaussians import log_constants
from asrfeat.kernels.values import GaussianSums, Mixtures, Posteriors

FRAMES, PDFS = 64, 32  # the shape of one program's block of scores
CELLS = 2048  # rows x columns of a block whose number of columns depends on the model


def packed(mixtures: Mixtures, dtype: torch.dtype) -> Float[Tensor, "1+2*dim gaussians"]:
    """A row of log constants, and then for each dimension a row of means and a row of 1 / sqrt(2 variance)."""
    moments = torch.stack([mixtures.means.double(), (2 * mixtures.variances.double()).rsqrt()], 2)
    return working_copy(torch.cat([log_constants(mixtures)[None], moments.flatten(1).T]).to(dtype))


def bounds(sizes: Int[Tensor, " mixtures"], members: int) -> Int[Tensor, " mixtures+1"]:
    """Where each mixture's members start, and where the last one's end."""
    if (sizes < 1).any() | (sizes.sum() != members):
        raise InputError(f"the mixtures' sizes must be positive and add up to {members}")
    return pad(sizes.cumsum(0), (1, 0))


@triton.jit
def log_add(best: Block, total: Block, value: Block) -> tuple[Block, Block]:
    """Add to a running sum, exp(best) x total, with one exponential."""
    new_best = tl.maximum(best, value)
    ratio = tl.exp(tl.minimum(best, value) - tl.where(new_best > LOG_ZERO, new_best, 0.0))
    return new_best, tl.where(value > best, total * ratio + 1, total + ratio)


@triton.jit
def log_densities(x: Block, frames: Block, gaussian: Block, gaussians: Block, dim: Block) -> Block:
    """[frames, Gaussians], from pointers into the first rows of the features [dim, frames] and of `packed`."""
    constant = tl.load(gaussian)
    distance = tl.full([x.shape[0], gaussian.shape[0]], 0, constant.dtype)
    for d in range(dim):
        mean = gaussian + (2 * d + 1) * gaussians
        z = (tl.load(x + d * frames)[:, None] - tl.load(mean)[None, :]) * tl.load(mean + gaussians)[None, :]
        distance += z * z
    return constant[None, :] - distance


@triton.jit
def log_mixtures(x: Block, frames: Block, first: Block, parameters: Block, gaussians: Block, dim: Block) -> Block:
    """[frames, mixtures], from pointers to the mixtures' `bounds`."""
    low, high = tl.load(first), tl.load(first + 1)
    best = tl.full([x.shape[0], first.shape[0]], LOG_ZERO, parameters.dtype.element_ty)
    total = tl.full(best.shape, 0, best.dtype)
    for k in range(tl.max(high - low, 0)):
        value = log_densities(x, frames, parameters + tl.minimum(low + k, high - 1), gaussians, dim)
        best, total = log_add(best, total, tl.where((low + k < high)[None, :], value, LOG_ZERO))
    return best + tl.log(total)


# fmt: off
@kernel
def mixture_scores(
    features: Block, frames: tl.int64, dim: tl.int64, first: Block, pdfs: tl.int64,
    parameters: Block, gaussians: tl.int64, out: Block, FRAMES: tl.constexpr, PDFS: tl.constexpr,
) -> None:
    frame = tl.program_id(0).to(tl.int64) * FRAMES + tl.arange(0, FRAMES)
    pdf = tl.program_id(1).to(tl.int64) * PDFS + tl.arange(0, PDFS)
    x = features + tl.minimum(frame, frames - 1)
    pdf_bounds = first + tl.minimum(pdf, pdfs - 1)
    scores = log_mixtures(x, frames, pdf_bounds, parameters, gaussians, dim)
    tl.store(out + frame[:, None] * pdfs + pdf[None, :], scores, (frame < frames)[:, None] & (pdf < pdfs)[None, :])


@triton.jit
def _log_density(x: Block, d: Block, dim: Block, gaussian: Block, gaussians: Block) -> Block:
    mean = gaussian + (2 * d + 1) * gaussians
    z = (x - tl.load(mean, d < dim, 0.0)[None, :]) * tl.load(mean + gaussians, d < dim, 0.0)[None, :]
    return tl.load(gaussian) - tl.sum(z * z, 1)


@triton.jit
def add_sums(
    x: Block, weight: Block, valid: Block, d: Block, dim: Block, first: Block, parameters: Block, gaussians: Block,
    count: Block, sums: Block, squares: Block,
) -> None:
    """Divide the weighted rows of x among the Gaussians of one mixture, from a pointer to its `bounds`."""
    low, high = tl.load(first), tl.load(first + 1)
    best = tl.full(weight.shape, LOG_ZERO, x.dtype)
    total = tl.full(weight.shape, 0, x.dtype)
    for gaussian in range(low, high):
        best, total = log_add(best, total, _log_density(x, d, dim, parameters + gaussian, gaussians))
    weight = weight / total.to(tl.float64)
    x64 = x.to(tl.float64)
    for gaussian in range(low, high):
        # Capped, because the compiler may round the two loops differently and an outlier's last place is large.
        gap = tl.minimum(_log_density(x, d, dim, parameters + gaussian, gaussians) - best, 0.0)
        share = tl.where(valid & (best > LOG_ZERO), weight * tl.exp(gap).to(tl.float64), 0.0)
        weighted = tl.where(valid[:, None], share[:, None] * x64, 0.0)
        # Atomics: all the runs of a pdf add to its Gaussians at once. Relaxed, since nothing reads the sums until the
        # kernel has ended. The order is not fixed, so the last bits of the float64 sums may vary.
        tl.atomic_add(count + gaussian, tl.sum(share, 0), sem="relaxed")
        tl.atomic_add(sums + gaussian * dim + d, tl.sum(weighted, 0), d < dim, sem="relaxed")
        tl.atomic_add(squares + gaussian * dim + d, tl.sum(weighted * x64, 0), d < dim, sem="relaxed")


@kernel
def mixture_sums(
    features: Block, dim: tl.int64, first: Block, parameters: Block, gaussians: tl.int64,
    starts: Block, entries: tl.int64, frames: Block, pdfs: Block, weights: Block,
    count: Block, sums: Block, squares: Block, ENTRIES: tl.constexpr, DIM: tl.constexpr,
) -> None:
    """One program takes a run of posteriors of one pdf."""
    start = tl.load(starts + tl.program_id(0))
    pdf = tl.load(pdfs + start)
    entry = start + tl.arange(0, ENTRIES)
    d = tl.arange(0, DIM).to(tl.int64)
    valid = tl.load(pdfs + entry, entry < entries, -1) == pdf
    x = tl.load(features + tl.load(frames + entry, valid, 0)[:, None] * dim + d[None, :], (d < dim)[None, :], 0.0)
    add_sums(x, tl.load(weights + entry, valid, 0.0), valid, d, dim, first + pdf, parameters, gaussians,
             count, sums, squares)
# fmt: on


def score_mixtures(mixtures: Mixtures, features: Float[Tensor, "frames dim"]) -> Float[Tensor, "frames pdfs"]:
    x = working_copy(features.T)
    frames, dim = features.shape
    pdfs = len(mixtures.sizes)
    gaussians = len(mixtures.weights)
    out = x.new_empty(frames, pdfs)
    grid = (triton.cdiv(frames, FRAMES), triton.cdiv(pdfs, PDFS))
    model = bounds(mixtures.sizes, gaussians), pdfs, packed(mixtures, x.dtype), gaussians
    launch(mixture_scores, grid, x, frames, dim, *model, out, FRAMES=FRAMES, PDFS=PDFS)
    return out


def accumulate_mixtures(
    mixtures: Mixtures, features: Float[Tensor, "frames dim"], posteriors: Posteriors
) -> GaussianSums:
    x = working_copy(features)
    gaussians, dim = mixtures.means.shape
    width = triton.next_power_of_2(dim)
    run = max(1, min(256, CELLS // width))
    starts, frame, pdf, weight = runs(posteriors, run)
    sums = zero_sums(mixtures)
    model = (bounds(mixtures.sizes, gaussians), packed(mixtures, x.dtype), gaussians)
    entries = starts, len(pdf), frame, pdf, weight
    launch(mixture_sums, (len(starts),), x, dim, *model, *entries, *sums, ENTRIES=run, DIM=width)
    return sums


def runs(posteriors: Posteriors, length: int) -> tuple[Int[Tensor, " runs"], Tensor, Tensor, Tensor]:
    """Sort the posteriors by pdf, and cut each pdf's entries into runs of at most `length`.

    Returns where each run starts, and the sorted frames, pdfs and weights.
    """
    pdf, order = posteriors.pdf.long().sort(stable=True)
    rank = torch.arange(len(pdf), device=pdf.device) - torch.searchsorted(pdf, pdf)
    starts = (rank % length == 0).nonzero().flatten()
    return starts, posteriors.frame[order].long(), pdf, posteriors.weight[order].double()


def zero_sums(mixtures: Mixtures) -> GaussianSums:
    means = mixtures.means
    shapes = means.shape[:1], means.shape, means.shape
    return GaussianSums(*(means.new_zeros(shape, dtype=torch.float64) for shape in shapes))
