"""From recordings and their texts to alignments, with any saved system."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import takewhile

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from asrfeat.alignment.aligner import Aligner, is_narrow
from asrfeat.alignment.alignment import Alignment, in_seconds
from asrfeat.alignment.framewise import framewise
from asrfeat.alignment.placing import Placed
from asrfeat.alignment.renormalising import place_normalised
from asrfeat.alignment.timing import boundaries, without_short_pauses
from asrfeat.alignment.universal import UniversalAligner
from asrfeat.corpus.records import Utterance
from asrfeat.errors import InputError
from asrfeat.frontend.base import Chain, FrontEnd
from asrfeat.frontend.normalise import Normalise
from asrfeat.frontend.silences import Shortener
from asrfeat.frontend.speech import Reader, Speech, extract, read_waveform
from asrfeat.hmm.examples import MOST_WORDS, no_path, transcript_fault
from asrfeat.kernels.ragged import batches
from asrfeat.runtime import ranks
from asrfeat.systems.system import System

UTTERANCES_AT_ONCE = 256  # a batch may hold more, since a speaker's utterances stay together
ADAPTATIONS = 4  # at most
MANY = 0.01  # of the words that were placed before
Found = Iterator[tuple[Utterance, Alignment | InputError]]


def force(
    system: System, utterances: Sequence[Utterance], device: torch.device | str = "cpu", read: Reader = read_waveform
) -> Found:
    """Yield each utterance with its alignment or its error, in no set order.

    A word that the system's lexicon lacks is aligned as unknown speech. A bad recording does not stop the others.
    """
    system = framewise(system)
    speakers = defaultdict(list)
    for utterance in utterances:
        if 0 < len(utterance.words) <= MOST_WORDS:
            speakers[utterance.voice].append(utterance)
        else:
            yield utterance, InputError(transcript_fault(utterance, system.lexicon))
    groups = list(speakers.values())
    for part in batches(list(map(len, groups)), UTTERANCES_AT_ONCE):
        yield from _forced(system, [utterance for group in groups[part] for utterance in group], device, read)


def _forced(system: System, utterances: list[Utterance], device: torch.device | str, read: Reader) -> Found:
    narrow = set[str]()
    has_two_bands = isinstance(system, Aligner) and system.narrowband is not None

    def noting_band(utterance: Utterance, rate: int) -> Float[Tensor, " samples"]:
        samples = read(utterance, rate)
        if has_two_bands and is_narrow(samples, rate):
            narrow.add(utterance.id)
            return samples[:0]
        return samples

    stages = list(Chain([system.frontend]))
    shortener = Shortener(noting_band)
    before = list(takewhile(lambda stage: not isinstance(stage, Normalise), stages))
    raw = extract(Chain(before), utterances, system.sample_rate, device, shortener)
    for cuts, noted in ranks.gather((shortener.cuts, narrow)):  # each rank has read only a share
        shortener.cuts.update(cuts)
        narrow.update(noted)
    yield from ((u, InputError(raw.skipped[u.id])) for u in utterances if u.id in raw.skipped and u.id not in narrow)
    if narrow and isinstance(system, Aligner):
        yield from _forced(system.narrowed(), [u for u in utterances if u.id in narrow], device, read)
    if not raw:
        return

    system, speech, found = _placed(system, raw, stages[len(before) :])
    yield from (
        (u, InputError(no_path(u, length)))
        for u, length, placed in zip(speech.utterances, speech.frames.lengths, found, strict=True)
        if placed is None
    )
    speech = speech.select([row for row, placed in enumerate(found) if placed])
    frames = speech.frames
    pauses = system.pauses.units
    placements = [placed for placed in found if placed]
    units = [placed.units for placed in placements]
    if isinstance(system, Aligner):
        units = [without_short_pauses(sequence, pauses, frames.rate) for sequence in units]
        settle = system.boundaries if isinstance(system, UniversalAligner) else partial(boundaries, system.timing)
        edges = settle(frames, units)
    else:
        edges = [np.array([0, *(unit.end for unit in sequence)], float) for sequence in units]
    for row, utterance in enumerate(speech.utterances):
        cut_out = shortener.cuts[utterance.id]
        yield utterance, in_seconds(placements[row], utterance.text(), units[row], edges[row], frames, pauses, cut_out)


def _placed(system: System, raw: Speech, stages: Sequence[FrontEnd]) -> tuple[System, Speech, list[Placed | None]]:
    """A universal aligner adapts to what it has placed and looks again, for as long as that regains many words."""
    speech, found = place_normalised(system, raw, stages)
    unadapted = system
    for _ in range(ADAPTATIONS):
        if not (isinstance(unadapted, UniversalAligner) and (adapted := unadapted.adapted_to(speech.frames, found))):
            break
        before = _words(found)
        system = adapted
        speech, found = place_normalised(system, raw, stages)
        if _words(found) <= (1 + MANY) * before:
            break
    return system, speech, found


def _words(found: Sequence[Placed | None]) -> int:
    return sum(len(placed.words) for placed in found if placed)
