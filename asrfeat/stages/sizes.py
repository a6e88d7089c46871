"""What follows from the amount of training speech."""

import math
from collections import Counter
from itertools import count
from zlib import crc32

import numpy as np

from asrfeat.frontend.speech import Speech
from asrfeat.language.lexicon import Lexicon

FIRST_GAUSSIANS = 8  # of monophones that only align the speech for a better system
EXAMPLES = 10  # utterances with each phone, at least, that such monophones learn from


def hours(speech: Speech) -> float:
    """Copies at other speeds add no new contexts, and do not count."""
    original = np.array([utterance.speed == 1 for utterance in speech.outline.utterances], bool)
    return float(speech.outline.frames.lengths[original].sum()) / speech.frames.rate / 3600


def tied_states(speech: Speech) -> int:
    """300 up to 40 minutes, 2,250 at five hours, and 6,000 at a hundred."""
    return round(max(300, min(450 * hours(speech), 1500 * hours(speech) ** 0.3)))


def shortest(speech: Speech, lexicon: Lexicon, most_hours: float) -> Speech:
    """The utterances in which a flat start has least to guess, and enough others for the rare phones."""
    room = most_hours * 3600 * speech.frames.rate
    wanted = dict.fromkeys(lexicon.phones, EXAMPLES)
    chosen = set()
    sized = zip(speech.outline.frames.lengths.tolist(), speech.outline.utterances, strict=True)
    for length, utterance in sorted(sized, key=lambda pair: (pair[0], pair[1].id)):
        phones = {phone for word in utterance.words for variant in lexicon.get(word, ()) for phone in variant.phones}
        if room > 0 or any(wanted[phone] > 0 for phone in phones):
            chosen.add(utterance.id)
            room -= length
            wanted |= {phone: wanted[phone] - 1 for phone in phones}
        elif max(wanted.values()) <= 0:
            break
    return speech.select([row for row, utterance in enumerate(speech.utterances) if utterance.id in chosen])


def transform_rows(speech: Speech, most_hours: float | None) -> list[int]:
    """Utterances from all over the corpus, to estimate a linear map from: every so many of each speaker's.

    Of the speakers who have fewer than that, only some give one.
    """
    step = max(1, math.ceil(hours(speech) / (most_hours or math.inf)))
    sizes = Counter(speech.frames.speakers)
    seen = {name: count(crc32(ascii(name).encode()) if size < step else 0) for name, size in sizes.items()}
    return [row for row, speaker in enumerate(speech.frames.speakers) if next(seen[speaker]) % step == 0]
