"""Discrete output distributions over vector-quantised streams."""

from typing import Self

import torch
from jaxtyping import Float, Int
from torch import Tensor

from asrfeat.emissions.base import Statistics
from asrfeat.emissions.tables import Smoothing, Table, Tables, uniform
from asrfeat.errors import InputError
from asrfeat.kernels.codebooks import Codebook, quantise, score_tables, used_columns
from asrfeat.kernels.eager import eager
from asrfeat.kernels.values import BlockScorer, Posteriors


class Discrete(Tables, kind="discrete"):
    """A frame's probability is the product, over the streams, of the probability of its nearest codeword.

    The streams are consecutive parts of the feature vector, each of `width` values.

    Args:
        centres: [streams, codewords, width], the codebook of each stream.
        variances: [streams, width], by which the squared distance to a centre is divided in each dimension.
        weights: [pdfs, streams, codewords], the probability of each codeword. All must be positive.
        smoothing: How training smooths the weights.
        parents: [pdfs], the pdf that each is smoothed towards (see `Tables`). By default each is its own parent.
    """

    def __init__(
        self,
        centres: Float[Tensor, "streams codewords width"],
        variances: Float[Tensor, "streams width"],
        weights: Table,
        smoothing: Smoothing,
        parents: Int[Tensor, " pdfs"] | None = None,
    ) -> None:
        super().__init__(weights, smoothing, parents)
        if (
            centres.shape[:-1] != weights.shape[1:]
            or variances.shape != centres.shape[::2]
            or not (variances > 0).all()
        ):
            raise InputError("a discrete emission needs a centre for each codeword, and positive variances")
        self.centres, self.variances = centres, variances

    @classmethod
    def flat(cls, pdfs: int, codebook: Codebook, smoothing: Smoothing) -> Self:
        """Every codeword is equally likely in every pdf."""
        return cls(*codebook, uniform(pdfs, codebook.centres), smoothing)

    @property
    def codebook(self) -> Codebook:
        return Codebook(self.centres, self.variances)

    @property
    def parameter_count(self) -> int:
        """The quantiser is left out, as in Ferreiros and Pardo's Table 1: HMM training does not touch it."""
        return self.weights.numel()

    @eager
    def forward(self, features: Float[Tensor, "frames dim"]) -> Float[Tensor, "frames pdfs"]:
        return score_tables(self.codebook, self.weights, features)

    def block_scorer(self, features: Float[Tensor, "frames dim"]) -> BlockScorer:
        from asrfeat.kernels.cpu.codebooks import table_scorer  # Numba loads only when it is used

        used_columns(self.centres, features)
        return table_scorer(self.codebook, self.weights)

    def accumulate(self, features: Float[Tensor, "frames dim"], posteriors: Posteriors) -> Statistics:
        counts = torch.zeros_like(self.weights, dtype=torch.float64)
        codewords = quantise(self.codebook, features)[posteriors.frame]
        for stream, column in enumerate(codewords.T):
            counts[:, stream].index_put_((posteriors.pdf, column), posteriors.weight.double(), accumulate=True)
        return {"counts": counts}

    def updated(self, statistics: Statistics) -> Self:
        return self.replace(weights=self._estimated(statistics["counts"]))
