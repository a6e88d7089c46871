import math

import numpy as np
import pytest
import torch
from torch.nn.functional import ctc_loss

from asrfeat.errors import InputError
from asrfeat.kernels import Graph, forward_backward, use, viterbi
from asrfeat.kernels.paths import best_paths, sum_paths
from asrfeat.kernels.values import Scores

PDFS = 3


def random_graph(seed, inner=4, density=0.45):
    rng = np.random.default_rng(seed)
    pdfs = [-1, *rng.integers(-1, PDFS, inner).tolist(), -1]
    rank = rng.permutation(len(pdfs))  # null states may be joined in any order that has no cycle
    pairs = [(a, b) for a in range(len(pdfs)) for b in range(len(pdfs))]
    arcs = [(a, b) for a, b in pairs if (max(pdfs[a], pdfs[b]) >= 0 or rank[a] < rank[b]) and rng.random() < density]
    return Graph.of(pdfs, arcs, rng.normal(size=len(arcs)).tolist())


def random_scores(seed, *shape):
    return torch.randn(*shape, PDFS, dtype=torch.float64, generator=torch.Generator().manual_seed(seed))


def every_path(graph, scores, state=0, t=0):
    """(score, arcs, emitting states) of each path."""
    s = graph.structure
    if state == len(s.pdf) - 1 and t == len(scores):
        yield 0.0, [], []
    for arc in np.flatnonzero(s.source == state):
        target = s.target[arc]
        emits = int(s.pdf[target] >= 0)
        if t + emits <= len(scores):
            step = graph.weight[arc].item() + (scores[t, s.pdf[target]].item() if emits else 0.0)
            for score, arcs, states in every_path(graph, scores, target, t + emits):
                yield step + score, [arc, *arcs], [target] * emits + states


def left_to_right(states):
    arcs = [(s, s + 1) for s in range(states + 1)] + [(s, s) for s in range(1, states + 1)]
    return Graph.of([-1, *range(states), -1], arcs)


def size(backend, usual, interpreted):
    return interpreted if backend == "triton" else usual


@pytest.mark.parametrize("seed", range(30))
def test_sum_and_maximum_equal_an_enumeration(every_backend, seed):
    graph, scores = random_graph(seed), random_scores(seed, 1, seed % 5)
    if seed % 3 == 0 and scores.numel():
        scores[0, -1, 0] = -math.inf
    paths = [path for path in every_path(graph, scores[0]) if path[0] > -math.inf]
    total = np.logaddexp.reduce([score for score, _, _ in paths]) if paths else -math.inf
    pdfs, arcs = torch.zeros_like(scores), torch.zeros_like(graph.weight)
    for score, used, states in paths:
        for arc in used:
            arcs[arc] += math.exp(score - total)
        for t, state in enumerate(states):
            pdfs[0, t, graph.structure.pdf[state]] += math.exp(score - total)

    result, best = forward_backward(graph, scores), viterbi(graph, scores)
    assert result.log_likelihood.item() == pytest.approx(total)
    torch.testing.assert_close(result.pdfs, pdfs)
    torch.testing.assert_close(result.arcs, arcs)
    top = max((score for score, _, _ in paths), default=-math.inf)
    assert best.score.item() == pytest.approx(top)
    winners = [states for score, _, states in paths if score > top - 1e-9] or [[-1] * scores.shape[1]]
    assert best.states[0].tolist() in winners


def test_an_utterance_is_the_same_alone_and_in_a_batch(every_backend):
    graphs = [random_graph(seed, inner=3 + seed) for seed in range(7)]
    scores = random_scores(0, 37, 7).transpose(0, 1)
    lengths = torch.tensor(size(every_backend, [5, 37, 1, 0, 20, 17, 33], [5, 2, 1, 0, 1, 2, 1]))
    scores[0, 5:] = math.nan  # padding is never read
    together, best = (run(Graph.batch(graphs), scores, lengths) for run in (forward_backward, viterbi))
    assert together.log_likelihood.isfinite().sum() >= 4
    for i, (graph, n) in enumerate(zip(graphs, lengths, strict=True)):
        alone = forward_backward(graph, scores[i : i + 1, :n])
        torch.testing.assert_close(together.log_likelihood[i], alone.log_likelihood[0])
        torch.testing.assert_close(together.pdfs[i, :n], alone.pdfs[0])
        assert not together.pdfs[i, n:].any()
        assert best.states[i].tolist() == viterbi(graph, scores[i : i + 1, :n]).states[0].tolist() + [-1] * (37 - n)


@pytest.mark.parametrize("gap", [120.0, 5000.0])
def test_distant_scores_do_not_underflow(every_backend, gap):
    scores = torch.tensor([0.0, -gap, -gap]).expand(1, 4, 3)
    result = forward_backward(left_to_right(3), scores)
    assert result.log_likelihood.item() == pytest.approx(-2 * gap)
    assert result.pdfs[0].argmax(1).tolist() == [0, 0, 1, 2]


def test_no_path_gives_minus_infinity_and_zeros(every_backend):
    result = forward_backward(left_to_right(3), torch.zeros(1, 2, 3), beam=5.0)
    assert result.log_likelihood.item() == -math.inf
    assert not result.pdfs.any() and not result.arcs.any()


def test_a_beam_that_loses_every_path_is_widened(every_backend):
    scores = Scores(torch.tensor([0.0, -100.0, -100.0]).expand(8, 3), np.array([4, 4]))
    scores = scores._replace(values=torch.cat([scores.values[:4], torch.zeros(4, 3)]))
    result = sum_paths(left_to_right(3), scores, np.zeros(2, int), beam=1.5)
    assert result.retried.tolist() == [True, False]
    assert result.log_likelihood[0].item() == pytest.approx(-200)
    assert [path.retried for path in best_paths(left_to_right(3), scores, np.zeros(2, int), 1.5)] == [True, False]


@pytest.mark.parametrize("beam", [2.0, math.inf])
def test_back_ends_prune_and_break_ties_alike(every_backend, beam):
    graph, scores = random_graph(1, inner=40, density=0.2), random_scores(1, 2, size(every_backend, 150, 4))
    tied = graph.with_weight(graph.weight.round()), scores.round()
    result, best = forward_backward(graph, scores, beam=beam), viterbi(*tied, beam=beam)
    with use("reference"):
        torch.testing.assert_close([*result], [*forward_backward(graph, scores, beam=beam)])
        torch.testing.assert_close(best, viterbi(*tied, beam=beam))
        lost = forward_backward(graph, scores).log_likelihood - result.log_likelihood
    assert ((lost > 0.1) == (beam < math.inf)).all()


def test_occupancies_are_the_gradient(every_backend):
    graph, scores = random_graph(2, size(every_backend, 4, 2), 0.8), random_scores(0, 2, 3).requires_grad_()

    def total(scores, weight):
        return forward_backward(graph.with_weight(weight), scores, torch.tensor([3, 2])).log_likelihood

    inputs = scores, graph.weight.clone().requires_grad_()
    assert total(*inputs).isfinite().all()
    assert torch.autograd.gradcheck(total, inputs, fast_mode=every_backend == "triton")


def test_the_ctc_graph_gives_ctc_loss(every_backend):
    targets, lengths = [[1, 1, 2], [2], [1, 2]], torch.tensor([6, 1, 3])
    logits = random_scores(3, 3, 6).requires_grad_()
    ours = -forward_backward(
        Graph.batch([Graph.ctc(t) for t in targets]), logits.log_softmax(2), lengths
    ).log_likelihood
    labels, counts = torch.tensor([label for t in targets for label in t]), torch.tensor([len(t) for t in targets])
    theirs = ctc_loss(logits.log_softmax(2).transpose(0, 1), labels, lengths, counts, reduction="none")
    torch.testing.assert_close(ours, theirs)
    torch.testing.assert_close(*(torch.autograd.grad(loss, logits, lengths.double()) for loss in (ours, theirs)))


def test_the_ctc_graph_of_no_labels_is_all_blanks():
    scores = random_scores(0, 1, 4)
    torch.testing.assert_close(forward_backward(Graph.ctc([], blank=2), scores).log_likelihood, scores[..., 2].sum(1))


def test_a_loop_of_2000_words(every_backend):
    """Many blocks of states, and one state with 2,000 arcs in and out. Words that share a pdf tie."""
    words = range(2, 2002)
    arcs = [(0, 1), (1, 2002), *((1, w) for w in words), *((w, 1) for w in words)]
    graph, scores = Graph.of([-1, -1, *(0 if w < 700 else 1 + w % 2 for w in words), -1], arcs), random_scores(0, 1, 2)
    scores[0, :, 0] = -9.0
    result, each = forward_backward(graph, scores), scores + torch.tensor([698, 651, 651]).double().log()
    torch.testing.assert_close(result.log_likelihood, each.logsumexp(2).sum(1))
    torch.testing.assert_close(result.pdfs, each.softmax(2))
    assert result.arcs.sum().item() == pytest.approx(6)
    assert viterbi(graph, scores).states.tolist() == (699 + scores.argmax(2)).tolist()


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
def test_half_precision_scores_are_summed_in_full(every_backend, dtype):
    scores = (100 * random_scores(0, 1, 4)).to(dtype)
    with torch.autocast("cpu", dtype):
        total = forward_backward(left_to_right(3), scores).log_likelihood
    with use("reference"):
        torch.testing.assert_close(
            total, forward_backward(left_to_right(3), scores.double()).log_likelihood, rtol=1e-12, atol=0
        )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Graph.of([-1, 0, -1], [(0, 3)]), "outside"),
        (lambda: Graph.of([0, -1], [(0, 1)]), "null states"),
        (lambda: Graph.of([-1, -1, -1], [(0, 1), (1, 2), (2, 1)]), "cycle"),
        (lambda: Graph.of([-1, -1], [(0, 1)], [0.0, 0.0]), "1 arcs"),
        (lambda: Graph.of([-1, -1], [(0, 1)], torch.tensor([0])), "floats"),
        (lambda: Graph.of([-1, -1], [(0, 1, 0.5)]), "pairs"),
        (lambda: Graph.of([-1, -1], [(0, 1), (0,)]), "pairs"),
        (lambda: Graph.of([-1, 0.5, -1], [(0, 1)]), "whole numbers"),
        (lambda: Graph.of([-1, 2**32, -1], [(0, 1)]), "whole numbers"),
        (lambda: Graph.ctc([1, 0]), "blank"),
        (lambda: Graph.batch([]), "at least one"),
        (lambda: Graph.batch([left_to_right(1), left_to_right(1).to("meta")]), "one device"),
        (lambda: viterbi(left_to_right(3).to("meta"), torch.zeros(1, 4, 3)), "one device"),
        (lambda: viterbi(Graph.of([-1, -1], [(0, 1)], [math.nan]), torch.zeros(1, 4, 3)), "weights hold NaN"),
        (lambda: viterbi(left_to_right(3), torch.zeros(1, 4, 2)), "only 2 pdfs"),
        (lambda: viterbi(left_to_right(3), torch.zeros(4, 3)), "batch, frames, pdfs"),
        (lambda: viterbi(left_to_right(3), torch.zeros(1, 4, 3), torch.tensor([5])), "lengths"),
        (lambda: viterbi(left_to_right(3), torch.full((1, 4, 3), math.nan)), "NaN"),
        (lambda: viterbi(left_to_right(3), torch.zeros(1, 4, 3), beam=0), "beam"),
        (lambda: use("nmba").__enter__(), "numba"),
    ],
)
def test_bad_arguments_are_refused(every_backend, call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_checkpoints_change_nothing(monkeypatch):
    graph, scores = random_graph(1, inner=40, density=0.2), random_scores(1, 2, 150)
    whole = *forward_backward(graph, scores, beam=3.0), *viterbi(graph, scores, beam=3.0)
    monkeypatch.setattr("asrfeat.kernels.cpu.paths.SLOTS", 1)  # leaves room for 16 frames
    torch.testing.assert_close((*forward_backward(graph, scores, beam=3.0), *viterbi(graph, scores, beam=3.0)), whole)


def test_parallel_arcs_and_long_chains(every_backend):
    arcs = [(s, s + 1) for s in range(20)] * 2 + [(s, s) for s in range(1, 20)] * 2
    graph = Graph.of([-1, *[0] * 19, -1], arcs)
    paths = math.comb(29, 18) * 2**31
    assert forward_backward(graph, torch.zeros(1, 30, 1)).log_likelihood.item() == pytest.approx(math.log(paths), 1e-12)
