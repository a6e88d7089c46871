"""Graphs for training a network from transcripts alone.

Hadian and others, "End-to-end speech recognition using lattice-free MMI". An utterance's numerator is the graph of its
transcript, with every pronunciation and with optional silences. With no alignment to count phones in, the denominator's
n-gram and the set of biphones are counted in sampled readings of the transcripts.

A numerator's paths have the weights that the n-gram gives them. Without those, a network would gain by choosing the
readings that the denominator finds least likely, such as one with a silence after every phone.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from random import Random

import numpy as np
from jaxtyping import Int

from asrfeat.corpus.records import Gender
from asrfeat.hmm.acceptor import Acceptor, Edge, Pauses, transcript
from asrfeat.hmm.compile import compile_graphs
from asrfeat.hmm.context import INSIDE, Context
from asrfeat.hmm.low_rate import Chunks, Phones, phone_ngram
from asrfeat.hmm.model import AcousticModel
from asrfeat.hmm.topology import SHORT_PAUSE, SILENCE
from asrfeat.kernels.graph import Graph
from asrfeat.language.lexicon import Lexicon

Texts = Sequence[Sequence[str]]
OPTIONAL_SILENCES = Pauses(between=[None, SILENCE])
EDGE_SILENCE = 0.8  # the probability of a silence at either end of a reading
SILENCE_PER_PHONE = 0.04  # that of one after a word, for each of the word's phones
UNSEEN = -10.0  # the log weight of a step that the n-gram lacks: a little under that of the denominator's leak


class Biphones(Context, kind="biphones"):
    """A phone has a model of its own after each of its `lefts`, and one more for all other phones before it."""

    def __init__(self, lefts: Mapping[str, Sequence[str]]) -> None:
        self.lefts = lefts

    def model(self, left: str, unit: str, right: str, gender: Gender | None) -> str:
        return f"{left} {unit}" if left in self.lefts.get(unit, ()) else unit


def sampled_readings(texts: Texts, lexicon: Lexicon) -> list[list[str]]:
    """The phones and silences of each text, drawn at random. Every phone that a numerator can hold occurs in some."""
    random = Random(0)
    readings = []
    for words in texts:
        units = [SILENCE] * (random.random() < EDGE_SILENCE)
        for count, word in enumerate(words, 1):
            variants, probabilities = zip(*lexicon[word], strict=True)
            (phones,) = random.choices(variants, probabilities)
            pause = EDGE_SILENCE if count == len(words) else SILENCE_PER_PHONE * len(phones)
            units += [*phones, *[SILENCE] * (random.random() < pause)]
        readings.append(units)
    possible = {SILENCE, *lexicon.subset(set(chain.from_iterable(texts))).phones}
    return readings + [[unit] for unit in sorted(possible - set(chain.from_iterable(readings)))]


def with_biphones(plain: AcousticModel, readings: Texts, min_count: int) -> AcousticModel:
    """Each pair of phones that occurs `min_count` times gets a model.

    A phone's rarest pair never does, so that the model which stands for the unseen pairs is trained too.
    """
    pairs = Counter(pair for units in readings for pair in zip([SILENCE, *units], units, strict=False))
    lefts: dict[str, list[str]] = {}
    with_fallback = {SILENCE, SHORT_PAUSE}
    for (left, unit), count in sorted(pairs.items(), key=lambda item: (item[1], item[0])):
        if unit in with_fallback and count >= min_count and unit not in (SILENCE, SHORT_PAUSE):
            lefts.setdefault(unit, []).append(left)
        with_fallback.add(unit)
    context = Biphones(lefts)
    sources = {context.model(left, unit, "", None): unit for unit in lefts for left in lefts[unit]}
    return plain.cloned({name: name for name in plain.hmms} | sources, context)


class ReadingsNgram:
    """The unsmoothed n-gram of the phones in some readings.

    Args:
        order: 2, 3 or 4.
        histories: of three phones, that a 4-gram keeps.

    Attributes:
        acceptor: from which the denominator is compiled. A state of the n-gram is the node after a phone.
    """

    def __init__(self, readings: Texts, order: int, histories: int) -> None:
        self.acceptor = phone_ngram(_as_phones(readings), order, histories)
        phone_at = {edge.source: edge for edge in self.acceptor.edges if edge.unit}
        self._after_unseen = {edge.unit: edge.target for edge in reversed(phone_at.values())}
        self._steps: dict[tuple[int, str | None], tuple[int, float]] = {}  # None is the end of the utterance
        for link in self.acceptor.edges:
            if link.unit is None:
                phone = phone_at.get(link.target, link)
                self._steps[link.source, phone.unit] = phone.target, link.weight

    def contents(self) -> Acceptor:
        return self.acceptor

    def weighted(self, said: Acceptor) -> Acceptor:
        """The same sequences of phones, with the n-gram's weights. Each node is a pair of a node and a state."""
        leaving = defaultdict(list)
        for edge in said.edges:
            leaving[edge.source].append(edge)
        result = Acceptor()
        pairs = [(Acceptor.START, Acceptor.START)]
        nodes = {pairs[0]: Acceptor.START}
        for node, state in pairs:  # the list grows as pairs are reached
            if node == Acceptor.FINAL:
                result.link(nodes[node, state], Acceptor.FINAL, self._step(state, None)[1])
            for edge in leaving[node]:
                next_state, weight = self._step(state, edge.unit) if edge.unit else (state, 0.0)
                if (pair := (edge.target, next_state)) not in nodes:
                    nodes[pair] = result.node()
                    pairs.append(pair)
                result.add(Edge(nodes[node, state], nodes[pair], edge.unit, weight), INSIDE)
        return result

    def _step(self, state: int, phone: str | None) -> tuple[int, float]:
        return self._steps.get((state, phone)) or (self._after_unseen.get(phone, Acceptor.START), UNSEEN)


def _as_phones(readings: Texts) -> Phones:
    """Each phone lasts one row."""
    units = list(chain.from_iterable(readings))
    names, unit = np.unique(units, return_inverse=True)
    start = np.arange(len(units))
    utterance = np.repeat(np.arange(len(readings)), list(map(len, readings)))
    return Phones(names.tolist(), start, start + 1, utterance, unit, np.full(len(units), INSIDE))


@dataclass(frozen=True)
class Transcripts:
    """The supervision of a network that is trained with no alignment.

    Attributes:
        model: gives the HMMs of the phones.
        texts: the words of each utterance.
        utterances: those that can be learnt from.
        ngram: weighs their readings, under MMI.
    """

    model: AcousticModel
    lexicon: Lexicon
    pauses: Pauses
    texts: Texts
    utterances: Int[np.ndarray, " usable"]
    ngram: ReadingsNgram | None = None

    def graphs(self, chunks: Chunks) -> tuple[Graph, None]:
        """For chunks that are whole utterances. No state is bound to a window of time."""
        texts = [self.texts[row] for row in chunks.utterance]
        return transcript_graphs(self.model, texts, self.lexicon, self.pauses, self.ngram), None


def transcript_graphs(
    model: AcousticModel, texts: Texts, lexicon: Lexicon, pauses: Pauses, ngram: ReadingsNgram | None
) -> Graph:
    acceptors = [transcript(words, lexicon, pauses) for words in texts]
    return compile_graphs(model, list(map(ngram.weighted, acceptors)) if ngram else acceptors).graph(model)
