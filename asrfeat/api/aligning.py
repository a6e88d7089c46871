"""From recordings and their texts to timed words."""

from collections.abc import Iterator

import torch

from asrfeat.alignment.forced import force
from asrfeat.api.recordings import Recordings
from asrfeat.api.transcript import Span, Transcript
from asrfeat.errors import InputError
from asrfeat.systems.system import System


def aligned(
    system: System, recordings: Recordings, device: torch.device
) -> Iterator[tuple[str, Transcript | InputError]]:
    """Yield each utterance's id with its transcript or its error. A bad recording does not stop the others."""
    for utterance, found in force(system, recordings.utterances, device, recordings.read):
        if isinstance(found, InputError):
            yield utterance.id, found
            continue
        words = tuple(map(Span.of, found.words, found.confidences))
        phones = tuple(map(Span.of, found.phones))
        untranscribed = tuple(map(Span.of, found.untranscribed))
        unsaid = tuple(map(Span.of, found.unsaid))
        audio = recordings.reader(utterance, system.sample_rate)
        yield utterance.id, Transcript(utterance.id, words, phones, audio, found.confidence, untranscribed, unsaid)
