"""The CPU's kernels for chains and for complete graphs, against the reference."""

import math

import numpy as np
import pytest
import torch

from asrfeat.kernels import Graph, forward_backward, use, viterbi
from asrfeat.kernels.cpu import bands, dense
from asrfeat.kernels.values import Scores

PDFS, LENGTHS = 5, torch.tensor([9, 0, 1, 14, 2, 14, 6])


def graph_of(rng, states, inner, spread):
    ends = [arc for s in range(1, states + 1) for arc in ((0, s), (s, states + 1)) if rng.random() < 0.6]
    arcs = rng.permutation(inner + ends)
    weight = torch.from_numpy(spread * rng.integers(-2, 1, len(arcs)).astype(float))  # whole numbers make ties
    return Graph.of([-1, *rng.integers(0, PDFS, states), -1], arcs, weight)


def chains(rng):
    def one(n):
        inner = [(s, s + d) for s in range(1, n + 1) for d in range(3) if s + d <= n and rng.random() < 0.8]
        return graph_of(rng, n, inner, 1.0)

    return Graph.batch([one(int(rng.integers(1, 20))) for _ in LENGTHS])


def complete(rng, spread=1.0):
    n = int(rng.integers(6, 37))
    return graph_of(rng, n, [(a, b) for a in range(1, n + 1) for b in range(1, n + 1)], spread)


def outputs(graph, scores):
    scores, weight = scores.clone().requires_grad_(), graph.weight.clone().requires_grad_()
    summed = forward_backward(graph.with_weight(weight), scores, LENGTHS)
    summed.log_likelihood.backward(torch.linspace(-1, 2, len(LENGTHS)).double())
    return summed.log_likelihood, summed.pdfs, summed.arcs, scores.grad, weight.grad, *viterbi(graph, scores, LENGTHS)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize(("make", "kernel"), [(chains, bands), (complete, dense), (lambda r: complete(r, 70.0), dense)])
def test_they_equal_the_reference(make, kernel, dtype, seed):
    rng = np.random.default_rng(seed)
    graph = make(rng)
    scores = torch.from_numpy(rng.integers(-3, 1, (len(LENGTHS), 14, PDFS))).to(dtype) * (1, 40, 400)[seed % 3]
    scores[0, 3], scores[3, 5, :2] = -math.inf, -math.inf
    assert kernel.applies(graph, Scores(scores[0], np.array([14])), True)
    with use("reference"):
        expected = outputs(graph, scores)
    tolerance = 1e-5 if dtype == torch.float32 else 1e-9
    torch.testing.assert_close(outputs(graph, scores), expected, rtol=tolerance, atol=tolerance)


def test_a_complete_graph_with_a_very_weak_arc_keeps_the_path_through_it():
    arcs = [(0, 1), (1, 1), (1, 2), (2, 1), (2, 2), (2, 3)]
    graph = Graph.of([-1, 0, 1, -1], [*arcs, (1, 3)], [0.0, 0.0, -900.0, 0.0, 0.0, 0.0, -math.inf])
    assert forward_backward(graph, torch.zeros(1, 2, 2)).log_likelihood.item() == pytest.approx(-900)
