"""The one decoder, for every emission, context and network."""

import math
from collections.abc import Iterable, Sequence
from copy import copy
from itertools import count
from typing import Any, Self

import numpy as np
import torch
from jaxtyping import Int

from asrfeat.acoustic.batches import each_utterance
from asrfeat.corpus.records import Gender
from asrfeat.emissions.base import Emission
from asrfeat.frontend.frames import Frames
from asrfeat.frontend.speech import Speech
from asrfeat.hmm.acceptor import Acceptor, Pauses
from asrfeat.hmm.compile import compile_graphs
from asrfeat.hmm.examples import PART_FRAMES, Examples
from asrfeat.hmm.model import AcousticModel
from asrfeat.kernels.graph import Graph
from asrfeat.kernels.lattices import best_links
from asrfeat.kernels.paths import best_paths
from asrfeat.kernels.ragged import batches
from asrfeat.kernels.values import Path, Scores
from asrfeat.language.lexicon import Lexicon
from asrfeat.parts.saved import Saved
from asrfeat.runtime import ranks
from asrfeat.runtime.stage import cached
from asrfeat.search.lattice import Lattice
from asrfeat.search.state_path import StatePath
from asrfeat.search.word_ends import with_word_ends

LATTICE_WIDTH = 200.0
MAX_ACTIVE = 3000  # as in conf/lm
Choices = Int[np.ndarray, "batch choices"]  # the graphs that each utterance may take


class SearchOptions(Saved, kind="search"):
    """A path scores its acoustic log-likelihood + `lm_weight` x its network's log probability + `penalty` a word.

    With `beam` None the search is exact. With an n-gram, `max_active` also limits the phones that are alive at once.
    """

    def __init__(
        self, lm_weight: float = 1.0, penalty: float = 0.0, beam: float | None = None, max_active: int | None = None
    ) -> None:
        self.lm_weight, self.penalty, self.beam, self.max_active = lm_weight, penalty, beam, max_active

    def arguments(self) -> dict[str, Any]:
        return without_unset(super().arguments(), "max_active")


def without_unset(arguments: dict[str, Any], *names: str) -> dict[str, Any]:
    """Arguments that came after the first release are named only where they are used, as subclasses may lack them."""
    return {name: value for name, value in arguments.items() if value is not None or name not in names}


class BuiltForModel:
    """What a decoder builds depends on the shape of its model, and not on the parameters."""

    model: AcousticModel

    def for_model(self, model: AcousticModel) -> Self | None:
        """The same decoder with other parameters, or None if the model has another shape."""
        if not model.has_shape_of(self.model):
            return None
        other = copy(self)
        other.model = model
        return other


class GraphDecoder(BuiltForModel):
    """A network compiled for a model, once, to be searched many times."""

    def __init__(self, model: AcousticModel, acceptor: Acceptor) -> None:
        self.model, self.genders = model, model.context.genders
        self.graphs = compile_graphs(model, [acceptor] * len(self.genders), self.genders)

    def decode(self, frames: Frames, search: SearchOptions, genders: Sequence[Gender | None] = ()) -> list[StatePath]:
        """`genders` may tell each speaker's. Where one is not told, all are tried."""
        graph, choices = self.graphs.graph(self.model, search.lm_weight, search.penalty), self._choices(len(frames))
        for row, gender in enumerate(genders):
            if gender in self.genders:
                choices[row] = self.genders.index(gender)
        choices = choices[:, :1] if (choices == choices[:, :1]).all() else choices
        found = zip(_found(self.model.emission, graph, frames, choices, search.beam), choices, strict=True)
        return [StatePath(self.graphs, path, self.genders[own[choice]]) for (path, choice), own in found]

    def decode_scores(self, batches: Iterable[Scores], search: SearchOptions) -> list[StatePath]:
        graph = self.graphs.graph(self.model, search.lm_weight, search.penalty)
        found = (_best(graph, scores, self._choices(len(scores.lengths)), search.beam) for scores in batches)
        return [StatePath(self.graphs, path, self.genders[choice]) for own in found for path, choice in own]

    def words_at_settings(self, scores: Scores, searches: Sequence[SearchOptions]) -> list[list[tuple[str, ...]]]:
        """Each utterance's words under each of several searches of one beam, found as one batch to fill a GPU."""
        graphs = [self.graphs.graph(self.model, search.lm_weight, search.penalty) for search in searches]
        copies, size, arcs = len(graphs), len(scores.lengths), len(graphs[0].weight)
        repeated = scores._replace(values=scores.values.repeat(copies, 1), lengths=np.tile(scores.lengths, copies))
        choices = np.concatenate([self._choices(size) + number * len(self.genders) for number in range(copies)])
        found = _best(Graph.batch(graphs), repeated, choices, searches[0].beam)
        words = [StatePath(self.graphs, path._replace(arcs=path.arcs % arcs)).words for path, _ in found]
        return [words[utterance::size] for utterance in range(size)]

    def _choices(self, utterances: int) -> Choices:
        """Where the models depend on gender, each gender has its own graph and beam, and the better path wins."""
        return np.tile(np.arange(len(self.genders)), (utterances, 1))

    def lattices(
        self, frames: Frames, search: SearchOptions, tokens: int = 3, width: float = LATTICE_WIDTH
    ) -> list[Lattice]:
        """The paths within `width` of the best that `tokens` tokens in each state can keep. The best is `decode`'s."""
        return each_utterance(
            self.model.emission, frames, lambda _, scores: self.lattices_of_scores([scores], search, tokens, width)
        )

    @torch.no_grad()
    def lattices_of_scores(
        self, batches: Iterable[Scores], search: SearchOptions, tokens: int, width: float
    ) -> list[Lattice]:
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


def align(model: AcousticModel, examples: Examples, beam: float | None = 400.0) -> list[StatePath]:
    """The best path through each utterance's own network."""
    speech = examples.speech
    return align_acceptors(model, examples.acceptors, [u.gender for u in speech.utterances], speech.frames, beam)


@torch.no_grad()
def align_acceptors(
    model: AcousticModel,
    acceptors: Sequence[Acceptor],
    genders: Sequence[Gender | None],
    frames: Frames,
    beam: float | None,
) -> list[StatePath]:
    hypotheses = []
    for rows in batches(frames.lengths.tolist(), PART_FRAMES):
        graphs, which = (
            compile_graphs(model, list(acceptors[rows]), genders[rows]),
            np.arange(rows.stop - rows.start)[:, None],
        )
        found = _found(model.emission, graphs.graph(model), frames.select(rows), which, beam)
        hypotheses += [StatePath(graphs, path, own) for (path, _), own in zip(found, genders[rows], strict=True)]
    return hypotheses


def align_words(
    model: AcousticModel, speech: Speech, lexicon: Lexicon, pauses: Pauses, beam: float | None = 400.0
) -> list[StatePath | None]:
    """The best path through each utterance's transcript, or None where there is none."""
    examples = Examples.of_words(speech, lexicon, pauses)
    pairs = zip(examples.speech.utterances, align(model, examples, beam), strict=True)
    found = {utterance.id: path for utterance, path in pairs if path.found}
    return [found.get(utterance.id) for utterance in speech.utterances]


def _best(graph: Graph, scores: Scores, choices: Choices, beam: float | None) -> list[tuple[Path, int]]:
    """Each utterance's best path, and which of its choices that is in."""
    rivals = zip(*(best_paths(graph, scores, which, beam or math.inf) for which in choices.T), strict=True)
    return [max(zip(paths, count()), key=lambda pair: pair[0].score) for paths in rivals]


def _found(emission: Emission, graph: Graph, frames: Frames, choices: Choices, beam: float | None) -> list[Any]:
    with ranks.apart(frames.divided):
        return unpacked_paths(_paths(emission, graph, frames, choices, beam))


@cached("paths")
def _paths(emission: Emission, graph: Graph, frames: Frames, choices: Choices, beam: float | None) -> Any:
    return packed_paths(
        each_utterance(emission, frames, lambda rows, scores: _best(graph, scores, choices[rows], beam))
    )


def packed_paths(found: Sequence[tuple[Path, Any]]) -> Any:
    """Paths, each with a plain value, in a form that the cache can store."""
    arcs = np.concatenate([np.empty(0, np.int64), *(path.arcs for path, _ in found)])
    return torch.from_numpy(arcs), [(len(path.arcs), path.score, bool(path.retried), own) for path, own in found]


def unpacked_paths(packed: Any) -> list[tuple[Path, Any]]:
    arcs, outlines = packed
    steps = np.split(arcs.numpy(), np.cumsum([length for length, *_ in outlines], dtype=np.int64))
    return [
        (Path(score, own, retried), value) for own, (_, score, retried, value) in zip(steps, outlines, strict=False)
    ]
