"""Mixtures of pdfs that have been scored already, on the chosen back end."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from torch import Tensor

from asrfeat.errors import InputError
from asrfeat.kernels.backend import implementation
from asrfeat.kernels.values import Scores


class Blends(NamedTuple):
    """Weighted sums of the densities of source pdfs. Each term of a sum is one source with its weight.

    Attributes:
        sizes: [blends], the number of terms of each blend, at least one. The terms are stored blend after blend.
        sources: [terms], the pdf of each term, as a column of the table of scores.
        weights: [terms], positive, and not logarithms.
    """

    sizes: Int[Tensor, " blends"]
    sources: Int[Tensor, " terms"]
    weights: Float[Tensor, " terms"]

    def check(self, pdfs: int) -> None:
        terms_match = int(self.sizes.sum()) == len(self.sources) == len(self.weights)
        if not terms_match or (self.sizes < 1).any() or not (self.weights > 0).all():
            raise InputError("a blend of pdfs needs at least one source, and a positive weight for each")
        if ((self.sources < 0) | (self.sources >= pdfs)).any():
            raise InputError(f"a blend names a source that is not among the {pdfs} pdfs")


def score_blends(blends: Blends, table: Float[Tensor, "frames pdfs"]) -> Float[Tensor, "frames blends"]:
    """The log density of every blend, from a table of the sources' log densities."""
    blends.check(table.shape[1])
    return implementation("blends", table.device).score_blends(blends, table)


def blended_scores(blends: Blends, table: Float[Tensor, "frames pdfs"], lengths: Int[np.ndarray, " batch"]) -> Scores:
    """Like `score_blends`, but as input to a search, which on the CPU computes only the blends in its beam."""
    blends.check(table.shape[1])
    return implementation("blends", table.device).blended_scores(blends, table, lengths)
