"""Semicontinuous scores. A codebook's densities are computed once, and stay in registers while every pdf mixes them."""

import torch
import triton
import triton.language as tl
from jaxtyping import Float
from torch import Tensor

from asrfeat.errors import InputError
from asrfeat.kernels.checks import check_devices
from asrfeat.kernels.codebooks import SharedMixtures
from asrfeat.kernels.cuda.gaussians import CELLS, FRAMES, log_densities, packed
from asrfeat.kernels.cuda.launch import LOG_ZERO, Block, kernel, launch, working_copy
from asrfeat.kernels.values import Mixtures


# fmt: off
@kernel
def shared_scores(
    features: Block, frames: tl.int64, width: tl.int64, parameters: Block, gaussians: tl.int64, codewords: tl.int64,
    top: tl.int64, first: Block, members: Block, weights: Block, out: Block,
    FRAMES: tl.constexpr, CODEWORDS: tl.constexpr,
) -> None:
    """Add one stream's scores to `out` [pdfs, frames]. A program takes a block of frames and one group."""
    frame = tl.program_id(0).to(tl.int64) * FRAMES + tl.arange(0, FRAMES)
    group = tl.program_id(1).to(tl.int64)
    codeword = tl.arange(0, CODEWORDS)
    valid = codeword < codewords
    x = features + tl.minimum(frame, frames - 1)
    gaussian = group * codewords + tl.minimum(codeword, codewords - 1)
    logs = tl.where(valid[None, :], log_densities(x, frames, parameters + gaussian, gaussians, width), LOG_ZERO)
    best = tl.max(logs, 1)
    if top < codewords:
        least = best  # lowered to the next value until `top` densities reach it, so ties with the last are kept
        for _ in range(top - 1):
            kept = logs >= least[:, None]
            least = tl.where(tl.sum(kept.to(tl.int32), 1) < top, tl.max(tl.where(kept, LOG_ZERO, logs), 1), least)
        logs = tl.where(logs >= least[:, None], logs, LOG_ZERO)
    # The greatest is 1 and no weight is zero, so a mixture cannot underflow.
    densities = tl.exp(logs - tl.where(best > LOG_ZERO, best, 0.0)[:, None])
    for member in range(tl.load(first + group), tl.load(first + group + 1)):
        pdf = tl.load(members + member)
        mixed = tl.sum(densities * tl.load(weights + pdf * codewords + codeword, valid, 0.0)[None, :], 1)
        # Atomic: after the sum, several threads hold each frame's value, and Triton lets just one of them add it. A
        # cell gets one term a launch, so the order is fixed. Relaxed, since nothing reads it until the kernel ends.
        tl.atomic_add(out + pdf * frames + frame, best + tl.log(mixed), frame < frames, sem="relaxed")
# fmt: on


def score_shared(mixtures: SharedMixtures, features: Float[Tensor, "frames dim"]) -> Float[Tensor, "frames pdfs"]:
    weights, group_of_pdf, means, variances, top = mixtures
    check_devices(features=features, weights=weights, groups=group_of_pdf, means=means, variances=variances)
    x = working_copy(features.T)
    groups, streams, codewords, width = means.shape
    bad_shape = weights.shape != (len(group_of_pdf), streams, codewords)
    if bad_shape or ((group_of_pdf < 0) | (group_of_pdf >= groups)).any():
        raise InputError(f"each pdf needs one of the {groups} groups, and {streams} x {codewords} weights")
    group_of_pdf, members = group_of_pdf.long().sort(stable=True)
    first = torch.searchsorted(group_of_pdf, torch.arange(groups + 1, device=x.device))
    out = x.new_zeros(len(weights), len(features))
    ones = x.new_ones(groups * codewords)
    columns = triton.next_power_of_2(codewords)
    rows = max(1, min(FRAMES, 2 * CELLS // columns))
    for stream, block in enumerate(x.split(width)):
        codebooks = Mixtures(ones.long(), ones, means[:, stream].flatten(0, 1), variances[:, stream].flatten(0, 1))
        gaussians = packed(codebooks, x.dtype), len(ones), codewords, top or codewords
        pdfs = first, members, working_copy(weights[:, stream].to(x.dtype))
        grid = triton.cdiv(len(features), rows), groups
        launch(shared_scores, grid, block, len(features), width, *gaussians, *pdfs, out, FRAMES=rows, CODEWORDS=columns)
    return out.T.contiguous()
