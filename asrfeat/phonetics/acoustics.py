"""Pitch, intensity and formants of phones, by Praat (Boersma and Weenink) through parselmouth.

Praat finds five formants under a ceiling, which must suit the length of the speaker's vocal tract. As in Escudero and
others, "A cross-dialect acoustic description of vowels", we take the ceiling under which the tokens of each vowel agree
best. It is one for each speaker, and a small cost holds it near the usual one for their pitch.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from importlib.util import find_spec
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from asrfeat.errors import InputError
from asrfeat.formats.audio import audio_seconds, read_audio
from asrfeat.phonetics.phones import Phone, is_vowel

POINTS = 0.5, 0.2, 0.8  # shares of a phone's duration
FORMANTS = 3  # that are reported
FORMANTS_SOUGHT = 5
WINDOW = 0.025  # seconds, of the formant analysis. Praat's Gaussian window is twice as long
STEP = 0.0025  # seconds between its frames
PITCH_FLOOR, PITCH_CEILING = 60.0, 600.0  # Hz
INTENSITY_FLOOR = 100.0  # Hz, which gives Praat's usual window
SHORTEST_SOUND = 0.1  # seconds that pitch and intensity need
SECONDS_AT_ONCE = 30.0
MARGIN = 0.1  # seconds of audio that are read on either side of some phones

USUAL_CEILINGS = (160.0, 5000.0), (270.0, 5500.0), (np.inf, 6500.0)  # for a median pitch up to the first value
CEILING_RATIOS = 0.84, 0.88, 0.92, 0.96, 1.0, 1.04, 1.08, 1.12, 1.18
CEILING_COST = 0.1  # of the log of that ratio, beside the summed deviations of the log formants
FITTED_TOKENS = 150  # of a speaker's vowels, at most
FEWEST_TOKENS = 3  # of a vowel, for its spread to count
SHORTEST_FITTED = 0.06  # seconds


class Measures(NamedTuple):
    """What Praat finds at each of POINTS. A value that it cannot find is NaN, and so are a consonant's formants.

    Attributes:
        pitch: in Hz.
        intensity: in dB, on Praat's scale.
        formants: in Hz.
        ceiling: in Hz, of the speaker's formants.
        lobanov: the formants as standard scores among the midpoints of the speaker's vowels.
    """

    pitch: Float[np.ndarray, "phones points"]
    intensity: Float[np.ndarray, "phones points"]
    formants: Float[np.ndarray, "phones points formants"]
    ceiling: Float[np.ndarray, " phones"]
    lobanov: Float[np.ndarray, "phones points formants"]


def require_praat() -> None:
    if find_spec("parselmouth") is None:
        raise InputError('measuring needs Praat through parselmouth, which is missing: pip install ".[phonetics]"')


def measure(phones: Sequence[Phone]) -> Measures:
    """The phones of an utterance must be together, and in order of time."""
    by_point = len(phones), len(POINTS)
    shapes = by_point, by_point, (*by_point, FORMANTS), len(phones), (*by_point, FORMANTS)
    found = Measures(*(np.full(shape, np.nan) for shape in shapes))
    by_speaker = defaultdict(list)
    for row, phone in enumerate(phones):
        by_speaker[phone.speaker].append(row)
    for rows in by_speaker.values():
        for part, sound in _sounds(phones, rows):
            found.pitch[part], found.intensity[part] = _pitch_and_intensity(sound, [phones[row] for row in part])
        vowels = [row for row in rows if is_vowel(phones[row].label)]
        found.ceiling[vowels] = ceiling = _fitted_ceiling(phones, vowels, _usual_ceiling(found.pitch[rows, 0]))
        for part, sound in _sounds(phones, vowels):
            found.formants[part] = [_formants(sound, phones[row], ceiling) for row in part]
        found.lobanov[vowels] = lobanov(found.formants[vowels])
    return found


def lobanov(formants: Float[np.ndarray, "vowels points formants"]) -> Float[np.ndarray, "vowels points formants"]:
    """Lobanov, "Classification of Russian vowels spoken by different speakers", over all of one speaker's tokens."""
    middles = np.ma.masked_invalid(formants[:, 0])
    return np.ma.filled((np.ma.masked_invalid(formants) - middles.mean(0)) / middles.std(0, ddof=1), np.nan)


def _sounds(phones: Sequence[Phone], rows: Sequence[int]) -> Iterator[tuple[list[int], Any]]:
    """The rows in parts, each with its audio. The times of a sound are those of the phones."""
    import parselmouth

    for _, grouped in groupby(rows, lambda row: (phones[row].utterance.id, phones[row].start // SECONDS_AT_ONCE)):
        part = list(grouped)
        first = phones[part[0]]
        audio_file = first.utterance.audio
        start = max(first.offset + first.start - MARGIN, 0.0)
        end = min(first.offset + max(phones[row].end for row in part) + MARGIN, audio_seconds(audio_file, None))
        if end - start >= SHORTEST_SOUND:
            samples, rate = read_audio(audio_file, (start, end), first.utterance.channel)
            yield part, parselmouth.Sound(samples.astype(np.float64), rate, start - first.offset)


def _times(phone: Phone) -> list[float]:
    return [phone.start + share * (phone.end - phone.start) for share in POINTS]


def _pitch_and_intensity(sound: Any, phones: Sequence[Phone]) -> Float[np.ndarray, "2 phones points"]:
    pitch = sound.to_pitch(0.01, PITCH_FLOOR, PITCH_CEILING)
    intensity = sound.to_intensity(INTENSITY_FLOOR)
    readers = pitch.get_value_at_time, intensity.get_value
    return np.array([[list(map(read, _times(phone))) for phone in phones] for read in readers])


def _formants(sound: Any, phone: Phone, ceiling: float) -> Float[np.ndarray, "points formants"]:
    """Audio whose band ends under the ceiling holds fewer formants, in proportion."""
    top = min(ceiling, sound.sampling_frequency / 2)
    sought = round(2 * FORMANTS_SOUGHT * top / ceiling) / 2
    start, end = max(phone.start - 2 * WINDOW, sound.xmin), min(phone.end + 2 * WINDOW, sound.xmax)
    if end - start <= 2 * WINDOW + STEP:
        return np.full((len(POINTS), FORMANTS), np.nan)
    tracks = sound.extract_part(start, end, preserve_times=True).to_formant_burg(STEP, sought, top, WINDOW)
    return np.array([[tracks.get_value_at_time(n + 1, time) for n in range(FORMANTS)] for time in _times(phone)])


def _usual_ceiling(pitch: Float[np.ndarray, " phones"]) -> float:
    voiced = pitch[np.isfinite(pitch)]
    median = np.median(voiced) if len(voiced) else 0.0
    return next(ceiling for highest, ceiling in USUAL_CEILINGS if median <= highest)


def _fitted_ceiling(phones: Sequence[Phone], vowels: Sequence[int], usual: float) -> float:
    """Only the middle of each token is analysed."""
    long = [row for row in vowels if phones[row].end - phones[row].start >= SHORTEST_FITTED]
    sample = long[:: len(long) // FITTED_TOKENS + 1]
    by_vowel = defaultdict(list)
    for part, sound in _sounds(phones, sample):
        for phone in (phones[row] for row in part):
            middle = phone._replace(start=_times(phone)[0], end=_times(phone)[0])
            by_vowel[phone.label].append([_formants(sound, middle, usual * ratio)[0] for ratio in CEILING_RATIOS])
    deviations = []
    for tokens in by_vowel.values():
        logs = np.log(tokens)  # [tokens, ceilings, formants]
        logs = logs[np.isfinite(logs).all((1, 2))]
        if len(logs) >= FEWEST_TOKENS:
            deviations.append(np.abs(logs - np.median(logs, axis=0)).sum(2))
    if not deviations:
        return usual
    costs = np.concatenate(deviations).mean(0) + CEILING_COST * np.abs(np.log(CEILING_RATIOS))
    return round(usual * CEILING_RATIOS[int(costs.argmin())])
