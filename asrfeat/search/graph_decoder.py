"""The decoder for small vocabularies, whose whole grammar is compiled into a graph of states. It runs on any device."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import torch
from jaxtyping import Int

from asrfeat.corpus.records import Gender
from asrfeat.hmm.acceptor import Acceptor
from asrfeat.hmm.compile import compile_graphs
from asrfeat.hmm.model import AcousticModel
from asrfeat.kernels.graph import Graph, Structure
from asrfeat.kernels.lattices import best_links
from asrfeat.kernels.paths import best_paths
from asrfeat.kernels.values import Path, Scores
from asrfeat.search.decoder import Decoder, Detail, ScoredSpeech, Trials, Words
from asrfeat.search.hypothesis import Clock, Hypothesis, Segment
from asrfeat.search.lattice import Lattice
from asrfeat.search.options import SearchOptions
from asrfeat.search.state_path import StatePath
from asrfeat.search.word_ends import with_word_ends

LEAST_TEMPERATURE = 10.0  # of the posteriors behind confidences; a loop of words has no weight that could serve
PART_SECONDS = 20.0  # of an utterance, that are searched together for confidences
PAUSE_SECONDS = 0.1  # that a part would rather end in
Choices = Int[np.ndarray, "batch choices"]  # the graphs that each utterance may take


class GraphDecoder(Decoder):
    """Where the models depend on gender, each gender has its own graph and beam, and the better path wins.

    Args:
        model: gives the HMMs of the acceptor's units.
        acceptor: what may be said. It is compiled once, and searched many times.
        pauses: the units that belong to no word.
    """

    def __init__(self, model: AcousticModel, acceptor: Acceptor, pauses: set[str]) -> None:
        self.model, self.pauses, self.genders = model, pauses, model.context.genders
        self.graphs = compile_graphs(model, [acceptor] * len(self.genders), self.genders)
        self._copies: dict[int, Structure] = {}  # of the graphs side by side, for each number of settings

    def decode(self, scores: Scores, options: SearchOptions, detail: Detail = "times") -> list[Hypothesis]:
        hypotheses = [
            path.hypothesis(self.pauses, Clock.of(scores), with_states=detail == "states")
            for path in self.state_paths(scores, options)
        ]
        return self._with_confidences(hypotheses, scores, options) if detail == "confidences" else hypotheses

    def _with_confidences(
        self, hypotheses: list[Hypothesis], scores: Scores, options: SearchOptions
    ) -> list[Hypothesis]:
        """A lattice search needs memory for all its frames, so a long utterance is searched in parts."""
        bounds = [
            [0, *_cuts(hypothesis), length]
            for hypothesis, length in zip(hypotheses, scores.lengths.tolist(), strict=True)
        ]
        lattices = iter(self.lattices(scores._replace(lengths=np.concatenate(list(map(np.diff, bounds)))), options))
        temperature = max(options.lm_weight, LEAST_TEMPERATURE)
        rated = []
        for hypothesis, cuts in zip(hypotheses, bounds, strict=True):
            confidences = []
            for first, stop in pairwise(cuts):
                inside = (word for word in hypothesis.word_segments if first <= word.start < stop)
                words = [Segment(start - first, end - first, label) for start, end, label in inside]
                confidences += next(lattices).confidences(words, temperature)
            rated.append(replace(hypothesis, confidences=confidences))
        return rated

    def state_paths(
        self, scores: Scores, options: SearchOptions, genders: Sequence[Gender | None] = ()
    ) -> list[StatePath]:
        """`genders` may tell each speaker's. Where one is not told, all are tried."""
        choices = self._choices(len(scores.lengths))
        for row, gender in enumerate(genders):
            if gender in self.genders:
                choices[row] = self.genders.index(gender)
        if (choices == choices[:, :1]).all():
            choices = choices[:, :1]
        best = _best_of_choices(self._graph(options), scores, choices, options.beam)
        return [StatePath(self.graphs, path, self.genders[graph]) for path, graph in best]

    @torch.no_grad()
    def lattices(
        self, scores: Scores, options: SearchOptions, tokens: int = 3, width: float | None = None
    ) -> list[Lattice]:
        graph, marks = with_word_ends(self.graphs, self.model, options.lm_weight, options.penalty)
        limits = tokens, options.beam or math.inf, options.rivals_width if width is None else width
        by_gender = [best_links(graph, marks, scores, which, *limits) for which in self._choices(len(scores.lengths)).T]
        shared = self.graphs.words, options.lm_weight, options.penalty, Clock.of(scores)
        return [
            max((Lattice(links, *shared) for links in rivals), key=lambda lattice: lattice.score)
            for rivals in zip(*by_gender, strict=True)
        ]

    def trials(self, speech: ScoredSpeech, options: SearchOptions) -> Trials:
        return _Searches(self, speech)

    def words_at_settings(self, scores: Scores, settings: Sequence[SearchOptions]) -> list[list[Words]]:
        """Each utterance's words under each of several settings of one beam, found as one batch to fill a GPU."""
        if len(settings) == 1:
            return [[path.words] for path in self.state_paths(scores, settings[0])]
        graphs = [self._graph(options) for options in settings]
        utterances = len(scores.lengths)
        arcs = len(graphs[0].weight)
        repeated = scores._replace(
            values=scores.values.repeat(len(graphs), 1), lengths=np.tile(scores.lengths, len(graphs))
        )
        choices = np.concatenate([self._choices(utterances) + copy * len(self.genders) for copy in range(len(graphs))])
        if len(graphs) not in self._copies:
            self._copies[len(graphs)] = Graph.batch(graphs).structure
        together = Graph(self._copies[len(graphs)], torch.cat([graph.weight for graph in graphs]))
        best = _best_of_choices(together, repeated, choices, settings[0].beam)
        words = [StatePath(self.graphs, path._replace(arcs=path.arcs % arcs)).words for path, _ in best]
        return [words[utterance::utterances] for utterance in range(utterances)]

    def _graph(self, options: SearchOptions) -> Graph:
        return self.graphs.graph(self.model, options.lm_weight, options.penalty)

    def _choices(self, utterances: int) -> Choices:
        return np.tile(np.arange(len(self.genders)), (utterances, 1))


@dataclass
class _Searches:
    """Each setting is a search of its own, since a graph is small."""

    decoder: GraphDecoder
    speech: ScoredSpeech
    exact = True

    def words(self, settings: Sequence[SearchOptions]) -> list[list[Words]]:
        by_utterance = self.speech.each(lambda scores: self.decoder.words_at_settings(scores, settings), keep=True)
        return [[words[setting] for words in by_utterance] for setting in range(len(settings))]


def _cuts(hypothesis: Hypothesis) -> list[int]:
    """Frames between words that divide it into parts: in a pause where there is one, and otherwise later."""
    cuts = [0]
    for before, after in pairwise(hypothesis.word_segments):
        seconds = (before.end - cuts[-1]) * hypothesis.clock.frame_shift
        pause = (after.start - before.end) * hypothesis.clock.frame_shift
        if seconds >= (PART_SECONDS if pause >= PAUSE_SECONDS else 2 * PART_SECONDS):
            cuts.append((before.end + after.start) // 2)
    return cuts[1:]


def _best_of_choices(graph: Graph, scores: Scores, choices: Choices, beam: float | None) -> list[tuple[Path, int]]:
    """Each utterance's best path, and the graph that it is in."""
    by_choice = [best_paths(graph, scores, which, beam or math.inf) for which in choices.T]
    return [
        max(zip(paths, graphs, strict=True), key=lambda pair: pair[0].score)
        for paths, graphs in zip(zip(*by_choice, strict=True), choices.tolist(), strict=True)
    ]
