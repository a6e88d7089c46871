"""Layers of a pretrained encoder, as features."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor
from torch.nn.functional import layer_norm

from asrfeat.errors import InputError
from asrfeat.frontend.base import FrontEnd
from asrfeat.frontend.checkpoints import Checkpoint, find_checkpoint, takes_normalised_audio
from asrfeat.frontend.encoders import ENCODER_RATE, Encoder, States, Waveforms, load_encoder
from asrfeat.frontend.frames import Frames
from asrfeat.frontend.level import Level
from asrfeat.frontend.resample import resample

OVERLAP = 2.0  # seconds, for new systems


class Pretrained(FrontEnd, kind="pretrained"):
    """The output of `layer`, with 0 for the input of the first. Several layers stand side by side.

    Args:
        model: a name on Hugging Face, or a folder. A saved system holds that name, and not the weights.
        window: in seconds, of the frames that `shift` asks for.
        shift: in seconds. The encoder's own frames are repeated onto frames so far apart. None keeps its own.
        revision: the commit of a model from the hub. None is the main branch, as it is then.
        digest: of the weights that the system was trained with. Any others are refused. None takes any.
        normalise: whether the waveform gets zero mean and unit variance. None follows the checkpoint.
        overlap: audio of over 30 seconds is taken in windows, which see so many seconds more on either side.
    """

    costly = True

    def __init__(
        self,
        model: str,
        layer: int | Sequence[int],
        window: float = 0.025,
        shift: float | None = 0.01,
        revision: str | None = None,
        digest: str | None = None,
        normalise: bool | None = None,
        overlap: float = 0.0,
    ) -> None:
        super().__init__()
        self.model, self.layer, self.window, self.shift = model, layer, window, shift
        self.revision, self.digest, self.normalise = revision, digest, normalise
        self.overlap = overlap
        self.layers = [layer] if isinstance(layer, int) else list(layer)
        self._checkpoint: Checkpoint | None = None

    @classmethod
    def from_stored(cls, arguments: dict[str, Any]) -> Self:
        """A system that does not say was trained on normalised audio, whatever its checkpoint asks for."""
        return cls(**{"normalise": True, **arguments})

    def pinned(self) -> Self:
        """Tied to the checkpoint as it is now."""
        _, revision, digest = self.checkpoint()
        return self.replace(revision=revision, digest=digest, normalise=self._normalises())

    def checkpoint(self) -> Checkpoint:
        """It is looked for on first use, so that a saved system opens without it."""
        if self._checkpoint is None:
            found = find_checkpoint(self.model, self.revision)
            if self.digest not in (None, found.digest):
                raise InputError(
                    f"{self.model}: has changed since this system was trained on it; put the earlier one back, or "
                    "train the system again"
                )
            self._checkpoint = found
        return self._checkpoint

    def outside(self) -> Any:
        return self.checkpoint().digest, self._normalises()

    def _normalises(self) -> bool:
        if self.normalise is None:
            return takes_normalised_audio(self.model, self.checkpoint().revision)
        return self.normalise

    def loaded(self, device: torch.device) -> Encoder:
        return load_encoder(self.model, self.checkpoint(), max(self.layers), device)

    def states(self, samples: Waveforms, trained: Mapping[str, Tensor] | None = None) -> States:
        """From audio at ENCODER_RATE. See `Encoder.states`."""
        if self._normalises():
            variance, mean = torch.var_mean(samples, 1, correction=0, keepdim=True)
            samples = (samples - mean) * (variance + 1e-7).rsqrt()
        return self.loaded(samples.device).states(samples, self.layers, self.overlap, trained)

    @torch.no_grad()
    def forward(self, frames: Frames) -> Frames:
        waveforms = (resample(waveform[:, 0], round(frames.rate), ENCODER_RATE) for waveform in frames.split())
        parts = [self.states(samples[None])[0] for samples in waveforms]
        states = Frames.of(parts, ENCODER_RATE / self.loaded(frames.values.device).stride, frames.speakers)
        if self.shift is None:
            return states
        grid = Level(self.window, self.shift)(frames)
        rows = [(np.arange(length) / grid.rate * states.rate + 1e-6).astype(np.int64) for length in grid.lengths]
        held = (part[frames.index(row.clip(max=len(part) - 1))] for part, row in zip(parts, rows, strict=True))
        return grid.with_values(torch.cat(list(held)))


class Resampled(FrontEnd, kind="resampled"):
    """The waveform itself at a sample rate, for an encoder that is part of the acoustic model."""

    def __init__(self, rate: int) -> None:
        super().__init__()
        self.rate = rate

    def forward(self, frames: Frames) -> Frames:
        waveforms = [resample(waveform[:, 0], round(frames.rate), self.rate) for waveform in frames.split()]
        return Frames.of(waveforms, self.rate, frames.speakers)


class LayerNorms(FrontEnd, kind="layer_norms"):
    """Gives each frame of each layer zero mean and unit variance, since a few of an encoder's frames are very large.

    Args:
        layers: how many stand side by side.
        in_float16: whether the result is in float16, which halves its room on disk.
    """

    def __init__(self, layers: int = 1, in_float16: bool = False) -> None:
        super().__init__()
        self.layers, self.in_float16 = layers, in_float16

    def forward(self, frames: Frames) -> Frames:
        values = normalised_layers(frames.values, self.layers)
        return frames.with_values(values.half() if self.in_float16 else values)


def normalised_layers(
    states: Float[Tensor, "*steps layers*width"], layers: int
) -> Float[Tensor, "*steps layers*width"]:
    apart = states.unflatten(-1, (layers, -1))
    return layer_norm(apart, apart.shape[-1:]).flatten(-2)
