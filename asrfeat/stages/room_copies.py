"""Copies of aligned speech as other voices would say it in other rooms."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from asrfeat.alignment.aligner import Aligner
from asrfeat.alignment.alignment import Alignment
from asrfeat.alignment.forced import force
from asrfeat.corpus.noise import seeded
from asrfeat.corpus.records import Interval, Utterance
from asrfeat.corpus.rooms import Room
from asrfeat.errors import InputError
from asrfeat.frontend.base import FrontEnd
from asrfeat.frontend.speech import Speech, extract, read_waveform
from asrfeat.language.pronouncer import SPOKEN_NOISE
from asrfeat.runs.run import Run

SURE = 0.7  # the confidence that an utterance needs, to be learnt from
SPEEDS = 0.85, 0.9, 1.0, 1.0, 1.1, 1.2  # a copy is played at one of these, which also moves its formants
TAKES = 4  # utterances of a speaker that share a room, and are normalised together
MOST_PADDING = 0.4  # seconds of silence that a copy gains at each end
HALL_PADDING = 0.8  # seconds more at the end, in a hall
VOICES = 40  # utterances that babble is made from


def labelled(run: Run, teacher: Aligner, utterances: Sequence[Utterance]) -> list[Utterance]:
    """Those whose texts fit from end to end, with the teacher's times of their phones."""
    with run.results.timed("align"):
        kept = [
            replace(utterance, phone_times=tuple(found.phones))
            for utterance, found in force(teacher, utterances, run.device)
            if isinstance(found, Alignment) and found.confidence > SURE and not (found.unsaid or found.untranscribed)
            if all(phone.label != SPOKEN_NOISE for phone in found.phones)
        ]
    if not kept:
        raise InputError("no transcript fits its audio well enough for a network to learn from")
    return sorted(kept, key=lambda utterance: utterance.id)


def room_copies(
    run: Run, frontend: FrontEnd, rate: int, aligned: Sequence[Utterance], count: int, halls: float
) -> Speech:
    """The share `halls` of the rooms have long echoes. The `phone_times` are moved to suit each copy."""
    voices = [read_waveform(utterance, rate).numpy() for utterance in aligned[:: len(aligned) // VOICES + 1]]
    by_speaker = sorted(aligned, key=lambda utterance: utterance.speaker)
    copies = [
        _copy(utterance, f"{copy}-{number // TAKES}", run.seed)
        for copy in range(count)
        for number, utterance in enumerate(by_speaker)
    ]

    def is_hall(voice: str) -> bool:
        return seeded(run.seed, f"hall {voice}").random() < halls

    @lru_cache(maxsize=16)
    def room(voice: str) -> Room:
        return Room.drawn(seeded(run.seed, voice), rate, voices, is_hall(voice))

    def read(utterance: Utterance, rate: int) -> Float[Tensor, " samples"]:
        lead, tail = _padding(utterance.id, run.seed)
        tail += HALL_PADDING * is_hall(utterance.voice)
        clean = np.pad(read_waveform(utterance, rate).numpy(), (round(lead * rate), round(tail * rate)))
        return torch.from_numpy(room(utterance.voice).recorded(clean, seeded(run.seed, utterance.id)))

    with run.results.timed("features"):
        return extract(frontend, copies, rate, run.device, read)


def _copy(utterance: Utterance, session: str, seed: int) -> Utterance:
    name = f"{utterance.id}-{session}"
    speed = float(seeded(seed, f"speed {utterance.speaker} {session}").choice(SPEEDS))
    lead = _padding(name, seed)[0]
    times = (
        Interval(lead + start / speed, lead + end / speed, label) for start, end, label in utterance.phone_times or ()
    )
    return replace(utterance, id=name, session=session, speed=speed, phone_times=tuple(times))


def _padding(name: str, seed: int) -> list[float]:
    return seeded(seed, f"padding {name}").uniform(0, MOST_PADDING, 2).round(3).tolist()
