"""Gaussian selection, for a search that takes the scores of all pdfs.

Each mixture is first scored as one merged Gaussian. It is scored in full only if that comes within a margin of the best
merged Gaussian, on some frame of the block. The others keep their estimates, and seldom lie on a good path.

The scorer's `floats` are the packed Gaussians, the merged ones and the margin. Its `ints` are the dimension, the number
of pdfs, the size of the largest mixture, and each mixture's first Gaussian. Its scratch holds a vector for each
Gaussian of a mixture, one for each pdf's estimate, and one for the threshold.
"""

import numpy as np

from asrfeat.kernels.cpu.gaussians import log_densities, mixture_score, pack
from asrfeat.kernels.cpu.scorers import Pointer, block_scorer
from asrfeat.kernels.cpu.simd import LANES, above, load, splat, store
from asrfeat.kernels.ragged import offsets
from asrfeat.kernels.values import BlockScorer, Mixtures


@block_scorer
def _score(rows: Pointer, ints: Pointer, block: Pointer, scratch: Pointer, fresh: int, pdf: int, out: Pointer) -> None:
    dim, pdfs, largest = ints[0], ints[1], ints[2]
    estimates, threshold = largest * LANES, (largest + pdfs) * LANES
    if fresh:
        merged = ints[3 + pdfs] * (1 + 2 * dim)
        margin = rows[merged + pdfs * (1 + 2 * dim)]
        store(scratch, threshold, log_densities(rows, merged, pdfs, dim, block, 0, scratch, estimates) - splat(margin))
    score = load(scratch, estimates + pdf * LANES)
    first = ints[3 + pdf]
    count = ints[4 + pdf] - first
    if count > 1 and above(score, load(scratch, threshold)):
        score = mixture_score(rows, first, count, dim, block, scratch)
    store(out, 0, score)


def selective_scorer(mixtures: Mixtures, merged: Mixtures, margin: float) -> BlockScorer:
    sizes = mixtures.sizes.numpy()
    pdfs, largest = len(sizes), int(sizes.max())
    floats = np.concatenate([pack(mixtures), pack(merged), [margin]], dtype=np.float32)
    ints = np.concatenate([[mixtures.means.shape[1], pdfs, largest], offsets(sizes)])
    return BlockScorer(_score(), floats, ints, pdfs, (largest + pdfs + 1) * LANES)
