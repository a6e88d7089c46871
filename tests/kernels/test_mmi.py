"""The kernel for a shared graph against the general reference, and the loss that is built on it."""

import math

import pytest
import torch

from asrfeat.errors import InputError
from asrfeat.kernels import Graph, LatticeFreeMmi, forward_backward, shared_graph, use
from asrfeat.kernels.shared_graph import SharedGraph
from asrfeat.kernels.trials import random_graph, word_loop
from scripts.counting.pretend_gpu import CUDA, PretendGpu
from scripts.counting.tally import Tally

CHAIN = Graph.of([-1, 0, 1, 2, -1], [(0, 1), (1, 1), (1, 2), (2, 2), (2, 3), (3, 3), (3, 4)])


def expected(graph, scores, lengths=None):
    with use("reference"):
        found = forward_backward(graph, scores, lengths)
    return found.log_likelihood, found.pdfs


@pytest.fixture
def redone(monkeypatch):
    """The number of utterances in each batch that went to the general kernel."""
    sizes, exact = [], shared_graph._exact
    monkeypatch.setattr(shared_graph, "_exact", lambda *given: sizes.append(len(given[1])) or exact(*given))
    return sizes


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("seed", range(6))
def test_numba_is_the_reference(seed, dtype, redone):
    torch.manual_seed(seed)
    graph = word_loop(4, 2, 5) if seed % 2 else random_graph(12, 40, 5)
    graph = LatticeFreeMmi(graph, chunks=seed == 5).denominator.graph if seed > 2 else graph
    scores, lengths = 2 * torch.randn(19, 30, 6, dtype=dtype), torch.randint(2, 31, (19,))
    scores[torch.arange(30) >= lengths[:, None]] = math.nan
    tolerance = 1e-4 if dtype == torch.float32 else 1e-10
    found = SharedGraph(graph).sums(scores, lengths)
    torch.testing.assert_close(found, expected(graph, scores, lengths), atol=tolerance, rtol=0)
    assert not redone


def test_triton_is_the_reference(interpreter, redone):
    torch.manual_seed(0)
    graph = LatticeFreeMmi(word_loop(130, 2, 3)).denominator.graph  # its hub has more arcs than a tile reads at once
    scores, lengths = torch.randn(2, 3, 3), torch.tensor([3, 2])
    with use("triton"):
        found = SharedGraph(graph).sums(scores, lengths)
    torch.testing.assert_close(found, expected(graph, scores, lengths), atol=1e-5, rtol=0)
    assert not redone


def test_confident_scores_do_not_underflow(every_backend):
    scores = torch.tensor([[[0.0, -120, -120]] * 4, [[0.0, -1, -1]] * 4, [[0.0, -math.inf, 0]] * 4])
    total, pdfs = SharedGraph(CHAIN).sums(scores)
    assert total.tolist() == pytest.approx([-240, expected(CHAIN, scores)[0][1].item(), -math.inf], abs=1e-4)
    assert pdfs[0].argmax(1).tolist() == [0, 0, 1, 2] and not pdfs[2].any()


def test_a_path_that_both_passes_would_lose_is_found():
    twins = Graph.of([-1, 0, 1, -1], [(0, 1), (1, 1), (1, 3), (0, 2), (2, 2), (2, 3)])
    scores = torch.tensor([[[0.0, -60]] * 3 + [[-60.0, 0]] * 7 + [[0.0, -60]] * 3])
    assert SharedGraph(twins).sums(scores)[0].item() == pytest.approx(-360)


def test_a_leak_keeps_confident_scores_on_the_quick_kernel(redone):
    torch.manual_seed(0)
    shared = LatticeFreeMmi(word_loop(6, 3, 4), chunks=True).denominator
    scores = 200 * torch.eye(4)[torch.randint(4, (5, 60))]
    torch.testing.assert_close(shared.sums(scores), expected(shared.graph, scores), atol=1e-3, rtol=0)
    assert not redone


def test_the_gradient_is_right(every_backend):
    torch.manual_seed(0)
    loss = LatticeFreeMmi(word_loop(2, 1, 3), chunks=True, l2=0.1)
    numerators, lengths = Graph.batch([Graph.ctc([1]), Graph.ctc([2])]), torch.tensor([2, 1])
    scores, second = torch.randn(2, 2, 2, 3, dtype=torch.float64)
    assert torch.autograd.gradcheck(lambda x: loss(x, numerators, lengths), scores.requires_grad_(), fast_mode=True)
    with_second = lambda x: loss(scores.detach(), numerators, lengths, second=x)  # noqa: E731
    assert torch.autograd.gradcheck(with_second, second.requires_grad_(), fast_mode=True)


def test_with_a_free_denominator_it_is_ctc():
    torch.manual_seed(0)
    free = Graph.of([-1, -1, 0, 1, 2, -1], [(0, 1), (1, 5), *((1, s) for s in (2, 3, 4)), *((s, 1) for s in (2, 3, 4))])
    scores, labels, lengths = torch.randn(2, 7, 3), torch.tensor([[1, 2], [2, 2]]), torch.tensor([7, 5])
    found = LatticeFreeMmi(free, leak=0, l2=0)(scores, Graph.batch(list(map(Graph.ctc, labels))), lengths)
    ctc = torch.nn.functional.ctc_loss(
        scores.log_softmax(2).transpose(0, 1), labels, lengths, torch.tensor([2, 2]), reduction="sum"
    )
    assert found.item() == pytest.approx(ctc.item() / 12, rel=1e-5)


def test_windows_hold_the_numerator_and_one_with_no_path_adds_nothing(every_backend):
    torch.manual_seed(0)
    loss, scores = LatticeFreeMmi(random_graph(3, 9, 3)), torch.randn(2, 4, 3, requires_grad=True)
    windows = torch.tensor([[0, 0], [0, 1], [1, 3], [3, 4], [0, 0]] + [[0, 2]] * 5)
    both = loss(scores, Graph.batch([CHAIN, CHAIN]), windows=windows, second=scores)
    assert both.item() == pytest.approx(loss(scores[:1], CHAIN, windows=windows[:5], second=scores[:1]).item())
    (gradient,) = torch.autograd.grad(both, scores)
    assert not gradient[1].any() and gradient[0].argmin(1).tolist() == [0, 1, 1, 2]
    nothing = loss(scores[1:], CHAIN, windows=windows[5:], second=scores[1:])
    assert nothing == 0 and not torch.autograd.grad(nothing, scores)[0].any()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda loss: loss(torch.zeros(2, 4, 3), CHAIN), "needs a numerator"),
        (lambda loss: loss(torch.zeros(1, 4, 2), CHAIN), "only 2 pdfs"),
        (lambda loss: loss(torch.full((1, 4, 3), math.nan), CHAIN), "NaN"),
        (lambda loss: loss(torch.zeros(1, 4, 3), CHAIN, windows=torch.zeros(2, 2)), "5 states"),
        (lambda _: LatticeFreeMmi(Graph.batch([CHAIN] * 2)), "one graph"),
    ],
)
def test_what_does_not_fit_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call(LatticeFreeMmi(CHAIN))


def loss_and_gradients(loss, outputs, *arguments):
    outputs = outputs.detach().requires_grad_()
    value = loss(outputs[0], *arguments, second=outputs[1])
    return value, torch.autograd.grad(value, outputs)[0], loss.no_path


@pytest.mark.parametrize(("dtype", "pdfs"), [(torch.float32, 1030), (torch.float64, 4)])
def test_the_fused_loss_is_the_plain_one(interpreter, monkeypatch, dtype, pdfs):
    """With padding that holds NaN, a masked pdf, windows, and an utterance that is too short for its graph."""
    torch.manual_seed(0)
    loss = LatticeFreeMmi(word_loop(2, 2, pdfs), chunks=True, l2=0.01)
    outputs, lengths = 3 * torch.randn(2, 3, 5, pdfs, dtype=dtype), torch.tensor([5, 2, 4])
    outputs[..., 3] = -math.inf
    outputs[:, torch.arange(5) >= lengths[:, None]] = math.nan
    windows = torch.tensor([[0, 0], [0, 2], [1, 4], [3, 5], [0, 0]] * 3)
    task = loss, outputs, Graph.batch([CHAIN.with_weight(-torch.rand(7))] * 3), lengths, windows
    with use("reference"):
        plain = loss_and_gradients(*task)
    monkeypatch.delattr("asrfeat.kernels.mmi_sums._plain_sums")
    with use("triton"):
        torch.testing.assert_close(loss_and_gradients(*task), plain)
    assert plain[2] == 1


@pytest.mark.parametrize("value", [math.nan, math.inf])
@pytest.mark.parametrize("where", ["scores", "`second`", "arc weights"])
def test_what_is_not_finite_is_named_on_every_back_end(every_backend, where, value):
    given = {"scores": torch.zeros(1, 3, 4), "`second`": torch.zeros(1, 3, 4), "arc weights": torch.zeros(7)}
    given[where].view(-1)[3] = value  # a pdf that no graph has, or the weight of a loop
    with pytest.raises(InputError, match=where):
        LatticeFreeMmi(CHAIN)(given["scores"], CHAIN.with_weight(given["arc weights"]), second=given["`second`"])


def test_the_loss_of_confident_scores_does_not_underflow(every_backend):
    scores = torch.tensor([[[0.0, -120, -120]] * 4])
    assert LatticeFreeMmi(CHAIN, leak=0, l2=0)(scores, CHAIN).item() == pytest.approx(0, abs=1e-4)


def test_the_numerators_weights_get_their_gradient(backend):
    torch.manual_seed(0)
    loss, scores = LatticeFreeMmi(word_loop(2, 1, 3)), torch.randn(2, 4, 3, dtype=torch.float64)
    numerators = Graph.batch([CHAIN, CHAIN])
    weight = torch.randn(14, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(lambda w: loss(scores, numerators.with_weight(w), torch.tensor([4, 2])), weight)


def test_on_a_gpu_the_loss_takes_few_launches_and_one_wait(interpreter, monkeypatch):
    """With its backward pass, and with numerators that are new and on the host, as in every step of training."""
    loss, tally = LatticeFreeMmi(word_loop(2, 1, 3), chunks=True), Tally()
    start = interpreter.GridExecutor.__call__

    def launch(*arguments, **options):
        tally.launches += 1
        with torch._C._DisableTorchDispatch():
            return start(*arguments, **options)

    def step(scores, second):
        numerators = Graph.batch([CHAIN, CHAIN])
        lengths, windows = torch.tensor([4, 3]), torch.tensor([[0, 4]] * 10)
        gpu.waits = tally.launches = 0
        with tally:
            torch.autograd.grad(loss(scores, numerators, lengths, windows, second), [scores, second])

    monkeypatch.setattr(interpreter.GridExecutor, "__call__", launch)
    with PretendGpu() as gpu:
        for _ in range(2):  # the first lays out the denominator
            step(*(torch.randn(2, 4, 3, device=CUDA).requires_grad_() for _ in range(2)))
    print(tally.launches)
    assert not gpu.faults and gpu.waits == 1 and 6 < tally.launches < 30
