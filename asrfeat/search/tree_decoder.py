"""The decoder for large vocabularies: tokens pass through a prefix tree, and the n-gram is applied as they go."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple, TypeVar

import numpy as np
import torch
from jaxtyping import Float

from asrfeat.corpus.records import Gender
from asrfeat.errors import InputError
from asrfeat.hmm.acceptor import Pauses, transcript
from asrfeat.hmm.compile import compile_graphs
from asrfeat.hmm.model import AcousticModel
from asrfeat.kernels.cpu.words.places import Task
from asrfeat.kernels.cpu.words.sounds import Sounds, sounds_of
from asrfeat.kernels.cpu.words.stream import Found, TokenSearch, search_each
from asrfeat.kernels.cpu.words.tokens import Pruning
from asrfeat.kernels.cpu.words.trace import phone_ends
from asrfeat.kernels.cpu.words.tree import Ahead, Hmms, look_ahead_tables
from asrfeat.kernels.lattices import NO_LABEL
from asrfeat.kernels.paths import best_paths
from asrfeat.kernels.values import Scores
from asrfeat.language.lexicon import Lexicon
from asrfeat.language.ngram import Ngram
from asrfeat.runtime.progress import progress
from asrfeat.search.decoder import Decoder, Detail, ScoredSpeech, Trials, Words
from asrfeat.search.hypothesis import Clock, Hypothesis, Segment, between_pauses
from asrfeat.search.lattice import Lattice
from asrfeat.search.options import SearchOptions
from asrfeat.search.prefix_tree import PrefixTree, build_tree
from asrfeat.search.rescoring import NgramLattice
from asrfeat.search.state_path import StatePath

T = TypeVar("T")
PAUSE_WEIGHT = 10.0  # on the log probabilities of pauses, in standard units; chosen on held-out training speakers


class _Branch(NamedTuple):
    """The search space of one gender."""

    gender: Gender | None
    tree: PrefixTree
    look_ahead: Ahead
    sounds: Sounds
    after_word: Float[np.ndarray, "pronunciations 2"]


class _Searched(NamedTuple):
    """One utterance, in one branch."""

    branch: _Branch
    lattice: NgramLattice
    records: np.ndarray  # of the token search's trace


class TreeDecoder(Decoder):
    """Where the models depend on gender, each gender has its own tree and beam, and the better path wins.

    Args:
        model: gives the HMMs of the phones and pauses.
        lexicon: those of its words that the n-grams have can be recognised.
        ngram: is applied during the search.
        pauses: where silence may stand.
        rescoring: another n-gram, whose scores replace the first's in the lattices.
    """

    def __init__(
        self, model: AcousticModel, lexicon: Lexicon, ngram: Ngram, pauses: Pauses, rescoring: Ngram | None = None
    ) -> None:
        self.model, self.lexicon, self.ngram, self.pauses, self.rescoring = model, lexicon, ngram, pauses, rescoring
        numbers = ngram.match_words(lexicon)
        final_numbers = numbers if rescoring is None else rescoring.match_words(numbers)
        if not final_numbers:
            raise InputError("the lexicon and the language model have no word in common")
        self.vocabulary = list(final_numbers)
        self._rescored_as = np.array([matches[0] for matches in final_numbers.values()], np.int32)
        # A word that the n-gram has in several spellings is an entry of the tree for each.
        entries = [(word, number) for word in self.vocabulary for number in numbers[word]]
        self._word_of_entry = np.repeat(
            np.arange(len(self.vocabulary), dtype=np.int32), [len(numbers[word]) for word in self.vocabulary]
        )
        self.branches = [
            self._branch(gender, build_tree(model, lexicon, entries, pauses, gender))
            for gender in model.context.genders
        ]

    def _branch(self, gender: Gender | None, tree: PrefixTree) -> _Branch:
        look_ahead = look_ahead_tables(tree.tree, self.ngram.grams)
        sounds = sounds_of(tree.tree, tree.hmms(self.model))
        after_word = np.zeros((len(tree.entry), 2), np.float32)
        if rates := self.pauses.rates:
            after_word[:] = PAUSE_WEIGHT * rates.log_weights(self.vocabulary)[self._word_of_entry[tree.entry]]
        return _Branch(gender, tree, look_ahead, sounds, after_word)

    def decode(self, scores: Scores, options: SearchOptions, detail: Detail = "times") -> list[Hypothesis]:
        if detail == "states":
            return self._with_states(scores, options)
        read = partial(self._hypothesis, with_confidences=detail == "confidences")
        return self._search(scores, options, _pruning(options, keeps_phones=True), read)

    def stream(self, options: SearchOptions) -> "Stream":
        """Begin one utterance, whose scores will come in chunks."""
        return Stream(self, options)

    def lattices(
        self, scores: Scores, options: SearchOptions, tokens: int = 3, width: float | None = None
    ) -> list[Lattice]:
        return self._search(scores, options, _pruning(options, width), lambda searched: searched.lattice)

    def trials(self, speech: ScoredSpeech, options: SearchOptions) -> Trials:
        pruning = _pruning(options)
        return _Lattices(
            speech.each(lambda scores: self._search(scores, options, pruning, lambda found: found.lattice))
        )

    @torch.no_grad()
    def _search(
        self, scores: Scores, options: SearchOptions, pruning: Pruning, read: Callable[[_Searched], T]
    ) -> list[T]:
        """What `read` makes of each utterance, in its better branch."""
        with progress("decoding", len(scores.lengths) * len(self.branches)) as advance:

            def finish(branch: _Branch, found: Found) -> tuple[float, T]:
                searched = self._searched(branch, found, options, Clock.of(scores))
                advance(1)
                return searched.lattice.score, read(searched)

            by_branch = [
                search_each(*self._task(branch, options), pruning, scores, partial(finish, branch))
                for branch in self.branches
            ]
        return [max(rivals, key=lambda rival: rival[0])[1] for rivals in zip(*by_branch, strict=True)]

    def _task(self, branch: _Branch, options: SearchOptions) -> tuple[Task, Hmms]:
        weights = float(options.lm_weight), float(options.penalty)
        task = Task(branch.tree.tree, branch.look_ahead, branch.sounds, self.ngram.grams, branch.after_word, *weights)
        return task, branch.tree.hmms(self.model)

    def _searched(self, branch: _Branch, found: Found, options: SearchOptions, clock: Clock) -> _Searched:
        pronunciation = found.links.label
        is_word = pronunciation != NO_LABEL
        lattice = NgramLattice(
            found.links._replace(
                label=np.where(is_word, self._word_of_entry[branch.tree.entry[pronunciation]], NO_LABEL)
            ),
            self.vocabulary,
            options.lm_weight,
            options.penalty,
            clock,
            state=found.records["state"][found.record],
            pronounced=np.where(is_word, branch.tree.tree.log_probability[pronunciation], 0),
            record=found.record,
        )
        if self.rescoring is not None:
            lattice = lattice.rescored(self.rescoring, self._rescored_as)
        return _Searched(branch, lattice, found.records)

    def _hypothesis(self, searched: _Searched, with_confidences: bool) -> Hypothesis:
        branch, lattice, records = searched
        if not lattice.found:
            return Hypothesis(clock=lattice.clock)
        nodes = np.append(0, lattice.links.target[lattice.best_links()])
        word_ends = lattice.links.time[nodes[1:-1]].tolist()
        ended = records[phone_ends(records, lattice.record[nodes])]
        ends = ended["time"].tolist()
        labels = [self._unit_of_model[branch.tree.models[model]] for model in ended["other"].tolist()]
        units = list(map(Segment, [0, *ends], ends, labels))
        if lattice.links.retried:  # the phones of an unfinished word belong to none
            units = [unit for unit in units if unit.end <= max(word_ends, default=0)]
        words = between_pauses(lattice.words, word_ends, units, self.pauses.units)
        confidences = lattice.confidences(words, max(lattice.lm_weight, 1.0)) if with_confidences else []
        retried = bool(lattice.links.retried)
        return Hypothesis(
            lattice.score, words, units, lattice.clock, confidences, gender=branch.gender, retried=retried
        )

    @cached_property
    def _unit_of_model(self) -> dict[str, str]:
        return self.model.context.units(sorted({*self.lexicon.phones, *self.pauses.units}))

    def _with_states(self, scores: Scores, options: SearchOptions) -> list[Hypothesis]:
        """Tokens leave no record of their states, so the best words are aligned for them."""

        def best(searched: _Searched) -> tuple[float, Words, Gender | None, bool]:
            lattice = searched.lattice
            return lattice.score, lattice.words, searched.branch.gender, bool(lattice.links.retried)

        found = self._search(scores, options, _pruning(options), best)
        totals, sentences, genders, retries = zip(*found, strict=True)
        acceptors = [transcript(words, self.lexicon, self.pauses) for words in sentences]
        graphs = compile_graphs(self.model, acceptors, genders)
        paths = best_paths(graphs.graph(self.model), scores, np.arange(len(acceptors)), options.beam or math.inf)
        hypotheses = []
        for path, score, gender, retried in zip(paths, totals, genders, retries, strict=True):
            aligned = StatePath(graphs, path, gender).hypothesis(self.pauses.units, Clock.of(scores), with_states=True)
            has_path = aligned.found and score > -math.inf
            hypotheses.append(replace(aligned, score=score, retried=retried) if has_path else Hypothesis())
        return hypotheses


class Stream:
    """One utterance that is decoded as its scores arrive. The result does not depend on the sizes of the chunks."""

    def __init__(self, decoder: TreeDecoder, options: SearchOptions) -> None:
        self._decoder, self._options = decoder, options
        self._clock = Clock()
        pruning = _pruning(options, keeps_phones=True)
        self._searches = [TokenSearch(*decoder._task(branch, options), pruning) for branch in decoder.branches]
        for search in self._searches:
            search.begin()

    def step(self, scores: Scores) -> None:
        """Take the next frames."""
        if not self._searches:
            raise InputError("this stream has ended; begin another for the next utterance")
        self._clock = Clock.of(scores)
        for search in self._searches:
            search.step(scores)

    def end(self) -> Hypothesis:
        if not self._searches:
            raise InputError("this stream has ended already")
        decoder, searches, self._searches = self._decoder, self._searches, []
        rivals = [
            decoder._searched(branch, search.end(), self._options, self._clock)
            for branch, search in zip(decoder.branches, searches, strict=True)
        ]
        return decoder._hypothesis(max(rivals, key=lambda rival: rival.lattice.score), with_confidences=True)


@dataclass
class _Lattices:
    """Each setting is tried on the lattices of one search."""

    lattices: Sequence[NgramLattice]
    exact = False

    def words(self, settings: Sequence[SearchOptions]) -> list[list[Words]]:
        return [
            [lattice.words_under(options.lm_weight, options.penalty) for lattice in self.lattices]
            for options in settings
        ]


def _pruning(options: SearchOptions, width: float | None = None, keeps_phones: bool = False) -> Pruning:
    beam = float(options.beam or math.inf)
    max_active = options.max_active or 2**31
    width = float(options.rivals_width if width is None else width)
    if not (beam > 0 and max_active > 0 and width >= 0):
        raise InputError(f"the beam, max_active and the lattice's width cannot be {beam}, {max_active}, {width}")
    return Pruning(beam, max_active, width, keeps_phones)
