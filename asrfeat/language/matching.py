"""From transcripts as people write them to words as a lexicon spells them."""

import logging
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, lru_cache

from asrfeat.language.annotations import Aside, Token, divided, has_markup, is_broken
from asrfeat.language.arpabet import VOWELS, is_arpabet_set, without_stress
from asrfeat.language.cutting import by_lexicon, ideographs, is_spoken, pieces
from asrfeat.language.lexicon import Lexicon
from asrfeat.language.spelling import Spellings, is_turkic, lower, normal, upper

SILENCE = frozenset({"<s>", "</s>", "<sil>", "!sil", "!enter", "!exit"})
TAG = re.compile(r"(<[^<>]+>|\[[^\[\]]+\]|\+\+.+\+\+)[.,;:!?]*")

log = logging.getLogger(__name__)

Words = tuple[str, ...]

_SOUNDED_MARKS = "':"  # a glottal stop or an ejective, and length
_BROKEN_OFF = re.compile(r"\W*(\w[\w'\u0300-\u036f-]*(?<![\d_'-])-)[^\w-]*")
_STUTTER = re.compile(r"\W*([b-df-hj-np-tv-xz]{1,3})-(?=(?:\1-)*\1[a-z])", re.IGNORECASE)
_QUOTED = re.compile(r"(?<!\w)['‘](\w[^‘]{0,500}?)['’](?!\w)")


def tokenise(text: str) -> Words:
    """Lower-case words with no punctuation but inner marks. Annotations such as <s> and [door slams] are left out.

    Numerals, signs that are read aloud and broken-off words stay, each as one token.
    """
    return tokenise_all([text])[0]


def tokenise_all(texts: Sequence[str], letters: bool = False) -> list[Words]:
    """`tokenise` for a whole corpus. With `letters`, marks at a word's edge stay where they seem to be sounds."""
    whole = "\n".join(texts)
    turkic = is_turkic(whole)
    # The marks that may end a word. A colon is one only if the corpus also writes colons between letters.
    edge_marks = ""
    if letters:
        edge_marks = "':" if re.search(r"[^\W\d][:꞉][^\W\d]", normal(whole)) else "'"

    def spell(token: Token) -> list[str]:
        if token.kind == "annotation" or token.text.lower() in SILENCE:
            return []
        text = lower(normal(token.text), turkic)
        if text.isascii() and text.isalpha():
            return [text]
        broken, rest = ([text], "") if token.kind == "broken" else _broken_off(text)
        words = [word for piece in pieces(rest) for word in ideographs(piece)]
        if edge_marks and words:
            before = rest.partition(words[0])[0][-1:]
            after = rest.rpartition(words[-1])[2][:1]
            words[0] = before * (before == "'") + words[0]
            words[-1] += after * (after in edge_marks)
        return broken + words

    unquoted = [_QUOTED.sub(r"\1", text) for text in texts] if letters else texts
    return _spell_texts(unquoted, spell, lambda token: False)


@lru_cache(maxsize=1 << 17)
def is_filler(word: str) -> bool:
    """Whether a word of a lexicon stands for a noise or a pause, as ++NOISE++, [laughter] and <sil> do."""
    if word.lower() in SILENCE:
        return True
    return has_markup(word) and [token.kind for token in divided(word, lambda _: False)[0]] == ["annotation"]


def without_fillers(words: Iterable[str]) -> Words:
    return tuple(word for word in words if not is_filler(word))


class Matcher:
    """Spells transcripts as a lexicon does, ignoring letter case, punctuation and Unicode normal forms.

    Args:
        lexicon: the lexicon whose spellings are used.
    """

    def __init__(self, lexicon: Lexicon) -> None:
        self._lexicon = lexicon
        self._spellings = Spellings(lexicon.entries)
        self._find = self._spellings.find

    def words(self, text: str) -> Words:
        """A word that the lexicon lacks comes back as `tokenise` gives it, in capitals if the lexicon is."""
        return self.all_words([text])[0]

    def all_words(self, texts: Sequence[str]) -> list[Words]:
        return _spell_texts(texts, self._match, self._lists_markup)

    def _lists_markup(self, token: str) -> bool:
        """Whether the brackets or stars in this token are part of a word of the lexicon."""
        tag = TAG.fullmatch(token)
        return has_markup(self._find(token) or (self._find(tag[1]) if tag else self._trimmed(token)) or "")

    def _match(self, token: Token) -> list[str]:
        if word := self._find(token.text):
            return [word]
        if (tag := TAG.fullmatch(token.text)) and (word := self._find(tag[1])):
            return [word]
        if token.kind == "annotation" or token.text.lower() in SILENCE:
            return []
        text = normal(token.text)
        broken, rest = ([text], "") if token.kind == "broken" else _broken_off(text)
        if (not broken or rest) and (word := self._trimmed(text)):
            return [word]
        words = [self._find(part) or self._unknown(part) for part in broken]
        return words + ([word] if broken and (word := self._trimmed(rest)) else self._cut(rest))

    def _trimmed(self, token: str) -> str | None:
        """Look a token up without its outer punctuation. One mark on either side may stay, as in 'em, dogs' and mr."""
        inside = [i for i, character in enumerate(token) if is_spoken(character)]
        if not inside:
            return None
        start, end = inside[0], inside[-1] + 1
        found = (self._find(token[max(start - left, 0) : end + right]) for left in (1, 0) for right in (1, 0))
        return next(filter(None, found), None)

    def _cut(self, token: str) -> list[str]:
        """Cut a token that the lexicon lacks into words."""
        found = [(piece, self._find(piece) or self._find(piece + ".")) for piece in pieces(token)]
        if not all(word or (piece.isascii() and piece.isalnum() and len(found) == 1) for piece, word in found):
            parts = by_lexicon(token, self._find_part, self._spellings)
            # An English word is pronounced better whole, from CMUdict or by letter-to-sound, than by a part of it.
            # What follows its apostrophe is an ending, and not the letter or the word that is spelt alike.
            ending = len(re.findall(r"\w'(?=\w)", token)) > sum((word or part).count("'") for part, word in parts)
            if not self._is_english or (not ending and (all(word for _, word in parts) or not token.isascii())):
                found = list(parts)
            else:
                found = [(part, self._find(part) or word) for piece, word in found for part in piece.split(":")]
        return [word or self._unknown(piece) for piece, word in found]

    def _find_part(self, part: str) -> str | None:
        word = self._find(part) or (self._find(part + ".") if part[-1].isascii() else None)
        if word and part[0] == "'" and self._is_english:
            # CMUdict's 's and 'm start with a vowel. They are syllables of their own, and do not fit as endings.
            return None if all(without_stress(v.phones[0]).upper() in VOWELS for v in self._lexicon[word]) else word
        return word

    def _unknown(self, word: str) -> str:
        return unicodedata.normalize("NFC", (upper if self._in_capitals else lower)(word, self._spellings.turkic))

    @cached_property
    def _in_capitals(self) -> bool:
        return sum(map(str.isupper, self._lexicon)) > len(self._lexicon) / 2

    @cached_property
    def _is_english(self) -> bool:
        return is_arpabet_set(self._lexicon.phones)


def letter_lexicon(words: Iterable[str]) -> Lexicon:
    """Lower-case letters as units, for a language with no lexicon. An apostrophe or a colon in a word is a unit too.

    A word with a numeral or no letter is left out, and so is one that was broken off.
    """
    entries = {}
    for word in sorted(set(words)):
        units = [c for c in lower(normal(word)) if unicodedata.category(c)[0] in "LM" or c in _SOUNDED_MARKS]
        if set(units) - set(_SOUNDED_MARKS) and not (re.search(r"\d", word) or is_broken(word)):
            entries[word] = [(units, 1.0)]
    return Lexicon(entries)


def _spell_texts(
    texts: Sequence[str], spell: Callable[[Token], list[str]], is_word: Callable[[str], bool]
) -> list[Words]:
    """Spell the words of every text. Each distinct token is spelt once, and guesses at round brackets are logged."""
    spelt: dict[str | Token, list[str]] = {}
    transcripts = []
    asides: list[Aside] = []
    for text in texts:
        tokens, text_asides = divided(text, is_word) if has_markup(text) else (text.split(), [])
        asides += text_asides
        words = []
        for token in tokens:
            if token not in spelt:
                spelt[token] = spell(Token(token, "speech") if isinstance(token, str) else token)
            words += spelt[token]
        transcripts.append(tuple(words))
    for spoken, reading in (
        (False, "annotations, and left out (remove the brackets around words that were said)"),
        (True, "speech (put what was not said in square brackets)"),
    ):
        if found := list(dict.fromkeys(" ".join(aside.text.split()) for aside in asides if aside.spoken == spoken)):
            more = f" and {len(found) - 8:,} more" if len(found) > 8 else ""
            log.warning("these round brackets are taken for %s: %s%s", reading, " ".join(found[:8]), more)
    return transcripts


def _broken_off(token: str) -> tuple[list[str], str]:
    """The fragments in forg- or th-th-the, and the rest of the token."""
    if "-" not in token or len(token) > 100:
        return [], token
    if whole := _BROKEN_OFF.fullmatch(token):
        return [whole[1]], ""
    fragments = []
    while start := _STUTTER.match(token):
        fragments.append(start[1] + "-")
        token = token[start.end() :]
    return fragments, token
