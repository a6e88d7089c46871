"""Blends of pdfs on blocks of 16 frames. The scorer's features are the scores of the sources."""

import numpy as np
from jaxtyping import Float, Int
from torch import Tensor

from asrfeat.kernels.blends import Blends
from asrfeat.kernels.cpu.scorers import Pointer, as_array, block_scorer, score_all
from asrfeat.kernels.cpu.simd import LANES, exp, load, log, maximum, splat, store
from asrfeat.kernels.ragged import offsets
from asrfeat.kernels.values import BlockScorer, Scores


@block_scorer
def _score(
    logs: Pointer, ints: Pointer, block: Pointer, _scratch: Pointer, _fresh: int, pdf: int, out: Pointer
) -> None:
    sources, first, stop = ints[0], ints[1 + pdf], ints[2 + pdf]
    best, total = splat(-np.inf), splat(0.0)
    for term in range(first, stop):
        best = maximum(load(block, ints[sources + term] * LANES) + splat(logs[term]), best)
    if stop - first > 1:
        for term in range(first, stop):
            total = total + exp(load(block, ints[sources + term] * LANES) + splat(logs[term]) - best)
        best = best + log(total)
    store(out, 0, best)


def _scorer(blends: Blends) -> BlockScorer:
    sizes = blends.sizes.numpy()
    layout = np.concatenate([[len(sizes) + 2], offsets(sizes), blends.sources.numpy()])
    return BlockScorer(_score(), as_array(blends.weights.log()), layout, len(sizes))


def score_blends(blends: Blends, table: Float[Tensor, "frames pdfs"]) -> Float[Tensor, "frames blends"]:
    return score_all(_scorer(blends), table).to(table.dtype)


def blended_scores(blends: Blends, table: Float[Tensor, "frames pdfs"], lengths: Int[np.ndarray, " batch"]) -> Scores:
    return Scores(table, lengths, _scorer(blends))
