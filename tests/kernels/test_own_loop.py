"""The layers in a user's own training loop."""

import numpy as np
import pytest
import torch

from asrfeat.emissions.gmm import Gmm
from asrfeat.errors import InputError
from asrfeat.kernels import Graph, LatticeFreeMmi, forward_backward, viterbi

PDFS = 12
LOOPS = [arc for state in range(2, PDFS + 2) for arc in ((1, state), (state, state), (state, 1))]
DENOMINATOR = Graph.of([Graph.NULL, Graph.NULL, *range(PDFS), Graph.NULL], [(0, 1), (1, PDFS + 2), *LOOPS])
LABELS = [[1, 2, 3], [4, 4], [5, 6, 7, 8]]
LENGTHS = torch.tensor([20, 11, 17])


def numerators(labels=LABELS):
    return Graph.batch([Graph.ctc(row, blank=PDFS - 1) for row in labels])


def random(*shape, seed=0):
    return torch.randn(*shape or (3, 20, PDFS), generator=torch.Generator().manual_seed(seed))


def summed(scores):
    found = forward_backward(numerators(), scores.log_softmax(2), LENGTHS)
    return -found.log_likelihood.sum() + found.arcs.sum() + viterbi(numerators(), scores, LENGTHS).score.sum()


MMI = LatticeFreeMmi(DENOMINATOR)
GMM = Gmm.flat(PDFS, random(50, PDFS))
LOSSES = {
    "forward_backward": summed,
    "beam": lambda scores: forward_backward(DENOMINATOR, scores, beam=5.0).log_likelihood.sum(),
    "mmi": lambda scores: MMI(scores, numerators(), LENGTHS, second=2 * scores),
    "gmm": lambda scores: summed(scores + GMM(scores.detach().flatten(0, 1)).view_as(scores)),
}


@pytest.mark.parametrize("loss", LOSSES)
def test_a_compiled_step_gives_the_plain_ones_loss_and_gradient(loss):
    def step(weight, features):
        value = LOSSES[loss](features @ weight)
        value.backward()
        return value.detach()

    torch.compiler.reset()
    compiled = torch.compile(step, backend="aot_eager")
    for seed in range(2):
        weights = [random(5, PDFS, seed=seed).requires_grad_() for _ in range(2)]
        features = random(3, 20, 5, seed=seed)
        torch.testing.assert_close(compiled(weights[0], features), step(weights[1], features))
        torch.testing.assert_close(weights[0].grad, weights[1].grad)


def ctc_and_alignment(scores, graphs, lengths):
    summed = forward_backward(graphs, scores.log_softmax(2), lengths)
    best = viterbi(graphs, scores, lengths, beam=20.0)
    constants = summed.arcs.sum() + summed.pdfs[:, 0, 0].sum() + best.score.sum() + best.states.sum()
    return constants - summed.log_likelihood.square().sum()


def mmi(scores, graphs, lengths):
    return MMI(scores, graphs, lengths, second=2 * scores)


@pytest.mark.parametrize("learns_weights", [False, True])
@pytest.mark.parametrize("loss", [ctc_and_alignment, mmi])
def test_the_layers_do_not_break_a_compiled_graph_and_new_graphs_compile_nothing(loss, learns_weights):
    def step(matrix, weight, graphs, lengths):
        return loss(features @ matrix, graphs.with_weight(weight).to(matrix.device), lengths)

    torch.compiler.reset()
    compiled, features = torch.compile(step, backend="aot_eager", fullgraph=True), random(3, 20, 5)
    for number, longest in enumerate([[5, 6], [5, 6, 7], [1, 2, 3, 4, 5]]):
        graphs, lengths = numerators([[1], [4, 4], longest]), LENGTHS - number
        learnt = [random(5, PDFS).requires_grad_(), random(len(graphs.weight)).requires_grad_(learns_weights)]
        with torch.compiler.set_stance("fail_on_recompile" if number == 2 else "default"):  # the second frees the sizes
            values = [run(*learnt, graphs, lengths) for run in (compiled, step)]
        del graphs
        torch.testing.assert_close(*values)
        torch.testing.assert_close(*(torch.autograd.grad(value, learnt[: 1 + learns_weights]) for value in values))


def test_a_compiled_loss_counts_the_utterances_with_no_path():
    loss = LatticeFreeMmi(DENOMINATOR)
    torch.compile(loss, backend="aot_eager", fullgraph=True)(random(), numerators(), torch.tensor([2, 11, 3]))
    assert loss.no_path == 2


@pytest.mark.parametrize("loss", ["forward_backward", "mmi"])
def test_a_second_derivative_raises(loss):
    scores = random().requires_grad_()
    (gradient,) = torch.autograd.grad(LOSSES[loss](scores), scores, create_graph=True)
    torch.testing.assert_close(gradient, torch.autograd.grad(LOSSES[loss](scores), scores)[0])
    with pytest.raises(RuntimeError, match="second derivative"):
        torch.autograd.grad(gradient.square().sum(), scores)


def test_a_second_derivative_in_the_arc_weights_raises():
    weight = DENOMINATOR.weight.clone().requires_grad_()
    total = forward_backward(DENOMINATOR.with_weight(weight.log_softmax(0)), random()).log_likelihood.sum()
    with pytest.raises(RuntimeError, match="second derivative"):
        torch.autograd.grad(torch.autograd.grad(total, weight, create_graph=True)[0].square().sum(), weight)


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
def test_half_precision_gives_float32s_loss(dtype):
    half = (20 * random()).to(dtype).requires_grad_()
    full = half.detach().float().requires_grad_()
    with torch.autocast("cpu", dtype):
        loss = MMI(half, numerators(), second=half)
    expected = MMI(full, numerators(), second=full)
    (loss + expected).backward()
    torch.testing.assert_close(loss, expected)
    torch.testing.assert_close(half.grad.float(), full.grad, atol=1e-3, rtol=0.02)


def test_a_mask_of_minus_infinity_acts_as_a_very_low_score():
    def loss_and_gradients(fill):
        scores, second = (random(seed=seed).index_fill(2, torch.tensor(0), fill).requires_grad_() for seed in (0, 1))
        loss = LatticeFreeMmi(DENOMINATOR, l2=0)(scores, numerators(), LENGTHS, second=second)
        return loss, torch.autograd.grad(loss, [scores, second])

    torch.testing.assert_close(loss_and_gradients(-torch.inf), loss_and_gradients(-1e4))


@pytest.mark.parametrize(("value", "pdf"), [(torch.nan, 0), (torch.nan, 4), (torch.inf, 0), (-torch.inf, 4)])
def test_a_second_output_that_has_diverged_is_refused_unless_it_is_padding(value, pdf):
    second = random()
    second[1, 15, pdf] = value
    assert MMI(random(), numerators(), LENGTHS, second=second) == MMI(random(), numerators(), LENGTHS, second=random())
    second[1, 5, pdf] = value
    with pytest.raises(InputError, match="`second`"):
        MMI(random(), numerators(), LENGTHS, second=second)


def test_the_utterances_with_no_path_are_counted():
    loss = LatticeFreeMmi(DENOMINATOR)
    loss(random(), numerators(), torch.tensor([2, 11, 3]))
    assert loss.no_path == 2
    loss(random(), numerators())
    assert loss.no_path == 0


def test_numpy_scores_give_the_tensors_results():
    scores = random()
    array = np.flip(scores.flip(1).numpy(), 1)
    array.flags.writeable = False
    for layer in (forward_backward, viterbi):
        torch.testing.assert_close(
            tuple(layer(numerators(), array, LENGTHS.numpy())), tuple(layer(numerators(), scores, LENGTHS))
        )
    assert MMI(array, numerators(), second=array) == MMI(scores, numerators(), second=scores)
    with pytest.raises(InputError, match="scores must be a tensor"):
        viterbi(numerators(), scores.tolist())
