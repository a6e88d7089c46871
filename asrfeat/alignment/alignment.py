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
from asrfeat.language.pronouncer import SPOKEN_NOISE
from asrfeat.language.tokens import Token
from asrfeat.search.hypothesis import Segment

EVEN_MISFIT, SOFTNESS = 0.20, 0.04  # a word's confidence is a half at this misfit, and falls along a logistic curve
DOUBTFUL = 0.5  # an utterance is doubtful if its confidence is under this
SHORTEST_MARK = 0.25  # seconds; a shorter sound between words is left as a gap


@dataclass(frozen=True)
class Alignment:
    """The words and phones of one recording, with times in seconds.

    Attributes:
        words: The words that were said, as the lexicon spells them.
        numbers: The position of each of them among the tokens of `Utterance.text`.
        confidences: One for each of them, or None for a word with no pronunciation.
        phones: The phones, without pauses.
        untranscribed: The stretches of sound that the text lacks.
        unsaid: Each run of words that was not said, as it is written, over the gap where it would have stood.
        confidence: The mean of the words' confidences, weighted by their letters. A word that was not said counts as 0.
        seconds: Where the last frame ends.
    """

    words: list[Interval]
    numbers: list[int]
    confidences: list[float | None]
    phones: list[Interval]
    untranscribed: list[Interval]
    unsaid: list[Interval]
    confidence: float
    seconds: float


def confidence_of(misfit: float) -> float | None:
    return None if math.isnan(misfit) else 1 / (1 + math.exp(min((misfit - EVEN_MISFIT) / SOFTNESS, 50)))


def overall_confidence(placed: Placed, text: Sequence[Token]) -> float:
    """The mean of the words' confidences, weighted by their letters. It is 0 if no word has a pronunciation."""
    confidences: dict[int, float | None] = {n: 0.0 for n, token in enumerate(text) if not token.aside}
    confidences |= {word.number: confidence_of(word.misfit) for word in placed.words}
    rated = [(len(text[number].word), value) for number, value in confidences.items() if value is not None]
    return sum(size * value for size, value in rated) / max(sum(size for size, _ in rated), 1)


def in_seconds(
    placed: Placed,
    text: Sequence[Token],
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
    words = {word.number: Interval(starts[word.start], ends[word.end], text[word.number].word) for word in placed.words}
    cuts = cuts.between(list(words.values()))
    words = {number: cuts.restored(word) for number, word in words.items()}
    timed = [cuts.restored(Interval(*span, unit.label)) for unit, span in zip(units, pairwise(times), strict=True)]
    gaps = {*pauses, PAUSE, UNTRANSCRIBED}
    phones = [
        unit._replace(label=SPOKEN_NOISE) if unit.label == UNKNOWN else unit for unit in timed if unit.label not in gaps
    ]
    stretches = []
    for start, end in runs(np.array([unit.label in gaps for unit in timed])).tolist():
        sounds = [unit for unit in timed[start:end] if unit.label == UNTRANSCRIBED]
        if sounds and sum(sound.end - sound.start for sound in sounds) >= SHORTEST_MARK:
            stretches.append(Interval(sounds[0].start, sounds[-1].end, "untranscribed"))
    unsaid = []
    for a, b in runs(np.array([number not in words for number in range(len(text))])).tolist():
        if label := " ".join(token.written for token in text[a:b] if not token.aside):
            unsaid.append(
                Interval(words[a - 1].end if a else 0.0, words[b].start if b in words else timed[-1].end, label)
            )
    confidences = [confidence_of(word.misfit) for word in placed.words]
    overall = overall_confidence(placed, text)
    return Alignment([*words.values()], [*words], confidences, phones, stretches, unsaid, overall, timed[-1].end)
