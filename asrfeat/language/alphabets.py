"""Texts whose spelling gives their phones: IPA, or a language's own letters with a table of their values."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

from asrfeat.errors import InputError
from asrfeat.language.annotations import Piece, names_a_sound
from asrfeat.language.ipa import BREAKS, TONES, is_ipa, phones_of
from asrfeat.language.matching import SILENCE, Tokens
from asrfeat.language.pipeline import Pipeline
from asrfeat.language.spelling import PLAIN
from asrfeat.language.tokens import Token

IPA_PUNCTUATION = '/|‖.,;?"“”„«»()…–—*'  # at the edges of a word


class Alphabet(Protocol):
    def phones(self, word: str) -> Sequence[str]:
        """It raises `InputError` for a symbol that it lacks."""

    def trimmed(self, written: str) -> str:
        """Without the punctuation at its edges."""

    def prepared(self, text: str) -> str:
        """A whole transcript, as the text pipeline should get it."""


class _Ipa:
    def phones(self, word: str) -> Sequence[str]:
        return phones_of(word)

    def trimmed(self, written: str) -> str:
        """An exclamation mark may be meant for a click, except at the end."""
        return written.lstrip(IPA_PUNCTUATION).rstrip(IPA_PUNCTUATION + "!")

    def prepared(self, text: str) -> str:
        """Square brackets enclose IPA, unless they hold a remark such as [laughs]."""
        return re.sub(r"\[([^\[\]]*)\]", lambda found: found[0] if _is_remark(found) else f" {found[1]} ", text)


def _is_remark(brackets: re.Match[str]) -> bool:
    return names_a_sound(brackets[1]) or (brackets[1].isascii() and not is_ipa(brackets[1].split()))


IPA: Alphabet = _Ipa()


@dataclass(frozen=True)
class LetterTable:
    """A language's letters. The longest that fits is taken, first in the word's own letter case and then in lower case.

    Attributes:
        values: the phones of each letter or group of letters. A silent one has none.
    """

    values: Mapping[str, Sequence[str]]

    def phones(self, word: str) -> Sequence[str]:
        rest = _comparable(word)
        phones: list[str] = []
        while rest:
            starts = (rest[:length] for length in range(min(self._longest, len(rest)), 0, -1))
            letters = next((start for start in starts if self._value(start) is not None), "")
            if letters:
                phones += self._value(letters) or ()
            elif not (rest[0] in BREAKS or (rest[0] in TONES and unicodedata.combining(rest[0]))):
                name = unicodedata.name(rest[0], "").lower()
                raise InputError(f"'{rest[0]}' ({name}) in '{word}' is not in the table of letters")
            rest = rest[len(letters) or 1 :]
        if not phones:
            raise InputError(f"all the letters of '{word}' are silent")
        return phones

    def trimmed(self, written: str) -> str:
        kept = [place for place, symbol in enumerate(written) if not self._is_punctuation(symbol)]
        return written[kept[0] : kept[-1] + 1] if kept else ""

    def prepared(self, text: str) -> str:
        return text

    def _value(self, letters: str) -> Sequence[str] | None:
        return self._by_letters.get(letters, self._by_letters.get(letters.lower()))

    def _is_punctuation(self, symbol: str) -> bool:
        if unicodedata.category(symbol)[0] != "P":
            return False
        return not any(_comparable(symbol) in letters for letters in self._by_letters)

    @cached_property
    def _by_letters(self) -> dict[str, Sequence[str]]:
        exact = {_comparable(letters): phones for letters, phones in self.values.items()}
        return {letters.lower(): phones for letters, phones in exact.items()} | exact

    @cached_property
    def _longest(self) -> int:
        return max(map(len, self._by_letters))


def _comparable(text: str) -> str:
    return unicodedata.normalize("NFD", text.translate(PLAIN))


class AsWritten:
    """The speller that keeps every word as it is. The others would make kʷ into kw, and read a tone as a numeral."""

    languages = ()

    def __init__(self, alphabet: Alphabet) -> None:
        self._alphabet = alphabet

    def tokens(self, texts: Sequence[str]) -> list[Tokens]:
        return list(map(tuple, Pipeline(self).spelt(list(map(self._alphabet.prepared, texts)))))

    def spell(self, piece: Piece) -> list[Token]:
        if piece.kind == "annotation" or piece.text.lower() in SILENCE:
            return []
        word = unicodedata.normalize("NFC", self._alphabet.trimmed(piece.text))
        return [Token(word, word)] if word else []

    def lists(self, text: str) -> bool:
        """A colon may mark length, so a word that ends in one is no speaker's label."""
        try:
            return text.endswith(":") and self._alphabet.trimmed(text) == text and bool(self._alphabet.phones(text))
        except InputError:
            return False
