"""Bodies that stand on a pretrained encoder."""

from collections.abc import Sequence

import torch
from jaxtyping import Float
from torch import Tensor, nn
from torch.nn.functional import pad

from asrfeat.frontend.encoders import States
from asrfeat.frontend.pretrained import Pretrained, normalised_layers
from asrfeat.nets.bodies import Body, Inputs
from asrfeat.nets.masking import masked
from asrfeat.nets.optimisers import PretrainedWeights

MASKING_PERIOD = 75  # steps of the encoder, for each span that is masked
Outputs = Float[Tensor, "batch outputs width"]


class LayerMix(Body, kind="layer_mix"):
    """A learnt weighting of an encoder's layers, which come side by side, under another body.

    Args:
        layers: how many there are.
        width: of each.
        projected: the width that their weighted sum is reduced to.
        head: takes that projection.
        masking: of that sum, in training.
    """

    mean: Float[Tensor, "layers width"]
    scale: Float[Tensor, "layers width"]

    def __init__(self, layers: int, width: int, projected: int, head: Body, masking: float) -> None:
        super().__init__()
        self.layers, self.width, self.projected = layers, width, projected
        self.head, self.masking = head, masking
        self.inputs = layers * width
        self.stride, self.reach, self.attends = head.stride, head.reach, head.attends
        self.register_buffer("mean", torch.zeros(layers, width))
        self.register_buffer("scale", torch.ones(layers, width))
        self.log_weights = nn.Parameter(torch.zeros(layers))
        self.projection = nn.Linear(width, projected, bias=False)

    def standardise(self, mean: Float[Tensor, " layers*width"], deviation: Float[Tensor, " layers*width"]) -> None:
        self.mean = mean.view(self.layers, self.width)
        self.scale = 1 / deviation.view(self.layers, self.width)

    def forward(self, x: Inputs) -> Outputs:
        factors = self.log_weights.softmax(0)[:, None] * self.scale
        mixed = -(factors * self.mean).sum(0)
        for layer, factor in zip(x.split(self.width, dim=2), factors, strict=True):
            mixed = mixed.addcmul(layer, factor)
        if self.training and self.masking:
            mixed = masked(mixed, self.masking, MASKING_PERIOD)
        return self.head(self.projection(mixed))


class FineTuned(Body, kind="fine_tuned"):
    """A pretrained encoder of which some layers are trained, on the waveform. Only their weights are saved.

    Args:
        encoder: names the checkpoint, and the layers whose states go to `mix`.
        step: the samples in one of the encoder's steps.
        names: of the parameters that are trained.
        shapes: of those parameters.
        mix: the rest of the network.
    """

    attends = True
    reach = 0

    def __init__(
        self, encoder: Pretrained, step: int, names: Sequence[str], shapes: Sequence[Sequence[int]], mix: LayerMix
    ) -> None:
        super().__init__()
        self.encoder, self.step, self.mix = encoder, step, mix
        self.names = list(names)
        self.shapes = [list(shape) for shape in shapes]
        self.stride = step * mix.stride
        self.trained = PretrainedWeights(torch.zeros(shape) for shape in self.shapes)

    @staticmethod
    def of(encoder: Pretrained, layers: range, mix: LayerMix, device: torch.device) -> "FineTuned":
        """These layers start from the checkpoint's weights."""
        loaded = encoder.loaded(device)
        weights = loaded.layer_parameters(layers)
        body = FineTuned(encoder, loaded.stride, list(weights), [weight.shape for weight in weights.values()], mix)
        for parameter, weight in zip(body.trained, weights.values(), strict=True):
            parameter.data.copy_(weight)
        return body

    def forward(self, x: Float[Tensor, "batch samples 1"]) -> Outputs:
        states: States = self.encoder.states(x[..., 0], dict(zip(self.names, self.trained, strict=True)))
        states = normalised_layers(states, self.mix.layers)
        lacking = x.shape[1] // self.step - states.shape[1]
        return self.mix(pad(states.mT, (self.mix.reach, self.mix.reach + lacking), "replicate").mT)
