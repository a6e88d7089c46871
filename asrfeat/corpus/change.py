"""A known change of pronunciation, spliced into a corpus that has phone times."""

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Annotated, NamedTuple

import numpy as np
from annotated_types import Gt, Le
from jaxtyping import Float

from asrfeat.corpus.records import Corpus, Interval, Utterance
from asrfeat.errors import InputError, unknown


@dataclass(frozen=True)
class PhoneChange:
    """A change of pronunciation, in which some occurrences of one sound are replaced by another.

    Attributes:
        phoneme: the label of the sound that is replaced.
        phone: the label of the sound that takes its place.
        share: the probability that an occurrence is replaced.
    """

    phoneme: str
    phone: str
    share: Annotated[float, Gt(0), Le(1)] = 0.3


class Splice(NamedTuple):
    """One phone of an utterance, and the stretch of audio that replaces it.

    Attributes:
        replaced: the phone that is cut out, in the times of the original audio.
        donor: the utterance that supplies the new sound.
        taken: the new sound, in the times of the donor's audio.
    """

    replaced: Interval
    donor: Utterance
    taken: Interval


def changed_corpus(corpus: Corpus, change: PhoneChange, seed: int = 0) -> tuple[Corpus, dict[str, list[Splice]]]:
    """The corpus with the labels of the changed speech, and the splices that make each utterance's audio.

    Each new sound is taken from the same speaker in the same split. Transcripts and the lexicon stay as they are.
    """
    labels = {phone.label for u in corpus.train for phone in u.phone_times or ()}
    if not labels:
        raise InputError(f"a phone can be changed only in a corpus with phone times, and {corpus.name} has none")
    for label in (change.phoneme, change.phone):
        if label not in labels:
            raise unknown("phone label", label, labels)
    if change.phoneme == change.phone:
        raise InputError(f"changing {change.phoneme} to itself changes nothing")
    random = np.random.default_rng(seed)
    splices: dict[str, list[Splice]] = {}

    def changed(utterances: tuple[Utterance, ...]) -> tuple[Utterance, ...]:
        donors: dict[str, list[tuple[Utterance, Interval]]] = defaultdict(list)
        for u in utterances:
            donors[u.speaker] += [(u, phone) for phone in u.phone_times or () if phone.label == change.phone]
        for u in utterances:
            candidates = donors[u.speaker]
            occurrences = [phone for phone in u.phone_times or () if phone.label == change.phoneme]
            chosen = [phone for phone in sorted(occurrences) if candidates and random.random() < change.share]
            splices[u.id] = [Splice(phone, *candidates[random.integers(len(candidates))]) for phone in chosen]
        return tuple(_relabelled(u, splices[u.id]) for u in utterances)

    return replace(corpus, train=changed(corpus.train), dev=changed(corpus.dev), test=changed(corpus.test)), splices


def moved(interval: Interval, splices: list[Splice]) -> Interval:
    """Where a label of the original audio lies in the changed audio, and what it is called there."""

    def time(old: float) -> float:
        return old + sum(new.end - new.start - (cut.end - cut.start) for cut, _, new in splices if cut.end <= old)

    label = next((new.label for cut, _, new in splices if cut == interval), interval.label)
    return Interval(time(interval.start), time(interval.end), label)


def spliced(
    samples: Float[np.ndarray, " samples"], splices: list[Splice], donors: list[Float[np.ndarray, " _"]], rate: int
) -> Float[np.ndarray, " changed"]:
    """Apply the splices to an utterance's samples. `donors` holds the whole audio of each splice's donor."""
    parts = []
    position = 0
    for (cut, _, new), donor in zip(splices, donors, strict=True):
        parts += [samples[position : round(cut.start * rate)], donor[round(new.start * rate) : round(new.end * rate)]]
        position = round(cut.end * rate)
    return np.concatenate([*parts, samples[position:]])


def _relabelled(utterance: Utterance, splices: list[Splice]) -> Utterance:
    tiers = (utterance.phone_times, utterance.word_times)
    phones, words = (tier and tuple(moved(interval, splices) for interval in tier) for tier in tiers)
    return replace(utterance, phone_times=phones, word_times=words)
