"""Alignments as TextGrids or CTM files, for each utterance or for each recording."""

from collections import defaultdict
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from asrfeat.api.heard import Heard
from asrfeat.api.recordings import Recordings
from asrfeat.cli.extract import output_names
from asrfeat.corpus.records import Interval, Utterance
from asrfeat.errors import InputError
from asrfeat.formats.ctm import write_ctm
from asrfeat.formats.textgrid import write_textgrid

Tiers = dict[str, list[Interval]]
WRITERS = 4  # each file waits for the disk


class Outcome(NamedTuple):
    utterance: Utterance
    heard: Heard

    def origin(self, per_recording: bool) -> float:
        """What its times are counted from."""
        return self.utterance.span[0] if per_recording and self.utterance.span else 0.0

    def tiers(self, per_recording: bool) -> Tiers:
        by = self.origin(per_recording)
        return {name: [Interval(a + by, b + by, text) for a, b, text in own] for name, own in self.heard.tiers.items()}


def write_grids(folder: Path, outcomes: Sequence[Outcome], per_recording: bool) -> dict[str, str]:
    """Gives the cause for each utterance that could not be written."""

    def write(name: str, own: list[Outcome]) -> dict[str, str]:
        path, first = folder / f"{name}.TextGrid", own[0].utterance
        try:
            if path.exists() and path.resolve().parent == first.audio.resolve().parent:
                raise InputError(f"{path}: lies beside its audio and may be a transcript; choose another --out")
            whole = Utterance(first.id, first.audio, (), "") if per_recording else first
            write_textgrid(path, _speaker_tiers(own, per_recording), Recordings([whole]).seconds(whole))
        except InputError as error:
            return {utterance.id: str(error) for utterance, _ in own}
        return {}

    files = _by_file(outcomes, per_recording)
    with ThreadPoolExecutor(WRITERS) as pool:
        return {name: cause for own in pool.map(write, files, files.values()) for name, cause in own.items()}


def write_ctms(folder: Path, outcomes: Sequence[Outcome], per_recording: bool) -> dict[str, str]:
    files = {name: [one.tiers(per_recording) for one in own] for name, own in _by_file(outcomes, per_recording).items()}
    for tier in ("words", "phones"):
        write_ctm(folder / f"{tier}.ctm", {name: [x for one in own for x in one[tier]] for name, own in files.items()})
    return {}


def _by_file(outcomes: Sequence[Outcome], per_recording: bool) -> dict[str, list[Outcome]]:
    if not per_recording:
        return {outcome.utterance.id: [outcome] for outcome in outcomes}
    names, files = output_names([str(u.audio) for u, _ in outcomes], False), defaultdict(list)
    for outcome in outcomes:
        files[names[str(outcome.utterance.audio)]].append(outcome)
    return files


def _speaker_tiers(outcomes: Sequence[Outcome], per_recording: bool) -> Tiers:
    """A lone speaker's tiers have plain names. An utterance that overlaps its speaker's last goes on further tiers."""
    lanes: dict[str, list[Tiers]] = {utterance.speaker: [] for utterance, _ in outcomes}
    for outcome in sorted(outcomes, key=lambda outcome: outcome.origin(per_recording)):
        tiers, own = outcome.tiers(per_recording), lanes[outcome.utterance.speaker]
        lane = next((lane for lane in own if all(_follows(lane.get(n), new) for n, new in tiers.items())), None)
        if lane is None:
            own.append(lane := {})
        for name, intervals in tiers.items():
            lane.setdefault(name, []).extend(intervals)
    named = {f"{who} ({n})" if n > 1 else who: lane for who, own in lanes.items() for n, lane in enumerate(own, 1)}
    return {f"{who} - {name}" if len(named) > 1 else name: tier for who in named for name, tier in named[who].items()}


def _follows(old: list[Interval] | None, new: list[Interval]) -> bool:
    return not (old and new) or old[-1].end <= new[0].start + 1e-6
