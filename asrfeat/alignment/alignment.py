"""What aligning one recording gives, in seconds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from jaxtyping import Float

from asrfeat.alignment.filler import UNKNOWN, UNTRANSCRIBED
from asrfeat.alignment.placing import PAUSE, Placed
from asrfeat.corpus.records import Interval
from asrfeat.frontend.cuts import Cuts
from asrfeat.frontend.frames import Frames
from asrfeat.kernels.ragged import runs
from asrfeat.search.hypothesis import Segment

EVEN_MISFIT, SOFTNESS = 0.20, 0.04  # a word's confidence is a half at this misfit, and falls along a logistic curve
DOUBTFUL = 0.5  # an utterance under this confidence
SHORTEST_MARK = 0.25  # seconds; a shorter sound between words is left as a gap
SPOKEN_NOISE = "spn"  # the phone of a word with no pronunciation


@dataclass(frozen=True)
class Alignment:
    words: list[Interval]
    numbers: list[int]  # of the words, in the text
    confidences: list[float | None]  # None for a word with no pronunciation
    phones: list[Interval]
    untranscribed: list[Interval]
    unsaid: list[Interval]  # each run of words as one label, over the gap where it would have stood
    confidence: float  # the mean of its words' by their letters, with 0 for one that was not said
    seconds: float  # where the last frame ends


def confidence_of(misfit: float) -> float | None:
    return None if math.isnan(misfit) else 1 / (1 + math.exp(min((misfit - EVEN_MISFIT) / SOFTNESS, 50)))


def overall_confidence(placed: Placed, text: Sequence[str]) -> float:
    """With no word that has a pronunciation, nothing speaks for the text."""
    own = dict.fromkeys(range(len(text)), 0.0) | {word.number: confidence_of(word.misfit) for word in placed.words}
    rated = [(len(text[number]), value) for number, value in own.items() if value is not None]
    return sum(size * value for size, value in rated) / max(sum(size for size, _ in rated), 1)


def in_seconds(
    placed: Placed,
    text: Sequence[str],
    units: Sequence[Segment],
    edges: Float[np.ndarray, " units+1"],
    frames: Frames,
    pauses: set[str],
    cuts: Cuts,
) -> Alignment:
    """`units` are the placed ones, perhaps without short pauses, and `edges` are their boundaries in frames."""
    times = np.where(edges > 0, frames.start + edges / frames.rate, 0.0).round(4).tolist()
    starts = {unit.start: time for unit, time in zip(units, times, strict=False)}
    ends = {unit.end: time for unit, time in zip(units, times[1:], strict=True)}
    words = {word.number: Interval(starts[word.start], ends[word.end], text[word.number]) for word in placed.words}
    cuts = cuts.between(list(words.values()))
    words = {number: cuts.restored(word) for number, word in words.items()}
    timed = [cuts.restored(Interval(*span, unit.label)) for unit, span in zip(units, pairwise(times), strict=True)]
    gaps = {*pauses, PAUSE, UNTRANSCRIBED}
    phones = [
        own._replace(label=SPOKEN_NOISE) if own.label == UNKNOWN else own for own in timed if own.label not in gaps
    ]
    stretches = [
        Interval(heard[0].start, heard[-1].end, "untranscribed")
        for start, end in runs(np.array([own.label in gaps for own in timed])).tolist()
        if (heard := [own for own in timed[start:end] if own.label == UNTRANSCRIBED])
        and sum(own.end - own.start for own in heard) >= SHORTEST_MARK
    ]
    unsaid = [
        Interval(words[a - 1].end if a else 0.0, words[b].start if b in words else timed[-1].end, " ".join(text[a:b]))
        for a, b in runs(np.array([number not in words for number in range(len(text))])).tolist()
    ]
    confidences = [confidence_of(word.misfit) for word in placed.words]
    overall = overall_confidence(placed, text)
    return Alignment([*words.values()], [*words], confidences, phones, stretches, unsaid, overall, timed[-1].end)
