"""How the lexicon's phonemes are really pronounced: P(phone | phoneme), from aligned transcriptions."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from asrfeat.language.spe import SpeTable

GAP = 4  # the cost of a deletion or an insertion, in features: phones that differ in over twice as many never pair


class Realisation(NamedTuple):
    """How often a phoneme of the lexicon was pronounced as a phone.

    Attributes:
        phoneme: the canonical sound.
        phone: the surface sound.
        occurrences: how many times the two were aligned.
        probability: that count over all the phoneme's occurrences, including those where it was deleted.
    """

    phoneme: str
    phone: str
    occurrences: int
    probability: float


def align_phones(
    canonical: Sequence[str], surface: Sequence[str], table: SpeTable
) -> Iterator[tuple[str | None, str | None]]:
    """The pairs that differ in the fewest features, last first. None stands opposite a deletion or an insertion."""
    distance = (table.vectors(canonical)[:, None] != table.vectors(surface)).sum(2)
    gaps = GAP * np.arange(len(surface) + 1)
    cost = np.tile(gaps, (len(canonical) + 1, 1))
    for i, row in enumerate(distance):
        arriving = cost[i] + GAP
        arriving[1:] = np.minimum(arriving[1:], cost[i, :-1] + row)
        cost[i + 1] = np.minimum.accumulate(arriving - gaps) + gaps
    i, j = distance.shape
    while i or j:
        if i and j and cost[i, j] == cost[i - 1, j - 1] + distance[i - 1, j - 1]:
            yield canonical[i := i - 1], surface[j := j - 1]
        elif i and cost[i, j] == cost[i - 1, j] + GAP:
            yield canonical[i := i - 1], None
        else:
            yield None, surface[j := j - 1]


def count_realisations(pairs: Iterable[tuple[Sequence[str], Sequence[str]]], table: SpeTable) -> list[Realisation]:
    """From the canonical and the surface phones of each utterance. The likeliest come first."""
    counts = Counter(pair for canonical, surface in pairs for pair in align_phones(canonical, surface, table))
    totals = Counter[str | None]()
    for (phoneme, _), count in counts.items():
        totals[phoneme] += count
    found = [
        Realisation(phoneme, phone, count, count / totals[phoneme])
        for (phoneme, phone), count in counts.items()
        if phoneme and phone
    ]
    return sorted(found, key=lambda r: (-r.probability, -r.occurrences, r.phoneme, r.phone))


def alternatives(realisations: Iterable[Realisation], min_count: int, min_probability: float) -> list[Realisation]:
    """The realisations that change the phoneme and pass both of the paper's thresholds, T_count and T_prob."""
    changes = (r for r in realisations if r.phone != r.phoneme)
    return [r for r in changes if r.occurrences >= min_count and r.probability >= min_probability]


def mixing_weights(realisations: Iterable[Realisation], kept: Iterable[Realisation]) -> Mapping[str, dict[str, float]]:
    """P(phone | phoneme), renormalised over the alternatives that are kept and the phoneme itself, seen or not."""
    unchanged = {r.phoneme: r.occurrences for r in realisations if r.phone == r.phoneme}
    counts: dict[str, dict[str, int]] = {}
    for phoneme, phone, occurrences, _ in kept:
        counts.setdefault(phoneme, {phoneme: unchanged.get(phoneme, 1)})[phone] = occurrences
    return {
        phoneme: {phone: count / sum(phone_counts.values()) for phone, count in phone_counts.items()}
        for phoneme, phone_counts in counts.items()
    }
