"""Viterbi search in time and in frequency at once, for a system whose emission is an HMM2."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
import torch
from jaxtyping import Int
from torch import Tensor

from asrfeat.acoustic.batches import each_utterance
from asrfeat.acoustic.scorer import Scorer
from asrfeat.emissions.hmm2 import Hmm2
from asrfeat.errors import InputError
from asrfeat.frontend.frames import Frames
from asrfeat.hmm.model import AcousticModel
from asrfeat.search.decoder import Decoder
from asrfeat.search.hypothesis import Hypothesis
from asrfeat.search.options import SearchOptions


class Recogniser(Protocol):
    """A `System`, as far as its search goes."""

    model: AcousticModel
    search: SearchOptions

    @property
    def decoder(self) -> Decoder: ...


class TwoLevel(NamedTuple):
    hypotheses: Sequence[Hypothesis | None]  # words and the temporal segmentation; None where there is no path
    bands: Int[Tensor, "frames subvectors"]  # the frequency state of each subvector


def frequency_hmms(source: Recogniser | Hmm2) -> Hmm2:
    """The emission, set to score by the best frequency path."""
    emission = source if isinstance(source, Scorer) else source.model.emission
    if not isinstance(emission, Hmm2):
        raise InputError(f"a frequency segmentation needs an HMM2, not a {emission.kind}")
    return emission.replace(viterbi=True)


def decode_two_level(source: Recogniser | Hmm2, frames: Frames) -> TwoLevel:
    """The best path at both levels. A bare `Hmm2` has no temporal level, and so gives no hypotheses."""
    emission = frequency_hmms(source)
    if isinstance(source, Hmm2):
        return segment_frequency(emission, frames, [None] * len(frames))
    model = source.model.replace(emission=emission)
    hypotheses = each_utterance(model, frames, lambda _, scores: source.decoder.decode(scores, source.search, "states"))
    return segment_frequency(emission, frames, hypotheses)


@torch.no_grad()
def segment_frequency(emission: Hmm2, frames: Frames, hypotheses: Sequence[Hypothesis | None]) -> TwoLevel:
    """Trace each frame's frequency path in its temporal state. With no temporal path, a frame takes its best pdf.

    The search keeps no frequency back-pointers: one more pass through one pdf a frame is far cheaper.
    """
    found = [hypothesis if hypothesis and hypothesis.found else None for hypothesis in hypotheses]
    pdfs = [frames.index(np.zeros(0, np.int64))]
    for hypothesis, rows in zip(found, frames.split(), strict=True):
        if hypothesis:
            pdfs.append(frames.index(hypothesis.pdfs))
        else:
            pdfs.append(emission(rows).argmax(1) if emission.pdfs > 1 else pdfs[0].new_zeros(len(rows)))
    return TwoLevel(found, emission.segment(frames.values, torch.cat(pdfs)))
