"""An extra output that learns the phonetic features of each frame's phone, and is dropped after training."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits

from asrfeat.hmm.low_rate import Chunks
from asrfeat.hmm.model import AcousticModel
from asrfeat.hmm.topology import SHORT_PAUSE
from asrfeat.nets.criteria import Criterion, Outputs, Supervised


def features_of_pdfs(model: AcousticModel, rows: Mapping[str, Sequence[bool]]) -> Float[Tensor, "pdfs features+1"]:
    """The binary features of each pdf's phone, and then a 1. A pdf of several phones, as a blank is, has zeros."""
    phones: list[set[str]] = [set() for _ in range(model.emission.pdfs)]
    for name, unit in model.context.units(rows.keys() - {SHORT_PAUSE}).items():
        for pdf in model.hmms[name].pdfs:
            phones[pdf].add(unit)
    unknown = [0.0] * (len(next(iter(rows.values()))) + 1)
    return torch.tensor([[*map(float, rows[min(units)]), 1.0] if len(units) == 1 else unknown for units in phones])


@dataclass(frozen=True)
class WithFeatures:
    """Another criterion, plus the cross-entropy of each binary feature.

    A frame's targets are the features' means under the occupancy of the pdfs, so no alignment is needed.

    Attributes:
        table: from `features_of_pdfs`.
        weight: of the features' cross-entropies, summed.
    """

    inner: Criterion
    table: Float[Tensor, "pdfs features+1"]
    weight: float

    def contents(self) -> Any:
        return self.inner, self.table, self.weight

    def output_sizes(self, pdfs: int) -> list[int]:
        return [*self.inner.output_sizes(pdfs), self.table.shape[1] - 1]

    def targets(self, speech: Supervised, chunks: Chunks, outputs: int) -> Any:
        return self.inner.targets(speech, chunks, outputs)

    def __call__(self, outputs: Outputs, targets: Any) -> Float[Tensor, ""]:
        *main, logits = outputs
        expected = self.occupancy(main[0].detach(), targets) @ self.table.to(logits)
        known = expected[..., -1:]
        means = (expected[..., :-1] / known.clamp(min=1e-6)).clamp(0, 1)
        summed = binary_cross_entropy_with_logits(logits, means, known, reduction="sum")
        return self.inner(main, targets) + self.weight * summed / known.numel()

    def occupancy(
        self, scores: Float[Tensor, "batch outputs pdfs"], targets: Any
    ) -> Float[Tensor, "batch outputs pdfs"]:
        return self.inner.occupancy(scores, targets)

    def log_priors(self, speech: Supervised, pdfs: int) -> Float[np.ndarray, " pdfs"]:
        return self.inner.log_priors(speech, pdfs)
