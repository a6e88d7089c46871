"""Sum and maximum over paths, on the chosen back end.

Time t is the moment after t frames. With w(i, j) the probability of an arc, and p_t(j) the likelihood in state j of the
frame that ends at time t, the forward probabilities are

    alpha_0(start) = 1
    alpha_t(j) = p_t(j) * sum_i alpha_{t-1}(i) * w(i, j)    for an emitting state
    alpha_t(n) =          sum_i alpha_t(i) * w(i, n)        for a null state, level by level

and the total is the final state's alpha at the last time. Viterbi takes the maximum in place of each sum. Graphs and
scores hold the logarithms of w and p, and a "forward score" is log alpha. A state's "occupancy" at a time is the share
of the total that passes through it. A "stage" is a set of states that do not depend on each other at one time: the
emitting states, or one level of the null states.

Utterance `i` of the scores runs on graph `which[i]`. At every frame but the last, states more than `beam` below the
best emitting state are dropped. If that loses every path, the utterance is run again with each of `wider_beams`.
"""

import math

import numpy as np
import torch
from jaxtyping import Int

from asrfeat.errors import InputError
from asrfeat.kernels.backend import implementation
from asrfeat.kernels.checks import check_devices
from asrfeat.kernels.graph import Graph
from asrfeat.kernels.values import Expectation, Path, Posteriors, Scores


def sum_paths(
    graph: Graph, scores: Scores, which: Int[np.ndarray, " batch"], beam: float = math.inf, floor: float = 0.0
) -> Expectation:
    """Forward-backward. Posteriors of at most `floor` are left out."""
    check_search(graph, scores, which, beam)
    return implementation("paths", scores.values.device).sum_paths(graph, scores, which, wider_beams(beam), floor)


def best_paths(graph: Graph, scores: Scores, which: Int[np.ndarray, " batch"], beam: float = math.inf) -> list[Path]:
    """Viterbi beam search. Every back end breaks ties in the same way."""
    check_search(graph, scores, which, beam)
    return implementation("paths", scores.values.device).best_paths(graph, scores, which, wider_beams(beam))


def wider_beams(beam: float) -> list[float]:
    """The beams to try in turn, until one leaves a path."""
    return [beam, 2 * beam, 4 * beam, math.inf] if beam < math.inf else [beam]


def as_expectation(graph: Graph, scores: Scores, paths: list[Path]) -> Expectation:
    """Best paths in the form of `sum_paths`, with every posterior 1, which turns Baum-Welch into Viterbi training."""
    device = scores.values.device
    has_path = np.array([path.score > -math.inf for path in paths], dtype=bool)
    arc = np.concatenate([path.arcs for path in paths])
    pdf = graph.structure.pdf[graph.structure.target[arc]]
    frame = torch.as_tensor(np.flatnonzero(np.repeat(has_path, scores.lengths)), device=device)
    return Expectation(
        torch.tensor([path.score for path in paths], dtype=torch.float64, device=device),
        Posteriors(frame, torch.as_tensor(pdf[pdf >= 0], device=device).long(), torch.ones_like(frame).double()),
        torch.as_tensor(arc, device=device),
        torch.ones(len(arc), dtype=torch.float64, device=device),
        np.array([path.retried for path in paths], dtype=bool),
    )


def check_search(graph: Graph, scores: Scores, which: Int[np.ndarray, " batch"], beam: float) -> None:
    """Check that the arguments of a search fit each other, since compiled kernels do not check their indices."""
    check_devices(scores=scores.values, arc_weights=graph.weight)
    if not beam > 0:
        raise InputError(f"the beam must be positive, not {beam}")
    if len(which) == 0 or len(which) != len(scores.lengths) or which.min() < 0 or which.max() >= len(graph):
        raise InputError(f"each of the {len(scores.lengths)} utterances needs one of the {len(graph)} graphs")
    if scores.lengths.min() < 0 or scores.lengths.sum() != len(scores.values):
        raise InputError(f"the lengths add up to {scores.lengths.sum()}, but there are {len(scores.values)} frames")
    if graph.structure.pdfs > scores.pdfs:
        raise InputError(f"the graph uses pdf {graph.structure.pdfs - 1}, but there are only {scores.pdfs} pdfs")
