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
from asrfeat.language.bigram import END, START
from asrfeat.language.lexicon import Lexicon
from asrfeat.language.matching import Matcher
from asrfeat.language.ngram import UNKNOWN, Ngram

log = logging.getLogger(__name__)


class Text(NamedTuple):
    words: list[str]  # START, END and then the others
    tokens: Int[np.ndarray, " tokens"]

    @staticmethod
    def of(sentences: Iterable[Sequence[str]]) -> "Text":
        number = {START: START_ID, END: END_ID}
        every = (word for own in sentences if own for word in (START, *_spoken(own), END))
        tokens = np.fromiter((number.setdefault(word, len(number)) for word in every), np.int32)
        return Text(list(number), tokens)

    def within(self, vocabulary: Iterable[str]) -> "Text":
        """With these words in sorted order, whether they occur or not, and UNKNOWN for any other."""
        number = {word: n for n, word in enumerate([START, END, *sorted(set(vocabulary) - {START, END})])}
        renamed = [word if word in number else UNKNOWN for word in self.words]
        new = np.array([number.setdefault(word, len(number)) for word in renamed], np.int32)
        return Text(list(number), new[self.tokens])

    def for_model(self, ngram: Ngram) -> Int[np.ndarray, " tokens"]:
        """In the model's numbers, with NO_WORD for what it lacks."""
        met = {word: own[0] for word, own in ngram.meet(self.words).items()} | {START: START_ID, END: END_ID}
        return np.array([met.get(word, NO_WORD) for word in self.words], np.int32)[self.tokens]


def read_texts(paths: Iterable[Path], lexicon: Lexicon | None = None, encoding: str | None = None) -> Text:
    """A sentence a line. Words are as written between white space or, given a lexicon, spelt as it does."""
    paths = list(paths)
    spell: Callable[[str], Sequence[str]] = str.split if lexicon is None else Matcher(lexicon).words
    number, known = {START: START_ID, END: END_ID}, np.empty(0, np.uint64)
    sizes, spelt, parts = list[int](), list[int](), [np.empty(0, np.int32)]
    for fields in (fields for path in paths for fields in read_fields(path, encoding)):
        # Python sees each distinct field once. It may be any number of words.
        unseen = np.flatnonzero(look_up(known, np.arange(len(known), dtype=np.int32), fields.hash) < 0)
        hashes, firsts = np.unique(fields.hash[unseen], return_index=True)
        for field in unseen[firsts].tolist():
            words = _spoken(spell(unicodedata.normalize("NFC", fields.spelling(field))))
            sizes.append(len(words))
            spelt += [number.setdefault(word, len(number)) for word in words]
        known = np.concatenate([known, hashes])
        kind = look_up(known, np.arange(len(known), dtype=np.int32), fields.hash)
        counts = np.array(sizes, np.int64)[kind]
        tokens, ends = np.array(spelt, np.int32)[ranges(offsets(sizes)[kind], counts)], offsets(counts)[fields.lines()]
        ends = np.unique(ends)  # a line with no words is no sentence
        marks = np.tile([END_ID, START_ID], len(ends))[1:-1]
        parts.append(np.insert(tokens, ends.repeat(2)[1:-1], marks))
    if len(number) == END_ID + 1:
        raise InputError(f"{', '.join(map(str, paths))}: holds no words")
    return Text(list(number), np.concatenate(parts))


def within_lexicon(text: Text, lexicon: Lexicon | None, paths: Sequence[Path]) -> Text:
    """With the lexicon's words, or else its own. A text that is mostly unknown must be in another language or form."""
    known = text.within(text.words if lexicon is None else lexicon)
    if lexicon is not None and UNKNOWN in known.words:
        unknown, words = int((known.tokens == known.words.index(UNKNOWN)).sum()), int((known.tokens > END_ID).sum())
        level = logging.WARNING if 2 * unknown > words else logging.INFO
        named = ", ".join(map(str, paths))
        if unknown == words:
            raise InputError(f"{named}: the lexicon has none of its words, such as '{text.words[END_ID + 1]}'")
        log.log(level, "%s: %d of its %d words are not in the lexicon, and count as %s", named, unknown, words, UNKNOWN)
    return known


def _spoken(words: Sequence[str]) -> list[str]:
    return [UNKNOWN if word.lower() == UNKNOWN else word for word in words if word.lower() not in (START, END)]
