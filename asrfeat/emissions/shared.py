"""States that share the Gaussians of other states (Saraçlar, Nock and Khudanpur; Lee and Wellekens, equation 1)."""

from collections.abc import Mapping, Sequence
from typing import Self

import torch
from jaxtyping import Float, Int
from torch import Tensor

from asrfeat.emissions.base import Emission, Statistics
from asrfeat.kernels.blends import Blends, score_blends
from asrfeat.kernels.eager import eager
from asrfeat.kernels.ragged import offsets, ranges
from asrfeat.kernels.values import Posteriors


class Shared(Emission, kind="shared"):
    """Each pdf is a weighted sum of some pdfs of another emission. The terms are stored end to end, pdf after pdf.

    The base is held by reference, so a Gaussian is stored, scored and trained once however many states use it.

    Args:
        base: The emission whose pdfs are shared.
        sizes: [pdfs], how many terms each pdf has.
        sources: [terms], the pdf of `base` in each term.
        weights: [terms], the weight of each term. Training leaves these as they are.
    """

    def __init__(
        self,
        base: Emission,
        sizes: Int[Tensor, " pdfs"],
        sources: Int[Tensor, " terms"],
        weights: Float[Tensor, " terms"],
    ) -> None:
        super().__init__()
        self.base, self.sizes, self.sources, self.weights = base, sizes, sources, weights
        self.blends.check(base.pdfs)

    @classmethod
    def of(cls, base: Emission, mixtures: Sequence[Mapping[int, float]]) -> Self:
        """From each pdf's {source: weight}."""
        device = next(base.buffers()).device
        return cls(
            base,
            torch.tensor([len(mixture) for mixture in mixtures], device=device),
            torch.tensor([source for mixture in mixtures for source in mixture], device=device),
            torch.tensor([weight for mixture in mixtures for weight in mixture.values()], device=device).float(),
        )

    @property
    def blends(self) -> Blends:
        return Blends(self.sizes, self.sources, self.weights)

    @property
    def pdfs(self) -> int:
        return len(self.sizes)

    @property
    def parameter_count(self) -> int:
        return self.base.parameter_count + int(self.sizes[self.sizes > 1].sum())

    @eager
    def forward(self, features: Float[Tensor, "frames dim"]) -> Float[Tensor, "frames pdfs"]:
        return score_blends(self.blends, self.base(features))

    def accumulate(self, features: Float[Tensor, "frames dim"], posteriors: Posteriors) -> Statistics:
        # Each posterior is divided among its pdf's terms, in proportion to their weighted likelihoods.
        table = self.base(features)
        entry = torch.repeat_interleave(self.sizes[posteriors.pdf])
        frame, pdf, weight = (column[entry] for column in posteriors)
        term = self._terms(posteriors.pdf)
        source = self.sources[term]
        share = self.weights[term] * (table[frame, source] - score_blends(self.blends, table)[frame, pdf]).exp()
        return self.base.accumulate(features, Posteriors(frame, source, weight * share))

    def updated(self, statistics: Statistics) -> Self:
        return self.replace(base=self.base.updated(statistics))

    def select(self, pdfs: Sequence[int]) -> Self:
        """The copies still share the base, and so do not train apart."""
        chosen = self.sizes.new_tensor(list(pdfs))
        term = self._terms(chosen)
        return self.replace(sizes=self.sizes[chosen], sources=self.sources[term], weights=self.weights[term])

    def _terms(self, pdfs: Int[Tensor, " items"]) -> Int[Tensor, " terms"]:
        """The terms of these pdfs, end to end."""
        sizes = self.sizes.cpu().numpy()
        chosen = pdfs.cpu().numpy()
        return torch.as_tensor(ranges(offsets(sizes)[chosen], sizes[chosen]), device=pdfs.device)
