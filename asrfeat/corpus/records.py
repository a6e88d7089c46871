"""What every corpus reader returns."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Literal, NamedTuple

from asrfeat.language.tokens import Token, expected_words

if TYPE_CHECKING:
    from asrfeat.corpus.vocabulary import WordChoice
    from asrfeat.language.lexicon import Lexicon

Gender = Literal["f", "m"]
GENDERS: dict[str, Gender] = {"f": "f", "m": "m"}  # by first letter


class Interval(NamedTuple):
    """A labelled stretch of time.

    Attributes:
        start: in seconds from the start of the utterance.
        end: in seconds from the start of the utterance.
        label: a word or a phone.
    """

    start: float
    end: float
    label: str


@dataclass(frozen=True)
class Utterance:
    """A stretch of audio, with its transcript and its speaker.

    Attributes:
        id: a name that is unique in the corpus.
        audio: the file that holds it.
        words: the transcript, spelt as in the corpus's lexicon.
        speaker: the speaker's name.
        gender: "f" or "m", if it is known.
        phone_times: the phones' intervals as the corpus gives them, overlaps included.
        word_times: the words' intervals, likewise.
        span: the start and end in seconds, when the utterance is only a part of the file.
        channel: counted from 0, when the utterance is on one channel of several.
        speed: the audio is played this many times as fast.
        session: the occasion of the recording. Each session of a speaker is normalised and adapted to separately.
        cuts: the start and end in seconds of each digital silence that is skipped when the audio is read. The time
            labels refer to the shortened audio.
        tokens: what the text pipeline made of the transcript. They count only while `words` are their expected words.
    """

    id: str
    audio: Path
    words: tuple[str, ...]
    speaker: str
    gender: Gender | None = None
    phone_times: tuple[Interval, ...] | None = None
    word_times: tuple[Interval, ...] | None = None
    span: tuple[float, float] | None = None
    channel: int | None = None
    speed: float = 1.0
    session: str = ""
    cuts: tuple[tuple[float, float], ...] = ()
    tokens: tuple[Token, ...] = field(default=(), compare=False, repr=False)

    def saying(self, tokens: tuple[Token, ...]) -> "Utterance":
        """With this transcript."""
        return replace(self, words=expected_words(tokens), tokens=tokens)

    def text(self) -> tuple[Token, ...]:
        """The transcript as tokens, whether it came through the text pipeline or was given as words."""
        if expected_words(self.tokens) == self.words:
            return self.tokens
        return tuple(Token(word, word) for word in self.words)

    @property
    def voice(self) -> str:
        """The speaker and the session, by which utterances are grouped for normalisation and adaptation."""
        return f"{self.speaker}/{self.session}" if self.session else self.speaker

    def contents(self) -> list[tuple[str, object]]:
        """The fields that go into a fingerprint. Stored fingerprints depend on leaving out an empty session or cuts."""
        fields = ((name, value) for name, value in vars(self).items() if name != "tokens")
        return [(name, value) for name, value in fields if value or name not in ("session", "cuts")]


@dataclass(frozen=True)
class Corpus:
    """Speech that is divided into train, dev and test, with its lexicon.

    Attributes:
        name: as in `corpus=NAME`.
        train: the utterances that models are trained on.
        dev: those that settings are chosen on.
        test: those that results are reported on.
        lexicon: the words that training and decoding know.
        sample_rate: in Hz. Audio at any other rate is resampled to this one.
        synthetic: whether the audio comes from a synthesiser.
        phone_map: maps the labels of `phone_times` to the lexicon's phones, or to "sil". A label that is absent stands
            for itself.
        notes: what a user should be told, such as guessed pronunciations and files with no transcript.
        word_choice: how to make the lexicon again if the splits change. None where the task fixes the lexicon.
        dev_seed: the seed with which dev was held out from training, where it may be held out afresh. Otherwise None.
        speaker_doubt: why the speakers' names may not stand for people. Unless it is empty, the corpus may not be
            split again by speaker.
    """

    name: str
    train: tuple[Utterance, ...]
    dev: tuple[Utterance, ...]
    test: tuple[Utterance, ...]
    lexicon: "Lexicon"
    sample_rate: int
    synthetic: bool = False
    phone_map: dict[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    word_choice: "WordChoice | None" = None
    dev_seed: int | None = None
    speaker_doubt: str = ""
