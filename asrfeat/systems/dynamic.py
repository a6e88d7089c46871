"""Two passes, with each word's models fitted to the utterance in between (Lee and Wellekens, section 4)."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, Literal, NamedTuple

import numpy as np
import torch
from jaxtyping import Float, Int

from asrfeat.acoustic.batches import TABLE_CELLS
from asrfeat.errors import InputError
from asrfeat.frontend.base import FrontEnd
from asrfeat.frontend.cuts import Cuts
from asrfeat.frontend.frames import Frames
from asrfeat.hmm.acceptor import Pauses
from asrfeat.hmm.compile import Compiled
from asrfeat.hmm.context import Independent
from asrfeat.hmm.model import AcousticModel
from asrfeat.kernels.blends import Blends, blended_scores
from asrfeat.kernels.graph import Graph, Structure
from asrfeat.kernels.paths import best_paths
from asrfeat.kernels.ragged import batches, offsets, ranges
from asrfeat.kernels.values import Scores
from asrfeat.language.bigram import Bigram
from asrfeat.language.lexicon import Lexicon
from asrfeat.language.ngram import Ngram
from asrfeat.language.spe import SpeTable
from asrfeat.parts.saved import Saved
from asrfeat.search.graph_decoder import LATTICE_WIDTH, SearchOptions
from asrfeat.search.lattice import Lattice
from asrfeat.search.state_path import Segment, StatePath
from asrfeat.systems.marked import marked_sentences
from asrfeat.systems.similarity import sharing_weights, similarities, word_similarities
from asrfeat.systems.system import System
from asrfeat.systems.word_pieces import WordPairs, WordPieces

FRAMES_AT_ONCE = 1 << 13  # in the second pass, where every utterance brings pdfs of its own


class SharingRules(Saved, kind="sharing_rules"):
    """`alternatives` lists the phones that each phoneme may become, and `threshold` is the paper's T_match.

    A word is left alone if it can be said in under `min_phones`. `interval` is as for `Lattice.intervals`.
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
    ) -> None:
        self.table, self.alternatives, self.threshold, self.min_phones = table, alternatives, threshold, min_phones
        self.tokens, self.width, self.interval = tokens, width, interval


class Borrowing(NamedTuple):
    """One phoneme of one word, in one utterance."""

    word: str
    position: int  # within the word, from 0
    phoneme: Segment
    similarity: float  # of the whole word
    weights: dict[str, float]  # of each phone, the phoneme's own among them


class _Shares(NamedTuple):
    """The phonemes of a batch that borrow."""

    utterance: Int[np.ndarray, " phonemes"]
    node: Int[np.ndarray, " phonemes"]
    weights: Float[np.ndarray, "phonemes phones"]
    phoneme: Int[np.ndarray, " phonemes"]  # its own place among the phones
    where: list[tuple[str, tuple[str, ...], int]]  # its word, the phones that aligned, and its position in them


@dataclass(frozen=True, kw_only=True)
class Adapted(StatePath):
    """The second pass's path, and what led to it."""

    lattice: Lattice
    borrowings: list[Borrowing]
    unaligned: int  # words that kept their models, as their interval was too short for them

    def trace(self, frames: Frames, cuts: Cuts | None = None) -> Iterator[str]:
        """Lines of text. A star marks the words that the second pass chose. `frames` and `cuts` give the clock."""
        yield f"first pass:  {' '.join(self.lattice.words)}"
        yield f"second pass: {' '.join(self.words)}"
        chosen = set(self.words)
        for word, position, phoneme, similarity, weights in sorted(self.borrowings, key=lambda b: b.phoneme):
            start, end, unit = (cuts or Cuts.of()).restored(phoneme.seconds(frames))
            mixture = " + ".join(f"{weight:.2f} {phone}" for phone, weight in weights.items())
            where = f"{start:6.2f}-{end:.2f} s {'*' if word in chosen else ' '} {word} (match {similarity:.2f})"
            yield f"{where}, phoneme {position + 1}: {unit} = {mixture}"


class DynamicSharing(System, kind="dynamic_sharing"):
    """`detector` turns the front end's output into an activation for each feature of the rules' table.

    Where the models depend on context, a phoneme keeps its own, and borrows plain ones: see `sharing.pooled_model`.
    """

    def __init__(
        self,
        sample_rate: int,
        frontend: FrontEnd,
        model: AcousticModel,
        lexicon: Lexicon,
        pauses: Pauses,
        search: SearchOptions,
        bigram: Bigram | None,
        detector: FrontEnd,
        rules: SharingRules,
        ngram: Ngram | None = None,
        rescoring: Ngram | None = None,
    ) -> None:
        super().__init__(sample_rate, frontend, model, lexicon, pauses, search, bigram, ngram, rescoring)
        self.detector, self.rules = detector, rules
        self.phones = sorted({*lexicon.phones, *(phone for some in rules.alternatives.values() for phone in some)})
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

    @torch.no_grad()
    def recognise(
        self, features: Frames, activations: Frames | None = None, lattices: Sequence[Lattice] = ()
    ) -> list[StatePath]:
        """`activations` may stand in for the detector's, and `lattices` for the first pass."""
        decoder, rules, hypotheses = self.decoder, self.rules, list[StatePath]()
        for rows in batches(features.lengths.tolist(), TABLE_CELLS // self.model.emission.pdfs):
            batch = features.select(rows)
            scores = batch.with_values(self.model.emission.table(batch))
            first = lattices[rows] or decoder.lattices_of_scores(
                [Scores(scores.values, scores.lengths)], self.search, rules.tokens, rules.width
            )
            detected = self.detector(batch) if activations is None else activations.select(rows)
            hypotheses += self.second_pass(first, scores, detected)
        return hypotheses

    def second_pass(self, lattices: Sequence[Lattice], scores: Frames, activations: Frames) -> list[Adapted]:
        """From the first pass's lattices, the scores of the model's pdfs, and the detector's output."""
        intervals = [lattice.intervals(self.rules.interval) for lattice in lattices]
        pieces, adapted = WordPieces(self, dict.fromkeys(word.label for own in intervals for word in own)), []
        for rows in batches(scores.lengths.tolist(), FRAMES_AT_ONCE):
            table = scores.select(rows)
            shares, borrowings, unaligned = self._share(pieces, intervals[rows], table, activations.select(rows))
            pairs = list(zip(lattices[rows], map(bool, borrowings), strict=True))
            if self.ngram is None:
                grammars = [_grammar(*pair) for pair in pairs]
                weights = list(map(pieces.log_probabilities, grammars))
            else:
                grammars, weights = map(list, zip(*(_with_histories(*pair) for pair in pairs), strict=True))
            graphs, share = self._sentences(pieces, grammars, weights, shares)
            pdf, blends = self._word_models(shares, graphs, share)
            old, weight = graphs.structure, graphs.graph(self.model, self.search.lm_weight, self.search.penalty).weight
            graph = Graph(Structure(np.diff(old.first_state), pdf, old.source, old.target), weight)
            mixed = blended_scores(blends, table.values, table.lengths)
            paths = best_paths(graph, mixed, np.arange(len(table)), self.search.beam or math.inf)
            for path, lattice, borrowed, lost in zip(paths, lattices[rows], borrowings, unaligned, strict=True):
                path = path._replace(retried=path.retried or lattice.links.retried)
                adapted.append(Adapted(graphs, path, lattice=lattice, borrowings=borrowed, unaligned=lost))
        return adapted

    def _share(
        self, pieces: WordPieces, intervals: Sequence[Sequence[Segment]], scores: Frames, activations: Frames
    ) -> tuple[_Shares, list[list[Borrowing]], list[int]]:
        """Sections 4.4 and 4.5. Also gives each utterance's borrowings, and its count of words that would not align."""
        borrowings: list[list[Borrowing]] = [[] for _ in intervals]
        tested = [(u, *word) for u, own in enumerate(intervals) for word in own if word.label in self._long_words]
        if not tested:
            none = np.empty(0, np.int64)
            return _Shares(none, none, np.empty((0, len(self.phones))), none, []), borrowings, [0] * len(intervals)
        *numbers, words = zip(*tested, strict=True)
        utterance, begins, ends = np.array(numbers)
        first_row = offsets(scores.lengths)[utterance]
        rows = ranges(first_row + begins, ends - begins)
        found = pieces.align(words, Scores(scores.values.index_select(0, scores.index(rows)), ends - begins))

        start, frames, number = rows[found.start], found.end - found.start, {p: i for i, p in enumerate(self.phones)}
        phoneme = np.array([number[pieces.unit(node)] for node in found.node.tolist()], dtype=np.int64)
        similarity = similarities(activations.values.cpu().double().numpy(), self._targets, start, start + frames)
        match = word_similarities(similarity, self._allowed[phoneme], frames, found.word)
        weights = sharing_weights(similarity, self._allowed[phoneme], phoneme, match, self.rules.threshold)

        borrows, position = (weights > 0).sum(1) > 1, np.arange(len(start)) - np.searchsorted(found.word, found.word)
        columns = found.word, position, start - first_row[found.word], frames, phoneme, match, weights
        for word, place, first, length, own, score, row in zip(*(c[borrows].tolist() for c in columns), strict=True):
            mixture = {phone: weight for phone, weight in zip(self.phones, row, strict=True) if weight}
            segment = Segment(first, first + length, self.phones[own])
            borrowings[utterance[word]].append(Borrowing(words[word], place, segment, score, mixture))
        said, edges = [self.phones[own] for own in phoneme.tolist()], offsets(np.bincount(found.word)).tolist()
        lenders = zip(found.word[borrows].tolist(), position[borrows].tolist(), strict=True)
        where = [(words[word], tuple(said[edges[word] : edges[word + 1]]), place) for word, place in lenders]
        shares = _Shares(utterance[found.word[borrows]], found.node[borrows], weights[borrows], phoneme[borrows], where)
        return shares, borrowings, np.bincount(utterance[~found.aligned], minlength=len(intervals)).tolist()

    def _sentences(
        self, pieces: WordPieces, grammars: Sequence[WordPairs], weights: Sequence[Sequence[float]], shares: _Shares
    ) -> tuple[Compiled, Int[np.ndarray, " states"]]:
        """The graphs of the second pass, and for each state its place among the shares, or -1."""
        if isinstance(self.model.context, Independent):
            graphs, utterance = pieces.sentences(grammars, weights)
            share = np.full((len(grammars), len(graphs.nodes)), -1)
            share[shares.utterance, shares.node] = np.arange(len(shares.node))
            return graphs, share[utterance, graphs.node]
        marks: list[dict[Any, int]] = [{} for _ in grammars]
        for number, (own, where) in enumerate(zip(shares.utterance.tolist(), shares.where, strict=True)):
            marks[own][where] = number
        return marked_sentences(self, grammars, weights, marks)

    def _word_models(
        self, shares: _Shares, graphs: Compiled, share: Int[np.ndarray, " states"]
    ) -> tuple[Int[np.ndarray, " states"], Blends]:
        """Section 4.6: each state's pdf, and what the pdfs are made of. The model's own come first, unchanged."""
        pdfs, pdf, borrows = self.model.emission.pdfs, graphs.structure.pdf.copy(), share >= 0
        keys, first, new = np.unique(share[borrows] * pdfs + pdf[borrows], return_index=True, return_inverse=True)
        (own, plain), position, pdf[borrows] = np.divmod(keys, pdfs), graphs.position[borrows][first], pdfs + new

        blend, phone = shares.weights[own].nonzero()
        lent = np.where(phone == shares.phoneme[own[blend]], plain[blend], self._pdfs[phone, position[blend]])
        sizes = np.concatenate([np.ones(pdfs, np.int64), np.bincount(blend)])
        sources = np.concatenate([np.arange(pdfs), lent])
        weights = np.concatenate([np.ones(pdfs), shares.weights[own[blend], phone]])
        return pdf, Blends(
            *(torch.as_tensor(a, device=self.model.transitions.device) for a in (sizes, sources, weights))
        )

    @cached_property
    def _long_words(self) -> set[str]:
        shortest = {word: min(len(v.phones) for v in variants) for word, variants in self.lexicon.items()}
        return {word for word, phones in shortest.items() if phones >= self.rules.min_phones}


def _grammar(lattice: Lattice, adapted: bool) -> WordPairs:
    """The pairs of words in the lattice, at any time. Where no model has changed, the first pass's words stand."""
    best = lattice.words
    if not adapted:
        return WordPairs(best, list(pairwise([-1, *range(len(best)), -1])))
    pairs = lattice.pairs()
    words = list(dict.fromkeys([*best, *(word for _, word in pairs if word)]))  # a tie goes to the earlier word
    number = {None: -1} | {word: index for index, word in enumerate(words)}
    return WordPairs(words, [(number[a], number[b]) for a, b in pairs])


def _with_histories(lattice: Any, adapted: bool) -> tuple[WordPairs, list[float]]:
    """The same for an n-gram: a word is there once for each state that it leads to, and each pair has its weight."""
    links, last = lattice.links, len(lattice.links.time) - 1
    if not lattice.found:
        return WordPairs((), [(-1, -1)]), [0.0]
    used = np.arange(len(links.source)) if adapted else np.array(lattice.best_links())
    inner = np.setdiff1d(links.target[used], [last])
    keys = np.column_stack([links.label, lattice.state] if adapted else [links.label, np.arange(last + 1)])[inner]
    words, copy = np.unique(keys, axis=0, return_inverse=True)
    number = np.full(last + 1, -1)
    number[inner] = copy.ravel()
    pairs, first = np.unique(number[np.column_stack([links.source, links.target])[used]], axis=0, return_index=True)
    weights = (lattice.language - lattice.pronounced[links.target])[used[first]]
    return WordPairs([lattice.vocabulary[label] for label in words[:, 0]], pairs.tolist()), weights.tolist()
