"""A saved system, ready for recordings."""

import logging
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import zip_longest
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, overload

import torch
from jaxtyping import Float
from torch import Tensor

from asrfeat.alignment.pronouncing import pronouncing_with_guesses
from asrfeat.alignment.universal import UniversalAligner
from asrfeat.api.aligning import aligned
from asrfeat.api.hotwords import Hotwords, Phrase, hot_phrases
from asrfeat.api.pronunciations import Pronunciations
from asrfeat.api.recordings import Recordings, Source, ids, is_pair
from asrfeat.api.transcript import Span, Transcript
from asrfeat.api.vocabulary import usable_lexicon, with_hot_phrases, with_language
from asrfeat.corpus.records import Utterance
from asrfeat.corpus.vocabulary import tokens_of, words_of
from asrfeat.errors import InputError
from asrfeat.frontend.checkpoints import CONFIG
from asrfeat.frontend.silences import Shortener
from asrfeat.frontend.speech import Reader, Speech
from asrfeat.language.lexicon import Lexicon
from asrfeat.language.matching import Matcher, Tokens
from asrfeat.runs import storage
from asrfeat.runs.settings import choose_device
from asrfeat.search.hypothesis import Hypothesis
from asrfeat.search.lattice import Lattice
from asrfeat.search.options import HOTWORD_WEIGHT, LATTICE_WIDTH
from asrfeat.systems.system import System
from asrfeat.systems.vote import Vote

log = logging.getLogger(__name__)
HUB_PREFIX = "hf:"
T = TypeVar("T")
Each = Iterator[tuple[str, T | InputError]]  # each utterance's id, with its result or its error


class Pronouncing(NamedTuple):
    """A system that has the words of some texts.

    Attributes:
        system: with their pronunciations.
        guesses: those that letter-to-sound made.
        unread: the cause for each word that has a symbol outside the alphabet that the texts are said to be in.
    """

    system: System
    guesses: Lexicon
    unread: Mapping[str, str] = {}


def load(
    model: str | os.PathLike[str],
    device: str | torch.device = "auto",
    *,
    lm: str | os.PathLike[str] | None = None,
    lexicon: str | os.PathLike[str] | None = None,
    rescore: str | os.PathLike[str] | None = None,
    lm_weight: float | None = None,
    penalty: float | None = None,
    beam: float | None = None,
    hotwords: Hotwords | None = None,
    hotword_weight: float | None = None,
    language: str | None = None,
    letters: str | os.PathLike[str] | None = None,
    ipa: bool = False,
) -> "Recogniser":
    """Open the `model` folder of a run, or the packaged "english" or "universal", or a CTC model of transformers.

    The last is "hf:NAME" or its folder. `lm` and `rescore` are ARPA files to decode and to rescore with, and `lexicon`
    adds or replaces pronunciations. `hotwords` are words and phrases to favour: a list, or a file of them.

    "universal" pronounces a word that `lexicon` lacks as its `language` does, or by the table in the file `letters`, or
    with `ipa` as it is written.
    """
    chosen = choose_device(str(device))
    phrases = hot_phrases(hotwords)
    search = {"lm_weight": lm_weight, "penalty": penalty, "beam": beam}
    saved: Any = _name_in_transformers(model)
    if saved is None:
        saved = storage.load(storage.located(model), chosen)
    if (language or letters or ipa) and not isinstance(saved, UniversalAligner):
        raise InputError(f"{model} has phones of its own; only universal takes IPA, a table of letters or a language")
    if isinstance(saved, str) or getattr(saved, "kind", None) == "spelling":
        from asrfeat.api.ctc_recogniser import load_ctc  # it extends this module

        if rescore is not None:
            raise InputError("a CTC model's lattices are not rescored: give the larger model as the language model")
        return load_ctc(saved, chosen, lm, lexicon, phrases, hotword_weight=hotword_weight, **search)
    if not isinstance(saved, System | Vote):
        raise InputError(f"{model}: holds a saved {getattr(saved, 'kind', 'value')}, which is not a recogniser")
    lm, lexicon, rescore = (None if path is None else Path(path).expanduser() for path in (lm, lexicon, rescore))
    weight = HOTWORD_WEIGHT if hotword_weight is None else hotword_weight
    if not 0 <= weight < math.inf:
        raise InputError(f"the hotword weight cannot be {weight}")
    if isinstance(saved, UniversalAligner):
        from asrfeat.api.universal_recogniser import UniversalRecogniser, with_ipa_lexicon  # it extends this module

        system = with_language(with_ipa_lexicon(saved, lexicon) if lexicon else saved, lm, None, rescore, **search)
        assert isinstance(system, UniversalAligner)
        pronunciations = Pronunciations.of(ipa, Path(letters) if letters else None, language)
        return UniversalRecogniser(system, chosen, weight, pronunciations)._favouring(phrases)
    return Recogniser(with_language(saved, lm, lexicon, rescore, **search), chosen, weight)._favouring(phrases)


def _name_in_transformers(model: str | os.PathLike[str]) -> str | None:
    """None if the model is one of ours."""
    given = os.fspath(model)
    if given.startswith(HUB_PREFIX):
        return given.removeprefix(HUB_PREFIX)
    folder = Path(given).expanduser()
    with suppress(OSError):  # opening it as one of ours will name the cause
        if (folder / CONFIG).is_file() and not (folder / storage.DESCRIPTION).exists():
            return given
    return None


class Recogniser:
    """Transcribes and aligns recordings with a saved system. `load` makes one.

    Audio is a path, an array or a tensor with its `rate`, the pair (samples, rate), or a list of those. Each recording
    is taken for a new speaker, unless `same_speaker` pools them.

    Args:
        saved: The system, or the vote of systems, that the model folder held.
        device: Where the features and scores are computed.
        hotword_weight: The bonus of each letter of a hot word.
    """

    def __init__(self, saved: System | Vote, device: torch.device, hotword_weight: float = HOTWORD_WEIGHT) -> None:
        self.saved = saved
        self.device = device
        self.hotword_weight = hotword_weight

    @property
    def system(self) -> System:
        """Of a vote, the member that is trusted most."""
        return self.saved.systems[0]

    def __repr__(self) -> str:
        size = f"{len(self.system.lexicon):,} words, {self.saved.parameter_count:,} parameters"
        return f"<Recogniser: {self.system.model.emission.kind}, {size}, {self.saved.sample_rate} Hz>"

    @overload
    def transcribe(
        self, audio: list[Any], rate: int | None = None, *, same_speaker: bool = False, hotwords: Hotwords | None = None
    ) -> list[Transcript]: ...
    @overload
    def transcribe(
        self, audio: Source, rate: int | None = None, *, same_speaker: bool = False, hotwords: Hotwords | None = None
    ) -> Transcript: ...
    def transcribe(
        self, audio: Any, rate: int | None = None, *, same_speaker: bool = False, hotwords: Hotwords | None = None
    ) -> Transcript | list[Transcript]:
        """The words that were said, with their times and phones. `hotwords` add to those that it was loaded with."""
        recordings = Recordings.of(_listed(audio), rate, same_speaker)
        return _as_given(audio, self._favouring(hot_phrases(hotwords))._transcribed(recordings))

    @overload
    def align(
        self, audio: list[Any], text: Sequence[str], rate: int | None = None, *, same_speaker: bool = False
    ) -> list[Transcript]: ...
    @overload
    def align(self, audio: Source, text: str, rate: int | None = None, *, same_speaker: bool = False) -> Transcript: ...
    def align(
        self, audio: Any, text: str | Sequence[str], rate: int | None = None, *, same_speaker: bool = False
    ) -> Transcript | list[Transcript]:
        """The times of the words and phones of a known text, or of one text for each recording."""
        sources = _listed(audio)
        texts = [text] if isinstance(text, str) else list(text)
        if len(texts) != len(sources) or not all(isinstance(text, str) for text in texts):
            raise InputError(f"each of the {len(sources)} recording(s) needs one text, as a string")
        recordings = Recordings.of(sources, rate, same_speaker)
        transcripts = self._tokens(texts)
        by_id = {u.id: u for u in recordings.utterances}
        names = ids(sources)
        # One file may be tried with several texts.
        keys = [name if names.index(name) == n else f"{name} ({n})" for n, name in enumerate(names)]
        said = [
            replace(by_id[name], id=key, speaker="" if same_speaker else key).saying(tokens)
            for name, key, tokens in zip(names, keys, transcripts, strict=True)
        ]
        return _as_given(audio, self._aligned(replace(recordings, utterances=said)), keys)

    @overload
    def features(self, audio: list[Any], rate: int | None = None, *, same_speaker: bool = False) -> list[Tensor]: ...
    @overload
    def features(self, audio: Source, rate: int | None = None, *, same_speaker: bool = False) -> Tensor: ...
    def features(
        self, audio: Any, rate: int | None = None, *, same_speaker: bool = False
    ) -> Float[Tensor, "frames dim"] | list[Float[Tensor, "frames dim"]]:
        """What the models see, normalisation included."""

        def each() -> Each[Tensor]:
            for speech in self._speech(Recordings.of(_listed(audio), rate, same_speaker)):
                yield from _faults(speech)
                yield from zip((u.id for u in speech.utterances), speech.frames.split() if speech else (), strict=True)

        return _as_given(audio, each())

    @overload
    def lattice(
        self, audio: list[Any], rate: int | None = None, *, tokens: int = 3, width: float = LATTICE_WIDTH
    ) -> list[Lattice]: ...
    @overload
    def lattice(
        self, audio: Source, rate: int | None = None, *, tokens: int = 3, width: float = LATTICE_WIDTH
    ) -> Lattice: ...
    def lattice(
        self, audio: Any, rate: int | None = None, *, tokens: int = 3, width: float = LATTICE_WIDTH
    ) -> Lattice | list[Lattice]:
        """The paths within `width` of the best, for the whole recording with its silences. See `Decoder.lattices`."""
        system = self.system

        def each() -> Each[Lattice]:
            recordings = Recordings.of(_listed(audio), rate)
            for speech in recordings.through(system.frontend, system.sample_rate, self.device):
                yield from _faults(speech)
                lattices = system.lattices(speech.frames, tokens, width) if speech else []
                for utterance, lattice in zip(speech.utterances, lattices, strict=True):
                    too_short = InputError(f"{utterance.audio}: too short for any path of the graph")
                    yield utterance.id, lattice if lattice.found else too_short

        return _as_given(audio, each())

    def _tokens(self, texts: Sequence[str]) -> list[Tokens]:
        return Matcher(self.system.lexicon).tokens(texts)

    def _favouring(self, phrases: Sequence[Phrase]) -> "Recogniser":
        if not phrases:
            return self
        return Recogniser(with_hot_phrases(self.saved, phrases, self.hotword_weight), self.device, self.hotword_weight)

    def _with_pronunciations(self, path: Path, encoding: str | None = None) -> "Recogniser":
        """With those of a lexicon file in place of the system's own."""
        known = self.system.lexicon
        return Recogniser(
            self.system.replace(lexicon=known.updated(usable_lexicon(path, known, encoding))), self.device
        )

    def _pronouncing(self, utterances: Sequence[Utterance]) -> Pronouncing:
        return Pronouncing(*pronouncing_with_guesses(self.system, words_of(utterances), tokens_of(utterances)))

    def _speech(self, recordings: Recordings, read: Reader | None = None) -> Iterator[Speech]:
        return recordings.through(self.saved.frontend, self.saved.sample_rate, self.device, read)

    def _transcribed(self, recordings: Recordings) -> Each[Transcript]:
        for speech in self._speech(recordings, shortener := Shortener(recordings.read)):
            for name, fault in _faults(speech):
                yield name, self._nothing_heard(recordings, name) if name in shortener.silent else fault
            hypotheses = self.saved.recognise(speech.frames, "confidences") if speech else []
            for utterance, hypothesis in zip(speech.utterances, hypotheses, strict=True):
                if hypothesis.found:
                    transcript = self._transcript(recordings, utterance, hypothesis)
                    cuts = shortener.cuts[utterance.id].between(transcript.tiers["words"])
                    yield utterance.id, transcript._retimed(cuts.restored)
                else:
                    yield utterance.id, InputError(f"{utterance.audio}: too short for any path of the graph")

    def _aligned(self, recordings: Recordings) -> Each[Transcript]:
        system, _, unread = self._pronouncing(recordings.utterances)
        if unread:
            raise InputError("\n".join(unread.values()))
        return aligned(system, recordings, self.device)

    def _nothing_heard(self, recordings: Recordings, name: str) -> Transcript:
        utterance = next(utterance for utterance in recordings.utterances if utterance.id == name)
        return Transcript(name, (), (), recordings.reader(utterance, self.saved.sample_rate))

    def _transcript(self, recordings: Recordings, utterance: Utterance, hypothesis: Hypothesis) -> Transcript:
        rated = zip_longest(hypothesis.word_times, hypothesis.confidences)
        words = tuple(Span.of(word, confidence) for word, confidence in rated)
        phones = tuple(Span.of(unit) for unit in hypothesis.unit_times if unit.label not in self.system.pauses.units)
        audio = recordings.reader(utterance, self.saved.sample_rate)
        return Transcript(utterance.id, words, phones, audio, score=hypothesis.score)


def _listed(audio: Any) -> list[Source]:
    return list(audio) if isinstance(audio, list | tuple) and not is_pair(audio) else [audio]


def _faults(speech: Speech) -> Iterator[tuple[str, InputError]]:
    return ((name, InputError(cause)) for name, cause in speech.skipped.items())


def _as_given(audio: Any, results: Each[T], names: Sequence[str] | None = None) -> T | list[T]:
    """One result or a list, as the audio came, or else an error that names every recording that failed."""
    found = dict(results)
    if faults := [str(result) for result in found.values() if isinstance(result, InputError)]:
        raise InputError("\n".join(faults))
    ordered: list[Any] = [found[name] for name in names or ids(_listed(audio))]
    return ordered if isinstance(audio, list | tuple) and not is_pair(audio) else ordered[0]
