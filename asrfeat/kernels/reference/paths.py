"""Forward-backward and Viterbi, with all the states of a batch in one vector and a loop over frames."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from asrfeat.kernels.graph import Graph
from asrfeat.kernels.ragged import batches, offsets, ranges
from asrfeat.kernels.reference.groups import log_sum_by, max_by
from asrfeat.kernels.values import Expectation, Path, Posteriors, Scores

CELLS = 1 << 23  # frames x states held at once, before padding
Reduce = Callable[[Tensor, Tensor, int], Tensor]


class Arcs(NamedTuple):
    number: Int[Tensor, " arcs"]
    source: Int[Tensor, " arcs"]
    target: Int[Tensor, " arcs"]
    weight: Float[Tensor, " arcs"]


class Trellis:
    """Some utterances, each with its own copy of its graph. Time `t` is the moment after `t` frames."""

    def __init__(self, graph: Graph, scores: Scores, which: Int[np.ndarray, " batch"], rows: slice) -> None:
        structure, chosen = graph.structure, which[rows]
        sizes = np.diff(structure.first_state)[chosen]
        states, first = ranges(structure.first_state[chosen], sizes), offsets(sizes)
        shift = np.repeat(first[:-1] - structure.first_state[chosen], structure.arc_spans(chosen)[1])
        self.arc = structure.arcs_of(chosen)
        self.source, target = structure.source[self.arc] + shift, structure.target[self.arc] + shift
        self.table, self.lengths = scores.values.detach(), scores.lengths[rows]

        def move(array: np.ndarray) -> Tensor:
            return torch.as_tensor(array, dtype=torch.int64, device=self.table.device)

        self.owner, self.pdf = move(np.repeat(np.arange(len(sizes)), sizes)), move(structure.pdf[states])
        self.start, self.final, self.end = move(first[:-1]), move(first[1:] - 1), move(self.lengths)
        self.first_frame = move(offsets(scores.lengths)[:-1][rows])
        self.states, self.frames = len(states), int(self.lengths.max())

        weight = graph.weight.detach().to(self.table.device, torch.float64)
        level = np.where(structure.pdf[states] >= 0, -1, structure.level[states])[target]
        self.emitting, *self.null_levels = (
            Arcs(move(number), move(self.source[number]), move(target[number]), weight[move(self.arc[number])])
            for number in (np.flatnonzero(level == depth) for depth in range(-1, level.max(initial=-1) + 1))
        )

    def emits(self, t: int) -> tuple[Bool[Tensor, " states"], Int[Tensor, " states"]]:
        """Which states can have consumed a frame at time `t`, and that frame's row."""
        able = (self.pdf >= 0) & (self.end >= t)[self.owner]
        return able, torch.where(able, self.first_frame[self.owner] + t - 1, 0)

    def emission(self, t: int) -> Float[Tensor, " states"]:
        able, row = self.emits(t)
        return torch.where(able, self.table[row, self.pdf.clamp(min=0)].double(), -math.inf)

    def forward(self, reduce: Reduce, beam: Float[Tensor, " batch"]) -> Float[Tensor, "time states"]:
        alpha = beam.new_full((self.frames + 1, self.states), -math.inf)
        alpha[0, self.start] = 0.0
        merge = torch.maximum if reduce is max_by else torch.logaddexp
        for t in range(self.frames + 1):
            now, threshold = alpha[t], beam.new_tensor(-math.inf)
            if t > 0:
                arcs = self.emitting
                now = reduce(alpha[t - 1, arcs.source] + arcs.weight, arcs.target, self.states) + self.emission(t)
                best = max_by(now, self.owner, len(beam))
                threshold = torch.where(self.end > t, best - beam, -math.inf)[self.owner]
            for arcs in self.null_levels:
                now = torch.where(now >= threshold, now, -math.inf)
                now = merge(now, reduce(now[arcs.source] + arcs.weight, arcs.target, self.states))
            alpha[t] = torch.where(now >= threshold, now, -math.inf)
        return alpha

    def search(self, reduce: Reduce, beams: list[float]) -> tuple[Tensor, Float[Tensor, " batch"], np.ndarray]:
        """The forward pass, each utterance at the first beam that leaves it a path."""
        beam = torch.zeros_like(self.end, dtype=torch.float64)
        lost = torch.ones_like(self.end, dtype=torch.bool)
        for width in beams:
            beam[lost] = width
            alpha = self.forward(reduce, beam)
            total = alpha[self.end, self.final]
            lost = total == -math.inf
            if not lost.any():
                break
        return alpha, total, ((beam > beams[0]) & ~lost).cpu().numpy()

    def backward(self, alpha: Float[Tensor, "time states"], total: Float[Tensor, " batch"]) -> Float[Tensor, " arcs"]:
        """Expected arc counts. `alpha` is overwritten with the occupancy of each state."""
        counts = alpha.new_zeros(len(self.arc))
        ahead = alpha.new_full((self.states,), -math.inf)  # beta of the next frame, with its emission
        for t in reversed(range(self.frames + 1)):
            alive = alpha[t] > -math.inf
            beta = torch.full_like(ahead, -math.inf)
            beta[self.final] = torch.where((self.end == t) & (total > -math.inf), -total, -math.inf)
            for arcs in (self.emitting, *reversed(self.null_levels)):
                onward = arcs.weight + (ahead if arcs is self.emitting else beta)[arcs.target]
                counts[arcs.number] += (alpha[t, arcs.source] + onward).exp()
                beta = torch.logaddexp(beta, log_sum_by(onward, arcs.source, self.states))
                beta = torch.where(alive, beta, -math.inf)
            ahead = beta + self.emission(t) if t > 0 else beta
            alpha[t] = (alpha[t] + beta).exp()
        return counts

    def best_arcs(self, alpha: Float[Tensor, "time states"]) -> Int[Tensor, "time states"]:
        """The best arc into each state at each time: of equals, the first."""
        back = torch.full_like(alpha, len(self.arc), dtype=torch.int64)
        for t in range(self.frames + 1):
            for arcs in (self.emitting, *self.null_levels)[t == 0 :]:
                arriving = alpha[t - (arcs is self.emitting), arcs.source] + arcs.weight
                best = arriving == max_by(arriving, arcs.target, self.states)[arcs.target]
                back[t].scatter_reduce_(0, arcs.target, torch.where(best, arcs.number, len(self.arc)), "amin")
        return back


def _trellises(graph: Graph, scores: Scores, which: Int[np.ndarray, " batch"]) -> Iterator[Trellis]:
    costs = np.diff(graph.structure.first_state)[which] * (scores.lengths + 1)
    return (Trellis(graph, scores, which, rows) for rows in batches(costs.tolist(), CELLS))


def sum_paths(
    graph: Graph, scores: Scores, which: Int[np.ndarray, " batch"], beams: list[float], floor: float
) -> Expectation:
    parts, retries = [], []
    for trellis in _trellises(graph, scores, which):
        alpha, total, retried = trellis.search(log_sum_by, beams)
        counts = trellis.backward(alpha, total)
        frame, state = ((alpha[1:] > floor) & (trellis.pdf >= 0)).nonzero(as_tuple=True)
        row = trellis.first_frame[trellis.owner[state]] + frame
        arc = torch.as_tensor(trellis.arc, device=total.device)
        parts.append((total, row, trellis.pdf[state], alpha[frame + 1, state], arc, counts))
        retries.append(retried)
    total, row, pdf, weight, arc, counts = (torch.cat(column) for column in zip(*parts, strict=True))
    return Expectation(total, Posteriors(row, pdf, weight), arc, counts, np.concatenate(retries))


def best_paths(graph: Graph, scores: Scores, which: Int[np.ndarray, " batch"], beams: list[float]) -> list[Path]:
    paths = []
    for trellis in _trellises(graph, scores, which):
        alpha, total, retried = trellis.search(max_by, beams)
        back, pdf = trellis.best_arcs(alpha).cpu().numpy(), trellis.pdf.cpu().numpy()
        ends = zip(
            total.tolist(), trellis.start.tolist(), trellis.final.tolist(), trellis.lengths, retried, strict=True
        )
        for score, start, state, t, again in ends:
            taken = []
            while score > -math.inf and (t > 0 or state != start):
                taken.append(back[t, state])
                t, state = t - (pdf[state] >= 0), trellis.source[taken[-1]]
            paths.append(Path(score, trellis.arc[np.array(taken[::-1], dtype=np.int64)], bool(again)))
    return paths
