"""Speed perturbation (Ko, Peddinti, Povey and Khudanpur, "Audio augmentation for speech recognition")."""

from dataclasses import replace
from typing import Annotated

from annotated_types import Interval as Between

from asrfeat.corpus.records import Corpus, Interval, Utterance

Speeds = list[Annotated[float, Between(ge=0.5, le=2.0)]]


def at_speeds(corpus: Corpus, speeds: Speeds) -> Corpus:
    """With a copy of the training set at each speed. Pitch and formants move too, so a copy's speakers are new ones."""
    copies = (_copy(utterance, speed) for speed in sorted(set(speeds) - {1}) for utterance in corpus.train)
    return replace(corpus, train=(*corpus.train, *copies))


def _copy(utterance: Utterance, speed: float) -> Utterance:
    def scaled(times: tuple[Interval, ...] | None) -> tuple[Interval, ...] | None:
        return times and tuple(Interval(start / speed, end / speed, label) for start, end, label in times)

    return replace(
        utterance,
        id=f"{utterance.id} at {speed:g}",
        speaker=f"{utterance.speaker} at {speed:g}",
        phone_times=scaled(utterance.phone_times),
        word_times=scaled(utterance.word_times),
        speed=speed,
    )
