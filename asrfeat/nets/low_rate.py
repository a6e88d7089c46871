"""A trained network in a system: its body is the last stage of the front end, and its output layer the emission.

The frames that are searched then come at a third of the rate, which is all that a decoder or an aligner sees of it.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Self

import torch
from jaxtyping import Float
from torch import Tensor
from torch.nn.functional import linear

from asrfeat.emissions.base import Emission, Statistics
from asrfeat.errors import InputError
from asrfeat.frontend.base import FrontEnd
from asrfeat.frontend.frames import Frames
from asrfeat.frontend.spool import concatenated
from asrfeat.hmm.low_rate import STRIDE
from asrfeat.kernels.values import Posteriors
from asrfeat.nets.bodies import Body

OUTPUTS_AT_ONCE = 1024


class Encoded(FrontEnd, kind="encoded"):
    """An utterance's first and last frames stand in for those beyond it.

    The body runs on the frames moved by each of `shifts`, and its outputs are averaged: training showed it all phases.
    """

    def __init__(self, body: Body, weights: Mapping[str, Tensor], shifts: Sequence[int] = (0,)) -> None:
        super().__init__()
        self.shifts = list(shifts)
        body.load_state_dict(weights, assign=True)
        self.body = body.requires_grad_(False).eval()

    @property
    def weights(self) -> dict[str, Tensor]:
        return dict(self.body.state_dict())

    @property
    def parameter_count(self) -> int:
        return sum(own.numel() for own in self.body.parameters())

    def forward(self, frames: Frames) -> Frames:
        lengths, reach = -(-frames.lengths // STRIDE), self.body.reach

        def parts() -> Iterator[Tensor]:
            yield self.body(frames.values.new_zeros(1, STRIDE + 2 * reach, frames.dim))[0, :0]
            for rows, outputs in zip(frames.split(), lengths.tolist(), strict=True):
                for first in range(0, outputs, OUTPUTS_AT_ONCE):
                    end = STRIDE * min(first + OUTPUTS_AT_ONCE, outputs) + reach
                    around = torch.arange(STRIDE * first - reach, end, device=rows.device)
                    around = (around + around.new_tensor(self.shifts)[:, None]).clamp(0, len(rows) - 1)
                    yield self.body(rows[around]).mean(0)

        return replace(frames, values=concatenated(parts()), lengths=lengths, rate=frames.rate / STRIDE)


class Projection(Emission, kind="lfmmi"):
    """A linear layer, whose outputs are log-likelihoods as they stand. EM leaves it alone.

    MMI weighs whole paths, so a pdf that no path could take at a frame is free to score above the right one.
    """

    def __init__(self, weight: Float[Tensor, "pdfs width"], bias: Float[Tensor, " pdfs"], slack: float = 0.0) -> None:
        super().__init__()
        if weight.ndim != 2 or bias.shape != weight.shape[:1]:
            raise InputError("an output layer needs a row of weights and a bias for each pdf")
        self.weight, self.bias, self.slack = weight, bias, slack

    @property
    def pdfs(self) -> int:
        return len(self.bias)

    @property
    def parameter_count(self) -> int:
        return self.weight.numel() + self.bias.numel()

    @property
    def has_hidden_choices(self) -> bool:
        return False

    def forward(self, features: Float[Tensor, "frames width"]) -> Float[Tensor, "frames pdfs"]:
        if features.shape[1] != self.weight.shape[1]:
            raise InputError(f"the output layer needs frames of {self.weight.shape[1]} values, not {features.shape[1]}")
        return linear(features, self.weight, self.bias)

    def accumulate(self, features: Float[Tensor, "frames width"], posteriors: Posteriors) -> Statistics:
        return {"count": posteriors.weight.double().sum()}

    def updated(self, statistics: Statistics) -> Self:
        return self

    def select(self, pdfs: Sequence[int]) -> Self:
        return self.replace(weight=self.weight[list(pdfs)], bias=self.bias[list(pdfs)])
