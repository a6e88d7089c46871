"""Alignments read back from their TextGrids, which people may have corrected."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from asrfeat.api.transcript import Span, Transcript
from asrfeat.cli._grids import GRID, AlignedUtterance, grid_names
from asrfeat.corpus.aligned_grids import GridsBeside, read_aligned_tiers
from asrfeat.corpus.detect import Unsplit
from asrfeat.corpus.records import Interval, Utterance
from asrfeat.errors import InputError
from asrfeat.formats.audio import audio_info, audio_seconds, read_audio
from asrfeat.formats.textgrid import read_textgrid, textgrid_end

FURTHER_SET = re.compile(r" \(\d+\)$")  # of tiers, for a speaker whose utterances overlap
OVERRUN = 0.1  # seconds by which a phone may pass the end of its audio
PHONES_HEARD = 40  # a speaker's longest, on which the channels' levels are compared


def corrected_alignments(corpus: Unsplit, root: Path, grids: Path) -> tuple[list[AlignedUtterance], dict[str, str]]:
    """The alignments, in the times of their grids, and the causes of what failed."""
    faults = dict(zip(corpus.problems, corpus.problems, strict=True))
    alignments: list[AlignedUtterance] = []
    for path, utterance in _grids_of(corpus, root, grids, faults).items():
        try:
            alignments += _read(path, utterance)
        except InputError as error:
            faults[str(path)] = str(error)
    return alignments, faults


def _grids_of(corpus: Unsplit, root: Path, grids: Path, faults: dict[str, str]) -> dict[Path, Utterance]:
    """Each grid with what it covers: an utterance, or a whole recording."""
    utterance_names = grid_names(corpus.utterances, False, corpus.name, root)
    recording_names = grid_names(corpus.utterances, True, corpus.name, root)
    beside = GridsBeside()
    is_in_corpus = grids.resolve() == root.resolve()
    found = {}
    for utterance in corpus.utterances:
        recording = replace(utterance, id=Path(recording_names[utterance.id]).name, span=None)
        utterance_grid = grids / (utterance_names[utterance.id] + GRID)
        recording_grid = grids / (recording_names[utterance.id] + GRID)
        has_two_names = utterance_grid != recording_grid
        if is_in_corpus and (path := beside(utterance.audio)):
            found[path] = recording
        elif recording_grid.is_file() and (has_two_names or _covers_recording(recording_grid, utterance)):
            found[recording_grid] = recording
        elif utterance_grid.is_file():
            found[utterance_grid] = utterance
        else:
            faults[utterance.id] = f"{utterance_grid}: no such file, so {utterance.id} is not measured"
    return found


def _covers_recording(path: Path, utterance: Utterance) -> bool:
    """A recording's only utterance has the same grid name either way, so the grid's length tells."""
    if not utterance.span:
        return True
    with suppress(InputError):  # it is reported when it is read
        seconds = textgrid_end(path)
        recording_seconds = audio_seconds(utterance.audio, None)
        utterance_seconds = audio_seconds(utterance.audio, utterance.span)
        return abs(seconds - recording_seconds) <= abs(seconds - utterance_seconds)
    return True


def _read(path: Path, covered: Utterance) -> Iterator[AlignedUtterance]:
    speakers = {name: tiers for name, tiers in read_aligned_tiers(path).items() if tiers.get("phone")}
    if not speakers:
        raise InputError(f"{path}: has no tier of phones, such as 'phones' or 'Ann - phones'")
    seconds = audio_seconds(covered.audio, covered.span)
    if (last := max(tiers["phone"][-1].end for tiers in speakers.values())) > seconds + OVERRUN:
        raise InputError(f"{path}: has a phone that ends at {last:g} s, but {covered.audio} gives {seconds:g} s")
    turns = _spans([Interval(*span) for span in read_textgrid(path).get("speakers", ())])
    for name, tiers in speakers.items():
        utterance = replace(covered, speaker=FURTHER_SET.sub("", name) or covered.speaker)
        if len(speakers) > 1:
            utterance = replace(utterance, id=f"{covered.id}-{name}", channel=_loudest(utterance, tiers["phone"]))
        words, phones = _spans(tiers.get("word", ())), _spans(tiers["phone"])
        yield AlignedUtterance(utterance, Transcript(utterance.id, words, phones, speakers=turns))


def _spans(intervals: Sequence[Interval]) -> tuple[Span, ...]:
    return tuple(map(Span.of, intervals))


def _loudest(utterance: Utterance, phones: Sequence[Interval]) -> int | None:
    """The channel on which a speaker is loudest, where speakers share a recording of several."""
    channels = audio_info(utterance.audio).channels
    if utterance.channel is not None or channels == 1:
        return utterance.channel
    power = defaultdict[int, float](float)
    for start, end, _ in sorted(phones[:-1] or phones, key=lambda phone: phone.start - phone.end)[:PHONES_HEARD]:
        for channel in range(channels):
            power[channel] += float(np.square(read_audio(utterance.audio, (start, end), channel).samples).mean())
    return max(power, key=power.__getitem__)
