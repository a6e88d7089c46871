"""Graphs for pairs of words whose models depend on context, in which some phonemes can be told from all others."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import cast

import numpy as np
from jaxtyping import Int

from asrfeat.corpus.records import Gender
from asrfeat.hmm.acceptor import Acceptor
from asrfeat.hmm.compile import Compiled, compile_graphs
from asrfeat.hmm.context import Context
from asrfeat.language.lexicon import Lexicon
from asrfeat.systems.system import System
from asrfeat.systems.word_pieces import WordPairs

Marks = Mapping[tuple[str, tuple[str, ...], int], int]  # (word, its phones, a position in them): a number
UNMARKED = -1


def marked_sentences(
    system: System, grammars: Sequence[WordPairs], weights: Sequence[Sequence[float]], marks: Sequence[Marks]
) -> tuple[Compiled, Int[np.ndarray, " states"]]:
    """A graph for each grammar, and the mark of each state. A mark travels in the name of its unit."""
    acceptors = [_network(system, *own) for own in zip(grammars, weights, marks, strict=True)]
    graphs = compile_graphs(system.model.replace(context=_Unmarking(system.model.context)), acceptors)
    marked = {node: node[0].split() for node in set(graphs.nodes) if node and " " in node[0]}
    mark = np.array([int(marked[node][1]) if node in marked else UNMARKED for node in graphs.nodes])
    nodes = [(marked[node][0], node[1]) if node in marked else node for node in graphs.nodes]
    return replace(graphs, nodes=nodes), mark[graphs.node]


def _network(system: System, grammar: WordPairs, weights: Sequence[float], marks: Marks) -> Acceptor:
    def spelt(word: str, phones: tuple[str, ...]) -> list[str]:
        return [f"{p} {marks[word, phones, i]}" if (word, phones, i) in marks else p for i, p in enumerate(phones)]

    acceptor, pauses = Acceptor(), system.pauses
    said = {word: [(spelt(word, phones), p) for phones, p in system.lexicon[word]] for word in set(grammar.words)}
    entered, ended = ([acceptor.node() for _ in grammar.words] for _ in range(2))
    for word, first, last in zip(grammar.words, entered, ended, strict=True):
        acceptor.word(first, last, word, cast(Lexicon, said))
    paused, opened = [acceptor.choice(node, pauses.between) for node in ended], acceptor.node()
    acceptor.choice(Acceptor.START, pauses.initial, opened)
    acceptor.choice(closing := acceptor.node(), pauses.final, Acceptor.FINAL)
    for (a, b), weight in zip(grammar.pairs, weights, strict=True):
        source = opened if a < 0 else paused[a] if b >= 0 or pauses.after_last else ended[a]
        acceptor.link(source, entered[b] if b >= 0 else closing, weight)
    return acceptor


class _Unmarking(Context):
    def __init__(self, inner: Context) -> None:
        self.inner = inner

    def model(self, left: str, unit: str, right: str, gender: Gender | None) -> str:
        return self.inner.model(left, unit.partition(" ")[0], right, gender)

    def at(self, place: int) -> Context:
        return self if (placed := self.inner.at(place)) is self.inner else _Unmarking(placed)

    def neighbour(self, unit: str | None) -> str:
        return self.inner.neighbour(unit and unit.partition(" ")[0])
