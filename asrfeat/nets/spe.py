"""One network that detects binary phonetic features in each frame, each independently of the others."""

from typing import Any

import torch
from jaxtyping import Float, Int
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits

from asrfeat.frontend.base import FrontEnd
from asrfeat.frontend.frames import Frames
from asrfeat.frontend.labels import Labels
from asrfeat.frontend.splice import Windows
from asrfeat.language.spe import SpeTable
from asrfeat.nets.datasets import Dataset
from asrfeat.nets.mlp import Mlp
from asrfeat.nets.optimisers import OptimiserSettings
from asrfeat.nets.trainer import train_network

FRAMES_AT_ONCE = 4096
SMALLEST_DEVIATION = 1e-3


class SpeDetector(FrontEnd, kind="spe_detector"):
    """An activation from 0 to 1 for each phonetic feature, from the standardised frames around each frame.

    Args:
        network: From the spliced frames, [taps * dim], to a logit for each feature.
        offsets: [taps], the frames that are spliced, counted from the current one.
        mean: [dim], which is subtracted from each frame.
        scale: [dim], by which the frame is then multiplied.
    """

    def __init__(
        self, network: Mlp, offsets: Int[Tensor, " taps"], mean: Float[Tensor, " dim"], scale: Float[Tensor, " dim"]
    ) -> None:
        super().__init__()
        self.network, self.offsets, self.mean, self.scale = network, offsets, mean, scale

    def forward(self, frames: Frames) -> Frames:
        windows = self.windows(frames)
        blocks = torch.arange(len(frames.values), device=frames.values.device).split(FRAMES_AT_ONCE)
        logits = torch.cat([self.network(windows[rows].flatten(1)) for rows in blocks])
        return frames.with_values(logits.sigmoid())

    def windows(self, frames: Frames) -> Windows:
        return Windows(frames.with_values((frames.values - self.mean) * self.scale), self.offsets)


def train_detector(
    table: SpeTable,
    train: tuple[Frames, Labels],
    stop: tuple[Frames, Labels],
    offsets: list[int],
    hidden: int,
    settings: OptimiserSettings,
    dropout: float = 0.0,
    seed: int = 0,
) -> SpeDetector:
    """The labels are phones. The loss on `stop` steers and ends the training. `dropout` acts on the inputs."""
    values = train[0].values
    deviation, mean = torch.std_mean(values, dim=0, correction=0)
    network = Mlp.random(len(offsets) * values.shape[1], hidden, len(table.features), seed).to(values.device)
    scale = 1 / deviation.clamp(min=SMALLEST_DEVIATION)
    detector = SpeDetector(network, torch.tensor(offsets, device=values.device), mean, scale)

    def dataset(frames: Frames, labels: Labels) -> Dataset:
        windows = detector.windows(frames)
        targets = _targets(table, labels).to(values.dtype)
        return Dataset(len(targets), lambda rows: (windows[labels.rows[rows]].flatten(1), targets[rows]))

    with_dropout = _InputDropout(network, dropout)
    fitted = train_network(
        with_dropout, binary_cross_entropy_with_logits, dataset(*train), dataset(*stop), settings, seed
    )
    return detector.replace(network=fitted.network.network)


class _InputDropout(torch.nn.Module):
    """The mask is drawn from a generator that the trainer seeds, so a resumed run draws the same."""

    def __init__(self, network: Mlp, share: float) -> None:
        super().__init__()
        self.network, self.share = network, share

    def extra_repr(self) -> str:
        return f"share={self.share}"

    def forward(self, inputs: Float[Tensor, "batch inputs"]) -> Float[Tensor, "batch features"]:
        if self.training and self.share:
            inputs = inputs * (torch.rand(inputs.shape, device=inputs.device) >= self.share) / (1 - self.share)
        return self.network(inputs)


@torch.no_grad()
def score_detector(
    detector: SpeDetector, table: SpeTable, frames: Frames, labels: Labels, training: Labels
) -> dict[str, Any]:
    """Percentages of frames correct, and under "majority" those of guessing each feature's commoner training value."""
    targets = _targets(table, labels)

    def percentages(guesses: Tensor) -> dict[str, Any]:
        correct = guesses == targets
        per_feature = 100 * correct.double().mean(0)
        features = dict(zip(table.features, per_feature.tolist(), strict=True))
        all_correct = 100 * float(correct.all(1).double().mean())
        return {"average": float(per_feature.mean()), "all_correct": all_correct, "features": features}

    majority = percentages(_targets(table, training).double().mean(0) > 0.5)
    return percentages(detector(frames).values[labels.rows] > 0.5) | {"frames": len(targets), "majority": majority}


def _targets(table: SpeTable, labels: Labels) -> Tensor:
    return torch.as_tensor(table.vectors(labels.names), device=labels.classes.device)[labels.classes]
