"""Blends of pdfs. Each score has one writer and no reader, so there is no barrier and no atomic."""

import numpy as np
import triton
import triton.language as tl
from jaxtyping import Float, Int
from torch import Tensor

from asrfeat.kernels.blends import Blends
from asrfeat.kernels.checks import check_devices
from asrfeat.kernels.cuda.gaussians import FRAMES, PDFS, bounds, log_add
from asrfeat.kernels.cuda.launch import LOG_ZERO, Block, kernel, launch, working_copy
from asrfeat.kernels.values import Scores


# fmt: off
@kernel
def blend_scores(
    table: Block, frames: tl.int64, pdfs: tl.int64, first: Block, blends: tl.int64, sources: Block, log_weights: Block,
    out: Block, FRAMES: tl.constexpr, BLENDS: tl.constexpr,
) -> None:
    frame = tl.program_id(0).to(tl.int64) * FRAMES + tl.arange(0, FRAMES)[:, None]
    blend = tl.program_id(1).to(tl.int64) * BLENDS + tl.arange(0, BLENDS)
    low = tl.load(first + blend, blend < blends, 0)
    high = tl.load(first + blend + 1, blend < blends, 0)
    best = tl.full([FRAMES, BLENDS], LOG_ZERO, out.dtype.element_ty)
    total = tl.full([FRAMES, BLENDS], 0, out.dtype.element_ty)
    for k in range(tl.max(high - low, 0)):
        term = (low + k)[None, :]
        valid = (low + k < high)[None, :]
        value = tl.load(table + frame * pdfs + tl.load(sources + term, valid, 0), valid & (frame < frames), LOG_ZERO)
        best, total = log_add(best, total, value + tl.load(log_weights + term, valid, 0.0))
    tl.store(out + frame * blends + blend[None, :], best + tl.log(total), (frame < frames) & (blend < blends)[None, :])
# fmt: on


def score_blends(blends: Blends, table: Float[Tensor, "frames pdfs"]) -> Float[Tensor, "frames blends"]:
    check_devices(scores=table, **blends._asdict())
    table = working_copy(table)
    count = len(blends.sizes)
    out = table.new_empty(len(table), count)
    grid = (triton.cdiv(len(table), FRAMES), triton.cdiv(count, PDFS))
    terms = blends.sources.long().contiguous(), blends.weights.log().to(table.dtype)
    first = bounds(blends.sizes, len(blends.sources))
    launch(blend_scores, grid, table, *table.shape, first, count, *terms, out, FRAMES=FRAMES, BLENDS=PDFS)
    return out


def blended_scores(blends: Blends, table: Float[Tensor, "frames pdfs"], lengths: Int[np.ndarray, " batch"]) -> Scores:
    return Scores(score_blends(blends, table), lengths)
