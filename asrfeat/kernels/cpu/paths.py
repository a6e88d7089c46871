"""Forward-backward and beam search over a batch, with the utterances shared out among threads."""

import math

import numpy as np
import torch
from jaxtyping import Int

from asrfeat.kernels.cpu.scorers import as_array
from asrfeat.kernels.cpu.threads import spread
from asrfeat.kernels.cpu.tokens import NONE, Tokens, backtrace, backward, forward
from asrfeat.kernels.graph import Graph
from asrfeat.kernels.ragged import offsets
from asrfeat.kernels.values import BlockScorer, Expectation, Path, Posteriors, Scores

TABLE = BlockScorer(0, np.empty(0, np.float32), np.empty(0, np.int64), 0)
NO_POSTERIORS = np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0)


class Batch:
    """A batch as the arrays that the token loops take."""

    def __init__(self, graph: Graph, scores: Scores, which: Int[np.ndarray, " batch"]) -> None:
        self.structure, self.which = graph.structure, which
        self.weight = as_array(graph.weight, torch.float64)[self.structure.order]
        exact = scores.scorer is None and scores.values.dtype == torch.float64
        self.values = as_array(scores.values, torch.float64 if exact else torch.float32)
        self.scorer, self.first_frame = scores.scorer or TABLE, offsets(scores.lengths).tolist()
        self.costs = (scores.lengths + 1).tolist()

    def graph(self, utterance: int) -> tuple[np.ndarray, ...]:
        """pdf, level, first_arc, target and weight."""
        structure, index = self.structure, self.which[utterance]
        low, high = structure.first_state[index : index + 2].tolist()
        first_arc = structure.first_arc[2 * low : 2 * high + 1]
        return structure.pdf[low:high], structure.level[low:high], first_arc, structure.local_target, self.weight

    def search(self, utterance: int, summing: bool, beams: list[float]) -> tuple[Tokens, bool]:
        """The tokens from the first beam that leaves a path, and whether that was a wider one."""
        values = self.values[self.first_frame[utterance] : self.first_frame[utterance + 1]]
        for beam in beams:
            tokens = forward(summing, *self.graph(utterance), values, *self.scorer, float(beam))
            if tokens.final != NONE or not tokens.pruned:
                break
        return tokens, tokens.final != NONE and beam > beams[0]


def sum_paths(
    graph: Graph, scores: Scores, which: Int[np.ndarray, " batch"], beams: list[float], floor: float
) -> Expectation:
    batch, bounds = Batch(graph, scores, which), offsets(graph.structure.arc_spans(which)[1])
    counts = np.zeros(bounds[-1])

    def work(utterance: int) -> tuple[float, bool, tuple[np.ndarray, ...]]:
        tokens, retried = batch.search(utterance, True, beams)
        if tokens.final == NONE:
            return -math.inf, False, NO_POSTERIORS
        pdf, _, *arcs = batch.graph(utterance)
        kept = tokens.final, tokens.first, tokens.state, tokens.score, tokens.arriving
        own = counts[bounds[utterance] : bounds[utterance + 1]]
        return tokens.total, retried, backward(*kept, pdf, *arcs, float(floor), batch.first_frame[utterance], own)

    totals, retried, entries = zip(*spread(work, batch.costs), strict=True)
    return Expectation(
        torch.tensor(totals, dtype=torch.float64),
        Posteriors(*(torch.from_numpy(np.concatenate(column)) for column in zip(*entries, strict=True))),
        torch.from_numpy(graph.structure.arcs_of(which)),
        torch.from_numpy(counts),
        np.array(retried),
    )


def best_paths(graph: Graph, scores: Scores, which: Int[np.ndarray, " batch"], beams: list[float]) -> list[Path]:
    batch = Batch(graph, scores, which)

    def work(utterance: int) -> Path:
        tokens, retried = batch.search(utterance, False, beams)
        if tokens.final == NONE:
            return Path(-math.inf, np.empty(0, np.int64))
        return Path(tokens.total, graph.structure.order[backtrace(tokens.final, tokens.arc, tokens.previous)], retried)

    return spread(work, batch.costs)
