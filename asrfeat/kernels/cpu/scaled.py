"""A block scorer that multiplies another's scores. Its `ints` are the other's address, the factor and the other's."""

import numpy as np
from numba import carray

from asrfeat.kernels.cpu.scorers import Pointer, block_scorer, call_scorer
from asrfeat.kernels.cpu.simd import load, splat, store
from asrfeat.kernels.values import BlockScorer, TableFiller


@block_scorer
def _score(floats: Pointer, ints: Pointer, block: Pointer, work: Pointer, fresh: int, pdf: int, out: Pointer) -> None:
    call_scorer(ints[0], floats, carray(ints, 3)[2:], block, work, fresh, pdf, out, 0)
    factor = np.int64(ints[1]).view(np.float64)
    store(out, 0, load(out, 0) * splat(np.float32(factor)))


def scaled_scorer(scorer: BlockScorer, factor: float) -> BlockScorer:
    header = np.array([scorer.address, np.float64(factor).view(np.int64)], np.int64)
    return scorer._replace(address=_score(), ints=np.concatenate([header, scorer.ints]))


def scaled_filler(fill: TableFiller, factor: float) -> TableFiller:
    def scaled(features: np.ndarray, table: np.ndarray) -> None:
        fill(features, table)
        table *= factor

    return scaled
