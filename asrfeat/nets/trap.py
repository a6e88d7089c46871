"""Posteriors from the temporal pattern of each band: TRAP has a network a band, and UTRAP one for them all."""

from dataclasses import replace
from typing import Literal, NamedTuple

import torch
from jaxtyping import Float, Int
from torch import Tensor

from asrfeat.frontend.base import FrontEnd
from asrfeat.frontend.frames import Frames
from asrfeat.frontend.labels import Labels
from asrfeat.frontend.patterns import Trajectories, windowed_dct
from asrfeat.nets.datasets import Dataset
from asrfeat.nets.mlp import Mlp
from asrfeat.nets.optimisers import OptimiserSettings
from asrfeat.nets.trainer import train_network

Order = Literal["sequential", "shuffled"]
SCALING_ROWS = 1000


class Trap(FrontEnd, kind="trap"):
    """From log band energies, [frames, bands], to the log posteriors of every band, [frames, bands * classes].

    Args:
        basis: [context, terms], which projects a band's pattern over `context` frames onto its windowed DCT terms.
        network: From those terms to a logit for each class. It is a bank of one network a band, or one for all bands.
    """

    def __init__(self, basis: Float[Tensor, "context terms"], network: Mlp) -> None:
        super().__init__()
        self.basis, self.network = basis, network

    def forward(self, frames: Frames) -> Frames:
        trajectories = Trajectories(frames, len(self.basis))
        rows = torch.arange(len(frames.values), device=frames.values.device)
        values = frames.values.new_empty(len(rows), frames.dim, self.network.output_bias.shape[-1])
        for block in trajectories.blocks(len(rows)):
            outputs = self.network(trajectories.patterns(self.basis, rows[block]))
            values[block] = outputs.mT.log_softmax(1).permute(2, 0, 1)  # faster than along a short last axis
        return frames.with_values(values.flatten(1))


class BandTargets(NamedTuple):
    """What the band networks learn from.

    Attributes:
        trajectories: The temporal pattern of each band around each frame.
        phones: The frames that are labelled, and their phones.
        classes: [bands, phones], the class that each phone stands for in each band.
    """

    trajectories: Trajectories
    phones: Labels
    classes: Int[Tensor, "bands phones"]

    def side_by_side(self, basis: Tensor) -> Dataset:
        """An example is a frame with all its bands."""

        def batch(index: Tensor) -> tuple[Tensor, Tensor]:
            patterns = self.trajectories.patterns(basis, self.phones.rows[index])
            return patterns, self.classes[:, self.phones.classes[index]]

        return Dataset(len(self.phones.rows), batch)

    def one_by_one(self, basis: Tensor, bands: range) -> Dataset:
        """An example is a frame of one of the bands."""

        def batch(index: Tensor) -> tuple[Tensor, Tensor]:
            frame = index // len(bands)
            band = bands.start + index % len(bands)
            patterns = self.trajectories.patterns(basis, self.phones.rows[frame], band)
            return patterns, self.classes[band, self.phones.classes[frame]]

        return Dataset(len(self.phones.rows) * len(bands), batch)


def cross_entropy(outputs: Float[Tensor, "*batch classes"], targets: Int[Tensor, "*batch"]) -> Float[Tensor, ""]:
    return torch.nn.functional.cross_entropy(outputs.flatten(0, -2).T[None], targets.flatten()[None])


def untrained_trap(train: BandTargets, terms: int, hidden: int, classes: int, universal: bool, seed: int = 0) -> Trap:
    """The basis is scaled so that every DCT term has unit power on the training data, which speeds learning."""
    trajectories, rows = train.trajectories, train.phones.rows
    basis = windowed_dct(trajectories.context, terms).to(rows.device)
    sample = trajectories.patterns(basis, rows[:: max(1, len(rows) // SCALING_ROWS)])
    network = Mlp.random(terms, hidden, classes, seed, bank=None if universal else trajectories.bands)
    return Trap(basis / sample.square().mean((0, 1)).sqrt().clamp(min=1e-3), network.to(rows.device))


def train_trap(trap: Trap, train: BandTargets, dev: BandTargets, settings: OptimiserSettings, seed: int = 0) -> Trap:
    """Train every band's own network, all at once. The sizes in `settings` count patterns, as they do for UTRAP."""
    bands = train.trajectories.bands
    settings = replace(_epoch_share(settings, bands), batch_size=max(1, settings.batch_size // bands))
    data = train.side_by_side(trap.basis), dev.side_by_side(trap.basis)
    return trap.replace(network=train_network(trap.network, cross_entropy, *data, settings, seed).network)


def train_utrap(
    utrap: Trap, train: BandTargets, dev: BandTargets, settings: OptimiserSettings, order: Order, seed: int = 0
) -> Trap:
    """The one network, on all bands shuffled together, or on each band in turn from the lowest."""
    count, network = train.trajectories.bands, utrap.network
    stages = [range(count)] if order == "shuffled" else [range(band, band + 1) for band in range(count)]
    for bands in stages:
        data = train.one_by_one(utrap.basis, bands), dev.one_by_one(utrap.basis, bands)
        network = train_network(
            network, cross_entropy, *data, _epoch_share(settings, len(stages)), seed + bands[0]
        ).network
    return utrap.replace(network=network)


def _epoch_share(settings: OptimiserSettings, parts: int) -> OptimiserSettings:
    """The settings for one of that many equal parts of an epoch."""
    return replace(settings, epoch_size=settings.epoch_size and max(1, settings.epoch_size // parts))
