"""What follows from the amount of training speech."""

import math

import numpy as np

from asrfeat.frontend.speech import Speech
from asrfeat.language.lexicon import Lexicon

LARGE = 1.5  # hours, from which the steps that only lead to the next are cut short
FIRST_HOURS, FIRST_GAUSSIANS = 0.6, 8  # of the monophones that such a corpus starts from
EXAMPLES = 10  # utterances with each phone, at least, among those hours
TRANSFORM_HOURS = 2.5  # are enough for LDA and MLLT


def hours(speech: Speech) -> float:
    """Copies at other speeds add no new contexts, and do not count."""
    original = np.array([utterance.speed == 1 for utterance in speech.utterances], bool)
    return float(speech.frames.lengths[original].sum()) / speech.frames.rate / 3600


def is_large(speech: Speech) -> bool:
    return hours(speech) >= LARGE


def tied_states(speech: Speech) -> int:
    """300 up to 40 minutes, 2,250 at five hours, and 6,000 at a hundred."""
    return round(max(300, min(450 * hours(speech), 1500 * hours(speech) ** 0.3)))


def shortest(speech: Speech, lexicon: Lexicon) -> Speech:
    """The utterances in which a flat start has least to guess, and enough others for the rare phones."""
    room, wanted, rows = FIRST_HOURS * 3600 * speech.frames.rate, dict.fromkeys(lexicon.phones, EXAMPLES), []
    for row in np.argsort(speech.frames.lengths, kind="stable").tolist():
        phones = {p for word in speech.utterances[row].words for own in lexicon.get(word, ()) for p in own.phones}
        if room > 0 or any(wanted[phone] > 0 for phone in phones):
            rows.append(row)
            room, wanted = room - speech.frames.lengths[row], wanted | {phone: wanted[phone] - 1 for phone in phones}
        elif max(wanted.values()) <= 0:
            break
    return speech.select(sorted(rows))


def transform_rows(speech: Speech) -> range:
    """Utterances from all over the corpus, to estimate a linear map from."""
    return range(0, len(speech), max(1, math.ceil(hours(speech) / TRANSFORM_HOURS)))
