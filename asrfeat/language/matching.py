"""From transcripts as people write them to words as a lexicon spells them: the spellers of the text pipeline."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import cached_property, lru_cache

from asrfeat.formats.trn import is_alternatives
from asrfeat.language.annotations import Piece, divided, has_brackets
from asrfeat.language.arpabet import VOWELS, is_arpabet_set, without_stress
from asrfeat.language.cmudict import languages_of_lexicon, languages_of_words, lookup
from asrfeat.language.cutting import by_lexicon, ideographs, is_spoken, pieces
from asrfeat.language.lexicon import Lexicon
from asrfeat.language.number_words import ENGLISH, checked_language
from asrfeat.language.numerals import readings
from asrfeat.language.pipeline import Pipeline
from asrfeat.language.readings import whole_token, with_stop
from asrfeat.language.rules import letter_lexicon as letter_lexicon
from asrfeat.language.spelling import Spellings, is_turkic, lower, normal, upper
from asrfeat.language.tokens import Token, expected_words

SILENCE = frozenset({"<s>", "</s>", "<sil>", "!sil", "!enter", "!exit"})
TAG = re.compile(r"(<[^<>]+>|\[[^\[\]]+\]|\+\+.+\+\+)[.,;:!?]*")

Words = tuple[str, ...]
Tokens = tuple[Token, ...]

_BROKEN_OFF = re.compile(r"\W*(\w[\w'\u0300-\u036f-]*(?<![\d_'-])-)[^\w-]*")
_STUTTER = re.compile(r"\W*([b-df-hj-np-tv-xz]{1,3})-(?=(?:\1-)*\1[a-z])", re.IGNORECASE)
_QUOTED = re.compile(r"(?<!\w)['‘](\w[^‘]{0,500}?)['’](?!\w)")
_COLON = re.compile(r"(?<!\d):|:(?!\d)")
_PROSODY = re.compile(r"[:^↑↓ˈˌ≠∆∇]")  # CHAT's marks inside a word, as in ba:nana


def tokenise(text: str) -> Words:
    """Lower-case words with no punctuation but inner marks. Annotations such as <s> and [door slams] are left out.

    Numerals, signs that are read aloud and broken-off words stay, each as one token.
    """
    return tokenise_all([text])[0]


def tokenise_all(texts: Sequence[str], letters: bool = False) -> list[Words]:
    """`tokenise` for a whole corpus. With `letters`, marks at a word's edge stay where they seem to be sounds."""
    speller = LowerCase(texts, letters)
    return Pipeline(speller).words(speller.texts)


def have_words(texts: Sequence[str]) -> list[bool]:
    """Whether each text has a word, as opposed to only markup and annotations."""
    return [bool(expected_words(tokens)) for tokens in Pipeline(LowerCase(texts)).spelt(texts)]


class LowerCase:
    """Spells a corpus's words where there is no lexicon to follow.

    Args:
        texts: all of the corpus, which shows how its language uses letter case and marks.
        letters: as for `tokenise_all`.
        language: the code of the language of the numerals. By default the words tell.
    """

    def __init__(self, texts: Sequence[str], letters: bool = False, language: str | None = None) -> None:
        self.texts = [_QUOTED.sub(r"\1", text) for text in texts] if letters else texts
        self._language = language and checked_language(language)
        whole = "\n".join(texts)
        self._turkic = is_turkic(whole)
        # The marks that may end a word. A colon is one only if the corpus also writes colons between letters.
        self._edge_marks = ""
        if letters:
            self._edge_marks = "':" if re.search(r"[^\W\d][:꞉][^\W\d]", normal(whole)) else "'"

    def tokens(self) -> list[Tokens]:
        return Pipeline(self).tokens(self.texts)

    @cached_property
    def languages(self) -> tuple[str, ...]:
        if self._language:
            return (self._language,)
        return languages_of_words({word for text in self.texts for word in re.findall(r"\w+", text)})

    def lists(self, text: str) -> bool:
        """A word may end in a colon, and is then no speaker's label."""
        return text.endswith(":") and ":" in self._edge_marks

    def spell(self, piece: Piece) -> list[Token]:
        if piece.kind == "annotation" or piece.text.lower() in SILENCE:
            return []
        text = normal(piece.text)
        if text.isascii() and text.isalpha():
            return [Token(text, lower(text, self._turkic))]
        broken, rest = ([text], "") if piece.kind == "broken" else _broken_off(text)
        whole = whole_token(rest)
        words = [whole] if whole else [word for part in pieces(rest) for word in ideographs(part)]
        if self._edge_marks and words:
            before = rest.partition(words[0])[0][-1:]
            after = rest.rpartition(words[-1])[2][:1]
            words[0] = before * (before == "'") + words[0]
            words[-1] += after * (after in self._edge_marks)
        return [Token(with_stop(word, text), lower(word, self._turkic)) for word in broken + words]


@lru_cache(maxsize=1 << 17)
def is_filler(word: str) -> bool:
    """Whether a word of a lexicon stands for a noise or a pause, as ++NOISE++, [laughter] and <sil> do."""
    if word.lower() in SILENCE:
        return True
    found = divided(word, lambda _: False) if has_brackets(word) and not is_alternatives(word) else []
    return len(found) == 1 and all(piece.kind == "annotation" or (aside and not aside.spoken) for piece, aside in found)


def without_fillers(words: Iterable[str]) -> Words:
    return tuple(word for word in words if not is_filler(word))


class Matcher:
    """Spells transcripts as a lexicon does, ignoring letter case, punctuation and Unicode normal forms.

    Args:
        lexicon: the lexicon whose spellings are used.
        language: the code of the language of the numerals, such as "fr". By default the lexicon's words tell.
    """

    def __init__(self, lexicon: Lexicon, language: str | None = None) -> None:
        self._lexicon = lexicon
        self._language = language and checked_language(language)
        self._spellings = Spellings(lexicon.entries)
        self._find = self._spellings.find
        self._silences = Spellings(set(lexicon.silences))

    def words(self, text: str) -> Words:
        """A word that the lexicon lacks comes back as `tokenise` gives it, in capitals if the lexicon is."""
        return self.all_words([text])[0]

    def all_words(self, texts: Sequence[str]) -> list[Words]:
        return Pipeline(self).words(texts)

    def tokens(self, texts: Sequence[str]) -> list[Tokens]:
        """The words of each text with their written forms and readings, and with those that may not have been said."""
        return Pipeline(self).tokens(texts)

    @cached_property
    def languages(self) -> tuple[str, ...]:
        return (self._language,) if self._language else languages_of_lexicon(self._lexicon)

    def lists(self, text: str) -> bool:
        tag = TAG.fullmatch(text)
        word = self._find(text) or (self._find(tag[1]) if tag else self._trimmed(text)) or ""
        return word.endswith(":") if text.endswith(":") else has_brackets(word) or bool(re.search("[&@+_]|^0.", word))

    def spell(self, piece: Piece) -> list[Token]:
        if piece.text in self._lexicon.silences and piece.text not in self._lexicon:
            return []
        tokens = [Token(with_stop(written, piece.text), word) for written, word in self._match(piece)]
        if not self._lexicon.silences:
            return tokens
        if self._silences.find(piece.text) and not self._find(piece.text):
            return []
        return [token for token in tokens if token.word in self._lexicon or not self._silences.find(token.written)]

    def _match(self, piece: Piece) -> list[tuple[str, str]]:
        """Each word of the piece, as it is written and as the lexicon spells it."""
        if word := self._find(piece.text):
            return [(normal(piece.text), word)]
        if (tag := TAG.fullmatch(piece.text)) and (word := self._find(tag[1])):
            return [(tag[1], word)]
        if piece.kind == "annotation" or piece.text.lower() in SILENCE:
            return []
        text = normal(piece.text)
        broken, rest = ([text], "") if piece.kind == "broken" else _broken_off(text)
        if not broken and (whole := whole_token(text)) and self._can_read(whole):
            return [(whole, self._find(whole) or self._find(whole + ".") or self._unknown(whole))]
        if (not broken or rest) and (found := self._written_and_word(text)):
            return [found]
        words = [(part, self._find(part) or self._unknown(part)) for part in broken]
        return words + ([found] if broken and (found := self._written_and_word(rest)) else self._cut(rest))

    def _can_read(self, whole: str) -> bool:
        """Outside English, a token with no reading is better cut, since the lexicon may have its parts."""
        return bool(self._find(whole) or self.languages == ENGLISH or readings(whole, self.languages))

    def _trimmed(self, token: str) -> str | None:
        found = self._written_and_word(token)
        return found[1] if found else None

    def _written_and_word(self, token: str) -> tuple[str, str] | None:
        """Look a token up without its outer punctuation. One mark on either side may stay, as in 'em, dogs' and mr."""
        inside = [i for i, character in enumerate(token) if is_spoken(character)]
        if not inside:
            return None
        start, end = inside[0], inside[-1] + 1
        forms = (token[max(start - left, 0) : end + right] for left in (1, 0) for right in (1, 0))
        return next(((form, word) for form in forms if (word := self._find(form))), None)

    def _cut(self, token: str) -> list[tuple[str, str]]:
        """Cut a token that the lexicon lacks into words."""
        if _PROSODY.search(token) and self._is_english:
            plain = _PROSODY.sub("", token)
            if self._trimmed(plain) or lookup(pieces(plain)[:1]):
                token = plain
        found = [(piece, self._find(piece) or self._find(piece + ".")) for piece in pieces(token)]
        if not all(word or (piece.isascii() and piece.isalnum() and len(found) == 1) for piece, word in found):
            parts = by_lexicon(token, self._find_part, self._spellings)
            # An English word is pronounced better whole, from CMUdict or by letter-to-sound, than by a part of it.
            # What follows its apostrophe is an ending, and not the letter or the word that is spelt alike.
            ending = len(re.findall(r"\w'(?=\w)", token)) > sum((word or part).count("'") for part, word in parts)
            if not self._is_english or (not ending and (all(word for _, word in parts) or not token.isascii())):
                found = list(parts)
            else:
                found = [(part, self._find(part) or word) for piece, word in found for part in _COLON.split(piece)]
        return [(piece, word or self._unknown(piece)) for piece, word in found if piece]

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
