"""From recordings and their texts to timed words."""

from collections.abc import Iterator, Sequence
from itertools import groupby

import torch

from asrfeat.alignment.forced import Found, force
from asrfeat.api.recordings import Recordings
from asrfeat.api.transcript import Span, Transcript
from asrfeat.errors import InputError
from asrfeat.language.pipeline import warn_of_asides
from asrfeat.language.tokens import Aside, Token
from asrfeat.systems.system import System


def aligned(
    system: System, recordings: Recordings, device: torch.device
) -> Iterator[tuple[str, Transcript | InputError]]:
    """Yield each utterance's id with its transcript or its error. A bad recording does not stop the others."""
    yield from transcripts(
        force(system, recordings.utterances, device, recordings.read), recordings, system.sample_rate
    )


def transcripts(
    alignments: Found, recordings: Recordings | None = None, sample_rate: int = 0
) -> Iterator[tuple[str, Transcript | InputError]]:
    """With the words as their texts write them. `recordings` are missing where only scores were aligned."""
    heard: list[Aside] = []
    unheard: list[Aside] = []
    for utterance, found in alignments:
        if isinstance(found, InputError):
            yield utterance.id, found
            continue
        text = utterance.text()
        said = [text[number] for number in found.numbers]
        written = (word._replace(label=token.written) for word, token in zip(found.words, said, strict=True))
        words = tuple(map(Span.of, written, found.confidences))
        spoken = {token.aside for token in said}
        for aside in dict.fromkeys(token.aside for token in text):
            if aside and aside.place[1] >= 0:
                (heard if aside in spoken else unheard).append(aside)
        phones = tuple(map(Span.of, found.phones))
        untranscribed = tuple(map(Span.of, found.untranscribed))
        unsaid = tuple(map(Span.of, found.unsaid))
        audio = recordings.reader(utterance, sample_rate) if recordings else None
        turns = _turns(said, words)
        if [turn.label for turn in turns] == [utterance.speaker]:
            turns = ()
        yield (
            utterance.id,
            Transcript(utterance.id, words, phones, audio, found.confidence, untranscribed, unsaid, turns),
        )
    warn_of_asides("the words in these brackets were heard, and are aligned as speech", heard)
    warn_of_asides("the words in these brackets were not heard, and are taken for annotations", unheard)


def _turns(said: Sequence[Token], words: Sequence[Span]) -> tuple[Span, ...]:
    """Who speaks when, by the labels of the text. What looked like a label and was said aloud starts no turn."""
    spoken = {token.aside for token in said}
    names: list[str] = []
    for token in said:
        is_label = token.speaker is not None and token.speaker not in spoken
        names.append(token.speaker.text if token.speaker and is_label else names[-1] if names else "")
    turns = []
    for name, named_words in groupby(zip(names, words, strict=True), lambda pair: pair[0]):
        turn = [word for _, word in named_words]
        turns += [Span(name, turn[0].start, turn[-1].end)] * bool(name)
    return tuple(turns)
