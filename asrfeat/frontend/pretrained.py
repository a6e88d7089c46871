"""A layer of a pretrained encoder of the wav2vec 2.0 family, through the `ssl` extra."""

import math
from functools import lru_cache
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from jaxtyping import Float
from safetensors import SafetensorError
from torch import Tensor

from asrfeat.errors import InputError
from asrfeat.frontend.base import FrontEnd
from asrfeat.frontend.checkpoints import NO_EXTRA, Checkpoint, find_checkpoint, takes_normalised_audio
from asrfeat.frontend.frames import Frames
from asrfeat.frontend.level import Level
from asrfeat.frontend.resample import resample

ENCODER_RATE = 16000
LONGEST = 30 * ENCODER_RATE  # samples encoded together, as attention grows with the square of the length
SHORTEST = ENCODER_RATE // 10  # less is padded with zeros
UNUSED_WEIGHTS = ("masked_spec_embed",)  # only training needs it, and many checkpoints lack it


class LoadedEncoder(NamedTuple):
    network: Any
    layer: int
    stride: int  # samples in each step of that layer

    def states(self, samples: Float[Tensor, " samples"]) -> Float[Tensor, "steps width"]:
        """Half a step of zeros goes after the samples, so that whole pieces give whole numbers of steps."""
        padded = torch.nn.functional.pad(samples, (0, max(self.stride // 2, SHORTEST - len(samples))))
        return self.network(padded[None], output_hidden_states=True).hidden_states[self.layer][0]


class Pretrained(FrontEnd, kind="pretrained"):
    """The output of `layer`, with 0 for the input of the first.

    Args:
        model: a name on Hugging Face, or a folder. A saved system holds that name, and not the weights.
        window: in seconds, of the frames that `shift` asks for.
        shift: in seconds. The encoder's own frames are repeated onto frames so far apart. None keeps its own.
        revision: the commit of a model from the hub. None is the main branch, as it is then.
        digest: of the weights that the system was trained with. Any others are refused. None takes any.
        normalise: whether the waveform gets zero mean and unit variance. None follows the checkpoint.
    """

    def __init__(
        self,
        model: str,
        layer: int,
        window: float = 0.025,
        shift: float | None = 0.01,
        revision: str | None = None,
        digest: str | None = None,
        normalise: bool | None = None,
    ) -> None:
        super().__init__()
        self.model, self.layer, self.window, self.shift = model, layer, window, shift
        self.revision, self.digest, self.normalise = revision, digest, normalise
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

    @torch.no_grad()
    def forward(self, frames: Frames) -> Frames:
        encoder = _encoder(self.model, self.checkpoint(), self.layer, frames.values.device)
        normalises = self._normalises()
        parts = []
        for waveform in frames.split():
            samples = resample(waveform[:, 0], round(frames.rate), ENCODER_RATE)
            if normalises:
                samples = (samples - samples.mean()) * (samples.var(correction=0) + 1e-7).rsqrt()
            parts.append(torch.cat([encoder.states(piece) for piece in samples.split(LONGEST)]))
        states = Frames.of(parts, ENCODER_RATE / encoder.stride, frames.speakers)
        if self.shift is None:
            return states
        grid = Level(self.window, self.shift)(frames)
        rows = [(np.arange(length) / grid.rate * states.rate + 1e-6).astype(np.int64) for length in grid.lengths]
        held = (part[frames.index(row.clip(max=len(part) - 1))] for part, row in zip(parts, rows, strict=True))
        return grid.with_values(torch.cat(list(held)))


def load_encoder(model: str, layer: int, device: torch.device) -> LoadedEncoder:
    """Only safetensors weights and the library's own classes are loaded, and no layer that is not needed."""
    return _encoder(model, find_checkpoint(model), layer, device)


@lru_cache(maxsize=1)
def _encoder(model: str, checkpoint: Checkpoint, layer: int, device: torch.device) -> LoadedEncoder:
    network, missing = _network(model, checkpoint)
    config = network.config
    if not hasattr(config, "conv_stride"):
        raise InputError(f"{model}: is a {config.model_type}, and not an encoder of waveforms like wav2vec2")
    if not 0 <= layer <= config.num_hidden_layers:
        raise InputError(f"{model}: has the layers 0 to {config.num_hidden_layers}, and no layer {layer}")
    if lacking := sorted(name for name in missing if not name.endswith(UNUSED_WEIGHTS)):
        raise InputError(f"{model}: lacks {len(lacking)} of its weights, such as {lacking[0]}, which would be random")
    # Some encoders normalise the output of their last layer, so for them the next one stays.
    needed = max(1, layer + getattr(config, "do_stable_layer_norm", True))
    del getattr(network.encoder, "layers", [])[needed:]
    stride = math.prod(config.conv_stride) * getattr(config, "squeeze_factor", 1)  # SEW's layers see pooled steps
    return LoadedEncoder(network.float().to(device).eval(), layer, stride)


def _network(model: str, checkpoint: Checkpoint) -> tuple[Any, list[str]]:
    """With the names of the weights that the checkpoint lacks."""
    try:
        import transformers
    except ImportError:
        raise InputError(NO_EXTRA) from None
    transformers.logging.set_verbosity_error()  # it would list the unused weights of the recogniser's head
    transformers.logging.disable_progress_bar()
    options = {"use_safetensors": True, "trust_remote_code": False, "local_files_only": True}
    try:
        network, loading = transformers.AutoModel.from_pretrained(
            checkpoint.folder, output_loading_info=True, **options
        )
    except (OSError, ValueError, RuntimeError, SafetensorError) as error:
        raise InputError(f"{model}: cannot be loaded as a pretrained encoder ({error})") from error
    return network, list(loading["missing_keys"])
