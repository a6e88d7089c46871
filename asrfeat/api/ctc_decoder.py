"""Decoding and aligning the scores of any CTC model."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
import torch

from asrfeat.api.ctc_language import AnyPath, GivenLexicon, vocabulary_of, with_penalty
from asrfeat.api.hotwords import Hotwords, hot_phrases
from asrfeat.api.score_tables import Given, Lengths, Table, is_batch, table_of, tables_of
from asrfeat.api.transcript import Span, Transcript
from asrfeat.errors import InputError
from asrfeat.kernels.values import Scores
from asrfeat.language.ngram import Ngram
from asrfeat.search.decoder import Words
from asrfeat.search.hypothesis import Hypothesis
from asrfeat.search.lattice import Lattice
from asrfeat.search.options import (
    CTC_BEAM,
    CTC_LM_WEIGHT,
    CTC_MAX_ACTIVE,
    HOTWORD_WEIGHT,
    UNKNOWN_COST,
    CtcOptions,
)
from asrfeat.search.prefix_decoder import PrefixDecoder, PrefixStream
from asrfeat.search.tokens import Tokens

T = TypeVar("T")
NAME = "<scores>"  # of a transcript, in place of a recording's


class Alternative(NamedTuple):
    """An entry of an n-best list. All scores are natural logarithms.

    Attributes:
        text: The words, as one string.
        score: `acoustic + lm_weight * language`, plus the penalty of each word and the bonuses of hot words.
        acoustic: The log of the summed probability of the text's alignments, as far as the beam kept them.
        language: Its log probability under the language model, with the end of the sentence and any unknown words.
    """

    text: str
    score: float
    acoustic: float
    language: float


class _HeldScores(NamedTuple):
    scores: Scores

    def each(self, work: Callable[[Scores], list[T]], keep: bool = False) -> list[T]:
        return work(self.scores)


class CtcDecoder:
    """A beam search over the scores of a CTC model, with an n-gram language model if one is given.

    Scores are logits or log probabilities, as a tensor or an array [frames, tokens]. A batch is one of the shape
    [batch, frames, tokens] with its `lengths`, or a list, and gives a list of results.

    Args:
        tokens: The name of each column of the scores, or a mapping from names to columns.
        lm: An ARPA file of any order, plain or compressed.
        lexicon: The only words that may be written: a list, or a file of words or of pronunciations in the tokens.
            With none, any word may be spelt.
        hotwords: Words and phrases to favour: a list, or a file with one on each line.
        frame_shift: The seconds from one frame to the next.
        blank: Its column or its name. By default it is the first.
        delimiter: "|", " ", "▁", "##", another mark, or None. By default it is told from the tokens.
        lm_weight: Multiplies the language model's natural log probabilities.
        penalty: Is added for each word, so a positive one gives more words. By default it follows `lm_weight`, and is
            0 with no language model.
        unknown_cost: Is taken from the log probability of a word that the language model lacks, for each letter.
        hotword_weight: Is added for each letter of a hot word or phrase.
        beam: Texts that score further than this below the best are dropped. None sets no limit.
        max_active: The most texts that outlive a frame. None sets no limit.

    Attributes:
        options: The last six of those, by the same names.
        dev_error_rate: In percent, once `tune` has been called.
    """

    def __init__(
        self,
        tokens: Sequence[str] | Mapping[str, int],
        lm: AnyPath | Ngram | None = None,
        lexicon: GivenLexicon | None = None,
        hotwords: Hotwords | None = None,
        frame_shift: float = 0.02,
        *,
        blank: int | str | None = None,
        delimiter: str | None = "auto",
        lm_weight: float = CTC_LM_WEIGHT,
        penalty: float | None = None,
        unknown_cost: float = UNKNOWN_COST,
        hotword_weight: float = HOTWORD_WEIGHT,
        beam: float | None = CTC_BEAM,
        max_active: int | None = CTC_MAX_ACTIVE,
    ) -> None:
        if not (isinstance(frame_shift, int | float | np.floating) and 0 < frame_shift < math.inf):
            raise InputError(f"the frame shift is a time in seconds, so it cannot be {frame_shift!r}")
        self.frame_shift = float(frame_shift)
        given = CtcOptions(lm_weight, 0.0, beam, max_active, unknown_cost, hotword_weight)
        self.options = with_penalty(given, penalty, has_lm=lm is not None)
        self.tokens = Tokens(tokens, blank, delimiter)
        self.dev_error_rate: float | None = None
        self._decoder = PrefixDecoder(vocabulary_of(self.tokens, lm, lexicon), hot_phrases(hotwords))

    def __repr__(self) -> str:
        vocabulary = self._decoder.vocabulary
        words = f"{len(vocabulary.words):,} words" + " and any other" * vocabulary.is_open
        settings = ", ".join(f"{name}={value}" for name, value in self.options.arguments().items())
        return f"<CtcDecoder: {len(self.tokens)} tokens, {words if vocabulary.words else 'any word'}, {settings}>"

    def decode(self, scores: Given, lengths: Lengths | None = None, *, hotwords: Hotwords | None = None) -> Any:
        """The best words as a `Transcript`, with their times and confidences. `hotwords` add to the decoder's own."""
        hypotheses = self._with(hotwords).decode(self._batch(scores, lengths), self.options)
        return _as_given(scores, [self._transcript(_spans(found), found.score) for found in hypotheses])

    def n_best(
        self, scores: Given, n: int = 10, lengths: Lengths | None = None, *, hotwords: Hotwords | None = None
    ) -> Any:
        """A list of at most `n` of `Alternative`, best first. It holds only texts that were within the beam."""
        if n < 1:
            raise InputError(f"an n-best list needs at least one entry, not {n}")
        lattices = self._with(hotwords).lattices(self._batch(scores, lengths), self.options)
        return _as_given(scores, [self._alternatives(lattice, n) for lattice in lattices])

    def lattice(self, scores: Given, lengths: Lengths | None = None, *, hotwords: Hotwords | None = None) -> Any:
        """The `Lattice` of the words that were within the beam."""
        return _as_given(scores, self._with(hotwords).lattices(self._batch(scores, lengths), self.options))

    def stream(self, *, hotwords: Hotwords | None = None) -> "CtcStream":
        """Begin one utterance, whose scores will come in chunks."""
        return CtcStream(self, self._with(hotwords).stream(self.options))

    def align(self, scores: Given, text: str | Sequence[str], lengths: Lengths | None = None) -> Any:
        """A `Transcript` with the times of the words and tokens of a known text, or of one for each utterance.

        The text may be long, may lack some of what was said, and may hold some of what was not.
        """
        from asrfeat.api.ctc_aligning import aligned_scores  # the aligner is slow to import

        tables = tables_of(scores, lengths, len(self.tokens))
        pairs = zip(tables, _texts(text, len(tables)), strict=True)
        found = [aligned_scores(self._decoder, table, said, self.frame_shift, NAME) for table, said in pairs]
        return _as_given(scores, found)

    def tune(self, scores: Given, texts: Sequence[str], lengths: Lengths | None = None) -> Self:
        """Set `lm_weight`, `penalty` and `unknown_cost` to make the fewest word errors here. Gives this decoder."""
        from asrfeat.runs.ctc_tuning import tuned  # the tuner is slow to import
        from asrfeat.scoring.errors import count_word_errors, total

        batch = self._batch(scores, lengths)
        references = _texts(texts, len(batch.lengths))
        if not any(map(str.split, references)):
            raise InputError("tuning needs texts that have words")
        said = list(map(self._scored_words, references))

        def error_rate(sentences: list[Words]) -> float:
            heard = [self._scored_words(" ".join(words)) for words in sentences]
            return total(count_word_errors(said, heard)).error_rate

        self.options, self.dev_error_rate = tuned(self._decoder, _HeldScores(batch), error_rate, self.options)
        return self

    def _scored_words(self, text: str) -> list[str]:
        """Without letter case, and without the marks that the model cannot write. An unspaced script has characters."""
        words = self.tokens.nearest(text).casefold().replace("’", "'").split()
        return words if self._decoder.vocabulary.separator else list("".join(words))

    def _with(self, hotwords: Hotwords | None) -> PrefixDecoder:
        return self._decoder.with_more_phrases(hot_phrases(hotwords))

    def _batch(self, scores: Given, lengths: Lengths | None) -> Scores:
        return self._scores(tables_of(scores, lengths, len(self.tokens)))

    def _scores(self, tables: Sequence[Table]) -> Scores:
        if len(tables) == 1:
            values = tables[0]
        else:
            values = torch.cat([table.float() for table in tables] or [torch.empty(0, len(self.tokens))])
        return Scores(values, np.array([len(table) for table in tables], np.int64), None, self.frame_shift)

    def _transcript(self, words: Sequence[Span], score: float) -> Transcript:
        return Transcript(NAME, tuple(words), (), score=score, separator=self._decoder.vocabulary.separator)

    def _alternatives(self, lattice: Lattice, n: int) -> list[Alternative]:
        return [
            Alternative(
                self._decoder.vocabulary.separator.join(words),
                score,
                float(lattice.acoustic[list(links)].sum()),
                float(lattice.language[list(links)].sum()),
            )
            for (words, score), links in lattice.best_paths(n)
        ]


class CtcStream:
    """One utterance that is decoded as its scores arrive. `CtcDecoder.stream` makes one.

    It keeps the words that it has found, and of the search only what later frames can still change.
    """

    def __init__(self, decoder: CtcDecoder, search: PrefixStream) -> None:
        self._decoder, self._search = decoder, search
        self._settled: list[Span] = []

    def feed(self, scores: torch.Tensor | np.ndarray) -> Transcript:
        """Take the next frames, [frames, tokens], and give the best words so far. The last few may yet change."""
        decoder = self._decoder
        self._settled += _spans(self._search.step(decoder._scores([table_of(scores, len(decoder.tokens))])))
        return self._followed_by(self._search.unsettled())

    def finish(self) -> Transcript:
        """What `decode` gives for all the frames together."""
        return self._followed_by(self._search.end())

    def _followed_by(self, rest: Hypothesis) -> Transcript:
        return self._decoder._transcript(self._settled + _spans(rest), rest.score)


def _spans(hypothesis: Hypothesis) -> list[Span]:
    # With a whole number of frames a second, a quotient is the float nearest to the true time, and a product is not.
    rate = 1 / hypothesis.clock.frame_shift
    return [
        Span(label, start / rate, end / rate, confidence)
        for (start, end, label), confidence in zip(hypothesis.word_segments, hypothesis.confidences, strict=True)
    ]


def _texts(given: str | Sequence[str], utterances: int) -> list[str]:
    texts = [given] if isinstance(given, str) else list(given)
    if len(texts) != utterances or not all(isinstance(text, str) for text in texts):
        raise InputError(
            f"each of the {utterances} utterance(s) needs one text, as a string, and there are {len(texts)}"
        )
    return texts


def _as_given(scores: Given, results: list[Any]) -> Any:
    return results if is_batch(scores) else results[0]
