"""What discrete and semicontinuous emissions have in common: a table over the codewords for each pdf and stream."""

from collections.abc import Sequence
from typing import Annotated, Self

import torch
from annotated_types import Ge, Interval
from jaxtyping import Float, Int
from torch import Tensor

from asrfeat.emissions.base import Emission
from asrfeat.errors import InputError
from asrfeat.parts.saved import Saved

Table = Float[Tensor, "pdfs streams codewords"]
TINY = 1e-10


class Smoothing(Saved, kind="table_smoothing"):
    """How a table of codeword probabilities is smoothed: with a broader distribution, and then with a uniform one.

    The broader distribution moves each codeword's count to the codewords that occur in the same pdfs as it does
    (co-occurrence smoothing).

    Args:
        frames: How many frames of the broader distribution are added to a pdf's counts.
        parent: For a pdf with a parent, the share of the broader distribution that is the parent's table.
        floor: The share of the final table that is uniform.
    """

    def __init__(
        self,
        frames: Annotated[float, Ge(0)] = 100.0,
        parent: Annotated[float, Interval(ge=0, le=1)] = 0.8,
        floor: Annotated[float, Interval(ge=1e-5, le=1)] = 1e-3,
    ) -> None:
        if not (frames >= 0 and 0 <= parent <= 1 and 0 < floor <= 1):
            raise InputError(
                f"smoothing needs frames >= 0, parent in [0, 1] and floor in (0, 1]: {frames, parent, floor}"
            )
        self.frames, self.parent, self.floor = frames, parent, floor


class Tables(Emission):
    """An emission with a table over the codewords for each pdf and stream.

    A pdf with another as its parent is smoothed towards it, and the parent learns from the frames of both. That keeps
    context-independent models trained beside the context-dependent ones.

    Args:
        weights: [pdfs, streams, codewords], the tables. All weights must be positive.
        smoothing: How training smooths them.
        parents: [pdfs], each pdf's parent, which must be its own parent. With None, every pdf is its own.
    """

    def __init__(self, weights: Table, smoothing: Smoothing, parents: Int[Tensor, " pdfs"] | None) -> None:
        super().__init__()
        if weights.ndim != 3 or not (weights > 0).all():
            raise InputError("every codeword needs a positive weight in each pdf and stream")
        parents = torch.arange(len(weights), device=weights.device) if parents is None else parents.long()
        known = parents.shape == weights.shape[:1] and ((parents >= 0) & (parents < len(weights))).all()
        if not known or (parents[parents] != parents).any():
            raise InputError("each pdf needs a parent that has no parent but itself")
        self.weights, self.smoothing, self.parents = weights, smoothing, parents

    @property
    def pdfs(self) -> int:
        return len(self.weights)

    def select(self, pdfs: Sequence[int]) -> Self:
        """The copies have no parents."""
        return self.replace(weights=self.weights[list(pdfs)], parents=None)

    def _estimated(self, counts: Table, groups: Int[Tensor, " pdfs"] | None = None) -> Table:
        """The M-step of the tables. Pdfs in different groups have different codewords, so they are smoothed apart."""
        smoothing = self.smoothing
        counts = counts.to(self.weights.dtype)
        is_child = (self.parents != torch.arange(self.pdfs, device=counts.device))[:, None, None]
        pooled = torch.where(is_child, counts, torch.zeros_like(counts).index_add_(0, self.parents, counts))
        frames = pooled.sum(2, keepdim=True)
        observed = pooled / frames.clamp(min=TINY)

        # Co-occurrence smoothing. The axes are p for pdfs, s for streams, and k and j for codewords.
        broad = torch.empty_like(observed)
        groups = torch.zeros_like(self.parents) if groups is None else groups
        for group in groups.unique():
            rows = groups == group
            cooccurrence = torch.einsum("psk,psj->skj", pooled[rows], observed[rows])
            j_given_k = cooccurrence / cooccurrence.sum(2, keepdim=True).clamp(min=TINY)
            broad[rows] = torch.einsum("psk,skj->psj", observed[rows], j_given_k)

        observed_share = frames / (frames + smoothing.frames).clamp(min=TINY)
        parent_tables = broad.lerp(observed, observed_share)[self.parents]
        broad = torch.where(is_child, broad.lerp(parent_tables, smoothing.parent), broad)
        tables = broad.lerp(observed, observed_share) * (1 - smoothing.floor) + smoothing.floor / observed.shape[2]

        # A pdf with no frames takes its parent's table, and a parent with none keeps its old one.
        tables = torch.where(frames > TINY, tables, self.weights)
        return torch.where(frames > TINY, tables, tables[self.parents])


def uniform(pdfs: int, centres: Float[Tensor, "*groups streams codewords width"]) -> Table:
    streams, size, _ = centres.shape[-3:]
    return centres.new_full((pdfs, streams, size), 1 / size)
