"""The one way from a text to its tokens, for transcripts and for the texts of language models.

step            in              what it does with "Ann: Prof. Li [coughs] paid $5"
markup          markup.py       takes "Ann:" for the label of a speaker
annotations     annotations.py  sets "[coughs]" apart
spelling        matching.py     cuts the rest into words, and spells them as the lexicon does: prof li paid $5
readings        readings.py     adds "professor" to the first token, and "five dollars" to the last
"""

import logging
from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import Protocol

from asrfeat.language.annotations import Piece, divided, has_brackets
from asrfeat.language.markup import Line, without_markup
from asrfeat.language.readings import joined_numerals, with_readings
from asrfeat.language.tokens import Aside, Token, expected_words

log = logging.getLogger(__name__)
SHOWN = 8  # asides in a warning


class Speller(Protocol):
    """The step that depends on the lexicon."""

    @property
    def languages(self) -> tuple[str, ...]:
        """The codes of the languages in which numerals may be read. It is asked only if the text has need of it."""

    def spell(self, piece: Piece) -> list[Token]:
        """The words of a piece of text, without their readings."""

    def lists(self, text: str) -> bool:
        """Whether the brackets, stars or other marks in this text are part of a word."""


class Pipeline:
    """Reads texts. Each distinct piece of text is spelt once.

    Args:
        speller: cuts pieces of text into words.
    """

    def __init__(self, speller: Speller) -> None:
        self._speller = speller
        self._spelt: dict[str | Piece, list[Token]] = {}

    def tokens(self, texts: Sequence[str]) -> list[tuple[Token, ...]]:
        """The tokens of each text, with those that only the audio can confirm."""
        return [with_readings(tokens, lambda: self._speller.languages) for tokens in self.spelt(texts)]

    def spelt(self, texts: Sequence[str]) -> list[list[Token]]:
        """The same without their readings."""
        return [self._spelt_lines(lines) for lines in without_markup(texts, is_word=self._speller.lists)]

    def words(self, texts: Sequence[str]) -> list[tuple[str, ...]]:
        """The words of each text, where there is no audio to ask. A warning lists what had to be guessed."""
        spelt = self.spelt(texts)
        warn_of_guesses(token for tokens in spelt for token in tokens)
        return list(map(expected_words, spelt))

    def sentences(self, lines: Sequence[str], other_lines: int) -> list[list[Token]]:
        """The tokens of each line of one text, without readings. `other_lines` is as for `without_markup`."""
        (marked,) = without_markup(["\n".join(lines)], other_lines, self._speller.lists, by_line=True)
        sentences: list[list[Token]] = [[] for _ in lines]
        for row, turns in groupby(marked, lambda line: line.row):
            sentences[row] = self._spelt_lines(list(turns))
        return sentences

    def _spelt_lines(self, lines: Sequence[Line]) -> list[Token]:
        tokens: list[Token] = []
        speaker = None
        for number, (line, speech) in enumerate(_paragraphs(lines)):
            speaker = line.speaker or speaker
            found = [token._replace(aside=aside) for aside in line.asides for token in self._speech(aside.text, 0)]
            found += self._speech(speech, number)
            tokens += [token._replace(speaker=speaker) for token in found] if speaker else found
        return tokens

    def _speech(self, text: str, number: int) -> list[Token]:
        text = joined_numerals(text)
        if not has_brackets(text):
            return [token for field in text.split() for token in self._spell(field)]
        return [
            token._replace(aside=aside._replace(place=(number, aside.place[1]))) if aside else token
            for piece, aside in divided(text, self._speller.lists)
            for token in self._spell(piece)
        ]

    def _spell(self, piece: str | Piece) -> list[Token]:
        if (tokens := self._spelt.get(piece)) is None:
            tokens = self._spelt[piece] = self._speller.spell(Piece(piece) if isinstance(piece, str) else piece)
        return tokens


def _paragraphs(lines: Sequence[Line]) -> list[tuple[Line, str]]:
    """Each line with a label or an aside, with its speech and that of the next lines, which a bracket may span."""
    paragraphs: list[tuple[Line, list[str]]] = []
    for line in lines:
        if line.speaker or line.asides or not paragraphs:
            paragraphs.append((line, []))
        paragraphs[-1][1].append(line.speech)
    return [(line, " ".join(speech)) for line, speech in paragraphs]


def warn_of_guesses(tokens: Iterable[Token]) -> None:
    asides = dict.fromkeys(token.aside for token in tokens if token.aside)
    warn_of_asides(
        "these are taken for annotations, labels or time stamps, and left out (write what was said without marks)",
        (aside for aside in asides if not aside.spoken),
    )
    warn_of_asides(
        "these brackets are taken for speech (put what was not said in square brackets)",
        (aside for aside in asides if aside.spoken and aside.place[1] >= 0),
    )


def warn_of_asides(message: str, asides: Iterable[Aside]) -> None:
    if texts := list(dict.fromkeys(" ".join(aside.text.split()) for aside in asides)):
        more = f" and {len(texts) - SHOWN:,} more" if len(texts) > SHOWN else ""
        log.warning("%s: %s%s", message, " ".join(texts[:SHOWN]), more)
