"""The words that a CTC search knows, as a trie of their spellings."""

import logging
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from asrfeat.errors import InputError
from asrfeat.kernels.cpu.ctc.tables import CONTINUES, CONTINUES_OR_OPENS, NONE, OPENS, SILENT, TokenTable, WordTrie
from asrfeat.kernels.cpu.ngrams import END_ID
from asrfeat.kernels.ragged import offsets
from asrfeat.language.lexicon import Lexicon
from asrfeat.language.ngram import Ngram
from asrfeat.language.vocabularies import FEW
from asrfeat.search.tokens import TAG, Tokens, comparable, has_both_cases
from asrfeat.search.trie import build_trie

log = logging.getLogger(__name__)
RARE = -20.0  # the look-ahead of a lexicon's word that the language model lacks
MOSTLY = 0.9  # if this share of the words are tokens themselves, no token continues a word


class _Entries(NamedTuple):
    """Each way to spell each word.

    Attributes:
        symbols: Those of all the spellings, end to end.
        sizes: The number of symbols in each spelling.
        word: Its word's number in the vocabulary.
        log_probability: Of the spelling, given the word.
    """

    symbols: Int[np.ndarray, " symbols"]
    sizes: Int[np.ndarray, " entries"]
    word: Int[np.ndarray, " entries"]
    log_probability: Float[np.ndarray, " entries"]


class CtcVocabulary:
    """Matches the tokens with the words of a language model or a lexicon.

    Words are matched letter by letter, so a word may be cut into pieces in any way. Letter case is ignored, unless the
    tokens and the words both have two cases.

    Args:
        tokens: The columns of the scores.
        ngram: Scores the words. With no lexicon, its words are the known ones.
        lexicon: The only words that may be written: a list of them, or a `Lexicon` whose phones are tokens.

    Attributes:
        words: The known words. One that the n-gram has in several letter cases is here once for each.
        trie: Their spellings.
    """

    def __init__(
        self, tokens: Tokens, ngram: Ngram | None = None, lexicon: Lexicon | Sequence[str] | None = None
    ) -> None:
        self.tokens, self.ngram, self.lexicon = tokens, ngram, lexicon
        self.is_open = lexicon is None
        self.is_pronounced = isinstance(lexicon, Lexicon)
        self.words, lm_words = _numbered(ngram, lexicon)
        self.ignores_case = not (has_both_cases(tokens.letters) and (not self.words or has_both_cases(self.words)))
        entries = self._pronunciations(lexicon) if isinstance(lexicon, Lexicon) else self._spellings()
        self.trie = _word_trie(entries, lm_words, ngram)

    @cached_property
    def has_longer_words(self) -> bool:
        """Whether a word may be more than one token."""
        if self.tokens.delimiter or self.is_pronounced:
            return True
        single = {self.comparable(letters) for letters in self.tokens.letters}
        return sum(self.comparable(word) in single for word in self.words) < MOSTLY * len(self.words)

    @cached_property
    def separator(self) -> str:
        """What stands between the words of a text: nothing, if each word is one character of an unspaced script."""
        is_unspaced = not self.has_longer_words and max(map(len, self.tokens.letters)) == 1
        return "" if is_unspaced else " "

    @cached_property
    def token_table(self) -> TokenTable:
        tokens = self.tokens
        if self.is_pronounced:
            spelt = [[column + 1] if letters else [] for column, letters in enumerate(tokens.letters)]
        else:
            spelt = [self.symbols(letters) for letters in tokens.letters]
        unmarked = CONTINUES if tokens.delimiter else CONTINUES_OR_OPENS if self.has_longer_words else OPENS
        roles = [
            OPENS if opens else unmarked if symbols else SILENT
            for opens, symbols in zip(tokens.opens_word, spelt, strict=True)
        ]
        first = offsets([*map(len, spelt), 0])
        symbols = [symbol for symbols in spelt for symbol in symbols]
        return TokenTable(np.array([*roles, OPENS], np.int32), first.astype(np.int32), np.array(symbols, np.int32))

    def comparable(self, text: str) -> str:
        return comparable(text, self.ignores_case)

    def symbols(self, letters: str) -> list[int]:
        return list(map(ord, self.comparable(letters)))

    def _spellings(self) -> _Entries:
        """Of the words whose letters the tokens all have."""
        text = self.comparable("".join(f"{word}\n" for word in self.words))
        codes = np.frombuffer(text.encode("utf-32-le", "replace"), np.int32)
        is_end = codes == ord("\n")
        owner = (np.cumsum(is_end) - is_end)[~is_end]
        codes = codes[~is_end]
        is_foreign = ~np.isin(codes, self.symbols("".join(self.tokens.letters)))
        sizes = np.bincount(owner, minlength=len(self.words))
        is_spelt = (np.bincount(owner[is_foreign], minlength=len(self.words)) == 0) & (sizes > 0)
        self._check_share(np.flatnonzero(~is_spelt).tolist())
        spelt = np.flatnonzero(is_spelt)
        return _Entries(codes[is_spelt[owner]], sizes[spelt], spelt, np.zeros(len(spelt)))

    def _pronunciations(self, lexicon: Lexicon) -> _Entries:
        """Those whose phones are all tokens. A delimiter at the end of one is left out."""
        tokens = self.tokens
        symbol_of = {name: column + 1 for name, column in tokens.written_columns.items()}
        symbols, sizes, numbers, probabilities = [], [], [], []
        for number, word in enumerate(self.words):
            for phones, probability in lexicon[word]:
                units = [phone for phone in phones if phone != tokens.delimiter]
                if units and all(unit in symbol_of for unit in units):
                    symbols += [symbol_of[unit] for unit in units]
                    sizes.append(len(units))
                    numbers.append(number)
                    probabilities.append(probability)
        self._check_share(sorted(set(range(len(self.words))) - set(numbers)))
        return _Entries(np.array(symbols), np.array(sizes), np.array(numbers), np.log(probabilities))

    def _check_share(self, unspelt: list[int]) -> None:
        if not unspelt:
            return
        source = "language model" if self.is_open else "lexicon"
        spelt = len(self.words) - len(unspelt)
        examples = ", ".join(self.words[number] for number in unspelt[:4])
        if spelt < max(FEW * len(self.words), 1):
            alphabet = " ".join([letters for letters in self.tokens.letters if letters][:12])
            raise InputError(
                f"the tokens ({alphabet} ...) spell only {spelt:,} of the {len(self.words):,} words of the {source}, "
                f"and not {examples}: it seems to be for another language or other units"
            )
        if not self.is_open or len(unspelt) > FEW * len(self.words):
            log.warning("the tokens cannot spell %d words of the %s, such as %s", len(unspelt), source, examples)


def _numbered(ngram: Ngram | None, lexicon: Lexicon | Sequence[str] | None) -> tuple[list[str], list[int]]:
    """The known words, and the number of each in the n-gram or NONE."""
    if lexicon is None:
        listed = enumerate(ngram.words if ngram else [])
        numbers = [number for number, word in listed if number > END_ID and not TAG.fullmatch(word)]
        return [ngram.words[number] for number in numbers] if ngram else [], numbers
    given = list(dict.fromkeys(lexicon))
    if not given:
        raise InputError("the lexicon has no words")
    matches = ngram.match_words(given) if ngram else {}
    if ngram and len(matches) < max(FEW * min(len(given), len(ngram.words) - END_ID - 1), 1):
        raise InputError(f"the language model has only {len(matches):,} of the lexicon's {len(given):,} words")
    pairs = [(word, number) for word in given for number in matches.get(word, [NONE])]
    return [word for word, _ in pairs], [number for _, number in pairs]


def _word_trie(entries: _Entries, lm_words: Sequence[int], ngram: Ngram | None) -> WordTrie:
    if len(entries.word) == 0:
        no_ints = np.empty(0, np.int32)
        root = np.zeros(1, np.int32), np.zeros(1, np.float32), np.zeros(2, np.int32)
        return WordTrie(np.ones(2, np.int32), *root, no_ints, no_ints, np.empty(0, np.float32))
    trie = build_trie(entries.symbols, entries.sizes.tolist())
    nodes = np.arange(len(trie.parent) + 1)
    lm_word = np.array(lm_words, np.int32)[entries.word]
    unigram = np.where(lm_word == NONE, RARE, ngram.grams.score[lm_word + 1]) if ngram else np.zeros(len(lm_word))
    # The words under a node are a span of the sorted ones. Every other result is that of a gap between two spans.
    look_ahead = np.maximum.reduceat(np.append(unigram[trie.order], 0.0), trie.span.ravel())[::2]
    by_node = np.argsort(trie.whole, kind="stable")
    order = trie.order[by_node]
    return WordTrie(
        first_child=(1 + np.searchsorted(trie.parent[1:], nodes)).astype(np.int32),
        symbol=trie.unit.astype(np.int32),
        look_ahead=look_ahead.astype(np.float32),
        first_entry=np.searchsorted(trie.whole[by_node], nodes).astype(np.int32),
        word=entries.word[order].astype(np.int32),
        lm_word=lm_word[order],
        log_probability=entries.log_probability[order].astype(np.float32),
    )
