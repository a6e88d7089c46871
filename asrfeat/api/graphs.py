"""From transcripts and a lexicon to the graphs that `LatticeFreeMmi` takes, for a training loop of the user's own."""

import os
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any

import torch
from jaxtyping import Float, Int
from torch import Tensor

from asrfeat.corpus.listing import first_few
from asrfeat.errors import InputError
from asrfeat.hmm.acceptor import word_loop
from asrfeat.hmm.flat_start import OPTIONAL_SILENCES, ReadingsNgram, sampled_readings, transcript_graphs, with_biphones
from asrfeat.hmm.low_rate import denominator, untrained_model
from asrfeat.kernels.graph import Graph
from asrfeat.kernels.padded import frame_counts
from asrfeat.kernels.values import Scores
from asrfeat.language.lexicon import Lexicon
from asrfeat.language.lexicon_files import read_lexicon
from asrfeat.language.matching import Matcher, tokenise_all
from asrfeat.language.rules import letter_lexicon
from asrfeat.search.graph_decoder import GraphDecoder
from asrfeat.search.options import SearchOptions

HISTORIES = 2000  # of three phones, that a 4-gram keeps


class MmiGraphs:
    """The graphs of `criterion=flat_mmi`. A phone can be passed in one frame, and silence may stand around any word.

    Args:
        transcripts: the training texts, in which the biphones and the denominator's n-gram are counted.
        lexicon: a file of pronunciations, or a mapping such as `{"the": ["DH AH", "DH IY"]}`. With None, the units are
            the letters of the transcripts' words.
        min_count: a pair of phones that occurs so often gets pdfs of its own. With None, only single phones do.
        order: of the denominator's n-gram of phones, from 2 to 4.

    Attributes:
        pdfs: how many scores a network must give for each frame.
        denominator: the graph of every sequence of phones.
    """

    def __init__(
        self,
        transcripts: Iterable[str],
        lexicon: str | os.PathLike[str] | Mapping[str, Any] | None = None,
        min_count: int | None = 50,
        order: int = 2,
    ) -> None:
        if order not in (2, 3, 4):
            raise InputError(f"the order of the denominator's n-gram is 2, 3 or 4, and not {order}")
        texts = _listed(transcripts)
        self._lexicon = _as_lexicon(lexicon, texts)
        sentences = self._sentences(texts)
        if not any(sentences):
            raise InputError("the transcripts have no words")
        self._vocabulary = self._lexicon.subset(chain.from_iterable(sentences))
        readings = sampled_readings(sentences, self._vocabulary)
        self._model = untrained_model(self._vocabulary.phones, torch.device("cpu"))
        if min_count:
            self._model = with_biphones(self._model, readings, min_count)
        self.pdfs = self._model.emission.pdfs
        self._ngram = ReadingsNgram(readings, order, HISTORIES)
        self.denominator = denominator(self._model, self._ngram.acceptor)

    def numerators(self, transcripts: Iterable[str]) -> Graph:
        """A batch with the graph of each transcript, in all its pronunciations."""
        sentences = self._sentences(_listed(transcripts))
        if not sentences:
            raise InputError("a batch needs at least one transcript")
        words = set(chain.from_iterable(sentences))
        phones = {phone for word in words for variant in self._lexicon[word] for phone in variant.phones}
        if unseen := phones - set(self._vocabulary.phones):
            raise InputError(f"the training transcripts lack the phone(s) {first_few(unseen)}")
        return transcript_graphs(self._model, sentences, self._lexicon, OPTIONAL_SILENCES, self._ngram)

    def decode(
        self, scores: Float[Tensor, "batch frames pdfs"], lengths: Int[Tensor, " batch"] | None = None
    ) -> list[str]:
        """The best text of each utterance, in a loop of the training words."""
        counts = frame_counts(self.denominator, scores, lengths)
        rows = torch.cat([table[:count] for table, count in zip(scores.detach().cpu().float(), counts, strict=True)])
        return [" ".join(found.words) for found in self._decoder.decode(Scores(rows, counts), SearchOptions())]

    @cached_property
    def _decoder(self) -> GraphDecoder:
        return GraphDecoder(self._model, word_loop(self._vocabulary, OPTIONAL_SILENCES), OPTIONAL_SILENCES.units)

    @cached_property
    def _matcher(self) -> Matcher:
        return Matcher(self._lexicon)

    def _sentences(self, texts: Sequence[str]) -> list[tuple[str, ...]]:
        sentences = [self._matcher.words(text) for text in texts]
        if missing := set(chain.from_iterable(sentences)) - self._lexicon.keys():
            raise InputError(f"the lexicon lacks {len(missing)} word(s): {first_few(missing)}")
        return sentences

    def __getstate__(self) -> dict[str, Any]:
        """What is built on demand is not sent to a DataLoader's workers."""
        return {name: value for name, value in vars(self).items() if name not in ("_decoder", "_matcher")}


def _listed(transcripts: Iterable[str]) -> list[str]:
    texts = list(transcripts)
    if isinstance(transcripts, str) or not all(isinstance(text, str) for text in texts):
        raise InputError("transcripts are given as a list of strings, with one for each utterance")
    return texts


def _as_lexicon(given: str | os.PathLike[str] | Mapping[str, Any] | None, texts: Sequence[str]) -> Lexicon:
    if given is None:
        return letter_lexicon(chain.from_iterable(tokenise_all(texts, letters=True)))
    if isinstance(given, Lexicon):
        return given
    if isinstance(given, Mapping):
        return Lexicon.of({word: [said] if isinstance(said, str) else said for word, said in given.items()})
    return read_lexicon(Path(given).expanduser())
