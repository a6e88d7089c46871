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

USUAL = 6.0  # seconds, after which a segment ends at the next pause
LONGEST = 25.0  # seconds, after which it ends at the next word
PAUSE = 0.15  # seconds: the shortest pause to cut at
MARGIN = 0.3  # seconds: the most of a pause that a segment takes at each end


def trusted(run: Run, system: System, utterances: Sequence[Utterance]) -> list[Utterance]:
    """The parts of the utterances in which text and audio agree."""
    kept: list[Utterance] = []
    with run.results.timed("align"):
        for utterance, alignment in force(system, utterances, run.device):
            if isinstance(alignment, Alignment):
                kept += segments(utterance, alignment)
            else:
                run.skip("train", {utterance.id: str(alignment)})
    kept.sort(key=lambda utterance: utterance.id)
    return list(with_cuts(kept, sounds_of(kept)))


def segments(utterance: Utterance, found: Alignment) -> Iterator[Utterance]:
    """Cut an aligned utterance between words, and yield the segments whose mean confidence is high enough."""
    words = found.words
    if not words:
        return
    origin = utterance.span[0] if utterance.span else 0.0
    mismatches = [*found.untranscribed, *found.unsaid]
    # Gap n is the time before word n.
    gaps = [(0.0, words[0].start), *((a.end, b.start) for a, b in pairwise(words)), (words[-1].end, found.seconds)]
    first = 0
    for last, (gap_start, gap_end) in enumerate(gaps[1:]):
        duration = gap_start - words[first].start
        gap = gap_end - gap_start
        at_mismatch = any(gap_start <= mismatch.start <= gap_end for mismatch in mismatches)
        must_cut = at_mismatch or None in found.confidences[last : last + 2] or last + 1 == len(words)
        if must_cut or duration > LONGEST or (duration > USUAL and gap >= PAUSE):
            confidences = [value or 0.0 for value in found.confidences[first : last + 1]]
            if sum(confidences) >= DOUBTFUL * len(confidences):
                before = min(MARGIN, (gaps[first][1] - gaps[first][0]) / 2)
                after = min(MARGIN, gap / 2)
                span = origin + words[first].start - before, origin + gap_start + after
                labels = tuple(word.label for word in words[first : last + 1])
                name = f"{utterance.id}-{first:05}"
                yield replace(utterance, id=name, words=labels, span=span, cuts=(), phone_times=None, word_times=None)
            first = last + 1
