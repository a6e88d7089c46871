"""The networks that lattice-free MMI can train, without their output layers."""

from typing import Annotated

import torch
from annotated_types import Ge, Interval
from jaxtyping import Float
from torch import Tensor, nn
from torch.nn.functional import dropout as dropped
from torch.nn.functional import layer_norm

from asrfeat.frontend.patterns import SMALLEST_DEVIATION
from asrfeat.hmm.low_rate import STRIDE
from asrfeat.nets.mlp import Mlp
from asrfeat.nets.spe import SpeDetector
from asrfeat.nets.trap import Trap
from asrfeat.parts.saved import Saved

Count = Annotated[int, Ge(1)]
Inputs = Float[Tensor, "batch 3*outputs+2*reach dim"]
BYPASS = 0.66


class Body(Saved, nn.Module):
    """An ordinary torch module that gives one vector for every three frames, and needs `reach` more on either side.

    Its constructor takes `inputs`, the width of a frame, and any settings. The weights are saved beside those.
    """

    reach: int

    def forward(self, x: Inputs) -> Float[Tensor, "batch outputs width"]:
        raise NotImplementedError


class FactorisedTdnn(Body, kind="tdnnf"):
    """Povey and others, "Semi-orthogonal low-rank matrix factorization for deep neural networks".

    The first layer sees five frames, and takes every third. Each later one sees a step back through its bottleneck and
    a step ahead out of it, and is bypassed.
    """

    def __init__(
        self,
        inputs: Count,
        hidden: Count,
        bottleneck: Count,
        layers: Annotated[int, Ge(0)],
        width: Count,
        dropout: Annotated[float, Interval(ge=0, lt=1)],
    ) -> None:
        super().__init__()
        self.inputs, self.hidden, self.bottleneck, self.layers = inputs, hidden, bottleneck, layers
        self.width, self.dropout, self.reach = width, dropout, 1 + STRIDE * layers
        self.first, self.last = nn.Linear(5 * inputs, hidden), nn.Linear(hidden, width, bias=False)
        self.down = nn.ModuleList(nn.Linear(hidden, 2 * bottleneck, bias=False) for _ in range(layers))
        self.up = nn.ModuleList(nn.Linear(2 * bottleneck, hidden) for _ in range(layers))

    def forward(self, x: Inputs) -> Float[Tensor, "batch outputs width"]:
        x = self._activated(self.first(x.unfold(1, 5, STRIDE).flatten(2)))
        for down, up in zip(self.down, self.up, strict=True):
            earlier, later = down(x).chunk(2, dim=2)
            narrow = earlier[:, :-1] + later[:, 1:]
            x = self._activated(up(torch.cat([narrow[:, :-1], narrow[:, 1:]], dim=2))).add(x[:, 1:-1], alpha=BYPASS)
        return layer_norm(self.last(x), [self.width])

    def _activated(self, x: Tensor) -> Tensor:
        x = layer_norm(x.relu(), [self.hidden])
        if self.training and self.dropout:  # one mask for all of an example's frames, drawn on the host
            x = x * dropped(torch.ones(len(x), 1, self.hidden), self.dropout).to(x.device)
        return x


class Merged(Body, kind="utrap_body"):
    """UTRAP's band network and its merger, on log band energies."""

    def __init__(self, estimator: Trap, merger: Mlp) -> None:
        super().__init__()
        self.estimator, self.merger, self.reach = estimator, merger, len(estimator.basis) // 2 - 1

    def forward(self, x: Inputs) -> Float[Tensor, "batch outputs phones"]:
        basis = self.estimator.basis
        windows = x.unfold(1, len(basis), STRIDE).contiguous()
        patterns = (
            windows @ (basis - basis.mean(0)) / windows.std(3, correction=0, keepdim=True).clamp(min=SMALLEST_DEVIATION)
        )
        return self.merger(self.estimator.network(patterns).log_softmax(3).flatten(2))


class Detecting(Body, kind="spe_body"):
    """The SPE network, before its sigmoids."""

    def __init__(self, detector: SpeDetector) -> None:
        super().__init__()
        self.detector, self.reach = detector, int(detector.offsets.abs().max())

    def forward(self, x: Inputs) -> Float[Tensor, "batch outputs features"]:
        own, centres = self.detector, torch.arange(self.reach + 1, x.shape[1] - self.reach, STRIDE, device=x.device)
        return own.network(((x - own.mean) * own.scale)[:, centres[:, None] + own.offsets].flatten(2))
