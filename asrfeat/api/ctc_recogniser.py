"""A CTC model, of transformers or of a run, ready for recordings."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import torch

from asrfeat.api.ctc_language import AnyPath, checked, vocabulary_of, with_penalty
from asrfeat.api.hotwords import Phrase
from asrfeat.api.recogniser import Each, Recogniser
from asrfeat.api.recordings import Recordings
from asrfeat.api.transcript import Span, Transcript
from asrfeat.corpus.records import Utterance
from asrfeat.errors import InputError
from asrfeat.frontend.base import FrontEnd
from asrfeat.frontend.ctc_network import CtcNetwork
from asrfeat.language.tokens import Token
from asrfeat.runtime.progress import progress
from asrfeat.search.options import CtcOptions
from asrfeat.search.prefix_decoder import PrefixDecoder
from asrfeat.search.tokens import Tokens
from asrfeat.systems.ctc import CtcSystem
from asrfeat.systems.spelling import SpellingSystem

PART_SECONDS = 292.0  # of a long recording, that are read at once; with their margins they fill whole windows
MARGIN_SECONDS = 4.0  # that are read on either side of a part, so that no word at its edge is cut


def load_ctc(
    model: str | SpellingSystem,
    device: torch.device,
    lm: AnyPath | None,
    lexicon: AnyPath | None,
    phrases: Sequence[Phrase],
    **settings: float | None,
) -> "CtcRecogniser":
    """From a name in transformers, or from a run's system. `settings` replace its options, where they are not None."""
    given = {name: value for name, value in settings.items() if value is not None}
    network: FrontEnd
    if isinstance(model, str):
        options = with_penalty(CtcOptions().replace(**given), given.get("penalty"), has_lm=lm is not None)
        network = downloaded = CtcNetwork(model, device)
        sample_rate = downloaded.sample_rate
        vocabulary = vocabulary_of(
            Tokens(downloaded.tokens, downloaded.blank, downloaded.delimiter or "auto"), lm, lexicon
        )
    else:
        options = checked(CtcOptions().replace(**model.search.arguments() | given))
        network, sample_rate = model.frontend, model.sample_rate
        vocabulary = vocabulary_of(model.tokens, lm or model.ngram, lexicon)
    return CtcRecogniser(CtcSystem(sample_rate, network, PrefixDecoder(vocabulary, phrases), options, device), device)


class CtcRecogniser(Recogniser):
    """Its features are the model's log probabilities. It transcribes a long recording in parts, in flat memory."""

    saved: CtcSystem

    @property
    def tokens(self) -> list[str]:
        """The name of each column of the features."""
        return self.saved.decoder.vocabulary.tokens.names

    def __repr__(self) -> str:
        size = f"{len(self.tokens):,} tokens, {self.saved.parameter_count:,} parameters"
        name = getattr(self.saved.frontend, "model", SpellingSystem.kind)
        return f"<Recogniser: {name}, {size}, {self.saved.sample_rate} Hz>"

    def _favouring(self, phrases: Sequence[Phrase]) -> Recogniser:
        return self._with_decoder(self.saved.decoder.with_more_phrases(phrases))

    def _with_pronunciations(self, path: Path, encoding: str | None = None) -> Recogniser:
        return self._with_decoder(PrefixDecoder(vocabulary_of(self.saved.decoder.vocabulary.tokens, None, path)))

    def _with_decoder(self, decoder: PrefixDecoder) -> Recogniser:
        return CtcRecogniser(self.saved.replace(decoder=decoder), self.device)

    def _tokens(self, texts: Sequence[str]) -> list[tuple[Token, ...]]:
        return self.saved.read(texts)

    def _transcribed(self, recordings: Recordings) -> Each[Transcript]:
        separator = self.saved.decoder.vocabulary.separator
        for utterance in recordings.utterances:
            try:
                transcript = self._in_parts(recordings, utterance)
            except InputError as error:
                yield utterance.id, error
            else:
                yield utterance.id, replace(transcript, separator=separator)

    def _in_parts(self, recordings: Recordings, utterance: Utterance) -> Transcript:
        """A part gives the words that start in it, except one that the part before has given already."""
        seconds = recordings.seconds(utterance)
        if seconds <= PART_SECONDS + 2 * MARGIN_SECONDS:
            return self._whole(replace(recordings, utterances=[utterance]))
        words = list[Span]()
        parts = math.ceil(seconds / PART_SECONDS)
        with progress(f"transcribing {utterance.audio.name}", parts) as advance:
            for start in (part * PART_SECONDS for part in range(parts)):
                first = max(start - MARGIN_SECONDS, 0.0)
                last = min(start + PART_SECONDS + MARGIN_SECONDS, seconds)
                for word in self._whole(recordings.part(utterance, first, last)).words:
                    reached = max(words[-1].end if words else 0.0, start - MARGIN_SECONDS / 2)
                    if first + (word.start + word.end) / 2 >= reached and first + word.start < start + PART_SECONDS:
                        words.append(replace(word, start=max(first + word.start, reached), end=first + word.end))
                advance(1)
        return Transcript(utterance.id, tuple(words), (), recordings.reader(utterance, self.saved.sample_rate))

    def _whole(self, recording: Recordings) -> Transcript:
        ((_, result),) = super()._transcribed(recording)
        if isinstance(result, InputError):
            raise result
        return result
