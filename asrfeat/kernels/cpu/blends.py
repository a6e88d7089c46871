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
    log_weights: Pointer, ints: Pointer, block: Pointer, _scratch: Pointer, _fresh: int, pdf: int, out: Pointer
) -> None:
    """`ints` holds where the sources start within it, then the offsets of the blends' terms, then the sources."""
    sources = ints[0]
    first = ints[1 + pdf]
    stop = ints[2 + pdf]
    best = splat(-np.inf)
    total = splat(0.0)
    for term in range(first, stop):
        best = maximum(load(block, ints[sources + term] * LANES) + splat(log_weights[term]), best)
    if stop - first > 1:
        for term in range(first, stop):
            total = total + exp(load(block, ints[sources + term] * LANES) + splat(log_weights[term]) - best)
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
