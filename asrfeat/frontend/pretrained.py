"""A layer of a pretrained encoder of the wav2vec 2.0 family, through the `ssl` extra."""

import math
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from asrfeat.errors import InputError
from asrfeat.frontend.base import FrontEnd
from asrfeat.frontend.frames import Frames
from asrfeat.frontend.level import Level
from asrfeat.frontend.resample import resample
from asrfeat.parts.fingerprint import fingerprint

ENCODER_RATE = 16000
LONGEST = 30 * ENCODER_RATE  # samples encoded together, as attention grows with the square of the length
SHORTEST = ENCODER_RATE // 10  # less is padded with zeros


class Pretrained(FrontEnd, kind="pretrained"):
    """The output of `layer`, with 0 for the input of the first, repeated onto frames of `window` and `shift`.

    `model` is a name on Hugging Face or a folder. A saved system holds that name, and not the weights.
    """

    def __init__(self, model: str, layer: int, window: float = 0.025, shift: float = 0.01) -> None:
        super().__init__()
        self.model, self.layer, self.window, self.shift = model, layer, window, shift

    def outside(self) -> Any:
        """A folder's files, or the revision of a model from the hub."""
        if Path(self.model).is_dir():
            return _files(self.model)
        with suppress(ImportError, ValueError):
            from huggingface_hub import try_to_load_from_cache

            if isinstance(config := try_to_load_from_cache(self.model, "config.json"), str):
                return Path(config).parent.name
        return None

    @torch.no_grad()
    def forward(self, frames: Frames) -> Frames:
        encoder, grid = (
            load_encoder(self.model, self.layer, frames.values.device),
            Level(self.window, self.shift)(frames),
        )
        step, parts = math.prod(encoder.config.conv_stride) / ENCODER_RATE, []
        for waveform, length in zip(frames.split(), grid.lengths, strict=True):
            samples = resample(waveform[:, 0], round(frames.rate), ENCODER_RATE)
            samples = (samples - samples.mean()) * (samples.var(correction=0) + 1e-7).rsqrt()
            pieces = [self._encoded(encoder, piece) for piece in samples.split(LONGEST)]
            rows = (np.arange(length) / grid.rate / step + 1e-6).astype(np.int64)
            states = torch.cat(pieces)
            parts.append(states[frames.index(rows.clip(max=len(states) - 1))])
        return grid.with_values(torch.cat(parts))

    def _encoded(self, encoder: Any, samples: Float[Tensor, " samples"]) -> Float[Tensor, "steps width"]:
        """Half a window of zeros goes after the samples, so that whole pieces give whole numbers of steps."""
        stride = math.prod(encoder.config.conv_stride)
        padded = torch.nn.functional.pad(samples, (0, max(stride // 2, SHORTEST - len(samples))))
        return encoder(padded[None], output_hidden_states=True).hidden_states[self.layer][0]


def load_encoder(model: str, layer: int, device: torch.device) -> Any:
    """Only safetensors weights and the library's own classes are loaded, and no layer that is not needed."""
    return _encoder(model, layer, device, fingerprint(_files(model)))


def _files(model: str) -> dict[str, Path]:
    return {file.name: file for kind in ("json", "safetensors") for file in sorted(Path(model).glob(f"*.{kind}"))}


@lru_cache(maxsize=1)
def _encoder(model: str, layer: int, device: torch.device, _contents: str) -> Any:
    try:
        import transformers
    except ImportError:
        raise InputError("a pretrained encoder needs the ssl extra: pip install '.[ssl]' in a clone") from None
    transformers.logging.set_verbosity_error()  # it would list the unused weights of the recogniser's head
    transformers.logging.disable_progress_bar()
    try:
        encoder = transformers.AutoModel.from_pretrained(model, use_safetensors=True, trust_remote_code=False)
    except (OSError, ValueError) as error:
        raise InputError(f"{model}: cannot be loaded as a pretrained encoder ({error})") from error
    if not hasattr(encoder.config, "conv_stride"):
        raise InputError(f"{model}: is a {encoder.config.model_type}, and not an encoder of waveforms like wav2vec2")
    if not 0 <= layer <= len(encoder.encoder.layers):
        raise InputError(f"{model}: has the layers 0 to {len(encoder.encoder.layers)}, and no layer {layer}")
    # Some encoders normalise the output of their last layer, so for them the next one stays.
    del encoder.encoder.layers[max(1, layer + getattr(encoder.config, "do_stable_layer_norm", True)) :]
    return encoder.to(device).eval()
