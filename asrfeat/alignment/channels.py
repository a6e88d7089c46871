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

TRIED = 8  # of a speaker's utterances in a recording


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
        for speaker, own in speakers.items() if channels > 1 else ():
            fits = {}
            for channel in (None, *range(channels)):
                tried = [replace(u, channel=channel) for u in own[:: -(-len(own) // TRIED)]]
                found = (result for _, result in force(system, tried, device) if isinstance(result, Alignment))
                fits[channel] = sum(result.confidence for result in found)
            chosen[audio, speaker] = max(fits, key=fits.__getitem__)
    return [replace(u, channel=chosen.get((u.audio, u.speaker))) if u.channel is None else u for u in utterances]


def _channels(audio: Path) -> int:
    with suppress(InputError):  # named when it is aligned
        return audio_info(audio).channels
    return 1
