"""A network as an emission: its posterior of each pdf, over the pdf's prior (Bourlard and Morgan)."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Self

import numpy as np
import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor, nn
from torch.nn.functional import cross_entropy, layer_norm, linear

from asrfeat.emissions.base import Emission, Statistics
from asrfeat.errors import InputError
from asrfeat.frontend.frames import Frames
from asrfeat.frontend.normalise import SMALLEST_VARIANCE
from asrfeat.frontend.splice import Windows
from asrfeat.kernels.ragged import offsets, ranges
from asrfeat.kernels.values import Posteriors
from asrfeat.nets.trainer import Dataset, OptimiserSettings, train_network
from asrfeat.parts.part import Part

CHUNK = 32  # frames in a training example, and in a piece that is scored, without their context
CHUNKS_AT_ONCE = 64
UNLABELLED = -100  # what `cross_entropy` leaves out


class Tdnn(Part, kind="tdnn"):
    """Hidden layer `i` sees three frames of the one below, `steps[i]` apart. The last layer is linear."""

    def __init__(
        self, weights: Sequence[Tensor], biases: Sequence[Tensor], steps: Sequence[int], dropout: float = 0.0
    ) -> None:
        super().__init__()
        self.weights, self.biases = (
            nn.ParameterList(nn.Parameter(tensor, requires_grad=False) for tensor in own) for own in (weights, biases)
        )
        self.steps, self.dropout = tuple(steps), dropout
        self.eval()

    @staticmethod
    def random(inputs: int, hidden: int, outputs: int, steps: Sequence[int], dropout: float, seed: int) -> "Tdnn":
        generator, widths = torch.Generator().manual_seed(seed), [inputs, *[hidden] * len(steps)]
        shapes = [(above, 3 * below) for below, above in pairwise(widths)] + [(outputs, hidden)]
        weights = [torch.randn(shape, generator=generator) / math.sqrt(shape[1]) for shape in shapes]
        return Tdnn(weights, [torch.zeros(len(weight)) for weight in weights], steps, dropout)

    def forward(self, x: Float[Tensor, "batch frames+context dim"]) -> Float[Tensor, "batch frames outputs"]:
        for weight, bias, step in zip(self.weights, self.biases, self.steps, strict=False):
            taps = torch.cat([x[:, : -2 * step], x[:, step:-step], x[:, 2 * step :]], dim=2)
            x = layer_norm(linear(taps, weight, bias).relu_(), bias.shape)
            if self.training and self.dropout:  # one mask for all of an example's frames
                x = x * nn.functional.dropout(torch.ones(len(x), 1, len(bias)), self.dropout).to(x.device)
        return linear(x, self.weights[-1], self.biases[-1])


class Hybrid(Emission, kind="hybrid"):
    """Pdf `p` is the network's output `outputs[p]`. EM re-estimates only the priors.

    `scale` stretches the scores to about the range of a GMM's, so that the same beams and penalties serve.
    """

    def __init__(
        self,
        network: Tdnn,
        mean: Float[Tensor, " dim"],
        deviation: Float[Tensor, " dim"],
        outputs: Int[Tensor, " pdfs"],
        priors: Float[Tensor, " outputs"],
        scale: float,
    ) -> None:
        super().__init__()
        if priors.shape != network.biases[-1].shape or not ((outputs >= 0) & (outputs < len(priors))).all():
            raise InputError("a hybrid needs a prior for each output of its network, and an output for each pdf")
        self.network, self.mean, self.deviation = network, mean, deviation
        self.outputs, self.priors, self.scale = outputs, priors, scale

    @property
    def pdfs(self) -> int:
        return len(self.outputs)

    @property
    def parameter_count(self) -> int:
        return sum(parameter.numel() for parameter in self.network.parameters()) + len(self.priors)

    @property
    def has_hidden_choices(self) -> bool:
        return False

    def forward(self, features: Float[Tensor, "frames dim"]) -> Float[Tensor, "frames pdfs"]:
        """The frames are taken as one utterance."""
        return self.table(Frames.of([features]))

    def table(self, frames: Frames) -> Float[Tensor, "frames pdfs"]:
        if frames.dim != len(self.mean):
            raise InputError(f"the network needs frames of {len(self.mean)} values, not {frames.dim}")
        windows, table, done = self.windows(frames), frames.values.new_empty(len(frames.values), self.pdfs), 0
        for starts in _chunk_starts(frames).split(CHUNKS_AT_ONCE):
            logs = self.network(self.standardised(windows[starts]))[_inside(windows, starts)].log_softmax(1)
            table[done : done + len(logs)] = self.scale * (logs - self.priors.log()).index_select(1, self.outputs)
            done += len(logs)
        return table

    def windows(self, frames: Frames) -> Windows:
        reach = sum(self.network.steps)
        return Windows(frames, torch.arange(-reach, CHUNK + reach, device=self.mean.device))

    def standardised(self, values: Float[Tensor, "*rows dim"]) -> Float[Tensor, "*rows dim"]:
        return (values - self.mean) / self.deviation

    def accumulate(self, features: Float[Tensor, "frames dim"], posteriors: Posteriors) -> Statistics:
        zeros = torch.zeros_like(self.priors, dtype=torch.float64)
        return {"count": zeros.index_add_(0, self.outputs[posteriors.pdf], posteriors.weight.double())}

    def updated(self, statistics: Statistics) -> Self:
        count = statistics["count"] + 0.1 * statistics["count"].mean() + 1e-10  # a rare pdf is not to be favoured much
        return self.replace(priors=(count / count.sum()).to(self.priors.dtype))

    def select(self, pdfs: Sequence[int]) -> Self:
        """The copies share an output, and so do not train apart."""
        return self.replace(outputs=self.outputs[list(pdfs)])


def train_hybrid(
    network: Tdnn,
    train: tuple[Frames, Posteriors],
    dev: tuple[Frames, Posteriors],
    descent: OptimiserSettings,
    scale: float,
    seed: int = 0,
) -> Hybrid:
    """By cross-entropy against alignments. The sizes in `descent` count chunks, and an epoch is one pass by default."""
    variance, mean = torch.var_mean(train[0].values, dim=0, correction=0)
    pdfs = torch.arange(len(network.biases[-1]), device=mean.device)
    start = Hybrid(
        network, mean, variance.clamp(min=SMALLEST_VARIANCE).sqrt(), pdfs, torch.ones_like(pdfs).float(), scale
    )

    def dataset(frames: Frames, alignment: Posteriors, every: int) -> Dataset:
        labels = pdfs.new_full((len(frames.values) + CHUNK,), UNLABELLED).index_put_((alignment.frame,), alignment.pdf)
        windows, starts = start.windows(frames), _chunk_starts(frames, every)
        starts = starts[labels[starts] != UNLABELLED]

        def batch(index: Int[Tensor, " batch"]) -> tuple[Tensor, Tensor]:
            targets = labels.unfold(0, CHUNK, 1)[starts[index]].where(_inside(windows, starts[index]), UNLABELLED)
            return start.standardised(windows[starts[index]]), targets

        return Dataset(len(starts), batch)

    # Chunks overlap, and each epoch draws a quarter of them, so a frame meets different companions.
    examples = dataset(*train, CHUNK // 4)
    descent = replace(descent, epoch_size=descent.epoch_size or max(1, examples.size // 4))
    trained = start.replace(
        network=train_network(network, _loss, examples, dataset(*dev, CHUNK), descent, seed).network
    )
    return trained.updated(trained.accumulate(train[0].values, train[1])).eval()


def _loss(outputs: Float[Tensor, "batch frames pdfs"], targets: Int[Tensor, "batch frames"]) -> Float[Tensor, ""]:
    return cross_entropy(outputs.flatten(0, 1), targets.flatten(), reduction="sum") / targets.numel()


def _chunk_starts(frames: Frames, every: int = CHUNK) -> Int[Tensor, " chunks"]:
    counts = -(-frames.lengths // every)
    return frames.index(np.repeat(offsets(frames.lengths)[:-1], counts) + every * ranges(0 * counts, counts))


def _inside(windows: Windows, starts: Int[Tensor, " chunks"]) -> Bool[Tensor, "chunks frames"]:
    """Which frames of each chunk come before the end of its utterance."""
    return starts[:, None] + torch.arange(CHUNK, device=starts.device) <= windows.last[starts, None]
