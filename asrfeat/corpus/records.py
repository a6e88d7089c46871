"""What every corpus reader returns."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Literal, NamedTuple

if TYPE_CHECKING:
    from asrfeat.corpus.vocabulary import WordChoice
    from asrfeat.language.lexicon import Lexicon

Gender = Literal["f", "m"]
GENDERS: dict[str, Gender] = {"f": "f", "m": "m"}  # by first letter


class Interval(NamedTuple):
    start: float  # seconds from the start of the utterance
    end: float
    label: str


@dataclass(frozen=True)
class Utterance:
    id: str
    audio: Path
    words: tuple[str, ...]  # spelt as in the corpus's lexicon
    speaker: str
    gender: Gender | None = None
    phone_times: tuple[Interval, ...] | None = None  # as the corpus gives them, overlaps included
    word_times: tuple[Interval, ...] | None = None
    span: tuple[float, float] | None = None  # seconds, when the utterance is only a part of the file
    channel: int | None = None  # counted from 0, when the utterance is on one channel of several
    speed: float = 1.0  # the audio is played this many times as fast
    session: str = ""  # where a speaker was recorded on several occasions, each is normalised and adapted to alone
    cuts: tuple[tuple[float, float], ...] = ()  # digital silence that is not read; the time labels allow for it

    @property
    def voice(self) -> str:
        return f"{self.speaker}/{self.session}" if self.session else self.speaker

    def contents(self) -> list[tuple[str, object]]:
        """For fingerprints, which stored results hold. They name a session and cuts only where there are any."""
        return [(name, value) for name, value in vars(self).items() if value or name not in ("session", "cuts")]


@dataclass(frozen=True)
class Corpus:
    name: str
    train: tuple[Utterance, ...]
    dev: tuple[Utterance, ...]
    test: tuple[Utterance, ...]
    lexicon: "Lexicon"  # the words that training and decoding know
    sample_rate: int  # audio at any other rate is resampled to this one
    synthetic: bool = False
    # From the labels of `phone_times` to the lexicon's phones, or to "sil". A label that is absent stands for itself.
    phone_map: dict[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()  # what a user should be told: guessed pronunciations, files with no transcript
    word_choice: "WordChoice | None" = None  # where the lexicon follows from the splits, and not from the task
    dev_seed: int | None = None  # where dev was cut from the training set
    speaker_doubt: str = ""  # why the speakers may not be people, in which case no new split may rest on them
