"""Words and pauses compiled once, and the graphs that a second look at a lattice needs, stitched from them."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from asrfeat.hmm.acceptor import Acceptor
from asrfeat.hmm.compile import Compiled, compile_graphs
from asrfeat.hmm.context import Independent
from asrfeat.hmm.grammars import EDGE, WordGraph
from asrfeat.hmm.stitch import Plan, stitch
from asrfeat.kernels.paths import best_paths
from asrfeat.kernels.ragged import offsets
from asrfeat.kernels.values import Scores
from asrfeat.systems.system import System

INITIAL, BETWEEN, FINAL, ANY_PAUSE, FIRST_WORD = range(5)  # the numbers of the pieces


class Phonemes(NamedTuple):
    """The phonemes of some aligned words, in order. Frames are counted through the scores of them all."""

    aligned: Bool[np.ndarray, " words"]  # false where the interval was too short
    word: Int[np.ndarray, " phonemes"]
    node: Int[np.ndarray, " phonemes"]  # of the pieces: one phoneme of one pronunciation of one word
    start: Int[np.ndarray, " phonemes"]
    end: Int[np.ndarray, " phonemes"]


class WordPieces:
    """The pieces are made of the system's plain models, which know no context."""

    def __init__(self, system: System, words: Iterable[str]) -> None:
        self.system, pauses = system, system.pauses
        self.piece = {word: number for number, word in enumerate(words, FIRST_WORD)}
        acceptors = [Acceptor() for _ in range(FIRST_WORD + len(self.piece))]
        choices = pauses.initial, pauses.between, pauses.final, (*sorted(pauses.units), None)
        for acceptor, units in zip(acceptors, choices, strict=False):
            acceptor.choice(Acceptor.START, units, Acceptor.FINAL)
        for word, number in self.piece.items():
            acceptors[number].word(Acceptor.START, Acceptor.FINAL, word, system.lexicon)
        self.graphs = compile_graphs(system.model.replace(context=Independent()), acceptors)

    def unit(self, node: int) -> str:
        return (self.graphs.nodes[node] or ("",))[0]

    def align(self, words: Sequence[str], scores: Scores) -> Phonemes:
        """Force each word through its own rows of the scores, which may begin with a pause."""
        pieces, which = np.unique([self.piece[word] for word in words], return_inverse=True)
        copies = np.stack([np.full_like(pieces, ANY_PAUSE), pieces], axis=1).ravel()
        pause = 2 * np.arange(len(pieces))
        graphs, _ = stitch(self.graphs, Plan(np.full_like(pieces, 2), copies, pause, pause + 1, np.zeros(len(pieces))))
        paths = best_paths(graphs.graph(self.system.model), scores, which)

        aligned = np.array([path.score > -math.inf for path in paths])
        arcs = np.concatenate([path.arcs for path in paths])
        arcs = arcs[graphs.structure.pdf[graphs.structure.target[arcs]] >= 0]
        frame_of_arc = np.flatnonzero(aligned.repeat(scores.lengths))
        first = np.flatnonzero(graphs.enters[arcs])
        node, start = graphs.node[graphs.structure.target[arcs[first]]], frame_of_arc[first]
        end = start + np.diff(first, append=len(arcs))
        word = np.searchsorted(offsets(scores.lengths), start, side="right") - 1
        spoken = node >= self.graphs.node[self.graphs.structure.first_state[FIRST_WORD]]
        return Phonemes(aligned, word[spoken], node[spoken], start[spoken], end[spoken])

    def sentences(self, grammars: Sequence[WordGraph]) -> tuple[Compiled, Int[np.ndarray, " states"]]:
        """What `word_graph_acceptor` would compile to for each grammar, and the graph of each state."""
        sizes = []
        copies = list[int]()
        seams = list[tuple[int, int, float]]()
        for words, pairs in grammars:
            opening = len(copies)
            closing = opening + 2 * len(words) + 1
            copies += [INITIAL, *(piece for word in words for piece in (self.piece[word], BETWEEN)), FINAL]
            sizes.append(closing + 1 - opening)
            seams += [(copy, copy + 1, 0.0) for copy in range(opening + 1, closing, 2)]
            for before, after, weight in pairs:
                paused = after != EDGE or self.system.pauses.after_last
                source = opening if before == EDGE else opening + 2 * before + 1 + paused
                seams.append((source, closing if after == EDGE else opening + 2 * after + 1, weight))
        return stitch(self.graphs, Plan(np.array(sizes), np.array(copies), *map(np.array, zip(*seams, strict=True))))
