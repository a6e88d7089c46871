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
from asrfeat.frontend.base import Chain, FrontEnd
from asrfeat.frontend.frames import Frames
from asrfeat.frontend.normalise import Normalise
from asrfeat.frontend.speech import Speech
from asrfeat.kernels.ragged import runs
from asrfeat.systems.system import System

FOREIGN = 0.1  # the share of a speaker's frames that the text must lack, for the moments to be taken again
MOVED = 0.1  # standard deviations that the features must then move by, to be aligned again
ROUNDS = 2
LONG_GAP, MARGIN = 200, 30  # frames: a gap that counts as foreign whatever is in it, and how much of each end does not
SPARSE, SURE, WINDOW = 0.5, 0.75, 300  # for a recording that is mostly foreign, and not surely aligned; frames


def place_normalised(system: System, raw: Speech, stages: Sequence[FrontEnd]) -> tuple[Speech, list[Placed | None]]:
    """`stages` are the front end from its normalisation on, if it has any. Gives the final features too."""
    speech = raw.through(Chain(stages))
    found, values, rows = place(system, speech), list(speech.frames.split()), list(range(len(raw)))
    if not (stages and isinstance(normalise := stages[0], Normalise)):
        return speech, found
    lengths, speakers, guides = raw.frames.lengths, raw.frames.speakers, list(found)
    stride = round(raw.frames.rate / speech.frames.rate)  # a network may lower the rate
    for row in rows:
        sure = _confidence(found[row], raw, row)
        if sure < SURE and lengths[row] > 2 * WINDOW and _spoken(found[row], stride) < SPARSE * lengths[row]:
            # Loud noise may have hidden the words altogether. Normalised a window at a time, it reaches few of them.
            one = raw.select([row])
            local = one.frames.with_values(normalise(windows(one.frames, WINDOW)).values)
            (other,) = place(system, replace(one, frames=local).through(Chain(stages[1:])))
            guides[row] = other if _confidence(other, raw, row) > sure else found[row]
    for _ in range(ROUNDS):
        kept, excess = (
            {row: _transcribed(guides[row], lengths[row], stride) for row in rows},
            defaultdict[str, float](float),
        )
        for row in rows:
            excess[speakers[row]] += (1 - FOREIGN) * lengths[row] - len(kept[row])
        if not (rows := [row for row in rows if excess[speakers[row]] > 0]):
            break
        some = raw.select(rows)
        parts = [own[some.frames.index(kept[row])] for row, own in zip(rows, some.frames.split(), strict=True)]
        normal = normalise.forward(some.frames, Frames.of(parts, speakers=some.frames.speakers))
        some = replace(some, frames=normal).through(Chain(stages[1:]))
        moved = {n: new for n, new in enumerate(some.frames.split()) if _moved(values[rows[n]], new)}
        for n, placed in zip(moved, place(system, some.select(list(moved))), strict=True):
            found[rows[n]], guides[rows[n]], values[rows[n]] = placed, placed, moved[n]
        speech = replace(speech, frames=speech.frames.with_values(torch.cat(values)))
        changed = {speakers[rows[n]] for n in moved}
        rows = [row for row in rows if speakers[row] in changed]
    return speech, found


def _confidence(placed: Placed | None, speech: Speech, row: int) -> float:
    return overall_confidence(placed, speech.utterances[row].words) if placed else 0.0


def _spoken(placed: Placed | None, stride: int) -> int:
    """Frames of words. One that is drawn out over noise counts for a second."""
    return sum(min(stride * (word.end - word.start), 100) for word in placed.words) if placed else 0


def _moved(old: Float[Tensor, "frames dim"], new: Float[Tensor, "frames dim"]) -> bool:
    return bool(((new - old).square().mean(0) / new.var(0, correction=0).clamp(min=1e-10)).mean() > MOVED**2)


def _transcribed(placed: Placed | None, length: int, stride: int) -> Int[np.ndarray, " kept"]:
    kept, gaps = np.ones(length, bool), np.ones(length, bool)
    if placed:
        for word in placed.words:
            gaps[stride * word.start : stride * word.end] = False
        for start, end, label in placed.units:
            kept[stride * start : stride * end] = label != UNTRANSCRIBED
        for start, end in (gap for gap in runs(gaps) if gap[1] - gap[0] > LONG_GAP):
            kept[start + MARGIN : end - MARGIN] = False
    return np.flatnonzero(kept)
