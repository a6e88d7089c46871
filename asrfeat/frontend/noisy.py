"""Reading audio as it would sound in noise."""

import torch
from jaxtyping import Float
from torch import Tensor

from asrfeat.corpus.noise import Condition
from asrfeat.corpus.records import Utterance
from asrfeat.frontend.speech import Reader, read_waveform


def noisy_reader(condition: Condition) -> Reader:
    """A reader for `extract` that puts every utterance in the condition."""

    def read(utterance: Utterance, sample_rate: int) -> Float[Tensor, " samples"]:
        clean = read_waveform(utterance, sample_rate).numpy()
        return torch.from_numpy(condition.apply(clean, sample_rate, utterance.id))

    return read
