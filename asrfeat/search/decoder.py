"""The one decoder, for every emission, context and network."""

import math
from collections.abc import Callable, Iterable

import numpy as np
import torch

from asrfeat.cache import Entry
from asrfeat.corpus.records import Gender
from asrfeat.emissions.batches import each_utterance
from asrfeat.frontend.frames import Frames
from asrfeat.frontend.speech import Speech
from asrfeat.hmm.compile import Compiled, compile_graphs
from asrfeat.hmm.examples import Examples
from asrfeat.hmm.model import AcousticModel
from asrfeat.hmm.network import Network, Pauses
from asrfeat.kernels.graph import Graph
from asrfeat.kernels.lattices import best_links
from asrfeat.kernels.paths import best_paths
from asrfeat.kernels.values import Path, Scores
from asrfeat.language.lexicon import Lexicon
from asrfeat.saved import Saved
from asrfeat.search.hypothesis import Hypothesis
from asrfeat.search.lattice import Lattice
from asrfeat.search.word_ends import with_word_ends

LATTICE_WIDTH = 200.0


class Search(Saved, kind="search"):
    """A path scores its acoustic log-likelihood + `lm_weight` x its network's log probability + `penalty` a word.

    With `beam` None the search is exact.
    """

    def __init__(self, lm_weight: float = 1.0, penalty: float = 0.0, beam: float | None = None) -> None:
        self.lm_weight, self.penalty, self.beam = lm_weight, penalty, beam


_latest: list[tuple[object, Compiled]] = []


def _compiled(model: AcousticModel, network: Network) -> Compiled:
    """The latest graph is kept, since tuning, testing and systems that differ only in their emission all need it."""
    key = model.context, model.hmms, (model.transitions > 0).tolist(), network.assimilate, list(network.edges)
    for known, graphs in _latest:
        if known == key:
            return graphs
    _latest.clear()
    graphs = compile_graphs(model, [network] * len(model.context.genders), model.context.genders)
    _latest[:] = [(key, graphs)]
    return graphs


class Decoder:
    """A network compiled for a model, once, to be searched many times."""

    def __init__(self, model: AcousticModel, network: Network) -> None:
        self.model, self.genders = model, model.context.genders
        self.graphs = _compiled(model, network)

    def decode(self, frames: Frames, search: Search) -> list[Hypothesis]:
        graph = self.graphs.graph(self.model, search.lm_weight, search.penalty)
        found = each_utterance(self.model.emission, frames, lambda _, scores: self._best(graph, scores, search))
        return [Hypothesis(self.graphs, *pair) for pair in found]

    def decode_scores(self, batches: Iterable[Scores], search: Search) -> list[Hypothesis]:
        graph = self.graphs.graph(self.model, search.lm_weight, search.penalty)
        return [Hypothesis(self.graphs, *pair) for scores in batches for pair in self._best(graph, scores, search)]

    def _best(self, graph: Graph, scores: Scores, search: Search) -> list[tuple[Path, Gender | None]]:
        """Where the models depend on gender, each gender has its own graph and beam, and the better path wins."""
        by_gender = [
            best_paths(graph, scores, np.full(len(scores.lengths), index), search.beam or math.inf)
            for index in range(len(self.genders))
        ]
        rivals = (zip(paths, self.genders, strict=True) for paths in zip(*by_gender, strict=True))
        return [max(pairs, key=lambda pair: pair[0].score) for pairs in rivals]

    def lattices(self, frames: Frames, search: Search, tokens: int = 3, width: float = LATTICE_WIDTH) -> list[Lattice]:
        """The paths within `width` of the best that `tokens` tokens in each state can keep. The best is `decode`'s."""
        return each_utterance(
            self.model.emission, frames, lambda _, scores: self.lattices_of_scores([scores], search, tokens, width)
        )

    @torch.no_grad()
    def lattices_of_scores(self, batches: Iterable[Scores], search: Search, tokens: int, width: float) -> list[Lattice]:
        graph, marks = with_word_ends(self.graphs, self.model, search.lm_weight, search.penalty)
        beam, lattices = search.beam or math.inf, []
        for scores in batches:
            by_gender = [
                best_links(graph, marks, scores, np.full(len(scores.lengths), index), tokens, beam, width)
                for index in range(len(self.genders))
            ]
            for found in zip(*by_gender, strict=True):
                rivals = [Lattice(links, self.graphs.words, search.lm_weight, search.penalty) for links in found]
                lattices.append(max(rivals, key=lambda rival: rival.score))
        return lattices


@torch.no_grad()
def align(model: AcousticModel, examples: Examples, beam: float | None = 400.0) -> list[Hypothesis]:
    """The best path through each utterance's own network."""
    speech = examples.speech
    if len(speech) == 0:
        return []
    graphs = examples.compile(model)

    def search() -> list[Hypothesis]:
        graph, width = graphs.graph(model), beam or math.inf
        paths = each_utterance(
            model.emission, speech.frames, lambda rows, scores: best_paths(graph, scores, rows, width)
        )
        return [Hypothesis(graphs, path, u.gender) for path, u in zip(paths, speech.utterances, strict=True)]

    return kept(Entry("alignments", lambda: (model, examples.contents(), beam)), graphs, search)


def kept(entry: Entry, graphs: Compiled, search: Callable[[], list[Hypothesis]]) -> list[Hypothesis]:
    """The paths that a search of `graphs` finds, from the stage cache if they are there."""
    if (known := entry.load()) is not None:
        steps = known[0].split([length for length, *_ in known[1]])
        return [
            Hypothesis(graphs, Path(score, arcs.numpy(), retried), gender)
            for arcs, (_, score, retried, gender) in zip(steps, known[1], strict=True)
        ]
    if found := search():
        outlines = [(len(h.path.arcs), h.path.score, bool(h.path.retried), h.gender) for h in found]
        entry.store([torch.from_numpy(np.concatenate([h.path.arcs for h in found])), outlines])
    return found


def align_words(
    model: AcousticModel, speech: Speech, lexicon: Lexicon, pauses: Pauses, beam: float | None = 400.0
) -> list[Hypothesis | None]:
    """The best path through each utterance's transcript, or None where there is none."""
    examples = Examples.of_words(speech, lexicon, pauses)
    pairs = zip(examples.speech.utterances, align(model, examples, beam), strict=True)
    found = {utterance.id: path for utterance, path in pairs if path.found}
    return [found.get(utterance.id) for utterance in speech.utterances]
