"""The decoder for large vocabularies. It has the methods of `Decoder`, which is its reference."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
import torch

from asrfeat.acoustic.batches import each_utterance
from asrfeat.corpus.records import Gender
from asrfeat.errors import InputError
from asrfeat.frontend.frames import Frames
from asrfeat.hmm.acceptor import Acceptor, Pauses, transcript
from asrfeat.hmm.compile import compile_graphs
from asrfeat.hmm.model import AcousticModel
from asrfeat.kernels.cpu.words.batch import Found, best_words
from asrfeat.kernels.cpu.words.places import Task
from asrfeat.kernels.cpu.words.tokens import Pruning
from asrfeat.kernels.cpu.words.tree import look_ahead_tables
from asrfeat.kernels.lattices import NO_LABEL
from asrfeat.kernels.paths import best_paths
from asrfeat.kernels.values import Scores
from asrfeat.language.lexicon import Lexicon
from asrfeat.language.ngram import Ngram
from asrfeat.runtime import ranks
from asrfeat.runtime.progress import progress
from asrfeat.runtime.stage import cached
from asrfeat.search.graph_decoder import BuiltForModel, SearchOptions, align_acceptors
from asrfeat.search.prefix_tree import PrefixTree, build_tree
from asrfeat.search.rescoring import NgramLattice
from asrfeat.search.state_path import StatePath

T = TypeVar("T")
WIDTH = 100.0  # of the lattices behind confidences, rescoring and tuning, unless half the beam is less


@dataclass(frozen=True, kw_only=True)
class Recognised(StatePath):
    """The best words, on the path that aligns them. Its score is the search's."""

    confidences: tuple[float, ...]


class _Best(NamedTuple):
    score: float
    words: tuple[str, ...]
    confidences: list[float]
    partial: bool
    gender: Gender | None


class TreeDecoder(BuiltForModel):
    """Recognises the words that the lexicon and the n-gram share. `rescoring` then replaces the n-gram's scores."""

    def __init__(
        self, model: AcousticModel, lexicon: Lexicon, ngram: Ngram, pauses: Pauses, rescoring: Ngram | None = None
    ) -> None:
        self.model, self.lexicon, self.ngram, self.pauses, self.rescoring = model, lexicon, ngram, pauses, rescoring
        met = ngram.meet(lexicon)
        again = met if rescoring is None else rescoring.meet(met)
        if not again:
            raise InputError("the lexicon and the language model have no word in common")
        self.vocabulary, self.genders = list(again), model.context.genders
        self._rescored_as = np.array([numbers[0] for numbers in again.values()], np.int32)
        words = [(word, number) for word in again for number in met[word]]
        self._label = np.repeat(np.arange(len(again), dtype=np.int32), [len(met[word]) for word in again])
        self.trees = [build_tree(model, lexicon, words, pauses, gender) for gender in self.genders]
        self._ahead = [look_ahead_tables(own.tree, ngram.grams) for own in self.trees]

    def contents(self) -> tuple[Any, ...]:
        """All that its results depend on."""
        return self.model, self.trees, "\n".join(self.vocabulary), self._label, self.ngram, self.rescoring

    def decode(self, frames: Frames, search: SearchOptions) -> list[StatePath]:
        with ranks.apart(frames.divided):
            found = [_Best(*own) for own in _best_words(self, frames, search)]
        return _recognised(found, align_acceptors(self.model, *self._networks(found), frames, search.beam))

    def decode_scores(self, batches: Iterable[Scores], search: SearchOptions) -> list[StatePath]:
        hypotheses = list[StatePath]()
        for scores in batches:
            found = self._each(scores, search, None, _best)
            graphs = compile_graphs(self.model, *self._networks(found))
            paths = best_paths(graphs.graph(self.model), scores, np.arange(len(found)), search.beam or math.inf)
            hypotheses += _recognised(found, [StatePath(graphs, path) for path in paths])
        return hypotheses

    def lattices(self, frames: Frames, search: SearchOptions, tokens: int = 1, width: float | None = None) -> list[Any]:
        """The paths within `width` of the best. Rivals are kept where they meet, so `tokens` has no effect."""
        return self._over(frames, search, width, lambda lattice, _: lattice)

    def lattices_of_scores(
        self, batches: Iterable[Scores], search: SearchOptions, tokens: int, width: float
    ) -> list[Any]:
        return [own for scores in batches for own in self._each(scores, search, width, lambda lattice, _: lattice)]

    def _over(
        self,
        frames: Frames,
        search: SearchOptions,
        width: float | None,
        then: Callable[[NgramLattice, Gender | None], T],
    ) -> list[T]:
        with progress("decoding", len(frames) * len(self.genders)) as advance:

            def counted(lattice: NgramLattice, gender: Gender | None) -> T:
                advance(1)
                return then(lattice, gender)

            work = partial(self._each, search=search, width=width, then=counted)
            return each_utterance(self.model.emission, frames, lambda _, scores: work(scores))

    @torch.no_grad()
    def _each(
        self,
        scores: Scores,
        search: SearchOptions,
        width: float | None,
        then: Callable[[NgramLattice, Gender | None], T],
    ) -> list[T]:
        """Where the models depend on gender, each gender has its own tree and beam, and the better path wins."""
        beam = float(search.beam or math.inf)
        pruning = Pruning(beam, search.max_active or 2**31, float(min(WIDTH, beam / 2) if width is None else width))
        if not (beam > 0 and pruning.most > 0 and pruning.width >= 0):
            raise InputError(f"the beam, max_active and the lattice's width cannot be {', '.join(map(str, pruning))}")

        def finish(tree: PrefixTree, gender: Gender | None, found: Found) -> tuple[float, T]:
            lattice = self._lattice(tree, found, search)
            return lattice.score, then(lattice, gender)

        by_gender = []
        for tree, ahead, gender in zip(self.trees, self._ahead, self.genders, strict=True):
            task = Task(tree.tree, ahead, self.ngram.grams, float(search.lm_weight), float(search.penalty))
            by_gender.append(best_words(task, tree.hmms(self.model), scores, pruning, partial(finish, tree, gender)))
        return [max(rivals, key=lambda rival: rival[0])[1] for rivals in zip(*by_gender, strict=True)]

    def _lattice(self, tree: PrefixTree, found: Found, search: SearchOptions) -> NgramLattice:
        said, edge = found.links.label, found.links.label == NO_LABEL
        links = found.links._replace(label=np.where(edge, NO_LABEL, self._label[tree.entry[said]]))
        pronounced = np.where(edge, 0, tree.tree.log_probability[said])
        lattice = NgramLattice(links, self.vocabulary, search.lm_weight, search.penalty, found.state, pronounced)
        return lattice if self.rescoring is None else lattice.rescored(self.rescoring, self._rescored_as)

    def _networks(self, found: list[_Best]) -> tuple[list[Acceptor], list[Gender | None]]:
        return [transcript(own.words, self.lexicon, self.pauses) for own in found], [own.gender for own in found]


def _best(lattice: NgramLattice, gender: Gender | None) -> _Best:
    return _Best(lattice.score, lattice.words, lattice.confidences(), bool(lattice.links.retried), gender)


@cached("words")
def _best_words(decoder: TreeDecoder, frames: Frames, search: SearchOptions) -> Any:
    return decoder._over(frames, search, None, _best)


def _recognised(found: list[_Best], aligned: list[StatePath]) -> list[StatePath]:
    def joined(best: _Best, timed: StatePath) -> StatePath:
        if not (timed.found and best.score > -math.inf):
            return StatePath(timed.graphs, timed.path._replace(score=-math.inf, arcs=timed.path.arcs[:0]))
        path = timed.path._replace(score=best.score, retried=best.partial)
        return Recognised(timed.graphs, path, best.gender, confidences=tuple(best.confidences))

    return list(map(joined, found, aligned))
