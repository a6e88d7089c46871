"""The forms that one written word can take: letter case, Unicode normal forms, and marks that may be left out."""

import re
import unicodedata
from collections.abc import Callable, Collection
from functools import cached_property
from itertools import pairwise

# Apostrophes and hyphens take their ASCII form. Soft hyphens and byte-order marks go; a zero-width space divides words.
PLAIN = str.maketrans(
    dict.fromkeys("’‘ʼ`´", "'")
    | dict.fromkeys("‐‑", "-")
    | {"\xad": "", "\ufeff": "", "\u2060": "", "\ufe0f": "", "\u200b": " ", "꞉": ":"}
    | {fraction: f" {fraction}" for fraction in "¼½¾⅓⅔⅛"}  # or 3½ would become 31⁄2
)
# In decomposed text: Arabic and Hebrew vowel points, tatweel, Russian stress marks and the dots of ё, and joiners.
_OPTIONAL = re.compile(
    "[\u064b-\u0652\u0670\u0640\u0591-\u05bd\u05bf\u05c1\u05c2\u05c7\u200c\u200d]"
    "|(?<=[аеиоуыэюя])[\u0300\u0301]|(?<=е)\u0308"
)
_LOST_ON_CAPITALS = re.compile("(?<=[α-ωae])[\u0300-\u0302\u0308\u0313\u0314\u0342]+")  # in Greek and French


def normal(text: str) -> str:
    return text if text.isascii() and "`" not in text else unicodedata.normalize("NFKC", text.translate(PLAIN))


def is_turkic(text: str) -> bool:
    """Whether I is the capital of ı and İ that of i, as in Turkish and Azerbaijani."""
    if text.isascii():
        return False
    text = unicodedata.normalize("NFC", text)
    special, usual = ("İ", "I") if text.isupper() else ("ı", "i")
    return text.count(special) > text.count(usual) / 10


def lower(word: str, turkic: bool = False) -> str:
    return (word.replace("I", "ı") if turkic else word).replace("İ", "i").lower()


def upper(word: str, turkic: bool = False) -> str:
    return (word.replace("i", "İ") if turkic else word).upper()


class Spellings:
    """Looks a token up among some words: first as it is written, then in ever looser forms.

    The index for each form is made when it is first needed.

    Args:
        words: the spellings that can be found.
    """

    def __init__(self, words: Collection[str]) -> None:
        self._words = words
        self._indexes: dict[Callable[[str], str], dict[str, str]] = {}

    @cached_property
    def turkic(self) -> bool:
        return is_turkic(" ".join(self._words))

    @cached_property
    def longest(self) -> int:
        return max(map(len, self._index(normal)), default=0)

    @cached_property
    def neighbours(self) -> set[tuple[str, str]]:
        """The pairs of characters that stand side by side in some word, in lower case."""
        return {pair for word in self._index(normal) if not word.isascii() for pair in pairwise(word.lower())}

    def find(self, token: str) -> str | None:
        if token in self._words:
            return token
        token = normal(token)
        if self._is_ascii and token.isascii():
            return token if token in self._words else self._index(str.lower).get(token.lower())
        caseless = token.lower() == token.upper()
        for form in (normal, _bare) if caseless else (normal, self._lower, _folded, _bare):
            if word := self._index(form).get(form(token)):
                return word
        return None if token == token.lower() else self._with_accents(token)

    @cached_property
    def _is_ascii(self) -> bool:
        joined = "".join(self._words)
        return joined.isascii() and "`" not in joined

    def _lower(self, word: str) -> str:
        return lower(normal(word), self.turkic)

    def _with_accents(self, token: str) -> str | None:
        """ΚΑΛΗΜΕΡΑ is καλημέρα, and Ecole is école: capitals may go without their accents."""
        if word := self._index(_unaccented).get(_unaccented(token)):
            letters = zip(token, normal(word), strict=False)
            if all(written.isupper() or written == listed.lower() for written, listed in letters):
                return word
        # With too few words to show that they are Turkish, IŞIK is still ışık.
        return self._index(self._lower).get(lower(token, not self.turkic))

    def _index(self, form: Callable[[str], str]) -> dict[str, str]:
        if form not in self._indexes:
            # Where two words have the same form, the lower-case one wins, so "US" is found as "us" and not as "Us".
            ranked = sorted(self._words, key=lambda word: not word.islower())
            self._indexes[form] = {form(word): word for word in reversed(ranked)}
        return self._indexes[form]


def _folded(word: str) -> str:
    return normal(word).replace("İ", "i").casefold().replace("i\u0307", "i")


def _bare(word: str) -> str:
    return word.lower() if word.isascii() else _OPTIONAL.sub("", unicodedata.normalize("NFD", _folded(word)))


def _unaccented(word: str) -> str:
    return _LOST_ON_CAPITALS.sub("", _bare(word))
