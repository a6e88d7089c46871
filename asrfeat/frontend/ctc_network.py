"""A CTC model of transformers, as a front end whose features are its log probabilities."""

from typing import Any

import torch
from jaxtyping import Float
from safetensors import SafetensorError
from torch import Tensor

from asrfeat.errors import InputError
from asrfeat.frontend.base import FrontEnd
from asrfeat.frontend.checkpoints import (
    LOCAL_ONLY,
    PREPROCESSING,
    TRAINING_ONLY,
    fetch_files,
    find_checkpoint,
    import_transformers,
)
from asrfeat.frontend.frames import Frames
from asrfeat.frontend.windows import overlapping_windows
from asrfeat.runtime.progress import progress

PROCESSOR = "processor_config.json"
VOCABULARIES = "vocab.json", "tokenizer.json"
TOKENIZER_SETTINGS = "tokenizer_config.json", "special_tokens_map.json", "added_tokens.json"
WINDOW_SECONDS, OVERLAP_SECONDS = 24.0, 2.0
SHORTEST_SECONDS = 0.2  # less is padded with zeros
PROBE_SECONDS = 0.64  # a whole number of frames of any model, whose frames are counted to find their rate


class CtcNetwork(FrontEnd):
    """Long audio is taken in overlapping windows. Only safetensors weights and the library's own classes are loaded.

    Args:
        model: a name on Hugging Face, or a folder, with the model's tokenizer.
        device: where the network runs.

    Attributes:
        sample_rate: of the audio that it takes.
        stride: the samples from one frame to the next.
        tokens: the name of each column of its output.
        blank: the blank's column.
        delimiter: the token between words, if the tokenizer names one.
    """

    def __init__(self, model: str, device: torch.device) -> None:
        super().__init__()
        self.model, self.device = model, device
        network, self.extractor, tokenizer = _loaded(model)
        self.network = network.float().to(device).eval()
        self.sample_rate = int(self.extractor.sampling_rate)

        probe = round(PROBE_SECONDS * self.sample_rate)
        shorter, longer = (self._log_probabilities(torch.ones(size)) for size in (probe, 2 * probe))
        self.stride = round(probe / max(len(longer) - len(shorter), 1))

        names = {column: name for name, column in tokenizer.get_vocab().items()}
        columns = range(longer.shape[1])
        self.tokens = [names.get(column, "<unused>") for column in columns]
        blanks = [blank for blank in (tokenizer.pad_token_id, network.config.pad_token_id) if blank in columns]
        if not blanks:
            raise InputError(f"{model}: has no padding token, which a CTC model of transformers takes for its blank")
        self.blank: int = blanks[0]
        delimiter = str(getattr(tokenizer, "word_delimiter_token", None))
        self.delimiter = delimiter if delimiter in self.tokens else None

    @property
    def parameter_count(self) -> int:
        return sum(parameter.numel() for parameter in self.network.parameters())

    def forward(self, frames: Frames) -> Frames:
        tables = [self._in_windows(waveform[:, 0]) for waveform in frames.split()]
        return Frames.of(tables, self.sample_rate / self.stride, frames.speakers)

    def _in_windows(self, samples: Float[Tensor, " samples"]) -> Float[Tensor, "frames tokens"]:
        rate = self.sample_rate / self.stride
        steps = max(len(samples) // self.stride, 1)
        windows = list(overlapping_windows(steps, round(WINDOW_SECONDS * rate), round(OVERLAP_SECONDS * rate)))
        parts = []
        with progress("scoring", len(windows)) as advance:
            for first, stop, kept in windows:
                end = len(samples) if stop == steps else stop * self.stride
                parts.append(self._log_probabilities(samples[first * self.stride : end])[kept])
                advance(1)
        return torch.cat(parts)

    @torch.no_grad()
    def _log_probabilities(self, samples: Float[Tensor, " samples"]) -> Float[Tensor, "frames tokens"]:
        lacking = max(round(SHORTEST_SECONDS * self.sample_rate) - len(samples), 0)
        padded = torch.nn.functional.pad(samples, (0, lacking)).numpy(force=True)
        inputs = self.extractor(padded, sampling_rate=self.sample_rate, return_tensors="pt")
        log_probabilities: Tensor = self.network(**inputs.to(self.device)).logits[0].log_softmax(1)
        return log_probabilities


def _loaded(model: str) -> tuple[Any, Any, Any]:
    """The network, its feature extractor and its tokenizer."""
    transformers = import_transformers()
    checkpoint = find_checkpoint(model)
    fetch_files(model, checkpoint, [PREPROCESSING, PROCESSOR, *VOCABULARIES, *TOKENIZER_SETTINGS])
    folder = checkpoint.folder
    try:
        config = transformers.AutoConfig.from_pretrained(folder, **LOCAL_ONLY)
        if type(config) not in transformers.MODEL_FOR_CTC_MAPPING:
            raise InputError(f"is a {config.model_type}, which is not a CTC model")
        network, loading = transformers.AutoModelForCTC.from_pretrained(
            folder, use_safetensors=True, output_loading_info=True, **LOCAL_ONLY
        )
        if lacking := sorted(name for name in loading["missing_keys"] if not name.endswith(TRAINING_ONLY)):
            raise InputError(f"lacks {len(lacking)} weights, such as {lacking[0]}, so it was not trained with CTC")
        if not any((folder / name).is_file() for name in VOCABULARIES):
            raise InputError("has no vocab.json or tokenizer.json; save the model's processor in the same folder")
        # A tokenizer of phones would otherwise start a program that only encoding needs.
        tokenizer = transformers.AutoTokenizer.from_pretrained(folder, do_phonemize=False, **LOCAL_ONLY)
        if any((folder / name).is_file() for name in (PREPROCESSING, PROCESSOR)):
            return network, transformers.AutoFeatureExtractor.from_pretrained(folder, **LOCAL_ONLY), tokenizer
        if network.main_input_name != "input_values" or checkpoint.revision:  # a download may have failed
            raise InputError(f"has no {PREPROCESSING}; save the model's processor in the same folder")
        return network, transformers.Wav2Vec2FeatureExtractor(), tokenizer
    except InputError as error:
        raise InputError(f"{model}: {error}") from None
    except (OSError, ValueError, TypeError, KeyError, ImportError, RuntimeError, SafetensorError) as error:
        raise InputError(f"{model}: cannot be loaded as a CTC model ({error})") from error
