"""What kernels take and return. The utterances of a batch are stored end to end, so "frames" counts them all."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from torch import Tensor

TableFiller = Callable[[Float[np.ndarray, "frames dim"], Float[np.ndarray, "frames pdfs"]], None]  # writes the second


class BlockScorer(NamedTuple):
    """A compiled function that the CPU search calls to score one pdf on one block of frames, when it first needs it.

    `asrfeat.kernels.cpu.scorers` gives the function's contract.

    Attributes:
        address: that of the function's machine code.
        floats: the emission's parameters, in float32, in any layout that the function knows.
        ints: their sizes and offsets, in int64.
        pdfs: the number of pdfs that it can score.
        scratch: how many float32 values of working space it needs.
    """

    address: int
    floats: Float[np.ndarray, " parameters"]
    ints: Int[np.ndarray, " layout"]
    pdfs: int
    scratch: int = 0


class Scores(NamedTuple):
    """The acoustic scores of a batch, as a search takes them.

    Attributes:
        values: a table of log-likelihoods [frames, pdfs] or, with a scorer, the features [frames, dim].
        lengths: [batch], the number of frames of each utterance. They add up to the rows of `values`.
        scorer: computes log-likelihoods from the features on demand. Only the CPU's search takes one.
        frame_shift: the seconds from one frame to the next.
        start: in seconds. Frame `i` of an utterance stands for the time from `start + i * frame_shift` on.
        rounded: for a search that takes every pdf, a quicker way than the scorer's, with a little rounding.
    """

    values: Float[Tensor, "frames columns"]
    lengths: Int[np.ndarray, " batch"]
    scorer: BlockScorer | None = None
    frame_shift: float = 0.01
    start: float = 0.0
    rounded: TableFiller | None = None

    @property
    def pdfs(self) -> int:
        return self.values.shape[1] if self.scorer is None else self.scorer.pdfs


class Posteriors(NamedTuple):
    """P(pdf at frame | utterance) as a sparse matrix in coordinate form, which an emission's statistics are made from.

    The entries are in no particular order. A (frame, pdf) pair may be listed more than once, and its weights then add.
    Before any floor or scaling, the weights of a frame add up to 1, and an utterance with no path has no entries.

    Attributes:
        frame: [entries], a row of the batch's frames, which are numbered through all its utterances.
        pdf: [entries], the pdf.
        weight: [entries], the probability, not its logarithm. A search gives it in float64.
    """

    frame: Int[Tensor, " entries"]
    pdf: Int[Tensor, " entries"]
    weight: Float[Tensor, " entries"]


class Expectation(NamedTuple):
    """The result of forward-backward: what the E step of EM needs.

    Attributes:
        log_likelihood: [batch], in float64, or -inf where there is no path.
        posteriors: the occupancy of the pdfs at each frame.
        arc: [entries], arcs of the graph, utterance after utterance. One may be listed many times.
        arc_count: [entries], the expected number of uses of each listed arc. The counts of one arc add.
        retried: [batch], whether the beam lost every path and had to be widened.
    """

    log_likelihood: Float[Tensor, " batch"]
    posteriors: Posteriors
    arc: Int[Tensor, " entries"]
    arc_count: Float[Tensor, " entries"]
    retried: Bool[np.ndarray, " batch"]


class TableSums(NamedTuple):
    """The result of forward-backward, with the posteriors as a dense table.

    Attributes:
        log_likelihood: [batch], in float64, or -inf where there is no path.
        pdfs: [frames, pdfs], the occupancy of each pdf at each frame.
        arcs: from a factor for each utterance [batch], the weighted sum of their expected arc counts [arcs].
    """

    log_likelihood: Float[Tensor, " batch"]
    pdfs: Float[Tensor, "frames pdfs"]
    arcs: Callable[[Float[Tensor, " batch"]], Float[Tensor, " arcs"]]


class Path(NamedTuple):
    """One utterance's best path.

    Attributes:
        score: its arc weights plus its frames' scores, or -inf where there is no path.
        arcs: [steps], its arcs from the start to the final state, including those into null states.
        retried: whether the beam lost every path and had to be widened.
    """

    score: float
    arcs: Int[np.ndarray, " steps"]
    retried: bool = False


class GaussianSums(NamedTuple):
    """The sufficient statistics of diagonal Gaussians, in float64.

    Attributes:
        count: [gaussians], the sum of the Gaussian's occupancy over the frames.
        first: [gaussians, dim], the sum of occupancy * x.
        second: [gaussians, dim], the sum of occupancy * x * x.
    """

    count: Float[Tensor, " gaussians"]  # type: ignore[assignment]  # hides tuple.count
    first: Float[Tensor, "gaussians dim"]
    second: Float[Tensor, "gaussians dim"]


class Mixtures(NamedTuple):
    """A mixture of diagonal Gaussians for each pdf.

    Attributes:
        sizes: [pdfs], the number of Gaussians of each pdf, at least one. They are stored pdf after pdf.
        weights: [gaussians], the mixture weights, not their logarithms.
        means: [gaussians, dim].
        variances: [gaussians, dim], positive.
        log_factors: [gaussians], added to each Gaussian's log density. None adds nothing.
    """

    sizes: Int[Tensor, " pdfs"]
    weights: Float[Tensor, " gaussians"]
    means: Float[Tensor, "gaussians dim"]
    variances: Float[Tensor, "gaussians dim"]
    log_factors: Float[Tensor, " gaussians"] | None = None

    @property
    def parameters(self) -> dict[str, Tensor]:
        return {name: tensor for name, tensor in self._asdict().items() if tensor is not None}
