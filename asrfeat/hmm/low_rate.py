"""Models and graphs for outputs at a third of the frame rate (Povey and others, 2016, sections 2.1 to 2.5)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor

from asrfeat.hmm.acceptor import Acceptor, Edge
from asrfeat.hmm.compile import compile_graphs
from asrfeat.hmm.context import PLACES
from asrfeat.hmm.model import AcousticModel
from asrfeat.hmm.topology import SHORT_PAUSE, SILENCE, Shape
from asrfeat.kernels.graph import Graph, Structure
from asrfeat.kernels.ragged import offsets, ranges

STRIDE = 3  # frames to an output
Numbers = Int[np.ndarray, " phones"]


def low_rate_shapes(phones: Sequence[str]) -> dict[str, Shape]:
    """A phone can be passed in one frame: one pdf for its first, and another for any that follow."""
    matrix = np.array([[0, 1, 0, 0], [0, 0, 0.5, 0.5], [0, 0, 0.5, 0.5], [0, 0, 0, 0]])
    skippable = np.vstack([[0, 0.5, 0, 0.5], matrix[1:]])
    pause = Shape(skippable, ((SILENCE, 0), (SILENCE, 1)))
    return dict.fromkeys([*phones, SILENCE], Shape(matrix)) | {SHORT_PAUSE: pause}


class Phones(NamedTuple):
    """The phones and silences of some utterances, in order. Rows are those of their frames, end to end."""

    names: Sequence[str]
    start: Numbers
    end: Numbers
    utterance: Numbers
    unit: Numbers  # a place in `names`
    place: Numbers  # in its word

    def pdfs(self, model: AcousticModel) -> Int[np.ndarray, "phones 2"]:
        around = [model.context.neighbour(name) for name in self.names]
        models, table = model.context.table(around, self.names, None)
        joined, edge = np.diff(self.utterance) == 0, self.names.index(SILENCE)
        left = np.append(edge, np.where(joined, self.unit[:-1], edge))
        right = np.append(np.where(joined, self.unit[1:], edge), edge)
        return np.array([model.hmms[name].pdfs for name in models])[table[self.place, left, self.unit, right]]


def denominator(model: AcousticModel, phones: Phones, order: int, histories: int) -> Graph:
    """An unsmoothed n-gram of the phones with their places, and one order higher after the commonest `histories`.

    What was never seen has no arc, which keeps the graph small.
    """
    names, size = phones.names, len(PLACES) * len(phones.names) + 1  # token 0 is what precedes an utterance
    token, index = 1 + len(PLACES) * phones.unit + phones.place, np.arange(len(phones.unit))
    depth = index - np.searchsorted(phones.utterance, phones.utterance)
    longer = np.sum(
        [np.where(depth >= back, token.take(index - back, mode="wrap"), 0) * size**back for back in range(order)], 0
    )
    distinct, counts = np.unique(longer, return_counts=True)
    common, opens = np.isin(longer, distinct[np.argsort(-counts, kind="stable")[:histories]]), depth == 0
    kept, state = np.unique(np.where(common, longer + size**order, longer % size ** (order - 1)), return_inverse=True)

    acceptor, closes = Acceptor(), np.roll(opens, -1)
    entry = acceptor.nodes + 2 * state  # each state is a node before its last phone, and one after
    acceptor.nodes += 2 * len(kept)
    for number, last in enumerate((kept % size - 1).tolist()):
        unit, place = divmod(last, len(PLACES))
        acceptor.add(Edge(2 + 2 * number, 3 + 2 * number, names[unit]), place)
    source = np.append(np.where(opens, Acceptor.START, np.roll(entry, 1) + 1), entry[closes] + 1)
    target = np.append(entry, np.full(closes.sum(), Acceptor.FINAL))
    arcs, counts = np.unique(source * acceptor.nodes + target, return_counts=True)
    source, target = np.divmod(arcs, acceptor.nodes)
    for a, b, probability in zip(
        *(own.tolist() for own in (source, target, counts / np.bincount(source, counts)[source])), strict=True
    ):
        acceptor.link(a, b, math.log(probability))
    return compile_graphs(model, [acceptor]).graph(model)


@dataclass(frozen=True)
class Numerators:
    """Each phone may stray by `tolerance` frames from where it was aligned."""

    phones: Phones
    pdfs: Int[np.ndarray, "phones 2"]
    tolerance: int

    def of(
        self,
        first: Int[np.ndarray, " chunks"],
        utterance: Int[np.ndarray, " chunks"],
        lengths: Int[np.ndarray, " chunks"],
        pace: Float[np.ndarray, " chunks"],
    ) -> tuple[Graph, Int[Tensor, "states 2"]]:
        """For so many outputs from these rows: the phones in order, from and to any state, and each state's window.

        `pace` is the rows that pass in a frame of the network's input.
        """
        phones, centre, step = self.phones, first + STRIDE // 2 * pace, STRIDE * pace
        own = np.searchsorted(phones.utterance, [utterance, utterance + 1])
        low = np.searchsorted(phones.end, centre - self.tolerance, "right").clip(own[0], own[1] - 1)
        high = np.searchsorted(phones.start, centre + step * (lengths - 1) + self.tolerance, "right").clip(
            low + 1, own[1]
        )
        counts, bounds = high - low, offsets(2 * (high - low) + 2)
        chunk, phone = np.repeat(np.arange(len(first)), counts), ranges(low, counts)
        states = (bounds[chunk] + 1 + 2 * (phone - low[chunk]))[:, None] + np.arange(2)

        pdf, windows = np.full(bounds[-1], Graph.NULL), np.zeros((bounds[-1], 2), np.int64)
        spans = np.column_stack([phones.start[phone] - self.tolerance, phones.end[phone] + self.tolerance])
        pdf[states], windows[states] = self.pdfs[phone], -((centre[chunk, None] - spans) // step[chunk, None])[:, None]
        onward = states[phone + 1 < high[chunk]]
        groups = [
            (bounds[chunk, None], states),
            (states, states[:, 1:]),
            (onward, onward[:, 1:] + 1),
            (states, bounds[chunk + 1, None] - 1),
        ]
        source, target = np.concatenate([np.reshape(np.broadcast_arrays(*own), (2, -1)) for own in groups], axis=1)
        structure = Structure(np.diff(bounds), pdf, source, target)
        return Graph(structure, torch.zeros(len(source), dtype=torch.float64)), torch.from_numpy(windows)

    def labels(
        self, first: Int[np.ndarray, " chunks"], outputs: int, pace: Float[np.ndarray, " chunks"]
    ) -> Int[np.ndarray, "chunks outputs"]:
        """The aligned pdf of each output."""
        centre = first[:, None] + pace[:, None] * (STRIDE // 2 + STRIDE * np.arange(outputs))
        phone = (np.searchsorted(self.phones.start, centre, "right") - 1).clip(min=0)
        return self.pdfs[phone, (centre - self.phones.start[phone] >= STRIDE * pace[:, None]).astype(int)]
