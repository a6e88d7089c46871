"""Two passes, with each word's models fitted to the utterance in between (Lee and Wellekens, section 4)."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import chain
from typing import Any, Literal, NamedTuple

import numpy as np
import torch
from jaxtyping import Int

from asrfeat.acoustic.batches import TABLE_CELLS
from asrfeat.acoustic.scale import divided
from asrfeat.errors import InputError
from asrfeat.frontend.base import FrontEnd
from asrfeat.frontend.cuts import Cuts
from asrfeat.frontend.frames import Frames
from asrfeat.hmm.acceptor import Pauses
from asrfeat.hmm.compile import Compiled
from asrfeat.hmm.context import Independent
from asrfeat.hmm.grammars import WordGraph
from asrfeat.hmm.model import AcousticModel
from asrfeat.kernels.blends import Blends, blended_scores
from asrfeat.kernels.graph import Graph, Structure
from asrfeat.kernels.paths import best_paths
from asrfeat.kernels.ragged import batches, offsets, ranges
from asrfeat.kernels.values import Scores
from asrfeat.language.lexicon import Lexicon
from asrfeat.language.ngram import Ngram
from asrfeat.language.spe import SpeTable
from asrfeat.parts.saved import Saved
from asrfeat.search.decoder import Detail
from asrfeat.search.graph_decoder import LEAST_TEMPERATURE
from asrfeat.search.hypothesis import Hypothesis, Segment
from asrfeat.search.lattice import Lattice
from asrfeat.search.options import LATTICE_WIDTH, SearchOptions
from asrfeat.search.state_path import StatePath
from asrfeat.systems.borrowed_models import OWN, Mixture, Place, Terms, plain_terms, terms_in_context
from asrfeat.systems.marked import marked_sentences
from asrfeat.systems.second_grammars import word_graph
from asrfeat.systems.similarity import Pooling, sharing_weights, similarities, word_similarities
from asrfeat.systems.system import System
from asrfeat.systems.word_pieces import WordPieces

FRAMES_AT_ONCE = 1 << 13  # in the second pass, where every utterance brings pdfs of its own


class SharingRules(Saved, kind="sharing_rules"):
    """Which phonemes may borrow the Gaussians of other phones, and when.

    Args:
        table: the phonetic features of each phone.
        alternatives: the phones that each phoneme may become.
        threshold: the paper's T_match.
        min_phones: a word that can be said in fewer phones is left alone.
        tokens: in each state of the first pass.
        width: of the first pass's lattices.
        interval: where a word is looked at, as for `Lattice.intervals`.
        pooling: of the features in equation 3.
        neighbours: under triphones, whether a phoneme borrows in its context, and its neighbours share too.
    """

    def __init__(
        self,
        table: SpeTable,
        alternatives: Mapping[str, Sequence[str]],
        threshold: float = 0.5,
        min_phones: int = 3,
        tokens: int = 3,
        width: float = LATTICE_WIDTH,
        interval: Literal["acoustic", "path"] = "acoustic",
        pooling: Pooling = "mean",
        neighbours: bool = False,
    ) -> None:
        self.table, self.alternatives, self.threshold, self.min_phones = table, alternatives, threshold, min_phones
        self.tokens, self.width, self.interval = tokens, width, interval
        self.pooling, self.neighbours = pooling, neighbours


class Borrowing(NamedTuple):
    """One phoneme of one word, in one utterance."""

    word: str
    position: int  # within the word, from 0
    phoneme: Segment
    similarity: float  # of the whole word
    weights: dict[str, float]  # of each phone, the phoneme's own among them


class _Shares(NamedTuple):
    """The phonemes of a batch whose models are mixed. Their nodes are known only for monophones."""

    utterance: Int[np.ndarray, " phonemes"]
    node: Int[np.ndarray, " phonemes"]
    where: list[Place]
    terms: Terms


class TwoPasses(NamedTuple):
    """The second pass's result for one utterance, and what led to it."""

    hypothesis: Hypothesis
    lattice: Lattice
    borrowings: list[Borrowing]
    unaligned: int  # words that kept their models, as their interval was too short for them
    phonemes: int = 0  # that were tested, in all the words of the lattice

    def trace(self, cuts: Cuts | None = None) -> Iterator[str]:
        """Lines of text. A star marks the words that the second pass chose. `cuts` restores the recording's times."""
        yield f"first pass:  {' '.join(self.lattice.words)}"
        yield f"second pass: {' '.join(self.hypothesis.words)}"
        chosen = set(self.hypothesis.words)
        for word, position, phoneme, similarity, weights in sorted(self.borrowings, key=lambda b: b.phoneme):
            start, end, unit = (cuts or Cuts.of()).restored(phoneme.seconds(self.lattice.clock))
            mixture = " + ".join(f"{weight:.2f} {phone}" for phone, weight in weights.items())
            where = f"{start:6.2f}-{end:.2f} s {'*' if word in chosen else ' '} {word} (match {similarity:.2f})"
            yield f"{where}, phoneme {position + 1}: {unit} = {mixture}"


class DynamicSharing(System, kind="dynamic_sharing"):
    """Where the models depend on context, a phoneme keeps its own, and borrows plain ones: see `sharing.pooled_model`.

    Args:
        detector: turns the front end's output into an activation for each feature of the rules' table.
        rules: which phonemes may borrow, and when.

    The other arguments are those of `System`.
    """

    def __init__(
        self,
        sample_rate: int,
        frontend: FrontEnd,
        model: AcousticModel,
        lexicon: Lexicon,
        pauses: Pauses,
        search: SearchOptions,
        detector: FrontEnd,
        rules: SharingRules,
        ngram: Ngram | None = None,
        rescoring: Ngram | None = None,
        compiled: bool = False,
    ) -> None:
        super().__init__(sample_rate, frontend, model, lexicon, pauses, search, ngram, rescoring, compiled)
        self.detector, self.rules = detector, rules
        self.phones = sorted({*lexicon.phones, *chain.from_iterable(rules.alternatives.values())})
        self._targets = rules.table.vectors(self.phones)
        shapes = {len(model.hmms[phone].pdfs) if phone in model.hmms else 0 for phone in self.phones}
        if model.context.genders != (None,) or len(shapes) > 1 or 0 in shapes:
            raise InputError(
                "dynamic sharing needs a monophone for every phone, all with the same number of states, and no gender"
            )
        self._pdfs = np.array([model.hmms[phone].pdfs for phone in self.phones])
        self._allowed = np.array(
            [[s == b or s in rules.alternatives.get(b, ()) for s in self.phones] for b in self.phones]
        )

    @property
    def parameter_count(self) -> int:
        return super().parameter_count + sum(parameter.numel() for parameter in self.detector.parameters())

    def decode(self, features: Frames, scores: Scores, detail: Detail) -> list[Hypothesis]:
        """A word's confidence is its posterior in the first pass."""
        passes = self.two_passes(features)
        if detail != "confidences":
            return [found.hypothesis for found in passes]
        temperature = max(self.search.lm_weight, LEAST_TEMPERATURE)
        return [
            replace(hypothesis, confidences=lattice.confidences(hypothesis.word_segments, temperature))
            for hypothesis, lattice, *_ in passes
        ]

    @torch.no_grad()
    def two_passes(
        self, features: Frames, activations: Frames | None = None, lattices: Sequence[Lattice] = ()
    ) -> list[TwoPasses]:
        """`activations` may stand in for the detector's, and `lattices` for the first pass."""
        found = []
        for rows in batches(features.lengths.tolist(), TABLE_CELLS // self.model.emission.pdfs):
            batch = features.select(rows)
            likelihoods = self.model.emission.table(batch)
            first = lattices[rows] or self.decoder.lattices(
                divided(likelihoods, self.model.scale), self.search, self.rules.tokens, self.rules.width
            )
            detected = self.detector(batch) if activations is None else activations.select(rows)
            found += self.second_pass(first, batch.with_values(likelihoods.values), detected)
        return found

    def second_pass(self, lattices: Sequence[Lattice], likelihoods: Frames, activations: Frames) -> list[TwoPasses]:
        """From the first pass's lattices, the log-likelihoods of the model's pdfs, and the detector's output."""
        intervals = [lattice.intervals(self.rules.interval) for lattice in lattices]
        pieces = WordPieces(self, dict.fromkeys(word.label for words in intervals for word in words))
        found = []
        for rows in batches(likelihoods.lengths.tolist(), FRAMES_AT_ONCE):
            table = likelihoods.select(rows)
            shares, borrowings, tallies = self._share(pieces, intervals[rows], table, activations.select(rows))
            # Where no model has changed, the first pass's words stand.
            grammars = [
                word_graph(self, lattice, only_best=not borrowed)
                for lattice, borrowed in zip(lattices[rows], borrowings, strict=True)
            ]
            graphs, share = self._sentences(pieces, grammars, shares)
            pdf, blends = self._word_models(shares, graphs, share)
            plain = graphs.graph(self.model, self.search.lm_weight, self.search.penalty)
            states = plain.structure
            graph = Graph(Structure(np.diff(states.first_state), pdf, states.source, states.target), plain.weight)
            mixed = divided(blended_scores(blends, table.values, table.lengths), self.model.scale)
            paths = best_paths(graph, mixed, np.arange(len(table)), self.search.beam or math.inf)
            for path, lattice, borrowed, tally in zip(paths, lattices[rows], borrowings, tallies.tolist(), strict=True):
                best = StatePath(graphs, path._replace(retried=path.retried or lattice.links.retried))
                hypothesis = best.hypothesis(self.pauses.units, lattice.clock, True)
                found.append(TwoPasses(hypothesis, lattice, borrowed, *tally))
        return found

    def _share(
        self, pieces: WordPieces, intervals: Sequence[Sequence[Segment]], likelihoods: Frames, activations: Frames
    ) -> tuple[_Shares, list[list[Borrowing]], Int[np.ndarray, "utterances 2"]]:
        """Sections 4.4 and 4.5. Also gives each utterance's borrowings, and the two counts that end `TwoPasses`."""
        borrowings: list[list[Borrowing]] = [[] for _ in intervals]
        tested = [
            (row, *word) for row, words in enumerate(intervals) for word in words if word.label in self._long_words
        ]
        if not tested:
            none = np.empty(0, np.int64)
            terms = plain_terms(np.empty((0, len(self.phones))), none, self._pdfs)
            return _Shares(none, none, [], terms), borrowings, np.zeros((len(intervals), 2), np.int64)
        *numbers, words = zip(*tested, strict=True)
        utterance, begins, ends = np.array(numbers)
        first_row = offsets(likelihoods.lengths)[utterance]
        rows = ranges(first_row + begins, ends - begins)
        scores = Scores(likelihoods.values.index_select(0, likelihoods.index(rows)), ends - begins)
        found = pieces.align(words, divided(scores, self.model.scale))

        start, frames = rows[found.start], found.end - found.start
        number = {phone: index for index, phone in enumerate(self.phones)}
        phoneme = np.array([number[pieces.unit(node)] for node in found.node.tolist()], dtype=np.int64)
        detected = activations.values.cpu().double().numpy()
        similarity = similarities(detected, self._targets, start, start + frames, self.rules.pooling)
        match = word_similarities(similarity, self._allowed[phoneme], frames, found.word)
        weights = sharing_weights(similarity, self._allowed[phoneme], phoneme, match, self.rules.threshold)

        borrows = (weights > 0).sum(1) > 1
        position = np.arange(len(start)) - np.searchsorted(found.word, found.word)
        columns = found.word, position, start - first_row[found.word], frames, phoneme, match, weights
        mixtures = []
        for word, place, first, length, unit, score, row in zip(*(c[borrows].tolist() for c in columns), strict=True):
            mixture = {phone: weight for phone, weight in zip(self.phones, row, strict=True) if weight}
            mixtures.append(mixture)
            segment = Segment(first, first + length, self.phones[unit])
            borrowings[utterance[word]].append(Borrowing(words[word], place, segment, score, mixture))
        said = [self.phones[unit] for unit in phoneme.tolist()]
        edges = offsets(np.bincount(found.word)).tolist()
        borrowers = zip(found.word[borrows].tolist(), position[borrows].tolist(), strict=True)
        where = [(words[word], tuple(said[edges[word] : edges[word + 1]]), place) for word, place in borrowers]
        terms = plain_terms(weights[borrows], phoneme[borrows], self._pdfs)
        shares = _Shares(utterance[found.word[borrows]], found.node[borrows], where, terms)
        tallied = utterance[~found.aligned], utterance[found.word]
        tallies = np.column_stack([np.bincount(rows, minlength=len(intervals)) for rows in tallied])
        return self._in_context(shares, mixtures), borrowings, tallies

    def _in_context(self, shares: _Shares, mixtures: Sequence[Mixture]) -> _Shares:
        if not (self.rules.neighbours and mixtures) or isinstance(self.model.context, Independent):
            return shares
        places = zip(shares.utterance.tolist(), shares.where, strict=True)
        changed, terms = terms_in_context(self.model, dict(zip(places, mixtures, strict=True)))
        utterances, where = zip(*changed, strict=True)
        return _Shares(np.array(utterances), shares.node[:0], list(where), terms)

    def _sentences(
        self, pieces: WordPieces, grammars: Sequence[WordGraph], shares: _Shares
    ) -> tuple[Compiled, Int[np.ndarray, " states"]]:
        """The graphs of the second pass, and for each state its place among the shares, or -1."""
        if isinstance(self.model.context, Independent):
            graphs, utterance = pieces.sentences(grammars)
            share = np.full((len(grammars), len(graphs.nodes)), -1)
            share[shares.utterance, shares.node] = np.arange(len(shares.node))
            return graphs, share[utterance, graphs.node]
        marks: list[dict[Any, int]] = [{} for _ in grammars]
        for number, (row, where) in enumerate(zip(shares.utterance.tolist(), shares.where, strict=True)):
            marks[row][where] = number
        return marked_sentences(self, grammars, marks)

    def _word_models(
        self, shares: _Shares, graphs: Compiled, share: Int[np.ndarray, " states"]
    ) -> tuple[Int[np.ndarray, " states"], Blends]:
        """Section 4.6: each state's pdf, and what the pdfs are made of. The model's own come first, unchanged."""
        pdfs = self.model.emission.pdfs
        pdf = graphs.structure.pdf.copy()
        borrows = share >= 0
        keys, first, new = np.unique(share[borrows] * pdfs + pdf[borrows], return_index=True, return_inverse=True)
        borrower, plain = np.divmod(keys, pdfs)  # of each new pdf
        position = graphs.position[borrows][first]
        pdf[borrows] = pdfs + new

        terms = shares.terms
        counts = np.bincount(terms.phoneme, minlength=len(shares.where))
        term = ranges(offsets(counts)[borrower], counts[borrower])
        blend = np.repeat(np.arange(len(borrower)), counts[borrower])
        lent = terms.pdfs[term, position[blend]]
        sizes = np.concatenate([np.ones(pdfs, np.int64), counts[borrower]])
        sources = np.concatenate([np.arange(pdfs), np.where(lent == OWN, plain[blend], lent)])
        weights = np.concatenate([np.ones(pdfs), terms.weight[term]])
        device = self.model.transitions.device
        return pdf, Blends(*(torch.as_tensor(column, device=device) for column in (sizes, sources, weights)))

    @cached_property
    def _long_words(self) -> set[str]:
        shortest = {word: min(len(v.phones) for v in variants) for word, variants in self.lexicon.items()}
        return {word for word, phones in shortest.items() if phones >= self.rules.min_phones}
