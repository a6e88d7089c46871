"""A whole recogniser: everything between a waveform and its words."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import torch

from asrfeat.acoustic.batches import Rows, each_utterance
from asrfeat.errors import InputError
from asrfeat.frontend.base import FrontEnd
from asrfeat.frontend.frames import Frames
from asrfeat.hmm.acceptor import Acceptor, Pauses, word_loop
from asrfeat.hmm.grammars import bigram_acceptor
from asrfeat.hmm.model import AcousticModel
from asrfeat.kernels.ragged import offsets
from asrfeat.kernels.values import Scores
from asrfeat.language.lexicon import Lexicon
from asrfeat.language.ngram import Ngram
from asrfeat.parts.part import Part
from asrfeat.runtime import ranks
from asrfeat.runtime.stage import cached
from asrfeat.search.decoder import Decoder, Detail
from asrfeat.search.graph_decoder import GraphDecoder
from asrfeat.search.hypothesis import Clock, Hypothesis, Segment
from asrfeat.search.lattice import Lattice
from asrfeat.search.options import SearchOptions


class System(Part, kind="system"):
    """A front end, an acoustic model, and all that its decoder is built from.

    Args:
        sample_rate: of the audio that the front end takes.
        frontend: from a waveform to the features that the model scores.
        model: the HMMs and their scorer.
        lexicon: the words and their pronunciations.
        pauses: where silence may stand.
        search: the weights and the beam.
        ngram: the language model. With none, every word of the lexicon is equally likely.
        rescoring: a larger n-gram, whose scores replace the first's in the lattices.
        compiled: whether `ngram` is a bigram that is compiled into a graph. Otherwise it is applied during the search,
            so that it and the lexicon may be large.
    """

    def __init__(
        self,
        sample_rate: int,
        frontend: FrontEnd,
        model: AcousticModel,
        lexicon: Lexicon,
        pauses: Pauses,
        search: SearchOptions,
        ngram: Ngram | None = None,
        rescoring: Ngram | None = None,
        compiled: bool = False,
    ) -> None:
        super().__init__()
        if compiled and (ngram is None or ngram.order > 2 or rescoring is not None):
            raise InputError("only a bigram can be compiled into a graph, and its lattices cannot be rescored")
        self.sample_rate, self.frontend, self.model = sample_rate, frontend, model
        self.lexicon, self.pauses, self.search = lexicon, pauses, search
        self.ngram, self.rescoring, self.compiled = ngram, rescoring, compiled

    @property
    def parameter_count(self) -> int:
        return self.model.parameter_count

    @property
    def systems(self) -> Sequence["System"]:
        """Those that it is made of, as a vote has them."""
        return [self]

    @cached_property
    def spellings(self) -> dict[str, str]:
        """How the n-gram spells each word of the lexicon that it has."""
        return self.ngram.spellings(self.lexicon) if self.ngram else {}

    def acceptor(self) -> Acceptor:
        """All that may be said, in a system whose grammar is compiled."""
        if self.ngram is None:
            return word_loop(self.lexicon, self.pauses)
        return bigram_acceptor(self.lexicon, self.ngram, self.pauses)

    @cached_property
    def decoder(self) -> Decoder:
        if self.ngram is None or self.compiled:
            return GraphDecoder(self.model, self.acceptor(), self.pauses.units)
        from asrfeat.search.tree_decoder import TreeDecoder  # its kernels are slow to import

        return TreeDecoder(self.model, self.lexicon, self.ngram, self.pauses, self.rescoring)

    def replace(self, **changes: Any) -> Self:
        """A decoder that is built already goes with it, unless the change calls for another."""
        new = super().replace(**changes)
        decoder = vars(self).get("decoder")
        if decoder and changes.keys() <= {"model", "search", "frontend"} and (kept := decoder.for_model(new.model)):
            new.decoder = kept
        return new

    def with_ngram(self, ngram: Ngram) -> Self:
        """With another language model of the same kind."""
        return self.replace(ngram=ngram)

    def decode(self, features: Frames, scores: Scores, detail: Detail) -> list[Hypothesis]:
        """One batch. A system of several passes overrides it, and may look at the features again."""
        return self.decoder.decode(scores, self.search, detail)

    def recognise(self, features: Frames, detail: Detail = "times") -> list[Hypothesis]:
        """Decode any amount of the front end's output. The ranks share the work, and the cache keeps the result."""
        with ranks.apart(features.divided):
            return _unpacked(_recognised(_Decoding(self), features, detail))

    def lattices(self, features: Frames, tokens: int = 3, width: float | None = None) -> list[Lattice]:
        """Those of the first pass, as `Decoder.lattices` gives them."""
        return each_utterance(
            self.model, features, lambda _, scores: self.decoder.lattices(scores, self.search, tokens, width)
        )


class _Decoding(NamedTuple):
    """A system as far as decoding goes, for the key of the cache."""

    system: System

    def contents(self) -> Any:
        system = self.system
        return system.kind, system.arguments() | {"frontend": None, "lexicon": repr(system.lexicon.entries)}


@cached("words")
def _recognised(decoding: _Decoding, features: Frames, detail: Detail) -> Any:
    """In a form that the cache can store."""

    def decode(rows: Rows, scores: Scores) -> list[Hypothesis]:
        return decoding.system.decode(features.select(rows.tolist()), scores, detail)

    hypotheses = each_utterance(decoding.system.model, features, decode)
    states = np.concatenate([np.empty((2, 0), np.int32), *([h.pdfs, h.positions] for h in hypotheses)], axis=1)
    outlines = [
        (h.score, h.word_segments, h.units, h.clock, h.confidences, len(h.pdfs), h.gender, h.retried)
        for h in hypotheses
    ]
    return torch.from_numpy(states), outlines


def _unpacked(stored: Any) -> list[Hypothesis]:
    states, outlines = stored
    bounds = offsets([frames for *_, frames, _, _ in outlines])
    hypotheses = []
    for row, (score, words, units, clock, confidences, _, gender, retried) in enumerate(outlines):
        pdfs, positions = states.numpy()[:, bounds[row] : bounds[row + 1]]
        segments = list(map(Segment._make, words)), list(map(Segment._make, units))
        hypotheses.append(
            Hypothesis(score, *segments, Clock(*clock), list(confidences), pdfs, positions, gender, retried)
        )
    return hypotheses
