"""Sentences as one array of word numbers, with START_ID before each and END_ID after it."""

import logging
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from asrfeat.errors import InputError
from asrfeat.formats.large_text import read_fields
from asrfeat.kernels.cpu.fields import look_up
from asrfeat.kernels.cpu.ngrams import END_ID, NO_WORD, START_ID
from asrfeat.kernels.ragged import offsets, ranges
from asrfeat.language.lexicon import Lexicon
from asrfeat.language.matching import Matcher
from asrfeat.language.ngram import END, START, UNKNOWN, Ngram

log = logging.getLogger(__name__)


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
    """Read files with a sentence on each line. Words are kept as written or, given a lexicon, spelt as it does."""
    paths = list(paths)
    spell: Callable[[str], Sequence[str]] = str.split if lexicon is None else Matcher(lexicon).words
    number = {START: START_ID, END: END_ID}
    # Python spells each distinct field once, and a field may become any number of words. For the distinct fields so
    # far, these hold the hashes, how many words each became, and those words' numbers end to end.
    known = np.empty(0, np.uint64)
    sizes: list[int] = []
    spelt: list[int] = []
    parts = [np.empty(0, np.int32)]
    for fields in (fields for path in paths for fields in read_fields(path, encoding)):
        unseen = np.flatnonzero(look_up(known, np.arange(len(known), dtype=np.int32), fields.hash) < 0)
        hashes, firsts = np.unique(fields.hash[unseen], return_index=True)
        for field in unseen[firsts].tolist():
            words = _spoken(spell(unicodedata.normalize("NFC", fields.spelling(field))))
            sizes.append(len(words))
            spelt += [number.setdefault(word, len(number)) for word in words]
        known = np.concatenate([known, hashes])
        distinct = look_up(known, np.arange(len(known), dtype=np.int32), fields.hash)
        counts = np.array(sizes, np.int64)[distinct]
        tokens = np.array(spelt, np.int32)[ranges(offsets(sizes)[distinct], counts)]
        ends = np.unique(offsets(counts)[fields.lines()])  # a line with no words makes no sentence
        marks = np.tile([END_ID, START_ID], len(ends))[1:-1]
        parts.append(np.insert(tokens, ends.repeat(2)[1:-1], marks))
    if len(number) == END_ID + 1:
        raise InputError(f"{', '.join(map(str, paths))}: holds no words")
    return Text(list(number), np.concatenate(parts))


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
