"""The decoder for CTC models. It sums over the alignments of each text, and can spell words that it does not know."""

import math
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Self, TypeVar

import numpy as np
import torch
from jaxtyping import Float, Int

from asrfeat.errors import InputError
from asrfeat.hmm.model import AcousticModel
from asrfeat.kernels.cpu.ctc.stream import PrefixSearch, Trace
from asrfeat.kernels.cpu.ctc.tables import Rules, Task
from asrfeat.kernels.cpu.ctc.trace import best_path, spellings
from asrfeat.kernels.cpu.ngrams import END_ID
from asrfeat.kernels.cpu.threads import parallel_map
from asrfeat.kernels.values import Scores
from asrfeat.language.ngram import Ngram
from asrfeat.search.ctc_lattice import ctc_lattice
from asrfeat.search.ctc_vocabulary import CtcVocabulary
from asrfeat.search.decoder import Decoder, Detail, ScoredSpeech, Trials, Words
from asrfeat.search.hot_phrases import phrase_trie
from asrfeat.search.hypothesis import Clock, Hypothesis, Segment
from asrfeat.search.lattice import Lattice
from asrfeat.search.options import CtcOptions, SearchOptions

T = TypeVar("T")
UNKNOWN_WORD = -3.0  # the log probability that a word is one that the language model lacks
CELLS_AT_ONCE = 1 << 20  # of the scores, that are normalised together


class PrefixDecoder(Decoder):
    """Its scores are logits or log probabilities, and its options are in nats. It gives the times of words only.

    Args:
        vocabulary: The tokens, the known words and their language model.
        hot_phrases: The words of each phrase that earns a bonus.
    """

    def __init__(self, vocabulary: CtcVocabulary, hot_phrases: Sequence[Sequence[str]] = ()) -> None:
        self.vocabulary = vocabulary
        self.hot_phrases = list(hot_phrases)
        self.phrases = phrase_trie(vocabulary, hot_phrases)
        self._grams = (vocabulary.ngram or Ngram.uniform(["any"])).grams  # whose sentences end at no cost
        self._median_word = float(np.median(self._grams.score[END_ID + 1 : self._grams.first[1]]))
        self._written = np.array([*vocabulary.tokens.letters, " "], object)  # the last is WORD_END's

    def with_more_phrases(self, hot_phrases: Sequence[Sequence[str]]) -> Self:
        if not hot_phrases:
            return self
        other = copy(self)
        other.hot_phrases = [*self.hot_phrases, *hot_phrases]
        other.phrases = phrase_trie(self.vocabulary, other.hot_phrases)
        return other

    def decode(self, scores: Scores, options: SearchOptions, detail: Detail = "times") -> list[Hypothesis]:
        clock = Clock.of(scores)
        return self._search(scores, options, lambda trace, _: self._hypothesis(trace, clock))

    def stream(self, options: SearchOptions) -> "PrefixStream":
        """Begin one utterance, whose scores will come in chunks."""
        return PrefixStream(self, options)

    def lattices(
        self, scores: Scores, options: SearchOptions, tokens: int = 3, width: float | None = None
    ) -> list[Lattice]:
        """They hold no more than the beam kept, however large the width is."""
        if width is not None and not width >= 0:
            raise InputError(f"the width of a lattice cannot be {width}")

        def lattice(trace: Trace, frames: int) -> Lattice:
            return ctc_lattice(trace, frames, self._labels, options, Clock.of(scores), width)

        return self._search(scores, options, lattice)

    def trials(self, speech: ScoredSpeech, options: SearchOptions) -> Trials:
        return _Searches(self, speech)

    def for_model(self, model: AcousticModel) -> Self | None:
        return self if model.emission.pdfs == len(self.vocabulary.tokens) else None

    def _search(self, scores: Scores, options: SearchOptions, read: Callable[[Trace, int], T]) -> list[T]:
        task = self._task(options)
        lengths = scores.lengths.tolist()
        tables = scores.values.split(lengths) if len(lengths) > 1 else [scores.values]

        def search_one(utterance: int) -> T:
            search = PrefixSearch(task)
            self._feed(search, tables[utterance])
            return read(search.end(), lengths[utterance])

        return parallel_map(search_one, lengths)

    def _feed(self, search: PrefixSearch, table: Float[torch.Tensor, "frames tokens"]) -> None:
        frames, columns = table.shape
        if columns != len(self.vocabulary.tokens):
            raise InputError(f"the scores have {columns} columns, but there are {len(self.vocabulary.tokens)} tokens")
        size = max(CELLS_AT_ONCE // columns, 1)
        for chunk in table.split(size) if frames > size else [table]:
            search.step(chunk.contiguous().log_softmax(1, dtype=torch.float32).numpy(force=True))

    def _task(self, options: SearchOptions) -> Task:
        options = options if isinstance(options, CtcOptions) else CtcOptions(**options.arguments())
        vocabulary = self.vocabulary if options.lm_weight or not self.vocabulary.is_open else self._without_words
        has_lm = vocabulary.ngram is not None
        rules = Rules(
            lm_weight=float(options.lm_weight),
            penalty=float(options.penalty),
            unknown_word=UNKNOWN_WORD if has_lm else 0.0,
            unknown_letter=-float(options.unknown_cost) if has_lm else 0.0,
            median_word=self._median_word,
            hot_letter=float(options.hotword_weight) if len(self.phrases.symbol) > 1 else 0.0,
            beam=float(options.beam or math.inf),
            max_active=int(options.max_active or 2**31),
            is_open=vocabulary.is_open,
            is_delimited=vocabulary.tokens.delimiter is not None,
            is_pronounced=vocabulary.is_pronounced,
        )
        return Task(vocabulary.token_table, vocabulary.trie, self.phrases, self._grams, rules)

    @cached_property
    def _without_words(self) -> CtcVocabulary:
        """For a weight of 0, under which the language model must not even keep prefixes apart."""
        vocabulary = CtcVocabulary(self.vocabulary.tokens)
        vocabulary.ignores_case = self.vocabulary.ignores_case  # as the hot phrases are spelt
        return vocabulary

    def _hypothesis(self, trace: Trace, clock: Clock) -> Hypothesis:
        path, confidences = best_path(trace.links, trace.last_nodes, trace.totals)
        starts = trace.links["start"][path].tolist()
        ends = trace.links["end"][path].tolist()
        words = list(map(Segment, starts, ends, self._labels(trace, path)))
        return Hypothesis(max(trace.totals.tolist()), words, [], clock, confidences.tolist())

    def _labels(self, trace: Trace, links: Int[np.ndarray, " words"]) -> list[str]:
        """The words of these links, as their tokens spell them or as a lexicon of pronunciations does."""
        if self.vocabulary.is_pronounced:
            return [self.vocabulary.words[number] for number in trace.links["word"][links].tolist()]
        return "".join(self._written[spellings(trace.pieces, trace.links["piece"][links])].tolist()).split()


class PrefixStream:
    """One utterance that is decoded as its scores arrive. The words do not depend on the sizes of the chunks.

    It holds only the part of the search that later frames can still change.
    """

    def __init__(self, decoder: PrefixDecoder, options: SearchOptions) -> None:
        self._decoder = decoder
        self._search: PrefixSearch | None = PrefixSearch(decoder._task(options))
        self._clock = Clock()

    def step(self, scores: Scores) -> Hypothesis:
        """Take the next frames. Gives the words that they have settled, which no other call gives again."""
        self._clock = Clock.of(scores)
        self._decoder._feed(self._running(), scores.values)
        return self._decoder._hypothesis(self._running().settle(), self._clock)

    def unsettled(self) -> Hypothesis:
        """The best words so far, after the settled ones. The last may be unfinished."""
        return self._decoder._hypothesis(self._running().copy().end(ends_sentence=False), self._clock)

    def end(self) -> Hypothesis:
        """The words after the settled ones, with the score of the whole utterance."""
        search = self._running()
        self._search = None
        return self._decoder._hypothesis(search.end(), self._clock)

    def _running(self) -> PrefixSearch:
        if self._search is None:
            raise InputError("this stream has ended; begin another for the next utterance")
        return self._search


@dataclass
class _Searches:
    """Each setting is a search of its own."""

    decoder: PrefixDecoder
    speech: ScoredSpeech
    exact = True

    def words(self, settings: Sequence[SearchOptions]) -> list[list[Words]]:
        return [self._words_under(options) for options in settings]

    def _words_under(self, options: SearchOptions) -> list[Words]:
        hypotheses = self.speech.each(lambda scores: self.decoder.decode(scores, options), keep=True)
        return [hypothesis.words for hypothesis in hypotheses]
