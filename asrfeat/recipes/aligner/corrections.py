"""Learning where a labeller puts boundaries, from the TextGrids that they have corrected."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import compress, pairwise
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from asrfeat.alignment.aligner import Aligner
from asrfeat.alignment.alignment import Alignment
from asrfeat.alignment.forced import force
from asrfeat.alignment.habits import Boundary, Habits
from asrfeat.corpus.aligned_grids import GridsBeside, read_aligned_tiers
from asrfeat.corpus.records import Interval, Utterance
from asrfeat.errors import InputError
from asrfeat.frontend.cuts import Cuts
from asrfeat.hmm.topology import SILENCE
from asrfeat.runs.run import Run
from asrfeat.runs.sheets import Sheet
from asrfeat.scoring.boundaries import comparable, matching_pairs, merged

FEWEST = 50  # labelled edges, to learn anything from
FOLDS = 5
NEAR = 0.0201  # seconds
TIERS = "words", "phones"


class _Edge(NamedTuple):
    """The start or the end of a word or a phone that both the aligner and the labeller have.

    Attributes:
        tier: words or phones.
        file: the audio that it is in.
        boundary: as the aligner placed it.
        shift: the labeller's time less the aligner's, in seconds.
    """

    tier: str
    file: str
    boundary: Boundary
    shift: float


def with_habits(run: Run, start: Aligner, adapted: Aligner, utterances: Sequence[Utterance]) -> Aligner:
    """The adapted aligner, which now shifts its boundaries as the corpus's labels have them, if it has any."""
    labelled = list(_labelled(utterances))
    adapted = adapted.replace(timing=adapted.timing.replace(habits=None))
    edges = _edges(run, adapted, labelled)
    if len(edges) < FEWEST:
        if labelled:
            run.note(f"only {len(edges)} labelled boundaries match the aligner's, which is too few to learn from")
        return adapted
    _report(run, _edges(run, start, labelled), edges)
    return adapted.replace(timing=adapted.timing.replace(habits=_fitted(edges)))


def _labelled(utterances: Sequence[Utterance]) -> Iterator[Utterance]:
    """With times in the uncut audio. A grid counts also where a text file beside it was read for the words."""
    beside = GridsBeside()
    for utterance in utterances:
        if utterance.word_times or utterance.phone_times:
            restored = Cuts.of(np.reshape(utterance.cuts, (-1, 2))).restored
            words, phones = (
                tuple(map(restored, times or ())) for times in (utterance.word_times, utterance.phone_times)
            )
            yield replace(utterance, word_times=words, phone_times=phones)
        elif not utterance.span and (grid := beside(utterance.audio)):
            with suppress(InputError):  # it is no transcript, and may be anything
                speakers = read_aligned_tiers(grid).values()
                words, phones = (
                    tuple(sorted(interval for tiers in speakers for interval in tiers.get(tier, ())))
                    for tier in ("word", "phone")
                )
                if words or phones:
                    yield replace(utterance, word_times=words, phone_times=phones)


def _edges(run: Run, aligner: Aligner, utterances: Sequence[Utterance]) -> list[_Edge]:
    with run.results.timed("align"):
        alignments = dict(force(aligner, utterances, run.device))
    return [
        edge
        for utterance in utterances
        if isinstance(alignment := alignments[utterance], Alignment)
        for edge in _edges_of(utterance, alignment, run.corpus.phone_map)
    ]


def _edges_of(utterance: Utterance, alignment: Alignment, phone_map: Mapping[str, str]) -> Iterator[_Edge]:
    boundaries = _boundaries(alignment)
    labelled = utterance.word_times or (), merged(utterance.phone_times or (), dict(phone_map))
    for tier, theirs, ours in zip(TIERS, labelled, (alignment.words, alignment.phones), strict=True):
        for label, found in matching_pairs(comparable(theirs), comparable(ours)):
            for wanted, time in ((label.start, found.start), (label.end, found.end)):
                if time in boundaries:
                    yield _Edge(tier, str(utterance.audio), boundaries[time], wanted - time)


def _boundaries(alignment: Alignment) -> dict[float, Boundary]:
    """By their times."""
    units: list[Interval] = []
    for phone in [*alignment.phones, Interval(alignment.seconds, alignment.seconds, SILENCE)]:
        if (reached := units[-1].end if units else 0.0) < phone.start:
            units.append(Interval(reached, phone.start, SILENCE))
        units.append(phone)
    pairs = pairwise(units[:-1])
    return {a.end: Boundary(a.label, b.label, a.end - a.start, b.end - b.start) for a, b in pairs}


def _fitted(edges: Sequence[_Edge]) -> Habits:
    return Habits.fitted([edge.boundary for edge in edges], np.array([edge.shift for edge in edges]))


def _held_out_errors(edges: Sequence[_Edge]) -> Float[np.ndarray, " edges"]:
    """Each part is shifted by habits that were fitted to the others. Parts are whole files, if there are several."""
    files, file = np.unique([edge.file for edge in edges], return_inverse=True)
    in_time = np.zeros(len(edges), int)
    for tier in TIERS:
        rows = [row for row, edge in enumerate(edges) if edge.tier == tier]
        in_time[rows] = FOLDS * np.arange(len(rows)) // max(len(rows), 1)
    fold = file * min(FOLDS, len(files)) // len(files) if len(files) > 1 else in_time
    errors = np.empty(len(edges))
    for part in np.unique(fold):
        habits = _fitted(list(compress(edges, fold != part)))
        errors[fold == part] = [edge.shift - habits.shift(edge.boundary) for edge in compress(edges, fold == part)]
    return errors


def _report(run: Run, before: Sequence[_Edge], adapted: Sequence[_Edge]) -> None:
    stages = {
        "before": (before, np.array([edge.shift for edge in before])),
        "adapted": (adapted, np.array([edge.shift for edge in adapted])),
        "after": (adapted, _held_out_errors(adapted)),
    }
    agreement: dict[str, dict[str, float]] = {}
    for tier in TIERS:
        for stage, (edges, errors) in stages.items():
            if len(tier_errors := errors[[edge.tier == tier for edge in edges]]):
                agreement.setdefault(tier, {})[stage] = 100 * float(np.mean(np.abs(tier_errors) <= NEAR))
                agreement[tier]["boundaries"] = len(tier_errors)
    run.results.extra["agreement"] = agreement
    columns = "tier", "boundaries", "before", "adapted to the speech", "after learning, on held-out files"
    rows = [[tier, *map(figures.get, ("boundaries", *stages))] for tier, figures in agreement.items()]
    run.results.tables.append(Sheet(columns, rows, "% of boundaries within 20 ms of the labels"))
