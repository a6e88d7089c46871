"""Keeping what a text lacks out of the normalisation, which would otherwise bend the features of what it has."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor

from asrfeat.alignment.alignment import overall_confidence
from asrfeat.alignment.anchors import windows
from asrfeat.alignment.filler import UNTRANSCRIBED
from asrfeat.alignment.placing import Placed, place
from asrfeat.alignment.second_look import second_look
from asrfeat.frontend.base import Chain, FrontEnd
from asrfeat.frontend.frames import Frames
from asrfeat.frontend.normalise import Normalise
from asrfeat.frontend.speech import Speech
from asrfeat.kernels.ragged import runs
from asrfeat.systems.system import System

FOREIGN = 0.1  # the share of a speaker's frames that the text must lack, for the moments to be taken again
MOVED = 0.1  # standard deviations that the features must then move by, to be aligned again
ROUNDS = 2
LONG_GAP = 2.0  # seconds between words, that count as foreign whatever is in them
MARGIN = 0.3  # seconds at each end of such a gap that do not
SPARSE, SURE = 0.5, 0.75  # under this share of words and this confidence, a recording is also tried in windows
WINDOW = 3.0  # seconds


def place_normalised(system: System, raw: Speech, stages: Sequence[FrontEnd]) -> tuple[Speech, list[Placed | None]]:
    """`stages` are the front end from its normalisation on, if it has any. Gives the final features too."""
    speech = raw.through(Chain(stages))
    found = place(system, speech)
    if not (stages and isinstance(normalise := stages[0], Normalise)):
        return speech, found
    lengths, speakers = raw.frames.lengths, raw.frames.speakers
    values = list(speech.frames.split())
    rows = list(range(len(raw)))
    guides = list(found)
    for row in rows:
        sure = _confidence(found[row], raw, row)
        seconds = lengths[row] / raw.frames.rate
        if sure < SURE and seconds > 2 * WINDOW and _spoken_seconds(found[row], speech.frames) < SPARSE * seconds:
            # Loud noise may have hidden the words altogether. Normalised a window at a time, it reaches few of them.
            one = raw.select([row])
            local = one.frames.with_values(normalise(windows(one.frames, WINDOW)).values)
            (other,) = place(system, replace(one, frames=local).through(Chain(stages[1:])))
            guides[row] = other if _confidence(other, raw, row) > sure else found[row]
    for _ in range(ROUNDS):
        kept = {row: _transcribed(guides[row], speech.frames, raw.frames, lengths[row]) for row in rows}
        excess = defaultdict[str, float](float)
        for row in rows:
            excess[speakers[row]] += (1 - FOREIGN) * lengths[row] - len(kept[row])
        if not (rows := [row for row in rows if excess[speakers[row]] > 0]):
            break
        again = raw.select(rows)
        parts = [whole[again.frames.index(kept[row])] for row, whole in zip(rows, again.frames.split(), strict=True)]
        normal = normalise.forward(again.frames, Frames.of(parts, speakers=again.frames.speakers))
        again = replace(again, frames=normal).through(Chain(stages[1:]))
        moved = {n: new for n, new in enumerate(again.frames.split()) if _moved(values[rows[n]], new)}
        for n, placed in zip(moved, place(system, again.select(list(moved))), strict=True):
            found[rows[n]], guides[rows[n]], values[rows[n]] = placed, placed, moved[n]
        speech = replace(speech, frames=speech.frames.with_values(torch.cat(values)))
        changed = {speakers[rows[n]] for n in moved}
        rows = [row for row in rows if speakers[row] in changed]
    return second_look(system, raw, stages, speech, found)


def _confidence(placed: Placed | None, speech: Speech, row: int) -> float:
    return overall_confidence(placed, speech.utterances[row].text()) if placed else 0.0


def _spoken_seconds(placed: Placed | None, scored: Frames) -> float:
    """A word that is drawn out over noise counts for one."""
    return sum(min((word.end - word.start) / scored.rate, 1.0) for word in placed.words) if placed else 0.0


def _moved(old: Float[Tensor, "frames dim"], new: Float[Tensor, "frames dim"]) -> bool:
    return bool(((new - old).square().mean(0) / new.var(0, correction=0).clamp(min=1e-10)).mean() > MOVED**2)


def _transcribed(placed: Placed | None, scored: Frames, raw: Frames, length: int) -> Int[np.ndarray, " kept"]:
    """The raw frames that the text covers. The placed frames are those that were scored, which may be slower."""
    kept = np.ones(length, bool)
    if placed:
        stride = round(raw.rate / scored.rate)
        gaps = np.ones(length, bool)
        for word in placed.words:
            gaps[stride * word.start : stride * word.end] = False
        for start, end, label in placed.units:
            kept[stride * start : stride * end] = label != UNTRANSCRIBED
        for start, end in (gap for gap in runs(gaps) if gap[1] - gap[0] > raw.count(LONG_GAP)):
            kept[start + raw.count(MARGIN) : end - raw.count(MARGIN)] = False
    return np.flatnonzero(kept)
