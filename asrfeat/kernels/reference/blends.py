"""Blends of pdfs, as a sum over groups of columns."""

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor

from asrfeat.kernels.blends import Blends
from asrfeat.kernels.reference.groups import log_sum_by
from asrfeat.kernels.values import Scores

CELLS = 1 << 22  # frames x terms held at once


def score_blends(blends: Blends, table: Float[Tensor, "frames pdfs"]) -> Float[Tensor, "frames blends"]:
    blend_of_term = torch.repeat_interleave(blends.sizes, output_size=len(blends.sources))
    log_weights = blends.weights.log().to(table.dtype)
    blocks = table.split(max(1, CELLS // len(blend_of_term)))
    terms = (block[:, blends.sources] + log_weights for block in blocks)
    return torch.cat([log_sum_by(block, blend_of_term, len(blends.sizes)) for block in terms])


def blended_scores(blends: Blends, table: Float[Tensor, "frames pdfs"], lengths: Int[np.ndarray, " batch"]) -> Scores:
    return Scores(score_blends(blends, table), lengths)
