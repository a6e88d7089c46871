"""Cutting recordings into short utterances that can be trusted."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

from asrfeat.alignment.alignment import DOUBTFUL, Alignment
from asrfeat.alignment.forced import force
from asrfeat.corpus.records import Utterance
from asrfeat.corpus.screening import sounds_of, with_cuts
from asrfeat.runs.run import Run
from asrfeat.systems.system import System

USUAL, LONGEST = 6.0, 25.0  # seconds: a segment ends at the first pause after the one, and at any word after the other
PAUSE, MARGIN = 0.15, 0.3  # seconds: the shortest pause to cut at, and how much of one a segment takes


def trusted(run: Run, system: System, utterances: Sequence[Utterance]) -> list[Utterance]:
    """The parts in which text and audio agree."""
    kept: list[Utterance] = []
    with run.results.timed("align"):
        for utterance, found in force(system, utterances, run.device):
            if isinstance(found, Alignment):
                kept += segments(utterance, found)
            else:
                run.skip("train", {utterance.id: str(found)})
    kept.sort(key=lambda utterance: utterance.id)
    return list(with_cuts(kept, sounds_of(kept)))


def segments(utterance: Utterance, found: Alignment) -> Iterator[Utterance]:
    words, first, origin = found.words, 0, utterance.span[0] if utterance.span else 0.0
    marks = [*found.untranscribed, *found.unsaid]
    gaps = [(a.end, b.start) for a, b in pairwise(words)]
    gaps = [(0.0, words[0].start), *gaps, (words[-1].end, found.seconds)] if words else []
    for last, (start, end) in enumerate(gaps[1:]):
        spoken = start - words[first].start
        broken = any(start <= mark.start <= end for mark in marks) or None in found.confidences[last : last + 2]
        if broken or last + 1 == len(words) or spoken > LONGEST or (spoken > USUAL and end - start >= PAUSE):
            rated = [value or 0.0 for value in found.confidences[first : last + 1]]
            if sum(rated) >= DOUBTFUL * len(rated):
                before = min(MARGIN, (gaps[first][1] - gaps[first][0]) / 2)
                span = origin + words[first].start - before, origin + start + min(MARGIN, (end - start) / 2)
                said = tuple(word.label for word in words[first : last + 1])
                name = f"{utterance.id}-{first:05}"
                yield replace(utterance, id=name, words=said, span=span, cuts=(), phone_times=None, word_times=None)
            first = last + 1
