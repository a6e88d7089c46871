"""A phone as the sum of its articulatory features, from which a model of it can be composed.

A phone has three states. Each is described by terms: its manner, each feature that it has, and each such feature within
that manner, since [+high] does not sound the same in a vowel and in a stop. The terms are counted apart for each state.

    phone   onset                middle                  release
    m       m                    m                       m
    a͡ɪ      a                    half of a, half of ɪ    ɪ
    t͡s      t                    the affricate t͡s        s
    ᵐb      m                    b                       b
"""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
from jaxtyping import Float

from asrfeat.language.feature_table import SILENCE
from asrfeat.language.ipa import TIE, Part, main_part, parts_of
from asrfeat.language.ipa_tables import manner_of

STATES = "onset", "middle", "release"
Terms = Mapping[str, float]


def state_terms(phone: str) -> list[Terms]:
    """Silence has one state."""
    if phone == SILENCE:
        return [{SILENCE: 1.0}]
    parts = parts_of(phone)
    main = main_part(phone)
    middle = [main] if TIE in main.letter else [part for part in parts if not part.is_raised] or parts
    return [_mean(state, blend) for state, blend in zip(STATES, (parts[:1], middle, parts[-1:]), strict=True)]


def design(phones: Sequence[str], terms: Sequence[str]) -> Float[np.ndarray, "states terms"]:
    """How much of each of these terms every state of the phones has. Any other term is left out."""
    states = [state for phone in phones for state in state_terms(phone)]
    return np.array([[state.get(term, 0.0) for term in terms] for state in states], np.float32).reshape(-1, len(terms))


def terms_of(phones: Sequence[str]) -> list[str]:
    return sorted({term for phone in phones for state in state_terms(phone) for term in state})


def _mean(state: str, parts: Sequence[Part]) -> Terms:
    counts = Counter(f"{state} {term}" for part in parts for term in _terms(part))
    return {term: count / len(parts) for term, count in counts.items()}


def _terms(part: Part) -> list[str]:
    manner = manner_of(part)
    features = part.features
    if part.letter == "ʔ":  # PanPhon has it as a sonorant, with which it shares nothing that can be heard
        features = features - {"son"} | {"cons"}
    return [manner, *features, *(f"{manner} {feature}" for feature in features)]
