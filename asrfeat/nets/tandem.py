"""TANDEM features: the outputs of a phone classifier, taken before its softmax."""

import torch
from torch import Tensor
from torch.nn.functional import cross_entropy

from asrfeat.frontend.base import FrontEnd
from asrfeat.frontend.frames import Frames
from asrfeat.frontend.labels import Labels
from asrfeat.frontend.normalise import SMALLEST_VARIANCE
from asrfeat.nets.datasets import Dataset
from asrfeat.nets.mlp import Mlp
from asrfeat.nets.optimisers import OptimiserSettings
from asrfeat.nets.trainer import train_network

FRAMES_AT_ONCE = 4096


class Tandem(FrontEnd, kind="tandem"):
    """A phone classifier's logits as features.

    Args:
        network: From one frame, [dim], to a logit for each class.
    """

    def __init__(self, network: Mlp) -> None:
        super().__init__()
        self.network = network

    def forward(self, frames: Frames) -> Frames:
        return frames.with_values(torch.cat([self.network(block) for block in frames.values.split(FRAMES_AT_ONCE)]))


class Logits(FrontEnd, kind="logits"):
    """Undoes a sigmoid, as Gaussians fit probabilities badly."""

    def forward(self, frames: Frames) -> Frames:
        return frames.with_values(frames.values.logit(1e-6))


def train_tandem(
    train: tuple[Frames, Labels], dev: tuple[Frames, Labels], hidden: int, settings: OptimiserSettings, seed: int = 0
) -> Tandem:
    """The network learns from standardised inputs, and the standardisation is then folded into its first layer."""
    variance, mean = torch.var_mean(train[0].values, dim=0, correction=0)
    scale = torch.where(variance > SMALLEST_VARIANCE, variance.rsqrt(), 0)

    def dataset(frames: Frames, labels: Labels) -> Dataset:
        def batch(index: Tensor) -> tuple[Tensor, Tensor]:
            return (frames.values.index_select(0, labels.rows[index]) - mean) * scale, labels.classes[index]

        return Dataset(len(labels.rows), batch)

    network = Mlp.random(len(mean), hidden, len(train[1].names), seed).to(mean.device)
    network = train_network(network, cross_entropy, dataset(*train), dataset(*dev), settings, seed).network
    weight = scale[:, None] * network.hidden_weight
    return Tandem(network.replace(hidden_weight=weight, hidden_bias=network.hidden_bias - mean @ weight))
