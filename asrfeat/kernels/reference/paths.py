"""Forward-backward and Viterbi, with all the states of a batch in one vector and a loop over frames.

These are the recurrences of `kernels.paths`, in logarithms: `alpha` and `beta` are forward and backward scores.
"""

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
    """The arcs into the states of a stage, or those out of them.

    Attributes:
        number: [arcs], the position in `Trellis.arc`.
        member: [arcs], the end that is in the stage, as a position in `Stage.states`.
        other: [arcs], the state at the other end.
        weight: [arcs], in float64.
    """

    number: Int[Tensor, " arcs"]
    member: Int[Tensor, " arcs"]
    other: Int[Tensor, " arcs"]
    weight: Float[Tensor, " arcs"]

    def carry(self, scores: Float[Tensor, " states"]) -> Float[Tensor, " arcs"]:
        """The score of each arc's other end, plus its weight."""
        return scores.index_select(0, self.other) + self.weight


class Stage(NamedTuple):
    """States that do not depend on each other within a frame: the emitting ones, or one level of null states.

    Attributes:
        states: [members], numbered through the trellis.
        utterance: [members], the utterance of each.
        inward: the arcs into them.
        outward: the arcs out of them. An emitting target belongs to the next frame, so the number of states is added
            to it: it indexes the second half of the backward pass's two frames of scores.
    """

    states: Int[Tensor, " members"]
    utterance: Int[Tensor, " members"]
    inward: Arcs
    outward: Arcs


class Trellis:
    """Some utterances, each with its own copy of its graph. Time `t` is the moment after `t` frames.

    Args:
        graph: the graphs of the whole batch.
        scores: the table of the whole batch.
        which: [batch], the graph of each utterance.
        rows: the utterances that this trellis takes.
    """

    def __init__(self, graph: Graph, scores: Scores, which: Int[np.ndarray, " batch"], rows: slice) -> None:
        structure = graph.structure
        chosen = which[rows]
        sizes = np.diff(structure.first_state)[chosen]
        states = ranges(structure.first_state[chosen], sizes)
        first = offsets(sizes)
        shift = np.repeat(first[:-1] - structure.first_state[chosen], structure.arc_spans(chosen)[1])
        self.arc = structure.arcs_of(chosen)
        self.source = structure.source[self.arc] + shift
        target = structure.target[self.arc] + shift
        self.table = scores.values.detach()
        self.lengths = scores.lengths[rows]

        def to_device(array: np.ndarray) -> Tensor:
            return torch.as_tensor(array, dtype=torch.int64, device=self.table.device)

        self.utterance = to_device(np.repeat(np.arange(len(sizes)), sizes))
        self.pdf = to_device(structure.pdf[states])
        self.start = to_device(first[:-1])
        self.final = to_device(first[1:] - 1)
        self.end = to_device(self.lengths)
        self.first_frame = to_device(offsets(scores.lengths)[:-1][rows])
        self.states = len(states)
        self.frames = int(self.lengths.max())

        weight = graph.weight.detach().to(self.table.device, torch.float64)
        depth = np.where(structure.pdf[states] >= 0, 0, structure.level[states] + 1)

        def arcs(in_stage: np.ndarray, end: np.ndarray, other_end: np.ndarray) -> Arcs:
            number = np.flatnonzero(in_stage[end])
            member = in_stage.cumsum()[end[number]] - 1
            arc_weight = weight[to_device(self.arc[number])]
            return Arcs(to_device(number), to_device(member), to_device(other_end[number]), arc_weight)

        def stage(in_stage: np.ndarray) -> Stage:
            members = to_device(np.flatnonzero(in_stage))
            inward = arcs(in_stage, target, self.source)
            outward = arcs(in_stage, self.source, target + self.states * (depth[target] == 0))
            return Stage(members, self.utterance[members], inward, outward)

        self.emitting, *self.null_levels = (stage(depth == level) for level in range(depth.max() + 1))
        self.emitting_pdf = self.pdf[self.emitting.states]

    def stages_at(self, t: int) -> list[Stage]:
        """In the order of the forward pass. At time 0, only null states can be reached."""
        return [self.emitting, *self.null_levels] if t > 0 else self.null_levels

    def emission(self, t: int) -> Float[Tensor, " members"]:
        """The score of each emitting state for the frame that ends at time `t`."""
        has_frame = self.end >= t
        utterance = self.emitting.utterance
        row = torch.where(has_frame, self.first_frame + t - 1, 0).index_select(0, utterance)
        return torch.where(has_frame.index_select(0, utterance), self.table[row, self.emitting_pdf].double(), -math.inf)

    def forward(self, reduce: Reduce, beam: Float[Tensor, " batch"]) -> Float[Tensor, "time states"]:
        alpha = beam.new_full((self.frames + 1, self.states), -math.inf)
        alpha[0].index_fill_(0, self.start, 0.0)
        threshold = torch.full_like(beam, -math.inf)
        for t in range(self.frames + 1):
            for stage in self.stages_at(t):
                states, utterance, arcs, _ = stage
                source_time = t - 1 if stage is self.emitting else t
                now = reduce(arcs.carry(alpha[source_time]), arcs.member, len(states))
                if stage is self.emitting:
                    now += self.emission(t)
                    threshold = torch.where(self.end > t, max_by(now, utterance, len(beam)) - beam, -math.inf)
                elif t == 0:
                    now = now.maximum(alpha[0, states])  # nothing else can have reached the start
                in_beam = now >= threshold.index_select(0, utterance)
                alpha[t].index_copy_(0, states, torch.where(in_beam, now, -math.inf))
        return alpha

    def search(self, reduce: Reduce, beams: list[float]) -> tuple[Tensor, Float[Tensor, " batch"], np.ndarray]:
        """The forward scores and totals at the first beam that leaves each utterance a path, and which were retried."""
        beam = torch.zeros_like(self.end, dtype=torch.float64)
        lost = torch.ones_like(self.end, dtype=torch.bool)
        for next_beam in beams:
            beam = torch.where(lost, next_beam, beam)
            alpha = self.forward(reduce, beam)
            total = alpha[self.end, self.final]
            lost = total == -math.inf
            if not lost.any():
                break
        return alpha, total, ((beam > beams[0]) & ~lost).cpu().numpy()

    def backward(self, alpha: Float[Tensor, "time states"], total: Float[Tensor, " batch"]) -> Float[Tensor, " arcs"]:
        """Expected arc counts. `alpha` is overwritten with the occupancy of each state."""
        counts = alpha.new_zeros(len(self.arc))
        two_frames = alpha.new_full((2 * self.states,), -math.inf)
        beta, ahead = two_frames.split(self.states)  # the second is beta of the next frame, with its emission
        for t in reversed(range(self.frames + 1)):
            beta.fill_(-math.inf)
            beta[self.final] = torch.where((self.end == t) & (total > -math.inf), -total, -math.inf)
            for states, _, _, arcs in (*reversed(self.null_levels), self.emitting):
                stage_alpha = alpha[t].index_select(0, states)
                onward = arcs.carry(two_frames)
                counts.index_add_(0, arcs.number, flushed_exp(stage_alpha.index_select(0, arcs.member) + onward))
                now = log_sum_by(onward, arcs.member, len(states)).maximum(beta.index_select(0, states))
                now = torch.where(stage_alpha > -math.inf, now, -math.inf)
                beta.index_copy_(0, states, now)
            if t > 0:
                ahead.index_copy_(0, self.emitting.states, now + self.emission(t))
            alpha[t] = flushed_exp(alpha[t] + beta)
        return counts

    def best_arcs(self, alpha: Float[Tensor, "time states"]) -> Int[Tensor, "time states"]:
        """The back-pointers: the best arc into each state at each time. A tie goes to the first."""
        back_pointers = torch.zeros_like(alpha, dtype=torch.int64)
        for t in range(self.frames + 1):
            for stage in self.stages_at(t):
                states, _, arcs, _ = stage
                source_time = t - 1 if stage is self.emitting else t
                arriving = arcs.carry(alpha[source_time])
                best = arriving == max_by(arriving, arcs.member, len(states)).index_select(0, arcs.member)
                first = torch.full_like(states, len(self.arc))
                first.scatter_reduce_(0, arcs.member, torch.where(best, arcs.number, len(self.arc)), "amin")
                back_pointers[t].index_copy_(0, states, first)
        return back_pointers


def _trellises(graph: Graph, scores: Scores, which: Int[np.ndarray, " batch"]) -> Iterator[Trellis]:
    costs = np.diff(graph.structure.first_state)[which] * (scores.lengths + 1)
    return (Trellis(graph, scores, which, rows) for rows in batches(costs.tolist(), CELLS))


def sum_paths(
    graph: Graph, scores: Scores, which: Int[np.ndarray, " batch"], beams: list[float], floor: float
) -> Expectation:
    parts = []
    retries = []
    for trellis in _trellises(graph, scores, which):
        alpha, total, retried = trellis.search(log_sum_by, beams)
        counts = trellis.backward(alpha, total)
        frame, state = ((alpha[1:] > floor) & (trellis.pdf >= 0)).nonzero(as_tuple=True)
        row = trellis.first_frame[trellis.utterance[state]] + frame
        arc = torch.as_tensor(trellis.arc, device=total.device)
        parts.append((total, row, trellis.pdf[state], alpha[frame + 1, state], arc, counts))
        retries.append(retried)
    total, row, pdf, weight, arc, counts = (torch.cat(column) for column in zip(*parts, strict=True))
    return Expectation(total, Posteriors(row, pdf, weight), arc, counts, np.concatenate(retries))


def best_paths(graph: Graph, scores: Scores, which: Int[np.ndarray, " batch"], beams: list[float]) -> list[Path]:
    paths = []
    for trellis in _trellises(graph, scores, which):
        alpha, total, retried = trellis.search(max_by, beams)
        back_pointers = trellis.best_arcs(alpha).cpu().numpy()
        pdf = trellis.pdf.cpu().numpy()
        ends = zip(
            total.tolist(), trellis.start.tolist(), trellis.final.tolist(), trellis.lengths, retried, strict=True
        )
        for score, start, state, t, was_retried in ends:
            taken = []
            while score > -math.inf and (t > 0 or state != start):
                taken.append(back_pointers[t, state])
                t -= pdf[state] >= 0
                state = trellis.source[taken[-1]]
            paths.append(Path(score, trellis.arc[np.array(taken[::-1], dtype=np.int64)], bool(was_retried)))
    return paths
