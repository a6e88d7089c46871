"""Exact forward-backward and Viterbi on a table of scores.

Every side gives state posteriors or the best path. Paths may start and end anywhere, so the whole trellis is alive, and
the scores are mild enough for the peers' scaled arithmetic. Each peer has its quicker variant: hmmlearn's `scaling`,
and the better of pomegranate's dense and sparse models.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from asrfeat.kernels import Graph, forward_backward, viterbi
from benchmarks.race import Entry, Races, threaded

SIZES = {10: (64, 400), 100: (16, 200), 1000: (8, 50), 3000: (8, 20)}  # states: utterances, frames
CTC_SIZES = {5: (64, 400), 50: (16, 400), 500: (8, 1200), 1500: (2, 2400)}  # labels: utterances, frames
CTC_CLASSES = 40
Pair = tuple[Callable[[], Any], Callable[[], Any]]  # posteriors, and the best path


def transitions(states: int, dense: bool) -> Tensor:
    matrix = torch.rand(states, states, dtype=torch.float64) + 0.1
    matrix = matrix if dense else matrix.triu().tril(1)
    return matrix / matrix.sum(1, keepdim=True)


def graph_of(matrix: Tensor) -> Graph:
    """The matrix's states, between a null entry and a null exit that are joined to every one of them."""
    inner = matrix.nonzero()
    states = torch.arange(1, len(matrix) + 1)
    ends = [torch.stack(pair, 1) for pair in ((0 * states, states), (states, 0 * states + len(matrix) + 1))]
    weight = torch.cat([matrix[matrix > 0].log().float(), torch.zeros(2 * len(matrix))])
    return Graph.of([-1, *range(len(matrix)), -1], torch.cat([inner + 1, *ends]), weight)


def with_hmmlearn(matrix: Tensor, scores: Tensor) -> Pair:
    from hmmlearn.base import BaseHMM

    class Given(BaseHMM):
        def _compute_log_likelihood(self, table: np.ndarray) -> np.ndarray:
            return table

    model = Given(len(matrix), implementation="scaling")
    model.startprob_ = np.full(len(matrix), 1 / len(matrix))
    model.transmat_ = matrix.numpy()
    table = scores.flatten(0, 1).double().numpy()
    lengths = [scores.shape[1]] * len(scores)
    return lambda: model.predict_proba(table, lengths), lambda: model.predict(table, lengths)


def with_pomegranate(matrix: Tensor, scores: Tensor, sparse: bool) -> Pair:
    from pomegranate.distributions import Normal
    from pomegranate.hmm import DenseHMM, SparseHMM

    states = [Normal([0.0], [1.0], "diag") for _ in matrix]
    uniform = torch.full([len(matrix)], 1 / len(matrix))
    if sparse:
        edges = [[states[a], states[b], float(matrix[a, b])] for a, b in matrix.nonzero().tolist()]
        model = SparseHMM(states, edges, uniform, uniform)
    else:
        model = DenseHMM(states, matrix.float(), uniform, uniform, check_data=False)

    def posteriors() -> Tensor:
        return (model.forward(emissions=scores) + model.backward(emissions=scores)).softmax(2)

    return posteriors, lambda: model.viterbi(emissions=scores)


def close(ours: Any, theirs: Any) -> bool:
    return np.allclose(np.ravel(ours), np.ravel(theirs), atol=5e-3)  # float32 logs drift by that much


def same_path(ours: Any, theirs: Any) -> bool:
    return np.mean(np.ravel(ours) == np.ravel(theirs)) > 0.99  # in float32, a near tie may go the other way


def hmm_rows(races: Races, states: int, dense: bool) -> None:
    matrix = transitions(states, dense)
    scores = 0.3 * torch.randn(*SIZES[states], states)
    graph = graph_of(matrix)
    peers: list[tuple[Callable[..., list[Entry]], str, Pair]] = []
    if races.present("hmmlearn", "hmmlearn"):
        peers.append((lambda *entry: [Entry(*entry)], "hmmlearn", with_hmmlearn(matrix, scores)))
    if races.present("pomegranate", "pomegranate"):
        peers += [(threaded, "pomegranate", with_pomegranate(matrix, scores, sparse)) for sparse in {False, not dense}]
    ours = lambda: forward_backward(graph, scores).pdfs, lambda: viterbi(graph, scores).states - 1
    for i, (name, agree) in enumerate((("Forward-backward", close), ("Viterbi", same_path))):
        rivals = [entry for make, peer, pair in peers for entry in make(peer, pair[i])]
        work = f"{name}, {states:,} {'dense' if dense else 'left-to-right'}"
        races.run(work, threaded("ours", ours[i]), rivals, agree)


def ctc_row(races: Races, size: int) -> None:
    """The loss and its gradient. Ours includes building the graphs, as each batch of labels is new."""
    batch, frames = CTC_SIZES[size]
    logits = torch.randn(batch, frames, CTC_CLASSES)
    labels = torch.randint(1, CTC_CLASSES, (batch, size))

    def gradient(loss: Callable[[Tensor], Tensor]) -> Callable[[], Tensor]:
        return lambda: torch.autograd.grad(loss((x := logits.clone().requires_grad_()).log_softmax(2)), x)[0]

    def ours(logs: Tensor) -> Tensor:
        return -forward_backward(Graph.batch([Graph.ctc(row) for row in labels]), logs).log_likelihood.sum()

    def theirs(logs: Tensor) -> Tensor:
        return torch.nn.functional.ctc_loss(logs.transpose(0, 1), labels, [frames] * batch, [size] * batch, 0, "sum")

    contenders = threaded("ours", gradient(ours)), threaded("`ctc_loss`", gradient(theirs))
    races.run(f"CTC, {2 * size + 1:,} states", *contenders, lambda a, b: torch.allclose(a, b, atol=0.03))


def run(races: Races) -> None:
    torch.manual_seed(0)
    for dense in (False, True):
        for states in SIZES:
            hmm_rows(races, states, dense)
    for size in CTC_SIZES:
        ctc_row(races, size)
