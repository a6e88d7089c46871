"""Sentences as one array of word numbers, with START_ID before each and END_ID after it."""

import logging
import re
import unicodedata
from collections.abc import Iterable, Sequence
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from asrfeat.errors import InputError
from asrfeat.formats.large_text import Fields, read_fields
from asrfeat.kernels.cpu.fields import look_up
from asrfeat.kernels.cpu.ngrams import END_ID, NO_WORD, START_ID
from asrfeat.kernels.ragged import offsets, ranges
from asrfeat.language.annotations import Piece, has_brackets
from asrfeat.language.lexicon import Lexicon
from asrfeat.language.markup import SIGNS
from asrfeat.language.matching import Matcher
from asrfeat.language.ngram import END, START, UNKNOWN, Ngram
from asrfeat.language.numerals import currency_names
from asrfeat.language.pipeline import Pipeline, warn_of_guesses
from asrfeat.language.readings import with_readings
from asrfeat.language.tokens import USUAL, Token

log = logging.getLogger(__name__)
_SELF_CONTAINED = re.compile(r"<[^<>]+>|\[[^\[\]]+\]|\{[^{}]+\}|[^()<>\[\]{}:]+")


class Text(NamedTuple):
    """Sentences as word numbers.

    Attributes:
        words: the word that each number stands for. START and END come first.
        tokens: [tokens], all the sentences end to end, each between START_ID and END_ID.
    """

    words: list[str]
    tokens: Int[np.ndarray, " tokens"]

    @staticmethod
    def of(sentences: Iterable[Sequence[str]]) -> "Text":
        number = {START: START_ID, END: END_ID}
        words = (word for sentence in sentences if sentence for word in (START, *_spoken(sentence), END))
        tokens = np.fromiter((number.setdefault(word, len(number)) for word in words), np.int32)
        return Text(list(number), tokens)

    def within(self, vocabulary: Iterable[str]) -> "Text":
        """Renumber the text for this vocabulary, in sorted order. Any word outside it becomes UNKNOWN."""
        number = {word: n for n, word in enumerate([START, END, *sorted(set(vocabulary) - {START, END})])}
        renamed = [word if word in number else UNKNOWN for word in self.words]
        new = np.array([number.setdefault(word, len(number)) for word in renamed], np.int32)
        return Text(list(number), new[self.tokens])

    def for_model(self, ngram: Ngram) -> Int[np.ndarray, " tokens"]:
        """The tokens in the model's word numbers, with NO_WORD for the words that it lacks."""
        number = {word: numbers[0] for word, numbers in ngram.match_words(self.words).items()}
        number |= {START: START_ID, END: END_ID}
        return np.array([number.get(word, NO_WORD) for word in self.words], np.int32)[self.tokens]


def read_texts(paths: Iterable[Path], lexicon: Lexicon | None = None, encoding: str | None = None) -> Text:
    """Read files with a sentence on each line, without their markup and annotations.

    Words are kept as written or, given a lexicon, spelt as it does.
    """
    paths = list(paths)
    reader = _Reader(lexicon)
    parts = [np.empty(0, np.int32), *(reader.read(fields) for path in paths for fields in read_fields(path, encoding))]
    warn_of_guesses(reader.in_asides)
    if len(reader.number) == END_ID + 1:
        raise InputError(f"{', '.join(map(str, paths))}: holds no words")
    return Text(list(reader.number), np.concatenate(parts))


class _AsWritten:
    """The speller where there is no lexicon. A tag of one word, such as [noise] or <unk>, stays a word."""

    languages = ()

    def lists(self, text: str) -> bool:
        return bool(_SELF_CONTAINED.fullmatch(text)) and not re.match(r"\[laughter-|&[-+~=]|\[\d", text)

    def spell(self, piece: Piece) -> list[Token]:
        return [] if piece.kind == "annotation" else [Token(piece.text, piece.text)]


class _Reader:
    """Python spells each distinct field once, and reads whole only the lines whose fields depend on each other."""

    def __init__(self, lexicon: Lexicon | None) -> None:
        self.lexicon = lexicon
        self.speller = _AsWritten() if lexicon is None else Matcher(lexicon)
        self.pipeline = Pipeline(self.speller)
        self.number = {START: START_ID, END: END_ID}
        self.in_asides: list[Token] = []
        # For the distinct fields so far: their hashes, whether each depends on its line, and the numbers of its words.
        self.known = np.empty(0, np.uint64)
        self.dependent: list[bool] = []
        self.spelt: list[list[int]] = []
        self.waiting: dict[int, str] = {}  # the fields that have only been seen in lines that are read whole

    def read(self, fields: Fields) -> Int[np.ndarray, " tokens"]:
        """The sentences of one block of a file."""
        distinct = self._distinct(fields)
        lines = fields.lines()
        line_of = np.arange(len(lines) - 1).repeat(np.diff(lines))
        is_whole = np.zeros(len(lines) - 1, bool)
        is_whole[line_of[np.array(self.dependent, bool)[distinct]]] = True
        alone = ~is_whole[line_of]
        for index in sorted(self.waiting.keys() & np.flatnonzero(np.bincount(distinct[alone])).tolist()):
            self.spelt[index] = self._numbers(self.speller.spell(Piece(self.waiting.pop(index))))

        whole = np.flatnonzero(is_whole)
        spans = zip(fields.start[lines[whole]].tolist(), fields.end[lines[whole + 1] - 1].tolist(), strict=True)
        texts = [unicodedata.normalize("NFC", fields.text[start:end].tobytes().decode()) for start, end in spans]
        sentences = self.pipeline.sentences(texts, len(is_whole) - len(whole))
        self.in_asides += [token for tokens in sentences for token in tokens if token.aside]
        # A line that was read whole counts as one more distinct field, in the place of its first.
        entries = [*self.spelt, *map(self._numbers, sentences)]
        distinct[lines[whole]] = len(self.spelt) + np.arange(len(whole))
        alone[lines[whole]] = True
        sizes = np.fromiter(map(len, entries), np.int64, len(entries))
        counts = sizes[distinct] * alone
        tokens = np.fromiter(chain.from_iterable(entries), np.int32)[ranges(offsets(sizes)[distinct], counts)]
        ends = np.unique(offsets(counts)[lines])  # a line with no words makes no sentence
        marks = np.tile([END_ID, START_ID], len(ends))[1:-1]
        return np.insert(tokens, ends.repeat(2)[1:-1], marks)

    def _distinct(self, fields: Fields) -> Int[np.ndarray, " fields"]:
        """Each field's number among the distinct ones."""
        unseen = np.flatnonzero(look_up(self.known, np.arange(len(self.known), dtype=np.int32), fields.hash) < 0)
        hashes, firsts = np.unique(fields.hash[unseen], return_index=True)
        for field in unseen[firsts].tolist():
            text = unicodedata.normalize("NFC", fields.spelling(field))
            self.waiting[len(self.spelt)] = text
            self.spelt.append([])
            self.dependent.append(self._depends_on_line(text))
        self.known = np.concatenate([self.known, hashes])
        return look_up(self.known, np.arange(len(self.known), dtype=np.int32), fields.hash)

    def _depends_on_line(self, text: str) -> bool:
        if text.isalpha() or text.lower() in (START, END) or (text.lower() == UNKNOWN and self.speller.lists(text)):
            return text == "WEBVTT"
        return bool(SIGNS.search(text) or has_brackets(text) or re.search(r"[\d$£€¥₹]", text))

    def _numbers(self, tokens: Sequence[Token]) -> list[int]:
        """A numeral or the like that the lexicon lacks becomes the words of its usual reading, if it has those."""
        tokens = [token for token in tokens if token.expected]
        words = [token.word for token in tokens]
        is_read = [self.lexicon is not None and not (t.written.isalpha() or t.word in self.lexicon) for t in tokens]
        if any(is_read):
            read = with_readings(tokens, lambda: self.speller.languages)
            words = []
            for place, token in enumerate(read):
                gains_unit = place and is_read[place - 1] and currency_names(read[place - 1].written)
                words += self._reading(token) if is_read[place] or gains_unit else [token.word]
        return [self.number.setdefault(word, len(self.number)) for word in _spoken(words)]

    def _reading(self, token: Token) -> list[str]:
        assert self.lexicon is not None
        for reading in token.readings:
            if reading.words != token.word and reading.prior == USUAL:
                words = [word for part in reading.words.replace("\xad", "").split() for word in self._spell(part)]
                if all(word in self.lexicon for word in words):
                    return words
        return [token.word]

    def _spell(self, text: str) -> list[str]:
        return [token.word for token in self.speller.spell(Piece(text))]


def within_lexicon(text: Text, lexicon: Lexicon | None, paths: Sequence[Path]) -> Text:
    """Renumber the text for the lexicon's words, or for its own if there is no lexicon.

    A text that is mostly unknown gets a warning, as it is probably in another language or spelling.
    """
    known = text.within(text.words if lexicon is None else lexicon)
    if lexicon is not None and UNKNOWN in known.words:
        unknown = int((known.tokens == known.words.index(UNKNOWN)).sum())
        words = int((known.tokens > END_ID).sum())
        level = logging.WARNING if 2 * unknown > words else logging.INFO
        named = ", ".join(map(str, paths))
        if unknown == words:
            raise InputError(f"{named}: the lexicon has none of its words, such as '{text.words[END_ID + 1]}'")
        log.log(level, "%s: %d of its %d words are not in the lexicon, and count as %s", named, unknown, words, UNKNOWN)
    return known


def _spoken(words: Sequence[str]) -> list[str]:
    return [UNKNOWN if word.lower() == UNKNOWN else word for word in words if word.lower() not in (START, END)]
