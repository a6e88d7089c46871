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
    """A table is its counts, plus `frames` frames of a broader distribution, plus a uniform share `floor`.

    The broader distribution moves each count to the codewords that occur in the same pdfs as its own (co-occurrence
    smoothing). If the pdf has a parent, a share `parent` of it is the parent's table.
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
    """A pdf with another as its parent is smoothed towards it, and the parent learns from the frames of both.

    That keeps context-independent models trained beside the context-dependent ones. A parent is its own parent.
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
        """The M-step of the tables. Codewords mean the same only to the pdfs of one group."""
        smoothing, counts = self.smoothing, counts.to(self.weights.dtype)
        child = (self.parents != torch.arange(self.pdfs, device=counts.device))[:, None, None]
        pooled = torch.where(child, counts, torch.zeros_like(counts).index_add_(0, self.parents, counts))
        frames = pooled.sum(2, keepdim=True)
        own = pooled / frames.clamp(min=TINY)
        broad = torch.empty_like(own)
        groups = torch.zeros_like(self.parents) if groups is None else groups
        for group in groups.unique():
            rows = groups == group
            together = torch.einsum("psk,psj->skj", pooled[rows], own[rows])
            broad[rows] = torch.einsum("psk,skj->psj", own[rows], together / together.sum(2, True).clamp(min=TINY))

        trust = frames / (frames + smoothing.frames).clamp(min=TINY)
        broad = torch.where(child, broad.lerp(broad.lerp(own, trust)[self.parents], smoothing.parent), broad)
        tables = broad.lerp(own, trust) * (1 - smoothing.floor) + smoothing.floor / own.shape[2]
        tables = torch.where(frames > TINY, tables, self.weights)
        return torch.where(frames > TINY, tables, tables[self.parents])


def uniform(pdfs: int, centres: Float[Tensor, "*groups streams codewords width"]) -> Table:
    streams, size, _ = centres.shape[-3:]
    return centres.new_full((pdfs, streams, size), 1 / size)
