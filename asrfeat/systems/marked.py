"""Graphs for pairs of words whose models depend on context, in which some phonemes can be told from all others."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from jaxtyping import Int

from asrfeat.corpus.records import Gender
from asrfeat.hmm.acceptor import Spellings
from asrfeat.hmm.compile import Compiled, compile_graphs
from asrfeat.hmm.context import Context
from asrfeat.hmm.grammars import WordGraph, word_graph_acceptor
from asrfeat.language.lexicon import Lexicon
from asrfeat.systems.system import System

Marks = Mapping[tuple[str, tuple[str, ...], int], int]  # (word, its phones, a position in them): a number
UNMARKED = -1


def marked_sentences(
    system: System, grammars: Sequence[WordGraph], marks: Sequence[Marks]
) -> tuple[Compiled, Int[np.ndarray, " states"]]:
    """A graph for each grammar, and the mark of each state. A mark travels in the name of its unit."""
    pauses = system.pauses.replace(assimilate=False)
    acceptors = [
        word_graph_acceptor(grammar, _marked_lexicon(system.lexicon, grammar.words, utterance_marks), pauses)
        for grammar, utterance_marks in zip(grammars, marks, strict=True)
    ]
    graphs = compile_graphs(system.model.replace(context=_Unmarking(system.model.context)), acceptors)
    marked = {node: node[0].split() for node in set(graphs.nodes) if node and " " in node[0]}
    mark = np.array([int(marked[node][1]) if node in marked else UNMARKED for node in graphs.nodes])
    nodes = [(marked[node][0], node[1]) if node in marked else node for node in graphs.nodes]
    return replace(graphs, nodes=nodes), mark[graphs.node]


def _marked_lexicon(lexicon: Lexicon, words: Sequence[str], marks: Marks) -> Spellings:
    def spelt(word: str, phones: tuple[str, ...]) -> list[str]:
        return [f"{p} {marks[word, phones, i]}" if (word, phones, i) in marks else p for i, p in enumerate(phones)]

    return {word: [(spelt(word, phones), probability) for phones, probability in lexicon[word]] for word in set(words)}


class _Unmarking(Context):
    def __init__(self, inner: Context) -> None:
        self.inner = inner

    def model(self, left: str, unit: str, right: str, gender: Gender | None) -> str:
        return self.inner.model(left, unit.partition(" ")[0], right, gender)

    def at(self, place: int) -> Context:
        return self if (placed := self.inner.at(place)) is self.inner else _Unmarking(placed)

    def neighbour(self, unit: str | None) -> str:
        return self.inner.neighbour(unit and unit.partition(" ")[0])
