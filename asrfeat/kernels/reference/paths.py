"""Forward-backward and Viterbi, with all the states of a batch in one vector and a loop over frames."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor

from asrfeat.kernels.graph import Graph
from asrfeat.kernels.ragged import batches, offsets, ranges
from asrfeat.kernels.reference.groups import flushed_exp, log_sum_by, max_by
from asrfeat.kernels.values import Expectation, Path, Posteriors, Scores

CELLS = 1 << 23  # frames x states held at once, before padding
Reduce = Callable[[Tensor, Tensor, int], Tensor]


class Arcs(NamedTuple):
    """The arcs into the states of a stage, or those out of them."""

    number: Int[Tensor, " arcs"]
    own: Int[Tensor, " arcs"]  # counted within the stage
    other: Int[Tensor, " arcs"]
    weight: Float[Tensor, " arcs"]

    def carry(self, scores: Float[Tensor, " states"]) -> Float[Tensor, " arcs"]:
        return scores.index_select(0, self.other) + self.weight


class Stage(NamedTuple):
    """States that do not depend on each other within a frame: the emitting ones, or one level of null states."""

    states: Int[Tensor, " members"]
    owner: Int[Tensor, " members"]
    inward: Arcs
    outward: Arcs  # `other` is past all the states if it emits, since it then belongs to the next frame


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
        depth = np.where(structure.pdf[states] >= 0, 0, structure.level[states] + 1)

        def arcs(member: np.ndarray, own: np.ndarray, other: np.ndarray) -> Arcs:
            number = np.flatnonzero(member[own])
            place = member.cumsum()[own[number]] - 1
            return Arcs(move(number), move(place), move(other[number]), weight[move(self.arc[number])])

        def stage(member: np.ndarray) -> Stage:
            own, onward = move(np.flatnonzero(member)), target + self.states * (depth[target] == 0)
            return Stage(own, self.owner[own], arcs(member, target, self.source), arcs(member, self.source, onward))

        self.emitting, *self.null_levels = (stage(depth == level) for level in range(depth.max() + 1))
        self.emitting_pdf = self.pdf[self.emitting.states]

    def emission(self, t: int) -> Float[Tensor, " members"]:
        """The score of each emitting state for the frame that ends at time `t`."""
        able, owner = self.end >= t, self.emitting.owner
        row = torch.where(able, self.first_frame + t - 1, 0).index_select(0, owner)
        return torch.where(able.index_select(0, owner), self.table[row, self.emitting_pdf].double(), -math.inf)

    def forward(self, reduce: Reduce, beam: Float[Tensor, " batch"]) -> Float[Tensor, "time states"]:
        alpha = beam.new_full((self.frames + 1, self.states), -math.inf)
        alpha[0].index_fill_(0, self.start, 0.0)
        threshold = torch.full_like(beam, -math.inf)
        for t in range(self.frames + 1):
            for stage in (self.emitting, *self.null_levels)[t == 0 :]:
                states, owner, arcs, _ = stage
                now = reduce(arcs.carry(alpha[t - (stage is self.emitting)]), arcs.own, len(states))
                if stage is self.emitting:
                    now += self.emission(t)
                    threshold = torch.where(self.end > t, max_by(now, owner, len(beam)) - beam, -math.inf)
                elif t == 0:
                    now = now.maximum(alpha[0, states])  # nothing else can have reached the start
                alpha[t].index_copy_(0, states, torch.where(now >= threshold.index_select(0, owner), now, -math.inf))
        return alpha

    def search(self, reduce: Reduce, beams: list[float]) -> tuple[Tensor, Float[Tensor, " batch"], np.ndarray]:
        """The forward pass, each utterance at the first beam that leaves it a path."""
        beam = torch.zeros_like(self.end, dtype=torch.float64)
        lost = torch.ones_like(self.end, dtype=torch.bool)
        for width in beams:
            beam = torch.where(lost, width, beam)
            alpha = self.forward(reduce, beam)
            total = alpha[self.end, self.final]
            lost = total == -math.inf
            if not lost.any():
                break
        return alpha, total, ((beam > beams[0]) & ~lost).cpu().numpy()

    def backward(self, alpha: Float[Tensor, "time states"], total: Float[Tensor, " batch"]) -> Float[Tensor, " arcs"]:
        """Expected arc counts. `alpha` is overwritten with the occupancy of each state."""
        counts = alpha.new_zeros(len(self.arc))
        both = alpha.new_full((2 * self.states,), -math.inf)
        beta, ahead = both.split(self.states)  # the second is beta of the next frame, with its emission
        for t in reversed(range(self.frames + 1)):
            beta.fill_(-math.inf)
            beta[self.final] = torch.where((self.end == t) & (total > -math.inf), -total, -math.inf)
            for states, _, _, arcs in (*reversed(self.null_levels), self.emitting):
                here, onward = alpha[t].index_select(0, states), arcs.carry(both)
                counts.index_add_(0, arcs.number, flushed_exp(here.index_select(0, arcs.own) + onward))
                now = log_sum_by(onward, arcs.own, len(states)).maximum(beta.index_select(0, states))
                now = torch.where(here > -math.inf, now, -math.inf)
                beta.index_copy_(0, states, now)
            if t > 0:
                ahead.index_copy_(0, self.emitting.states, now + self.emission(t))
            alpha[t] = flushed_exp(alpha[t] + beta)
        return counts

    def best_arcs(self, alpha: Float[Tensor, "time states"]) -> Int[Tensor, "time states"]:
        """The best arc into each state at each time: of equals, the first."""
        back = torch.zeros_like(alpha, dtype=torch.int64)
        for t in range(self.frames + 1):
            for stage in (self.emitting, *self.null_levels)[t == 0 :]:
                states, _, arcs, _ = stage
                arriving = arcs.carry(alpha[t - (stage is self.emitting)])
                best = arriving == max_by(arriving, arcs.own, len(states)).index_select(0, arcs.own)
                first = torch.full_like(states, len(self.arc))
                first.scatter_reduce_(0, arcs.own, torch.where(best, arcs.number, len(self.arc)), "amin")
                back[t].index_copy_(0, states, first)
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
