"""The examples that an acoustic network learns from: chunks of speech, or whole utterances."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor

from asrfeat.hmm.low_rate import Chunks
from asrfeat.kernels.ragged import offsets, ranges
from asrfeat.kernels.uploads import uploaded
from asrfeat.nets.bodies import Body
from asrfeat.nets.criteria import Criterion, Supervised
from asrfeat.nets.datasets import Dataset
from asrfeat.parts.mapped import release

GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly between whole numbers


@dataclass(frozen=True)
class Chunking:
    """How training speech is cut and disturbed.

    Attributes:
        outputs: in a chunk, or None for whole utterances.
        masking: the share of a chunk's columns that are zeroed, and the most of its frames.
        tempo: each chunk is read up to this much faster or slower.
    """

    outputs: int | None
    masking: float = 0.0
    tempo: float = 0.0


@dataclass(frozen=True)
class _Examples:
    speech: Supervised
    body: Body
    criterion: Criterion
    chunking: Chunking

    def contents(self) -> Any:
        return self.speech, self.body, self.chunking

    def read(
        self,
        utterance: Int[np.ndarray, " batch"],
        start: Int[np.ndarray, " batch"],
        pace: Float[np.ndarray, " batch"],
        most_outputs: int | None,
    ) -> tuple[Tensor, Any]:
        """The inputs and targets, from frame `start` of each utterance. Its first and last frames pad it."""
        frames, stride, reach = self.speech.frames, self.body.stride, self.body.reach
        low = offsets(frames.lengths)[utterance]
        high = low + frames.lengths[utterance]
        first = low + start
        lengths = (((high - first) / pace + stride // 2) // stride).clip(max=most_outputs).astype(np.int64)
        outputs = most_outputs or max(int(lengths.max()), 1)

        places = first[:, None] + pace[:, None] * np.arange(-reach, stride * outputs + reach)
        places = places.clip(low[:, None], high[:, None] - 1)
        before, after = (
            frames.values.index_select(0, frames.index(rows.astype(np.int64).ravel())).unflatten(0, places.shape)
            for rows in (np.floor(places), np.ceil(places))
        )
        inputs = before.lerp_(
            after, uploaded(torch.as_tensor(places % 1, dtype=before.dtype), before.device)[..., None]
        )
        inputs = inputs.to(torch.promote_types(inputs.dtype, torch.float32))
        release()
        return inputs, self.criterion.targets(self.speech, Chunks(first, utterance, lengths, pace), outputs)


@dataclass(frozen=True)
class _Chunks(_Examples):
    utterance: Int[np.ndarray, " chunks"]
    start: Int[np.ndarray, " chunks"]

    def contents(self) -> Any:
        return super().contents(), self.utterance, self.start

    def __call__(self, rows: Int[Tensor, " batch"]) -> tuple[Tensor, Any]:
        numbers = rows.cpu().numpy()
        pace = 1 + self.chunking.tempo * (2 * (numbers * GOLDEN % 1) - 1)
        return self.read(self.utterance[numbers], self.start[numbers], pace, self.chunking.outputs)


class _Utterances(_Examples):
    def __call__(self, rows: Int[Tensor, " batch"]) -> tuple[Tensor, Any]:
        utterance = self.speech.supervision.utterances[rows.cpu().numpy()]
        pace = np.ones(len(utterance))
        if self.chunking.tempo:  # the batch's utterances go at one pace, so that their lengths stay alike
            pace += self.chunking.tempo * (2 * float(torch.rand(())) - 1)
        return self.read(utterance, 0 * utterance, pace, None)


def chunks(speech: Supervised, body: Body, criterion: Criterion, chunking: Chunking, spacing: int) -> Dataset:
    """One starts every `spacing` frames. Those that would overhang an end are moved in, so the ends are seen."""
    assert chunking.outputs
    usable = speech.supervision.utterances
    size = body.stride * chunking.outputs
    lengths = speech.frames.lengths[usable]
    counts = -(-lengths // spacing)
    starts = spacing * ranges(0 * counts, counts) - (size - spacing) // 2
    starts = starts.clip(0, np.repeat((lengths - size).clip(min=0), counts))
    examples = _Chunks(speech, body, criterion, chunking, np.repeat(usable, counts), starts)
    return Dataset(len(starts), examples, divided=speech.frames.divided, on_host=True)


def whole_utterances(speech: Supervised, body: Body, criterion: Criterion, chunking: Chunking) -> Dataset:
    """Their lengths are in seconds."""
    frames = speech.frames
    seconds = frames.lengths[speech.supervision.utterances] / frames.rate
    return Dataset(len(seconds), _Utterances(speech, body, criterion, chunking), seconds, frames.divided, on_host=True)
