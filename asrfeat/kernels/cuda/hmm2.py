"""The pass along frequency, fused with its Gaussians. A block's columns are the states of a few whole pdfs.

The trellis stays in registers. Threads exchange it only in `tl.gather`, which Triton synchronises itself.
"""

import triton
import triton.language as tl
from jaxtyping import Float
from torch import Tensor

from asrfeat.errors import InputError
from asrfeat.kernels.checks import check_devices
from asrfeat.kernels.cuda.gaussians import CELLS, PDFS, bounds, log_add, log_mixtures, packed
from asrfeat.kernels.cuda.launch import NEVER, Block, kernel, launch, working_copy
from asrfeat.kernels.hmm2 import FrequencyHmms


# fmt: off
@kernel
def frequency_scores(
    features: Block, frames: tl.int64, subvectors: tl.int64, width: tl.int64, first: Block, parameters: Block,
    gaussians: tl.int64, stays: Block, leaves: Block, pdfs: tl.int64, states: tl.int64, out: Block,
    VITERBI: tl.constexpr, FRAMES: tl.constexpr, COLUMNS: tl.constexpr,
) -> None:
    frame, column = tl.program_id(0).to(tl.int64) * FRAMES + tl.arange(0, FRAMES), tl.arange(0, COLUMNS)
    pdf, state = tl.program_id(1).to(tl.int64) * (COLUMNS // states) + column // states, column % states
    x, mixture = features + tl.minimum(frame, frames - 1), tl.minimum(pdf, pdfs - 1) * states + state
    stay, leave = tl.load(stays + mixture)[None, :], tl.load(leaves + mixture)[None, :]
    previous = tl.broadcast_to(tl.maximum(column - 1, 0)[None, :], [FRAMES, COLUMNS])

    arriving = tl.where((state == 0)[None, :], tl.full([FRAMES, COLUMNS], 0, stay.dtype), NEVER)
    leaving = arriving
    for s in range(subvectors):
        alpha = arriving + log_mixtures(x + s * width * frames, frames, first + mixture, parameters, gaussians, width)
        leaving = alpha + leave
        entering = tl.where((state > 0)[None, :], tl.gather(leaving, previous, 1), NEVER)
        if VITERBI:
            arriving = tl.maximum(alpha + stay, entering)
        else:
            best, total = log_add(alpha + stay, 1.0, entering)
            arriving = best + tl.log(total)
    last = (state == states - 1) & (pdf < pdfs)
    tl.store(out + frame[:, None] * pdfs + pdf[None, :], leaving, (frame < frames)[:, None] & last[None, :])
# fmt: on


def score_frames(
    hmms: FrequencyHmms, features: Float[Tensor, "frames dim"], viterbi: bool
) -> Float[Tensor, "frames pdfs"]:
    check_devices(features=features, loops=hmms.stay, **hmms.mixtures._asdict())
    x, frames, stay = working_copy(features.T), len(features), hmms.stay.double()
    (pdfs, states), (gaussians, width) = stay.shape, hmms.mixtures.means.shape
    if len(hmms.mixtures.sizes) != pdfs * states:
        raise InputError(f"{pdfs} pdfs of {states} states need a mixture for each, not {len(hmms.mixtures.sizes)}")
    columns = max(PDFS, triton.next_power_of_2(states))
    rows = max(1, CELLS // 2 // columns)
    out, grid = x.new_empty(frames, pdfs), (triton.cdiv(frames, rows), triton.cdiv(pdfs, columns // states))
    mixtures = bounds(hmms.mixtures.sizes, gaussians), packed(hmms.mixtures, x.dtype), gaussians
    chains = working_copy(stay.log().to(x.dtype)), working_copy((-stay).log1p().to(x.dtype)), pdfs, states
    shape = {"VITERBI": viterbi, "FRAMES": rows, "COLUMNS": columns}
    launch(frequency_scores, grid, x, frames, hmms.subvectors, width, *mixtures, *chains, out, **shape)
    return out
