"""What follows from the amount of training speech."""

import math
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from itertools import count
from zlib import crc32

import numpy as np

from asrfeat.corpus.records import Utterance
from asrfeat.errors import InputError
from asrfeat.formats.audio import audio_seconds
from asrfeat.frontend.speech import Speech
from asrfeat.language.lexicon import Lexicon
from asrfeat.runtime import ranks

LARGE = 1.5  # hours, from which the steps that only lead to the next are cut short
FIRST_HOURS, FIRST_GAUSSIANS = 0.6, 8  # of the monophones that such a corpus starts from
EXAMPLES = 10  # utterances with each phone, at least, among those hours
TRANSFORM_HOURS = 2.5  # are enough for LDA and MLLT


def hours(speech: Speech) -> float:
    """Copies at other speeds add no new contexts, and do not count."""
    original = np.array([utterance.speed == 1 for utterance in speech.outline.utterances], bool)
    return float(speech.outline.frames.lengths[original].sum()) / speech.frames.rate / 3600


def is_large(speech: Speech) -> bool:
    return hours(speech) >= LARGE


def will_be_large(utterances: Sequence[Utterance]) -> bool:
    """Before there are features, from the headers of the audio files."""
    own, seconds = ranks.own_groups([utterance.voice for utterance in utterances]), 0.0
    for utterance in utterances if own is None else (utterances[row] for row in own):
        with suppress(InputError):  # it will be named when it is read
            seconds += audio_seconds(utterance.audio, utterance.span) if seconds < 3600 * LARGE else 0.0
    return (seconds if own is None else sum(ranks.gather(seconds))) >= 3600 * LARGE


def tied_states(speech: Speech) -> int:
    """300 up to 40 minutes, 2,250 at five hours, and 6,000 at a hundred."""
    return round(max(300, min(450 * hours(speech), 1500 * hours(speech) ** 0.3)))


def shortest(speech: Speech, lexicon: Lexicon) -> Speech:
    """The utterances in which a flat start has least to guess, and enough others for the rare phones."""
    room, wanted, chosen = FIRST_HOURS * 3600 * speech.frames.rate, dict.fromkeys(lexicon.phones, EXAMPLES), set()
    sized = zip(speech.outline.frames.lengths.tolist(), speech.outline.utterances, strict=True)
    for length, utterance in sorted(sized, key=lambda pair: (pair[0], pair[1].id)):
        phones = {p for word in utterance.words for own in lexicon.get(word, ()) for p in own.phones}
        if room > 0 or any(wanted[phone] > 0 for phone in phones):
            chosen.add(utterance.id)
            room, wanted = room - length, wanted | {phone: wanted[phone] - 1 for phone in phones}
        elif max(wanted.values()) <= 0:
            break
    return speech.select([row for row, utterance in enumerate(speech.utterances) if utterance.id in chosen])


def transform_rows(speech: Speech) -> list[int]:
    """Utterances from all over the corpus, to estimate a linear map from: every so many of each speaker's.

    Of the speakers who have fewer than that, only some give one.
    """
    step, sizes = max(1, math.ceil(hours(speech) / TRANSFORM_HOURS)), Counter(speech.frames.speakers)
    seen = {name: count(crc32(ascii(name).encode()) if size < step else 0) for name, size in sizes.items()}
    return [row for row, speaker in enumerate(speech.frames.speakers) if next(seen[speaker]) % step == 0]
