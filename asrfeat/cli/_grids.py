"""Alignments as TextGrids or CTM files, for each utterance or for each recording."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from asrfeat.api.recordings import Recordings
from asrfeat.api.transcript import Transcript
from asrfeat.cli.extract import output_names
from asrfeat.corpus.records import Interval, Utterance
from asrfeat.errors import InputError
from asrfeat.formats.ctm import CtmEntry, write_ctm
from asrfeat.formats.outputs import Outputs
from asrfeat.formats.textgrid import write_textgrid

Tiers = dict[str, list[Interval]]
Causes = dict[str, str]  # by utterance id
GRID = ".TextGrid"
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
    outputs: Outputs, alignments: Sequence[AlignedUtterance], names: Mapping[str, str], per_recording: bool
) -> Causes:
    """Write the TextGrids, and return the cause for each utterance that failed. `names` is from `file_names`."""

    def write(name: str, in_file: list[AlignedUtterance]) -> Causes:
        first = in_file[0].utterance
        try:
            if not outputs.force and _lies_beside(path := outputs.folder / (name + GRID), first.audio):
                raise InputError(f"{path}: lies beside its audio and may be a transcript; choose another --out")
            whole = Utterance(first.id, first.audio, (), "") if per_recording else first
            with outputs.file(name + GRID, first.audio) as path:
                write_textgrid(path, _speaker_tiers(in_file, per_recording), Recordings([whole]).seconds(whole))
        except InputError as error:
            return {utterance.id: str(error) for utterance, _ in in_file}
        return {}

    files = _by_file(alignments, names)
    with ThreadPoolExecutor(WRITERS) as pool:
        return {name: cause for causes in pool.map(write, files, files.values()) for name, cause in causes.items()}


def withdraw_grids(
    outputs: Outputs, utterances: Sequence[Utterance], alignments: Sequence[AlignedUtterance], names: Mapping[str, str]
) -> None:
    """Withdraw each earlier TextGrid whose utterance now fails, or whose recording is now divided otherwise.

    One whose recording has left the corpus stays, since users align one batch after another from the same folder.
    """
    aligned = {names[utterance.id] + GRID for utterance, _ in alignments}
    stale = {names[utterance.id] + GRID: utterance.audio for utterance in utterances}
    for name, written in outputs.earlier.items():
        if name.endswith(GRID) and written.origin == outputs.origin and Path(written.source).exists():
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
    """For each utterance's id, the name of its TextGrid, or of its recording in a CTM file."""
    if not per_recording:
        return {utterance.id: utterance.id for utterance in utterances}
    names = output_names([str(utterance.audio) for utterance in utterances], False)
    return {utterance.id: names[str(utterance.audio)] for utterance in utterances}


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
