"""What the text pipeline makes of a transcript."""

from collections.abc import Iterable
from typing import NamedTuple

# The priors of readings.
USUAL = 1.0
POSSIBLE = 0.3
RARE = 0.01


class Reading(NamedTuple):
    """One way to say a token.

    Attributes:
        words: divided by spaces. "w." is the name of a letter.
        prior: from 0 to 1. The priors of a token need not sum to 1.
    """

    words: str
    prior: float = USUAL


class Aside(NamedTuple):
    """Text that may or may not have been said: words in round brackets, or what looks like a label or a time stamp.

    Alignment lets the audio decide. Training and language models follow the guess.

    Attributes:
        text: as it is written.
        spoken: the guess from the text alone.
        place: tells it from the asides beside it that have the same text.
    """

    text: str
    spoken: bool
    place: tuple[int, int] = (0, 0)


class Token(NamedTuple):
    """A word of a transcript.

    Attributes:
        written: as the transcript has it, without the punctuation around it.
        word: as the lexicon spells it.
        readings: all the ways to say it, where it is not simply said as `word`. One of them may be `word` itself.
        aside: the aside that it is a part of.
        speaker: the label of its turn, whose text is the speaker's name.
    """

    written: str
    word: str
    readings: tuple[Reading, ...] = ()
    aside: Aside | None = None
    speaker: Aside | None = None

    @property
    def expected(self) -> bool:
        """Whether the text alone suggests that it was said."""
        return self.aside is None or self.aside.spoken


def expected_words(tokens: Iterable[Token]) -> tuple[str, ...]:
    return tuple([token.word for token in tokens if token.aside is None or token.aside.spoken])
