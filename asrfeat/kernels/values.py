"""What kernels take and return. The utterances of a batch are stored end to end, so "frames" counts them all."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from torch import Tensor


class BlockScorer(NamedTuple):
    """A compiled function that the CPU search calls to score one pdf on one block of frames, when it first needs it.

    `asrfeat.kernels.cpu.scorers` gives the function's contract.
    """

    address: int
    floats: Float[np.ndarray, " parameters"]  # float32
    ints: Int[np.ndarray, " layout"]  # int64
    pdfs: int
    scratch: int = 0  # how many float32 values of working space it needs


class Scores(NamedTuple):
    """A table of log-likelihoods [frames, pdfs] or, with a scorer, the features [frames, dim] to compute them from."""

    values: Float[Tensor, "frames columns"]
    lengths: Int[np.ndarray, " batch"]
    scorer: BlockScorer | None = None

    @property
    def pdfs(self) -> int:
        return self.values.shape[1] if self.scorer is None else self.scorer.pdfs


class Posteriors(NamedTuple):
    """The entries of P(pdf at frame) that are not zero. A pair may be listed more than once: its weights add."""

    frame: Int[Tensor, " entries"]
    pdf: Int[Tensor, " entries"]
    weight: Float[Tensor, " entries"]


class Expectation(NamedTuple):
    log_likelihood: Float[Tensor, " batch"]  # -inf where there is no path
    posteriors: Posteriors
    arc: Int[Tensor, " entries"]  # the arcs that were used, utterance after utterance; one may be listed many times
    arc_count: Float[Tensor, " entries"]
    retried: Bool[np.ndarray, " batch"]  # the beam lost every path and had to be widened


class TableSums(NamedTuple):
    """Forward-backward with every posterior kept."""

    log_likelihood: Float[Tensor, " batch"]
    pdfs: Float[Tensor, "frames pdfs"]
    arcs: Callable[[Float[Tensor, " batch"]], Float[Tensor, " arcs"]]  # expected uses, with a factor for each utterance


class Path(NamedTuple):
    score: float  # -inf where there is no path
    arcs: Int[np.ndarray, " steps"]  # in order, the arcs into null states too
    retried: bool = False


class GaussianSums(NamedTuple):
    """Statistics of diagonal Gaussians, in float64."""

    count: Float[Tensor, " gaussians"]  # type: ignore[assignment]  # hides tuple.count
    first: Float[Tensor, "gaussians dim"]  # sum of x
    second: Float[Tensor, "gaussians dim"]  # sum of x * x


class Mixtures(NamedTuple):
    """Diagonal Gaussian mixtures. Each pdf owns the next `sizes[pdf]` Gaussians, at least one."""

    sizes: Int[Tensor, " pdfs"]
    weights: Float[Tensor, " gaussians"]
    means: Float[Tensor, "gaussians dim"]
    variances: Float[Tensor, "gaussians dim"]
