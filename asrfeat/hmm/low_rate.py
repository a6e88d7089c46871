"""Models and graphs for outputs at a lower rate than the frames' (Povey and others, 2016, sections 2.1 to 2.5)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Float, Int, Real
from torch import Tensor

from asrfeat.emissions.gmm import Gmm
from asrfeat.frontend.speech import Speech
from asrfeat.hmm.acceptor import Acceptor, Edge
from asrfeat.hmm.compile import compile_graphs
from asrfeat.hmm.context import PLACES
from asrfeat.hmm.model import AcousticModel
from asrfeat.hmm.topology import SHORT_PAUSE, SILENCE, Shape
from asrfeat.kernels.graph import Graph, Structure
from asrfeat.kernels.ragged import offsets, ranges

Numbers = Int[np.ndarray, " phones"]


def low_rate_shapes(phones: Sequence[str]) -> dict[str, Shape]:
    """A phone can be passed in one frame: one pdf for its first, and another for any that follow."""
    matrix = np.array([[0, 1, 0, 0], [0, 0, 0.5, 0.5], [0, 0, 0.5, 0.5], [0, 0, 0, 0]])
    skippable = np.vstack([[0, 0.5, 0, 0.5], matrix[1:]])
    pause = Shape(skippable, ((SILENCE, 0), (SILENCE, 1)))
    return dict.fromkeys([*phones, SILENCE], Shape(matrix)) | {SHORT_PAUSE: pause}


def untrained_model(phones: Sequence[str], device: torch.device) -> AcousticModel:
    """Monophones of `low_rate_shapes`."""
    return AcousticModel.of(low_rate_shapes(phones), partial(placeholder, device=device))


def placeholder(pdfs: int, device: torch.device) -> Gmm:
    """Flat Gaussians, which hold the places of the pdfs until there is a network."""
    return Gmm.flat(pdfs, torch.zeros(1, 1, device=device))


class Phones(NamedTuple):
    """The phones and silences of some utterances, in order. Rows are those of their frames, end to end."""

    names: Sequence[str]
    start: Real[np.ndarray, " phones"]
    end: Real[np.ndarray, " phones"]
    utterance: Numbers
    unit: Numbers  # a place in `names`
    place: Numbers  # in its word

    @staticmethod
    def joined(parts: Sequence["Phones"]) -> "Phones":
        """Those of several ranks, for counting. Their rows stay each rank's own."""
        firsts = offsets([part.utterance.max(initial=-1) + 1 for part in parts])
        renumbered = [
            part._replace(utterance=part.utterance + first) for part, first in zip(parts, firsts, strict=False)
        ]
        return Phones(parts[0].names, *map(np.concatenate, zip(*(part[1:] for part in renumbered), strict=True)))

    def moved(self, old: Speech, new: Speech) -> "Phones":
        """From the rows of some features to those of others, at any rate. Utterances that `new` lacks are dropped."""
        number = {utterance.id: row for row, utterance in enumerate(new.utterances)}
        utterance = np.array([number.get(utterance.id, -1) for utterance in old.utterances], np.int64)[self.utterance]
        old_first = offsets(old.frames.lengths)[self.utterance]
        new_first = offsets(new.frames.lengths)[utterance]

        def rows(old_rows: np.ndarray) -> np.ndarray:
            within = (old_rows - old_first) * (new.frames.rate / old.frames.rate)
            within += (old.frames.start - new.frames.start) * new.frames.rate
            return new_first + np.where(old_rows > old_first, within.clip(0, new.frames.lengths[utterance]), 0)

        columns = rows(self.start), rows(self.end), utterance, self.unit, self.place
        return Phones(self.names, *(column[utterance >= 0] for column in columns))

    def pdfs(self, model: AcousticModel) -> Int[np.ndarray, "phones 2"]:
        around = [model.context.neighbour(name) for name in self.names]
        models, table = model.context.table(around, self.names, None)
        joined = np.diff(self.utterance) == 0
        edge = self.names.index(SILENCE)
        left = np.append(edge, np.where(joined, self.unit[:-1], edge))
        right = np.append(np.where(joined, self.unit[1:], edge), edge)
        return np.array([model.hmms[name].pdfs for name in models])[table[self.place, left, self.unit, right]]


def denominator(model: AcousticModel, ngram: Acceptor) -> Graph:
    return compile_graphs(model, [ngram]).graph(model)


def phone_ngram(phones: Phones, order: int, histories: int) -> Acceptor:
    """An unsmoothed n-gram of the phones with their places. A 4-gram is a trigram but for its commonest `histories`.

    What was never seen has no arc, which keeps the graph small. A history is a number whose digits are tokens, with the
    latest last. Token 0 is what precedes an utterance.
    """
    histories *= order == 4
    order = min(order, 3)
    base = len(PLACES) * len(phones.names) + 1
    token = 1 + len(PLACES) * phones.unit + phones.place
    index = np.arange(len(token))
    depth = index - np.searchsorted(phones.utterance, phones.utterance)
    longer = np.sum(
        [np.where(depth >= back, token.take(index - back, mode="wrap"), 0) * base**back for back in range(order)], 0
    )
    distinct, counts = np.unique(longer, return_counts=True)
    common = np.isin(longer, distinct[np.argsort(-counts, kind="stable")[:histories]])
    kept, state = np.unique(np.where(common, longer + base**order, longer % base ** (order - 1)), return_inverse=True)

    acceptor = Acceptor()
    entry = acceptor.nodes + 2 * state  # each state is a node before its last phone, and one after
    acceptor.nodes += 2 * len(kept)
    for number, last in enumerate((kept % base - 1).tolist()):
        unit, place = divmod(last, len(PLACES))
        acceptor.add(Edge(2 + 2 * number, 3 + 2 * number, phones.names[unit]), place)
    opens = depth == 0
    closes = np.roll(opens, -1)
    source = np.append(np.where(opens, Acceptor.START, np.roll(entry, 1) + 1), entry[closes] + 1)
    target = np.append(entry, np.full(closes.sum(), Acceptor.FINAL))
    arcs, counts = np.unique(source * acceptor.nodes + target, return_counts=True)
    source, target = np.divmod(arcs, acceptor.nodes)
    probabilities = counts / np.bincount(source, counts)[source]
    for before, after, probability in zip(source.tolist(), target.tolist(), probabilities.tolist(), strict=True):
        acceptor.link(before, after, math.log(probability))
    return acceptor


class Chunks(NamedTuple):
    """Stretches of speech that a network is trained on."""

    first: Int[np.ndarray, " chunks"]  # its first row among the frames
    utterance: Int[np.ndarray, " chunks"]
    lengths: Int[np.ndarray, " chunks"]  # in outputs
    pace: Float[np.ndarray, " chunks"]  # the rows that pass in a frame of the network's input


@dataclass(frozen=True)
class Numerators:
    """The aligned phones, as the supervision of a network whose models are `low_rate_shapes`.

    Attributes:
        phones: with their times in frames.
        pdfs: of each phone's first output, and of any more.
        tolerance: the frames by which a phone may stray from where it was aligned.
        stride: frames for each output.
    """

    phones: Phones
    pdfs: Int[np.ndarray, "phones 2"]
    tolerance: float
    stride: int

    @property
    def utterances(self) -> Int[np.ndarray, " usable"]:
        return np.unique(self.phones.utterance)

    def graphs(self, chunks: Chunks) -> tuple[Graph, Int[Tensor, "states 2"]]:
        """For each chunk, its phones in order, from and to any state. Also each state's window of outputs."""
        phones = self.phones
        first_centre = chunks.first + self.stride // 2 * chunks.pace
        step = self.stride * chunks.pace
        last_centre = first_centre + step * (chunks.lengths - 1)
        utterance_low, utterance_high = np.searchsorted(phones.utterance, [chunks.utterance, chunks.utterance + 1])
        low = np.searchsorted(phones.end, first_centre - self.tolerance, "right").clip(
            utterance_low, utterance_high - 1
        )
        high = np.searchsorted(phones.start, last_centre + self.tolerance, "right").clip(low + 1, utterance_high)

        # A chunk has a null state at each end, and two states for each of its phones.
        bounds = offsets(2 * (high - low) + 2)
        chunk = np.repeat(np.arange(len(low)), high - low)
        phone = ranges(low, high - low)
        states = (bounds[chunk] + 1 + 2 * (phone - low[chunk]))[:, None] + np.arange(2)
        pdf = np.full(bounds[-1], Graph.NULL)
        pdf[states] = self.pdfs[phone]
        spans = np.column_stack([phones.start[phone] - self.tolerance, phones.end[phone] + self.tolerance])
        windows = np.zeros((bounds[-1], 2), np.int64)
        windows[states] = -((first_centre[chunk, None] - spans) // step[chunk, None])[:, None]

        followed = states[phone + 1 < high[chunk]]
        arcs = [
            (bounds[chunk, None], states),
            (states, states[:, 1:]),
            (followed, followed[:, 1:] + 1),
            (states, bounds[chunk + 1, None] - 1),
        ]
        source, target = np.concatenate([np.reshape(np.broadcast_arrays(*ends), (2, -1)) for ends in arcs], axis=1)
        structure = Structure(np.diff(bounds), pdf, source, target)
        return Graph(structure, torch.zeros(len(source), dtype=torch.float64)), torch.from_numpy(windows)

    def labels(self, chunks: Chunks, outputs: int) -> Int[np.ndarray, "chunks outputs"]:
        """The aligned pdf of each output."""
        pace = chunks.pace[:, None]
        centre = chunks.first[:, None] + pace * (self.stride // 2 + self.stride * np.arange(outputs))
        phone = (np.searchsorted(self.phones.start, centre, "right") - 1).clip(min=0)
        return self.pdfs[phone, (centre - self.phones.start[phone] >= self.stride * pace).astype(int)]

    def counts(self, pdfs: int) -> Float[np.ndarray, " pdfs"]:
        """How many outputs each pdf has."""
        outputs = (self.phones.end - self.phones.start) / self.stride
        first_and_rest = np.column_stack([outputs.clip(max=1), (outputs - 1).clip(min=0)])
        return np.bincount(self.pdfs.ravel(), first_and_rest.ravel(), pdfs)
