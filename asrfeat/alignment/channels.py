"""Finding the channel that a speaker has to themselves."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import torch

from asrfeat.alignment.alignment import Alignment
from asrfeat.alignment.forced import force
from asrfeat.corpus.records import Utterance
from asrfeat.errors import InputError
from asrfeat.formats.audio import audio_info
from asrfeat.systems.system import System

TRIED = 8  # the most utterances of a speaker that are aligned on each channel


def on_own_channels(system: System, utterances: Sequence[Utterance], device: torch.device) -> list[Utterance]:
    """Where speakers share a recording of several channels, each gets the one that their words fit best, or the mix.

    The order of the tiers need not be that of the channels. A channel that the corpus names is kept.
    """
    shared: dict[Path, dict[str, list[Utterance]]] = defaultdict(lambda: defaultdict(list))
    for utterance in utterances:
        if utterance.channel is None:
            shared[utterance.audio][utterance.speaker].append(utterance)
    chosen: dict[tuple[Path, str], int | None] = {}
    for audio, speakers in shared.items():
        channels = _channels(audio) if len(speakers) > 1 else 1
        if channels <= 1:
            continue
        for speaker, turns in speakers.items():
            step = -(-len(turns) // TRIED)  # rounded up
            fits = {}
            for channel in (None, *range(channels)):
                tried = [replace(u, channel=channel) for u in turns[::step]]
                found = (result for _, result in force(system, tried, device) if isinstance(result, Alignment))
                fits[channel] = sum(result.confidence for result in found)
            chosen[audio, speaker] = max(fits, key=fits.__getitem__)
    return [replace(u, channel=chosen.get((u.audio, u.speaker))) if u.channel is None else u for u in utterances]


def _channels(audio: Path) -> int:
    with suppress(InputError):  # an unreadable file is reported when it is aligned
        return audio_info(audio).channels
    return 1
