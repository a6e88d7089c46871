"""From recordings and their texts to timed words."""

import logging
from collections.abc import Iterator

import torch

from asrfeat.api.heard import Heard, Span
from asrfeat.api.recordings import Recordings
from asrfeat.errors import InputError
from asrfeat.frontend.speech import extract
from asrfeat.hmm.examples import Examples, no_path
from asrfeat.language.cmudict import complete
from asrfeat.search.decoder import align
from asrfeat.search.system import System

log = logging.getLogger(__name__)


def aligned(system: System, recordings: Recordings, device: torch.device) -> Iterator[tuple[str, Heard | InputError]]:
    """By utterance id. One bad recording costs only itself."""
    utterances, pauses = recordings.utterances, system.pauses.units
    lexicon, guessed, _ = complete(system.lexicon, {word for utterance in utterances for word in utterance.words})
    if guessed:
        log.warning("letter-to-sound guessed %d pronunciations: %s", len(guessed), " ".join(guessed[:30]))
    speech = extract(system.frontend, utterances, system.sample_rate, device, recordings.read)
    examples = Examples.of_words(speech, lexicon, system.pauses)
    speech, paths = examples.speech, align(system.model, examples)
    yield from ((name, InputError(cause)) for name, cause in speech.skipped.items())
    for utterance, path, length in zip(speech.utterances, paths, speech.frames.lengths, strict=True):
        if path.found:
            words = tuple(Span.of(word.seconds(speech.frames)) for word in path.word_segments(pauses))
            phones = tuple(Span.of(unit.seconds(speech.frames)) for unit in path.units if unit.label not in pauses)
            yield utterance.id, Heard(utterance.id, words, phones, recordings.reader(utterance, system.sample_rate))
        else:
            yield utterance.id, InputError(no_path(utterance, length))
