"""Finding utterances that are the same speech, whatever their names, formats, sample rates and levels.

Each utterance gets a signature: the rises and falls of its loudness below 1 kHz, in 64 equal steps. Two utterances with
identical signatures are copies. Signatures can be similar by chance, above all those of single words, so where they are
only similar the waveforms are compared too.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Float32, Int

from asrfeat.corpus.records import Utterance
from asrfeat.corpus.waveforms import Samples, digital_silences, without_ranges
from asrfeat.errors import InputError
from asrfeat.formats.audio import Audio, read_audio
from asrfeat.parts.files import file_fingerprint
from asrfeat.runtime import ranks

STEPS = 64
SIGNATURE_RATE, WAVEFORM_RATE = 2000, 4000  # Hz
TAIL = 0.01  # the share of the energy at either end that a signature leaves out, so that pauses there do not count
ALIKE, IDENTICAL = 0.85, 0.999  # cosines of two signatures
SAME_WAVEFORM = 0.95  # the correlation of two waveforms, at the best lag
LAGS_A_SAMPLE = 4  # a copy may be shifted by a fraction of a sample
MOST_COMPARED = 4  # how many candidates' waveforms an utterance is compared with, at most
CODEC_PADDING = 0.25  # seconds, at most, that a lossy format adds to a recording
ROWS_AT_ONCE = 256


class Sound(NamedTuple):
    """A summary of an utterance's audio, from which its copies and its digital silence are found.

    Attributes:
        signature: [steps], the changes in loudness. It has unit norm, or is zero where there is no sound.
        spoken_seconds: the time that the signature covers.
        seconds: the length of the audio.
        silences: the start and end of each digital silence, in seconds.
        file: the fingerprint of the whole file that holds the utterance.
    """

    signature: Float32[np.ndarray, " steps"]
    spoken_seconds: float
    seconds: float
    silences: list[list[float]]
    file: str


NO_SOUND = Sound(np.zeros(STEPS, np.float32), 0.0, 0.0, [], "")


def read_sound(utterance: Utterance) -> Sound:
    try:
        return sound_of(read_audio(utterance.audio, utterance.span, utterance.channel), utterance.audio)
    except InputError:  # the error is reported later, when the utterance's features are made
        return NO_SOUND


def sound_of(audio: Audio, file: Path) -> Sound:
    samples, rate = audio
    silences = digital_silences(samples, rate)
    signature, spoken_seconds = _signature(without_ranges(samples, silences), rate)
    return Sound(signature, spoken_seconds, len(samples) / rate, (silences / rate).tolist(), file_fingerprint(file))


def find_copies(
    utterances: Sequence[Utterance], originals: Sequence[Utterance], sounds: dict[str, Sound]
) -> dict[str, Utterance]:
    """Map the id of each utterance that repeats the speech of one of the `originals` to that original."""
    copies = dict(_overlapping(utterances, originals, sounds))
    doubtful = []
    for utterance, original, cosine in _similar_pairs(utterances, originals, sounds):
        if cosine >= IDENTICAL:
            copies.setdefault(utterance.id, original)
        elif utterance.id not in copies:
            doubtful.append((utterance, original))
    if doubtful:
        verdicts = ranks.shared_out(lambda rows: [same_waveform(*pair) for pair in doubtful[rows]], [1] * len(doubtful))
        for (utterance, original), same in zip(doubtful, verdicts, strict=True):
            if same:
                copies.setdefault(utterance.id, original)
    return copies


def same_recording(first: Path, second: Path) -> bool:
    """Whether two files hold the same sound, as a WAV and an MP3 that was made from it do.

    A file that cannot be read counts as the same, since it cannot be shown to differ.
    """
    utterances = [Utterance("", path, (), "") for path in (first, second)]
    one, other = map(read_sound, utterances)
    if one is NO_SOUND or other is NO_SOUND:
        return True
    if abs(one.seconds - other.seconds) > CODEC_PADDING:
        return False
    return float(one.signature @ other.signature) >= ALIKE or same_waveform(*utterances)


def same_waveform(first: Utterance, second: Utterance) -> bool:
    """Whether the normalised cross-correlation of two utterances reaches `SAME_WAVEFORM` at some lag."""
    try:
        audio = [read_audio(utterance.audio, utterance.span, utterance.channel) for utterance in (first, second)]
    except InputError:
        return False
    # Taking first differences suppresses hum.
    one, other = (np.diff(_low_band(samples, rate, WAVEFORM_RATE)) for samples, rate in audio)
    size = 1 << (len(one) + len(other)).bit_length()
    spectrum = np.fft.rfft(one, size) * np.fft.rfft(other, size).conj()
    correlation = LAGS_A_SAMPLE * np.fft.irfft(spectrum, LAGS_A_SAMPLE * size)
    return bool(np.abs(correlation).max() >= SAME_WAVEFORM * np.linalg.norm(one) * np.linalg.norm(other))


def _low_band(samples: Samples, rate: int, new_rate: int) -> Float32[np.ndarray, " fewer"]:
    """Downsample cheaply: each new sample is the mean of the old samples that it covers."""
    if rate <= new_rate or len(samples) * new_rate < rate:
        return samples
    if rate % new_rate == 0:  # the usual case, and several times as quick
        size = rate // new_rate
        phases = [samples[phase : len(samples) // size * size : size] for phase in range(size)]
        return sum(phases[1:], phases[0]) / np.float32(size)
    edges = np.arange(len(samples) * new_rate // rate + 1) * rate // new_rate
    return np.add.reduceat(samples[: edges[-1]], edges[:-1]) / np.diff(edges).astype(np.float32)


def _signature(samples: Samples, rate: int) -> tuple[Float32[np.ndarray, " steps"], float]:
    """The signature, and the number of seconds that it covers."""
    low = _low_band(samples, rate, SIGNATURE_RATE)
    if len(low) < 2:
        return NO_SOUND.signature, 0.0
    energy = np.concatenate([[0.0], np.cumsum(np.square(low - low.mean()), dtype=np.float64)])
    times = np.arange(len(energy))
    start, end = np.interp([TAIL * energy[-1], (1 - TAIL) * energy[-1]], energy, times)
    step_edges = np.linspace(start, end, STEPS + 2)
    step_energies = np.diff(np.interp(step_edges, times, energy)).clip(min=0)
    changes = np.diff(np.sqrt(step_energies))
    norm = np.linalg.norm(changes)
    return (changes / (norm or 1.0)).astype(np.float32), float(end - start) / min(rate, SIGNATURE_RATE)


def _similar_pairs(
    utterances: Sequence[Utterance], originals: Sequence[Utterance], sounds: dict[str, Sound]
) -> Iterator[tuple[Utterance, Utterance, float]]:
    """Pairs of about the same length with similar signatures, and their cosines. An utterance's best comes first."""
    if not (utterances and originals):
        return
    utterances, signatures, seconds = _by_length(utterances, sounds)
    originals, original_signatures, original_seconds = _by_length(originals, sounds)
    tolerance = 0.03 + 0.03 * seconds
    for first in range(0, len(utterances), ROWS_AT_ONCE):
        rows = slice(first, first + ROWS_AT_ONCE)
        low, high = np.searchsorted(original_seconds, [(seconds - tolerance)[rows][0], (seconds + tolerance)[rows][-1]])
        cosines = signatures[rows] @ original_signatures[low:high].T
        cosines[np.abs(seconds[rows, None] - original_seconds[low:high]) > tolerance[rows, None]] = 0
        for row in np.flatnonzero((cosines >= ALIKE).any(1)):
            for column in _largest(cosines[row]):
                utterance = utterances[first + row]
                original = originals[low + column]
                if cosines[row, column] >= ALIKE and utterance.id != original.id:
                    yield utterance, original, float(cosines[row, column])


def _by_length(
    utterances: Sequence[Utterance], sounds: dict[str, Sound]
) -> tuple[list[Utterance], Float32[np.ndarray, "utterances steps"], Float[np.ndarray, " utterances"]]:
    ordered = sorted(utterances, key=lambda utterance: (sounds[utterance.id].spoken_seconds, utterance.id))
    signatures = np.stack([sounds[utterance.id].signature for utterance in ordered])
    return ordered, signatures, np.array([sounds[utterance.id].spoken_seconds for utterance in ordered])


def _largest(cosines: Float32[np.ndarray, " originals"]) -> Int[np.ndarray, " few"]:
    return np.argsort(-cosines, kind="stable")[:MOST_COMPARED]


def _overlapping(
    utterances: Sequence[Utterance], originals: Sequence[Utterance], sounds: dict[str, Sound]
) -> Iterator[tuple[str, Utterance]]:
    """Find utterances that overlap an original in the same recording, as happens when a file is cut in two ways.

    Spans of different speakers must nearly coincide, so that a word said during another's turn is not taken for a copy.
    """
    by_file = defaultdict(list)
    for original in originals:
        by_file[sounds[original.id].file].append(original)
    for utterance in utterances:
        sound = sounds[utterance.id]
        if not sound.spoken_seconds:
            continue
        start = utterance.span[0] if utterance.span else 0.0
        for original in by_file[sound.file]:
            channels = utterance.channel, original.channel
            on_other_channel = None not in channels and utterance.channel != original.channel
            other_start = original.span[0] if original.span else 0.0
            lengths = sound.seconds, sounds[original.id].seconds
            overlap = min(start + lengths[0], other_start + lengths[1]) - max(start, other_start)
            may_be_same_speaker = utterance.speaker == original.speaker or None in (utterance.span, original.span)
            least_overlap = min(lengths) / 2 if may_be_same_speaker else 0.9 * max(lengths)
            if overlap > least_overlap and not on_other_channel and utterance.id != original.id:
                yield utterance.id, original
                break
