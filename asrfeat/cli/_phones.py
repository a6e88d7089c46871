"""The table of phones that `align` and `measure` write, with the columns that their flags ask for."""

import argparse
import logging
import math
import re
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from asrfeat.api.recordings import Recordings
from asrfeat.cli._grids import AlignedUtterance
from asrfeat.corpus.records import Interval, Utterance
from asrfeat.errors import InputError
from asrfeat.formats.outputs import Outputs
from asrfeat.language.arpabet import is_arpabet_set, without_stress
from asrfeat.phonetics import acoustics
from asrfeat.phonetics.phones import Phone, by_word, phones_in_context
from asrfeat.phonetics.stress import Stress
from asrfeat.phonetics.vowel_space import draw_vowel_space
from asrfeat.runs.settings import choose_device
from asrfeat.runs.sheets import Sheet

log = logging.getLogger(__name__)
PHONES, VOWEL_SPACES = "alignment-phones.csv", "vowel-spaces"
Columns = dict[str, Sequence[str]]


def with_stress(alignment: AlignedUtterance, stress: Stress) -> AlignedUtterance:
    utterance, transcript = alignment
    readings = {token.written: [token.word, *(words for words, _ in token.readings)] for token in utterance.text()}
    phones = list(transcript.phones)
    for word, numbers in by_word(transcript.words, transcript.phones):
        written = "" if word is None else transcript.words[word].label
        labels = stress.marked(readings.get(written, [written]), tuple(phones[number].label for number in numbers))
        for number, label in zip(numbers, labels, strict=True):
            phones[number] = replace(phones[number], label=label)
    return AlignedUtterance(utterance, replace(transcript, phones=tuple(phones)))


def write_phone_table(
    outputs: Outputs, alignments: Sequence[AlignedUtterance], args: argparse.Namespace, *, per_recording: bool
) -> None:
    """The times are those of the grids, which with `per_recording` count from the start of the recording."""
    phones = [
        phone
        for utterance, transcript in alignments
        for phone in phones_in_context(utterance, transcript.words, transcript.phones, transcript.speakers)
    ]
    columns = _context_columns(phones, per_recording)
    if args.stress:
        columns["stress"] = [phone.label.removeprefix(without_stress(phone.label)) for phone in phones]
    if args.tiers:
        columns |= _tier_columns(phones, args.device)
    if args.measure:
        measures = acoustics.measure(phones)
        columns |= _acoustic_columns(measures)
        _draw_vowel_spaces(outputs, phones, measures)
    Sheet(list(columns), list(zip(*columns.values(), strict=True))).write_csv(outputs.path(PHONES))


def _context_columns(phones: Sequence[Phone], per_recording: bool) -> Columns:
    def grid_time(phone: Phone, seconds: float) -> str:
        return f"{seconds + phone.offset if per_recording else seconds:.3f}"

    return {
        "speaker": [phone.speaker for phone in phones],
        "file": [str(phone.utterance.audio) for phone in phones],
        "utterance": [phone.utterance.id for phone in phones],
        "word": [phone.word for phone in phones],
        "phone": [phone.label for phone in phones],
        "previous": [phone.previous for phone in phones],
        "next": [phone.next for phone in phones],
        "place_in_word": [phone.place for phone in phones],
        "start": [grid_time(phone, phone.start) for phone in phones],
        "end": [grid_time(phone, phone.end) for phone in phones],
        "duration": [f"{phone.end - phone.start:.3f}" for phone in phones],
        "start_in_file": [f"{phone.start + phone.offset:.3f}" for phone in phones],
        "confidence": ["" if phone.confidence is None else f"{phone.confidence:.3f}" for phone in phones],
    }


def _tier_columns(phones: Sequence[Phone], device: str) -> Columns:
    """Each tier is recognised with no knowledge of the text. A phone gets the feature that covers most of it."""
    from asrfeat.api.tiers import TierRecogniser

    is_english = is_arpabet_set({phone.label for phone in phones})
    recogniser = TierRecogniser("english" if is_english else "universal", choose_device(device))
    by_voice = defaultdict[str, dict[str, Utterance]](dict)
    for phone in phones:
        by_voice[phone.utterance.voice][phone.utterance.id] = phone.utterance
    heard = {}
    for utterances in by_voice.values():
        for utterance, tiers, _ in recogniser.recognised(Recordings(list(utterances.values())), merge=True):
            if isinstance(tiers, InputError):
                log.warning("%s gets no articulatory features: %s", utterance.id, tiers)
            else:
                heard[utterance.id] = tiers
    return {
        tier: [_longest(heard.get(phone.utterance.id, {}).get(tier, []), phone) for phone in phones]
        for tier in next(iter(heard.values()), ())
    }


def _longest(intervals: Sequence[Interval], phone: Phone) -> str:
    seconds = defaultdict[str, float](float)
    first = bisect_right(intervals, phone.start, key=lambda interval: interval.end)
    last = bisect_right(intervals, phone.end, key=lambda interval: interval.start)
    for start, end, label in intervals[first:last]:
        seconds[label] += min(end, phone.end) - max(start, phone.start)
    return max(seconds, key=seconds.__getitem__, default="")


def _acoustic_columns(measures: acoustics.Measures) -> Columns:
    """A name with no percentage is of the midpoint."""

    def cells(values: np.ndarray, decimals: int) -> list[str]:
        return [f"{value:.{decimals}f}" if math.isfinite(value) else "" for value in values.tolist()]

    columns: Columns = {}
    for point, share in enumerate(acoustics.POINTS):
        suffix = "" if share == 0.5 else f"_{round(100 * share)}"
        columns[f"f0{suffix}"] = cells(measures.pitch[:, point], 1)
        columns[f"intensity{suffix}"] = cells(measures.intensity[:, point], 1)
        for formant in range(acoustics.FORMANTS):
            columns[f"f{formant + 1}{suffix}"] = cells(measures.formants[:, point, formant], 0)
        for formant in range(acoustics.FORMANTS):
            columns[f"f{formant + 1}{suffix}_lobanov"] = cells(measures.lobanov[:, point, formant], 3)
    return columns | {"formant_ceiling": cells(measures.ceiling, 0)}


def _draw_vowel_spaces(outputs: Outputs, phones: Sequence[Phone], measures: acoustics.Measures) -> None:
    vowels = defaultdict(list)
    for row in np.flatnonzero(np.isfinite(measures.formants[:, 0, :2]).all(1)).tolist():
        vowels[phones[row].speaker].append(row)
    uses = Counter[str]()
    for speaker, rows in vowels.items():
        name = re.sub(r"[^\w -]", "_", speaker)[:60].strip() or "speaker"
        uses[name.casefold()] += 1
        name += f" ({uses[name.casefold()]})" if uses[name.casefold()] > 1 else ""
        path = outputs.path(f"{VOWEL_SPACES}/{name}.png")
        draw_vowel_space(path, speaker, [phones[row].label for row in rows], measures.formants[rows, 0])
