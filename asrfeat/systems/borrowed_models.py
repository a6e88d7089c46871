"""The HMMs that a phoneme's model is mixed from, in the second pass of dynamic sharing."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from asrfeat.hmm.context import INSIDE
from asrfeat.hmm.model import AcousticModel

Place = tuple[str, tuple[str, ...], int]  # a word, the phones that aligned with it, and a position among them
Mixture = Mapping[str, float]  # the weight of each phone
OWN = -1  # in place of a pdf: the one that the state has anyway


class Terms(NamedTuple):
    """The parts of some phonemes' mixed models, in the order of the phonemes.

    Attributes:
        phoneme: the number of the phoneme that a term belongs to.
        weight: of the term. Those of a phoneme sum to one.
        pdfs: of its states, or OWN.
    """

    phoneme: Int[np.ndarray, " terms"]
    weight: Float[np.ndarray, " terms"]
    pdfs: Int[np.ndarray, "terms states"]


def plain_terms(
    weights: Float[np.ndarray, "phonemes phones"],
    own_phone: Int[np.ndarray, " phonemes"],
    pdfs: Int[np.ndarray, "phones states"],
) -> Terms:
    """A phoneme keeps its own model, and borrows the context-independent ones of other phones."""
    phoneme, phone = weights.nonzero()
    return Terms(phoneme, weights[phoneme, phone], np.where((phone == own_phone[phoneme])[:, None], OWN, pdfs[phone]))


def terms_in_context(
    model: AcousticModel, mixtures: Mapping[tuple[int, Place], Mixture]
) -> tuple[list[tuple[int, Place]], Terms]:
    """A phoneme borrows triphones, and so do its neighbours. Gives the phonemes that change, and their terms.

    If the AE of B AE T is half EH, it borrows B-EH+T, and a T that has a right neighbour in the word borrows EH-T+...
    The context beyond a word depends on the path, so a word's first and last phonemes borrow as in `plain_terms`.

    Args:
        mixtures: of each phoneme that borrows, by its utterance and its place.
    """
    changed = dict.fromkeys(
        (utterance, (word, phones, near))
        for utterance, (word, phones, position) in mixtures
        for near in (position - 1, position, position + 1)
        if near == position or 0 < near < len(phones) - 1
    )
    rows = []
    for number, (utterance, (word, phones, position)) in enumerate(changed):
        around = range(position - 1, position + 2) if 0 < position < len(phones) - 1 else [position]
        choices = [mixtures.get((utterance, (word, phones, near)), {phones[near]: 1.0}) for near in around]
        weights = defaultdict[tuple[int, ...], float](float)
        for chosen in product(*(choice.items() for choice in choices)):
            said, shares = zip(*chosen, strict=True)
            weights[_pdfs(model, said, [phones[near] for near in around])] += float(np.prod(shares))
        rows += [(number, weight, pdfs) for pdfs, weight in weights.items()]
    return list(changed), Terms(*map(np.array, zip(*rows, strict=True)))


def _pdfs(model: AcousticModel, said: Sequence[str], written: Sequence[str]) -> tuple[int, ...]:
    """Of one phone, or of the middle one of three."""
    unit = said[len(said) // 2]
    if list(said) == list(written):
        return (OWN,) * len(model.hmms[unit].pdfs)
    if len(said) == 1:
        return model.hmms[unit].pdfs
    context = model.context.at(INSIDE)
    return model.hmms[context.model(context.neighbour(said[0]), unit, context.neighbour(said[2]), None)].pdfs
