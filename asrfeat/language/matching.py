"""From transcripts as people write them to words as a lexicon spells them."""

import re
import unicodedata
from collections.abc import Iterable
from itertools import groupby

from asrfeat.language.lexicon import Lexicon

# Apostrophes and hyphens take their ASCII form. Soft hyphens and byte-order marks go; a zero-width space divides words.
PLAIN = str.maketrans(
    dict.fromkeys("’‘ʼ`´", "'") | dict.fromkeys("‐‑", "-") | {"\xad": "", "\ufeff": "", "\u200b": " "}
)
SILENCE = frozenset({"<s>", "</s>", "<sil>", "!sil", "!enter", "!exit"})
TAG = re.compile(r"(<[^<>]+>|\[[^\[\]]+\]|\+\+.+\+\+)[.,;:!?]*")
SPOKEN_SIGNS = "&%+=@°"


def tokenise(text: str) -> tuple[str, ...]:
    """Lower-case words with no punctuation but inner apostrophes. Tags such as <s> and [noise] are left out.

    Numerals and signs that are read aloud stay, so that they are reported as unknown words and not lost.
    """
    return tuple(word for token in text.split() if not _is_tag(token) for word in _pieces(_normal(token).lower()))


class Matcher:
    """Spells transcripts as a lexicon does, across letter case, punctuation and Unicode normal forms."""

    def __init__(self, lexicon: Lexicon) -> None:
        self._exact: dict[str, str] = {}
        self._folded: dict[str, str] = {}
        for word in sorted(lexicon, key=lambda word: not word.islower()):  # "US" in capitals is "us" before "Us"
            self._exact.setdefault(_normal(word), word)
            self._folded.setdefault(_normal(word).casefold(), word)
        self._exact |= {word: word for word in lexicon}
        self._upper = sum(map(str.isupper, lexicon)) > len(lexicon) / 2

    def words(self, text: str) -> tuple[str, ...]:
        """A word that the lexicon lacks comes back as `tokenise` gives it, in capitals if the lexicon is."""
        return tuple(word for token in text.split() for word in self._match(token))

    def _match(self, token: str) -> list[str]:
        if word := self._find(token):
            return [word]
        if _is_tag(token):
            tag = TAG.fullmatch(token)
            return [word] if tag and (word := self._find(tag[1])) else []
        token = _normal(token)
        inside = [i for i, character in enumerate(token) if _is_spoken(character)]
        if not inside:
            return []
        # One mark on either side may belong to the word, as in 'em, dogs' and mr.
        start, end = inside[0], inside[-1] + 1
        for left, right in ((1, 1), (1, 0), (0, 1), (0, 0)):
            if word := self._find(token[max(start - left, 0) : end + right]):
                return [word]
        return [self._find(piece) or self._find(piece + ".") or self._unknown(piece) for piece in _pieces(token)]

    def _find(self, token: str) -> str | None:
        if token in self._exact:
            return self._exact[token]
        token = _normal(token)
        return self._exact.get(token) or self._folded.get(token.casefold())

    def _unknown(self, word: str) -> str:
        return unicodedata.normalize("NFC", word.upper() if self._upper else word.lower())


def letter_lexicon(words: Iterable[str]) -> Lexicon:
    """Lower-case letters as units, for a language with no lexicon. A word with a numeral or no letter is left out."""
    spelt = {word: [c for c in _normal(word).lower() if unicodedata.category(c)[0] in "LM"] for word in words}
    return Lexicon({word: [(spelt[word], 1.0)] for word in sorted(spelt) if spelt[word] and not re.search(r"\d", word)})


def _normal(text: str) -> str:
    return text if text.isascii() and "`" not in text else unicodedata.normalize("NFKC", text.translate(PLAIN))


def _is_tag(token: str) -> bool:
    return token.lower() in SILENCE or bool(TAG.fullmatch(token))


def _is_spoken(character: str) -> bool:
    category = unicodedata.category(character)
    return category[0] in "LMN" or category == "Sc" or character in SPOKEN_SIGNS


def _pieces(token: str) -> list[str]:
    def belongs(i: int) -> bool:
        if _is_spoken(token[i]):
            return True
        if not 0 < i < len(token) - 1:
            return False
        sides = token[i - 1] + token[i + 1]
        if token[i] in ".,:":
            return sides.isdigit()
        return token[i] in "'·\u200c\u200d" and all(map(_is_spoken, sides))  # don't, col·lecció, Persian's joiners

    return ["".join(token[i] for i in run) for inside, run in groupby(range(len(token)), belongs) if inside]
