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
    """Each occurrence of the phoneme, with the probability `share`, becomes the phone."""

    phoneme: str
    phone: str
    share: Annotated[float, Gt(0), Le(1)] = 0.3


class Splice(NamedTuple):
    replaced: Interval  # in the original audio
    donor: Utterance
    taken: Interval  # from the donor's


def changed_corpus(corpus: Corpus, change: PhoneChange, seed: int = 0) -> tuple[Corpus, dict[str, list[Splice]]]:
    """The corpus with the labels of the changed speech, and the splices that make each utterance's audio.

    The new sound is one of the same speaker's, in the same split. Transcripts and the lexicon stay as they are.
    """
    labels = {phone.label for u in corpus.train for phone in u.phone_times or ()}
    if not labels:
        raise InputError(f"a phone can be changed only in a corpus with phone times, and {corpus.name} has none")
    for label in (change.phoneme, change.phone):
        if label not in labels:
            raise unknown("phone label", label, labels)
    if change.phoneme == change.phone:
        raise InputError(f"changing {change.phoneme} to itself changes nothing")
    random, splices = np.random.default_rng(seed), dict[str, list[Splice]]()

    def split(utterances: tuple[Utterance, ...]) -> tuple[Utterance, ...]:
        donors: dict[str, list[tuple[Utterance, Interval]]] = defaultdict(list)
        for u in utterances:
            donors[u.speaker] += [(u, phone) for phone in u.phone_times or () if phone.label == change.phone]
        for u in utterances:
            own, places = donors[u.speaker], [phone for phone in u.phone_times or () if phone.label == change.phoneme]
            chosen = [phone for phone in sorted(places) if own and random.random() < change.share]
            splices[u.id] = [Splice(phone, *own[random.integers(len(own))]) for phone in chosen]
        return tuple(_relabelled(u, splices[u.id]) for u in utterances)

    return replace(corpus, train=split(corpus.train), dev=split(corpus.dev), test=split(corpus.test)), splices


def moved(interval: Interval, splices: list[Splice]) -> Interval:
    """Where a label of the original audio lies in the changed audio, and what it is called there."""

    def time(old: float) -> float:
        return old + sum(new.end - new.start - (cut.end - cut.start) for cut, _, new in splices if cut.end <= old)

    label = next((new.label for cut, _, new in splices if cut == interval), interval.label)
    return Interval(time(interval.start), time(interval.end), label)


def spliced(
    samples: Float[np.ndarray, " samples"], splices: list[Splice], donors: list[Float[np.ndarray, " _"]], rate: int
) -> Float[np.ndarray, " changed"]:
    """`donors` holds the whole audio of each splice's donor."""
    parts, kept = [], 0
    for (cut, _, new), donor in zip(splices, donors, strict=True):
        parts += [samples[kept : round(cut.start * rate)], donor[round(new.start * rate) : round(new.end * rate)]]
        kept = round(cut.end * rate)
    return np.concatenate([*parts, samples[kept:]])


def _relabelled(utterance: Utterance, splices: list[Splice]) -> Utterance:
    tiers = (utterance.phone_times, utterance.word_times)
    phones, words = (tier and tuple(moved(interval, splices) for interval in tier) for tier in tiers)
    return replace(utterance, phone_times=phones, word_times=words)
