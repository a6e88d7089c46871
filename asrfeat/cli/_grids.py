"""Alignments as TextGrids, ELAN files or CTM files, for each utterance or for each recording."""

import logging
import math
import os
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from asrfeat.api.recordings import Recordings
from asrfeat.api.transcript import Transcript
from asrfeat.cli.extract import output_names
from asrfeat.corpus.aligned_grids import GridsBeside
from asrfeat.corpus.records import Interval, Utterance
from asrfeat.corpus.speech_tiers import ALIGNED_TIER
from asrfeat.errors import InputError
from asrfeat.formats.ctm import CtmEntry, write_ctm
from asrfeat.formats.eaf_writing import write_eaf
from asrfeat.formats.outputs import Outputs
from asrfeat.formats.textgrid import read_textgrid, write_textgrid

log = logging.getLogger(__name__)
Tiers = dict[str, list[Interval]]
Causes = dict[str, str]  # by utterance id
GRID, EAF = ".TextGrid", ".eaf"
TURN = re.compile(r"-\d+-\d{4,}$")  # ends the id of one of several utterances of a recording
SLIVER = 1e-4  # seconds; no more of an interval is left where it only touches an utterance
WRITERS = 4  # each file waits for the disk


class AlignedUtterance(NamedTuple):
    """An utterance that was aligned.

    Attributes:
        utterance: As the corpus gives it.
        transcript: Its words and phones, in seconds from the start of the utterance.
    """

    utterance: Utterance
    transcript: Transcript

    def origin(self, per_recording: bool) -> float:
        """The seconds to add to its times. With `per_recording`, that is where it starts in its recording."""
        return self.utterance.span[0] if per_recording and self.utterance.span else 0.0

    def tiers(self, per_recording: bool) -> Tiers:
        origin = self.origin(per_recording)
        return {
            name: [Interval(start + origin, end + origin, label) for start, end, label in intervals]
            for name, intervals in self.transcript.tiers.items()
        }


def write_grids(
    outputs: Outputs, alignments: Sequence[AlignedUtterance], names: Mapping[str, str], per_recording: bool, suffix: str
) -> Causes:
    """Write a file of tiers for each name from `grid_names`, and return the cause for each utterance that failed."""
    beside = GridsBeside()
    given_tiers = lru_cache(WRITERS)(_given_tiers)  # a recording may have a thousand utterances

    def write(name: str, in_file: list[AlignedUtterance]) -> Causes:
        first = in_file[0].utterance
        try:
            if not outputs.force and _lies_beside(path := outputs.folder / (name + suffix), first.audio):
                raise InputError(f"{path}: lies beside its audio and may be a transcript; choose another --out")
            whole = Utterance(first.id, first.audio, (), "") if per_recording else first
            tiers = _speaker_tiers(in_file, per_recording)
            others = _other_tiers(given_tiers(beside(first.audio)), whole, taken=tiers)
            points = [name for name, spans in others.items() if spans and all(a == b for a, b, _ in spans)]
            with outputs.file(name + suffix, first.audio) as path:
                if suffix == EAF:
                    write_eaf(path, tiers | others, first.audio)
                else:
                    write_textgrid(path, tiers | others, Recordings([whole]).seconds(whole), points)
        except InputError as error:
            return {utterance.id: str(error) for utterance, _ in in_file}
        return {}

    files = _by_file(alignments, names)
    with ThreadPoolExecutor(WRITERS) as pool:
        return {name: cause for causes in pool.map(write, files, files.values()) for name, cause in causes.items()}


def _given_tiers(grid: Path | None) -> Mapping[str, Sequence[tuple[float, float, str]]]:
    try:
        return read_textgrid(grid) if grid else {}
    except InputError as error:  # it is not the transcript, or that would have been refused
        log.warning("the tiers of this grid are not kept: %s", error)
        return {}


def _other_tiers(
    given: Mapping[str, Sequence[tuple[float, float, str]]], covered: Utterance, taken: Collection[str]
) -> Tiers:
    """Those of the recording's own TextGrid that are not words or phones, as far as they lie in the utterance."""
    start, end = covered.span or (0.0, math.inf)
    others: Tiers = {}
    for name, spans in given.items():
        if not ALIGNED_TIER.fullmatch(name):
            cut = [(max(a, start) - start, min(b, end) - start, label, a == b) for a, b, label in spans]
            while name in taken or name in others:
                name += " (given)"
            others[name] = [Interval(a, b, label) for a, b, label, point in cut if b - a > SLIVER or (point and a == b)]
    return others


def withdraw_grids(
    outputs: Outputs,
    utterances: Sequence[Utterance],
    alignments: Sequence[AlignedUtterance],
    names: Mapping[str, str],
    suffix: str,
) -> None:
    """Withdraw each earlier file whose utterance now fails, or whose recording is now divided otherwise.

    One whose recording has left the corpus stays, since users align one batch after another from the same folder.
    """
    aligned = {names[utterance.id] + suffix for utterance, _ in alignments}
    stale = {names[utterance.id] + suffix: utterance.audio for utterance in utterances}
    for name, written in outputs.earlier.items():
        if name.endswith(suffix) and written.origin == outputs.origin and Path(written.source).exists():
            stale.setdefault(name, Path(written.source))
    for name, audio in stale.items():
        if name not in aligned and not _lies_beside(outputs.folder / name, audio):
            outputs.withdraw(name, audio)


def write_ctms(
    outputs: Outputs, alignments: Sequence[AlignedUtterance], names: Mapping[str, str], per_recording: bool
) -> None:
    for tier in ("words", "phones") if alignments else ():
        segments = defaultdict[str, list[CtmEntry]](list)
        for alignment in alignments:
            utterance = alignment.utterance
            segments[names[utterance.id]] += [
                (*span, utterance.channel) for span in alignment.tiers(per_recording)[tier]
            ]
        write_ctm(outputs.path(f"{tier}.ctm", source=Path(outputs.origin)), segments)


def file_names(utterances: Sequence[Utterance], per_recording: bool) -> dict[str, str]:
    """For each utterance's id, a name that no other folder's recordings have, as a CTM file needs."""
    if not per_recording:
        return {utterance.id: utterance.id for utterance in utterances}
    names = output_names([str(utterance.audio) for utterance in utterances], False)
    return {utterance.id: names[str(utterance.audio)] for utterance in utterances}


def grid_names(utterances: Sequence[Utterance], per_recording: bool, layout: str, root: Path) -> dict[str, str]:
    """For each utterance's id, the path of its grid within the output folder, with no suffix.

    Recordings beside their transcripts keep their folders and their names. Other layouts' ids stand for themselves.
    """
    if layout != "folder" or not root.is_dir():
        return file_names(utterances, per_recording)
    by_folder = defaultdict(list)
    for utterance in utterances:
        by_folder[utterance.audio.parent].append(utterance)
    turns = Counter(utterance.audio for utterance in utterances)
    names = {}
    for folder, neighbours in by_folder.items():
        stems = output_names([str(utterance.audio) for utterance in neighbours], False)
        within = Path(os.path.relpath(folder, root))
        for utterance in neighbours:
            turn = None if per_recording or turns[utterance.audio] == 1 else TURN.search(utterance.id)
            names[utterance.id] = (within / (stems[str(utterance.audio)] + (turn[0] if turn else ""))).as_posix()
    return names


def _lies_beside(path: Path, audio: Path) -> bool:
    """Whether the file exists in the audio's folder. If the audio is a link, its target's folder counts too."""
    return path.exists() and path.parent.resolve() in (audio.parent.resolve(), audio.resolve().parent)


def _by_file(alignments: Sequence[AlignedUtterance], names: Mapping[str, str]) -> dict[str, list[AlignedUtterance]]:
    files = defaultdict(list)
    for alignment in alignments:
        files[names[alignment.utterance.id]].append(alignment)
    return files


def _speaker_tiers(alignments: Sequence[AlignedUtterance], per_recording: bool) -> Tiers:
    """The tiers of one TextGrid. Each speaker has a set of them, whose names are plain if there is only one set.

    An utterance that overlaps an earlier one of its speaker goes into a further set.
    """
    by_speaker: dict[str, list[Tiers]] = {utterance.speaker: [] for utterance, _ in alignments}
    for alignment in sorted(alignments, key=lambda alignment: alignment.origin(per_recording)):
        new_tiers = alignment.tiers(per_recording)
        tier_sets = by_speaker[alignment.utterance.speaker]
        for tiers in tier_sets:
            if all(_follows(tiers.get(name), intervals) for name, intervals in new_tiers.items()):
                break
        else:
            tiers = {}
            tier_sets.append(tiers)
        for name, intervals in new_tiers.items():
            tiers.setdefault(name, []).extend(intervals)
    named_sets = {
        f"{speaker} ({number})" if number > 1 else speaker: tiers
        for speaker, tier_sets in by_speaker.items()
        for number, tiers in enumerate(tier_sets, 1)
    }
    return {
        f"{set_name} - {name}" if len(named_sets) > 1 else name: intervals
        for set_name, tiers in named_sets.items()
        for name, intervals in tiers.items()
    }


def _follows(old: list[Interval] | None, new: list[Interval]) -> bool:
    return not (old and new) or old[-1].end <= new[0].start + 1e-6
