"""Pretrained encoders of speech, through the `ssl` extra: Whisper's, and those of the wav2vec 2.0 family."""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import torch
from jaxtyping import Float
from safetensors import SafetensorError
from torch import Tensor, nn
from torch.nn.functional import pad
from torchaudio.functional import melscale_fbanks

from asrfeat.errors import InputError
from asrfeat.frontend.checkpoints import LOCAL_ONLY, TRAINING_ONLY, Checkpoint, import_transformers
from asrfeat.frontend.windows import overlapping_windows

ENCODER_RATE = 16000
LONGEST = 30 * ENCODER_RATE  # samples encoded together, as attention grows with the square of the length
SHORTEST = ENCODER_RATE // 10  # less is padded with zeros
WHISPER_WINDOW, WHISPER_SHIFT = 400, 160  # samples, of its spectra
WHISPER_RANGE = 8.0  # powers of ten under the greatest, at which its spectra are floored
Waveforms = Float[Tensor, "batch samples"]
States = Float[Tensor, "batch steps layers*width"]


class Encoder:
    """A frozen network from waveforms at ENCODER_RATE to the states of its layers. Layer 0 is the input of the first.

    Attributes:
        network: the module of transformers.
        depth: the number of its layers.
        width: of a layer's state.
        stride: the samples in a step.
        longest: the steps that it takes at once.
    """

    def __init__(self, network: Any, stride: int) -> None:
        self.network = network
        self.stride = stride
        self.depth: int = network.config.num_hidden_layers
        self.width: int = network.config.hidden_size
        self.longest = LONGEST // stride

    def states(
        self, samples: Waveforms, layers: Sequence[int], overlap: float, trained: Mapping[str, Tensor] | None = None
    ) -> States:
        """The layers side by side. Step i stands for the samples from `i * stride` on.

        Args:
            overlap: the seconds that each window of long audio sees beyond the part that is kept of it.
            trained: parameters that take the place of the network's own.
        """
        steps = max(1, math.ceil(samples.shape[1] / self.stride))
        margin = min(round(overlap * ENCODER_RATE / self.stride), self.longest // 4)
        parts = []
        for first, stop, kept in overlapping_windows(steps, self.longest, margin):
            inputs = self._inputs(samples[:, first * self.stride : stop * self.stride])
            result = torch.func.functional_call(
                self.network, dict(trained or {}), inputs, {"output_hidden_states": True}
            )
            parts.append(torch.cat([result.hidden_states[layer][:, kept] for layer in layers], dim=2))
        return torch.cat(parts, dim=1)

    def layer_parameters(self, layers: range) -> dict[str, Tensor]:
        """The parameters of these layers, which count from 1, by their names in the network."""
        wanted = {id(weight) for layer in layers for weight in self._layers()[layer - 1].parameters()}
        return {name: weight for name, weight in self.network.named_parameters() if id(weight) in wanted}

    def drop_layers_above(self, layer: int) -> None:
        """Some encoders normalise the output of their last layer, so for them the next one stays."""
        needed = max(1, layer + getattr(self.network.config, "do_stable_layer_norm", True))
        del self._layers()[needed:]

    def _layers(self) -> Any:
        return getattr(self.network.encoder, "layers", [])

    def _inputs(self, samples: Waveforms) -> Tensor:
        """Half a step of zeros goes after the samples, so that whole windows give whole numbers of steps."""
        return pad(samples, (0, max(self.stride // 2, SHORTEST - samples.shape[1])))


class WhisperEncoder(Encoder):
    """It takes audio at its true length, with its table of positions cut to fit, and not padded to 30 seconds."""

    def __init__(self, network: Any) -> None:
        super().__init__(network, 2 * WHISPER_SHIFT)
        network.layer_norm = nn.Identity()  # so that the last layer's state is like any other's
        self.positions = network.embed_positions.weight.detach()
        self.longest = len(self.positions)
        bins, bands = WHISPER_WINDOW // 2 + 1, network.config.num_mel_bins
        filters = melscale_fbanks(bins, 0, ENCODER_RATE / 2, bands, ENCODER_RATE, "slaney", "slaney")
        self.filters = filters.T.to(self.positions)

    def drop_layers_above(self, layer: int) -> None:
        del self._layers()[max(1, layer) :]

    def _layers(self) -> Any:
        return self.network.layers

    def _inputs(self, samples: Waveforms) -> Float[Tensor, "batch bands 2*steps"]:
        """Whisper centres a step on the start of its samples, so the audio is moved by half a step."""
        steps = max(1, math.ceil(samples.shape[1] / self.stride))
        self.network.config.max_source_positions = steps
        self.network.embed_positions = nn.Embedding.from_pretrained(self.positions[:steps])
        moved = pad(samples, (0, 2 * self.stride))[:, self.stride // 2 :]
        with torch.autocast(samples.device.type, enabled=False):
            window = torch.hann_window(WHISPER_WINDOW, device=samples.device)
            spectra = torch.stft(moved, WHISPER_WINDOW, WHISPER_SHIFT, window=window, return_complex=True)
            logs = (self.filters @ spectra[..., : 2 * steps].abs().square()).clamp(min=1e-10).log10()
        return (logs.maximum(logs.amax((1, 2), keepdim=True) - WHISPER_RANGE) + 4) / 4


@lru_cache(maxsize=1)
def load_encoder(model: str, checkpoint: Checkpoint, top_layer: int | None, device: torch.device) -> Encoder:
    """Only safetensors weights and the library's own classes are loaded. No layer above `top_layer` is kept."""
    network, missing = _network(model, checkpoint)
    config = network.config
    encoder: Encoder
    if config.model_type == "whisper":
        missing = [name for name in missing if name.startswith("encoder.")]
        encoder = WhisperEncoder(_frozen(network.encoder, device))
    elif hasattr(config, "conv_stride"):
        stride = math.prod(config.conv_stride) * getattr(config, "squeeze_factor", 1)  # SEW's layers see pooled steps
        encoder = Encoder(_frozen(network, device), stride)
    else:
        raise InputError(f"{model}: is a {config.model_type}, and neither Whisper nor an encoder like wav2vec2")
    if lacking := sorted(name for name in missing if not name.endswith(TRAINING_ONLY)):
        raise InputError(f"{model}: lacks {len(lacking)} of its weights, such as {lacking[0]}, which would be random")
    if top_layer is not None:
        if not 0 <= top_layer <= encoder.depth:
            raise InputError(f"{model}: has the layers 0 to {encoder.depth}, and no layer {top_layer}")
        encoder.drop_layers_above(top_layer)
    return encoder


def _frozen(network: nn.Module, device: torch.device) -> nn.Module:
    return network.float().to(device).requires_grad_(False).eval()


def _network(model: str, checkpoint: Checkpoint) -> tuple[Any, list[str]]:
    """With the names of the weights that the checkpoint lacks."""
    transformers = import_transformers()
    try:
        network, loading = transformers.AutoModel.from_pretrained(
            checkpoint.folder, use_safetensors=True, output_loading_info=True, **LOCAL_ONLY
        )
    except (OSError, ValueError, RuntimeError, SafetensorError) as error:
        raise InputError(f"{model}: cannot be loaded as a pretrained encoder ({error})") from error
    return network, list(loading["missing_keys"])
