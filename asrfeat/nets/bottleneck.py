"""A network's outputs as features."""

import torch

from asrfeat.frontend.base import FrontEnd
from asrfeat.frontend.frames import Frames
from asrfeat.nets.scorer import NetworkScorer


class Bottleneck(FrontEnd, kind="bottleneck"):
    """The outputs of a network that has one for every frame, followed by some columns of its input.

    Args:
        network: whose output layer gives the features.
        kept: the columns of the input.
    """

    def __init__(self, network: NetworkScorer, kept: list[int]) -> None:
        super().__init__()
        self.network, self.kept = network, kept

    def forward(self, frames: Frames) -> Frames:
        outputs = self.network(self.network.encode(frames).values)
        return frames.with_values(torch.cat([outputs, frames.values[:, self.kept]], dim=1))
