"""Where the pronunciations of a text's words come from, for the model `universal`."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from asrfeat.corpus.records import Utterance
from asrfeat.errors import InputError
from asrfeat.language.alphabets import IPA, Alphabet, AsWritten
from asrfeat.language.annotations import is_broken
from asrfeat.language.ipa_files import read_letter_table
from asrfeat.language.lexicon import Lexicon
from asrfeat.language.matching import LowerCase, Matcher, Tokens
from asrfeat.language.number_words import checked_language
from asrfeat.language.rules import spelt_by
from asrfeat.language.spelling import Spellings
from asrfeat.language.spelling_programs import SpellingProgram

log = logging.getLogger(__name__)


class Completed(NamedTuple):
    """A lexicon with the words of some texts.

    Attributes:
        lexicon: all of it.
        guesses: the entries that a program made.
        unread: the cause for each word that has a symbol which the alphabet lacks.
    """

    lexicon: Lexicon
    guesses: Lexicon
    unread: dict[str, str]


@dataclass(frozen=True)
class Pronunciations:
    """What gives the words that a lexicon lacks: the alphabet if there is one, and else the language's program."""

    alphabet: Alphabet | None = None
    language: str | None = None

    @staticmethod
    def of(ipa: bool, letters: Path | None, language: str | None, encoding: str | None = None) -> "Pronunciations":
        if ipa and letters:
            raise InputError("the texts are either in IPA or in the letters of a table, so give only one of the two")
        alphabet = IPA if ipa else read_letter_table(letters.expanduser(), encoding) if letters else None
        return Pronunciations(alphabet, language)

    @property
    def numerals(self) -> str | None:
        """The language, if its names of numbers are known."""
        with suppress(InputError):
            return self.language and checked_language(self.language)
        return None

    def require_source(self, known: Lexicon, options: str) -> None:
        if not (known or self.alphabet or (self.language and self._program)):
            raise InputError(f"universal needs to be told how the words are pronounced; give {options}")

    def tokens(self, texts: Sequence[str], known: Lexicon) -> list[Tokens]:
        self.require_source(known, "load() a lexicon= in IPA, a language=, letters= or ipa=True")
        if self.alphabet:
            return AsWritten(self.alphabet).tokens(texts)
        return Matcher(known, self.numerals).tokens(texts) if known else LowerCase(texts, True, self.numerals).tokens()

    def completed(self, known: Lexicon, utterances: Sequence[Utterance]) -> Completed:
        tokens = {token for utterance in utterances for token in utterance.text()}
        words = {word for token in tokens for word in _said(token.word, [words for words, _ in token.readings])}
        find = Spellings(known.entries).find
        listed = {word: known[entry] for word in words - known.keys() if (entry := find(word))}
        lacking = words - known.keys() - listed.keys()
        known = known.extended(listed)
        if self.alphabet:
            spelt, unread = spelt_by(self.alphabet.phones, lacking)
            return Completed(known.extended(spelt), Lexicon({}), unread)
        guesses = Lexicon({})
        if self.language and lacking:
            try:
                guesses = self._program.lexicon(word for word in lacking if not is_broken(word))
                log.info("%d pronunciations come from %s", len(guesses), self._program.name)
            except InputError as error:
                if not known:
                    raise
                log.warning("the words that the lexicon lacks are not guessed: %s", error)
        return Completed(known.extended(guesses), guesses, {})

    @cached_property
    def _program(self) -> SpellingProgram:
        return SpellingProgram(self.language or "")


def _said(word: str, readings: Sequence[str]) -> list[str]:
    """The words that a token may be said as."""
    return [part.replace("\xad", "") for reading in readings or [word] for part in reading.split()]
