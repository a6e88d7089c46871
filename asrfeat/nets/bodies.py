"""Acoustic networks, without their output layers."""

from typing import Annotated

import torch
from annotated_types import Ge, Interval
from jaxtyping import Float
from torch import Tensor, nn
from torch.nn.functional import layer_norm

from asrfeat.errors import InputError
from asrfeat.frontend.patterns import SMALLEST_DEVIATION
from asrfeat.nets.masking import dropped_units
from asrfeat.nets.mlp import Mlp
from asrfeat.nets.spe import SpeDetector
from asrfeat.nets.trap import Trap
from asrfeat.parts.saved import Saved

Count = Annotated[int, Ge(1)]
Inputs = Float[Tensor, "batch stride*outputs+2*reach dim"]


class Body(Saved, nn.Module):
    """An ordinary torch module. Its constructor takes `inputs`, the width of a frame, and any settings.

    The weights are saved beside those.

    Attributes:
        stride: it gives one vector for every so many frames.
        reach: it needs so many more frames on either side.
        attends: whether an output also depends on frames beyond its reach, as with attention or recurrence. It is then
            trained on whole utterances.
    """

    stride = 3
    attends = False
    reach: int

    def forward(self, x: Inputs) -> Float[Tensor, "batch outputs width"]:
        raise NotImplementedError


class Tdnn(Body, kind="tdnnf"):
    """The factorised time-delay network of Povey and others, "Semi-orthogonal low-rank matrix factorization for deep
    neural networks".

    The first layer sees the frames of its output, and `steps[0]` more on either side. Each later layer sees a step back
    through its bottleneck and a step ahead out of it.

    Args:
        inputs: the width of a frame.
        hidden: the width of each layer.
        bottleneck: the width inside each later layer.
        layers: after the first.
        width: of the output.
        dropout: the share of each layer's units that training zeroes.
        steps: for the first layer in frames, and then for each later one in outputs. None makes them all 1.
        stride: frames for each output.
        bypass: the weight with which a later layer's input is added to its output.
    """

    def __init__(
        self,
        inputs: Count,
        hidden: Count,
        bottleneck: Count,
        layers: Annotated[int, Ge(0)],
        width: Count,
        dropout: Annotated[float, Interval(ge=0, lt=1)],
        steps: list[Count] | None = None,
        stride: Count = 3,
        bypass: float = 0.66,
    ) -> None:
        super().__init__()
        self.inputs, self.hidden, self.bottleneck, self.layers = inputs, hidden, bottleneck, layers
        self.width, self.dropout, self.stride, self.bypass = width, dropout, stride, bypass
        self.steps = list(steps or [1] * (1 + layers))
        if len(self.steps) != 1 + layers:
            raise InputError(f"a first layer and {layers} more need {1 + layers} steps, not {len(self.steps)}")
        self.reach = self.steps[0] + stride * sum(self.steps[1:])
        self.window = stride + 2 * self.steps[0]
        self.first = nn.Linear(self.window * inputs, hidden)
        self.last = nn.Linear(hidden, width, bias=False)
        self.down = nn.ModuleList(nn.Linear(hidden, 2 * bottleneck, bias=False) for _ in range(layers))
        self.up = nn.ModuleList(nn.Linear(2 * bottleneck, hidden) for _ in range(layers))

    def forward(self, x: Inputs) -> Float[Tensor, "batch outputs width"]:
        x = self._activated(self.first(x.unfold(1, self.window, self.stride).flatten(2)))
        for down, up, step in zip(self.down, self.up, self.steps[1:], strict=True):
            earlier, later = down(x).chunk(2, dim=2)
            narrow = earlier[:, :-step] + later[:, step:]
            wide = up(torch.cat([narrow[:, :-step], narrow[:, step:]], dim=2))
            x = self._activated(wide).add(x[:, step:-step], alpha=self.bypass)
        return layer_norm(self.last(x), [self.width])

    def _activated(self, x: Tensor) -> Tensor:
        x = layer_norm(x.relu(), [self.hidden])
        return dropped_units(x, self.dropout) if self.training else x


class Merged(Body, kind="utrap_body"):
    """UTRAP's band network and its merger, on log band energies."""

    def __init__(self, estimator: Trap, merger: Mlp) -> None:
        super().__init__()
        self.estimator, self.merger = estimator, merger
        self.reach = len(estimator.basis) // 2 - 1

    def forward(self, x: Inputs) -> Float[Tensor, "batch outputs phones"]:
        basis = self.estimator.basis
        windows = x.unfold(1, len(basis), self.stride).contiguous()
        patterns = (
            windows @ (basis - basis.mean(0)) / windows.std(3, correction=0, keepdim=True).clamp(min=SMALLEST_DEVIATION)
        )
        return self.merger(self.estimator.network(patterns).log_softmax(3).flatten(2))


class Detecting(Body, kind="spe_body"):
    """The SPE network, before its sigmoids."""

    def __init__(self, detector: SpeDetector) -> None:
        super().__init__()
        self.detector = detector
        self.reach = int(detector.offsets.abs().max())

    def forward(self, x: Inputs) -> Float[Tensor, "batch outputs features"]:
        detector = self.detector
        centres = torch.arange(self.reach + 1, x.shape[1] - self.reach, self.stride, device=x.device)
        standardised = (x - detector.mean) * detector.scale
        return detector.network(standardised[:, centres[:, None] + detector.offsets].flatten(2))
