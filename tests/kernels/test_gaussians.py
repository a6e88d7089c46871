import numpy as np
import pytest
import torch
from numba import njit
from torch.distributions import Normal

from asrfeat.errors import InputError
from asrfeat.kernels import Graph
from asrfeat.kernels.cpu import simd
from asrfeat.kernels.cpu.gaussians import mixture_scorer
from asrfeat.kernels.gaussians import accumulate_mixtures, score_mixtures
from asrfeat.kernels.paths import sum_paths
from asrfeat.kernels.values import Mixtures, Posteriors, Scores

SIZES = [1, 4, 7, 2, 9]


def problem(frames=45, dim=5, centre=0.0):
    torch.manual_seed(dim)
    count = sum(SIZES)
    weights = torch.rand(count)
    weights[2] = 0.0
    mixtures = Mixtures(torch.tensor(SIZES), weights, centre + torch.randn(count, dim), 0.1 + torch.rand(count, dim))
    features = centre + 2 * torch.randn(frames, dim)
    normal = Normal(mixtures.means.double(), mixtures.variances.double().sqrt())
    return mixtures, features, (normal.log_prob(features[:, None].double()).sum(2) + weights.log()).split(SIZES, 1)


@pytest.mark.parametrize(("frames", "dim", "centre"), [(45, 5, 0.0), (1, 1, 0.0), (1100, 39, 0.0), (16, 3, 300.0)])
def test_scores_are_log_mixture_densities(every_backend, frames, dim, centre):
    mixtures, features, densities = problem(min(frames, 70) if every_backend == "triton" else frames, dim, centre)
    expected = torch.stack([part.logsumexp(1) for part in densities], 1).float()
    torch.testing.assert_close(score_mixtures(mixtures, features), expected, rtol=1e-4, atol=1e-4)


def test_statistics_are_weighted_sums(every_backend):
    mixtures, features, densities = problem()
    posteriors = Posteriors(torch.randint(45, (1200,)), torch.randint(4, (1200,)), torch.rand(1200).double())
    table = torch.zeros(45, 5).double().index_put_(posteriors[:2], posteriors.weight, True)
    share = torch.cat([table[:, [pdf]] * part.softmax(1) for pdf, part in enumerate(densities)], 1)
    expected = share.sum(0), share.T @ features.double(), share.T @ features.double().square()
    torch.testing.assert_close(
        tuple(accumulate_mixtures(mixtures, features, posteriors)), expected, rtol=1e-4, atol=1e-4
    )


def test_strides_and_empty_input(every_backend):
    mixtures, features, _ = problem(6)
    strided = Mixtures(*(torch.stack([part, part], -1)[..., 0] for part in mixtures[:4])), features.T.contiguous().T
    posteriors = Posteriors(torch.arange(6)[::2], torch.arange(6)[::2], torch.ones(6).double()[::2])
    assert torch.equal(score_mixtures(*strided), score_mixtures(mixtures, features))
    sums = accumulate_mixtures(*strided, posteriors)
    torch.testing.assert_close(sums.first.sum(0).float(), features[::2].sum(0))
    assert score_mixtures(mixtures, features[:0]).shape == (0, len(SIZES))
    assert not accumulate_mixtures(mixtures, features, Posteriors(*(column[:0] for column in posteriors))).count.any()


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
def test_reduced_precision_changes_no_score(every_backend, dtype):
    mixtures, features, _ = problem(3)
    expected = score_mixtures(mixtures, features.to(dtype).float())
    torch.set_float32_matmul_precision("medium")
    try:
        with torch.autocast("cpu", dtype):
            torch.testing.assert_close(score_mixtures(mixtures, features.to(dtype)), expected, rtol=0, atol=0)
    finally:
        torch.set_float32_matmul_precision("highest")


def test_scores_are_differentiable(every_backend):
    mixtures, features, _ = problem(2, 2)

    def scores(features, weights, means, variances):
        return score_mixtures(Mixtures(mixtures.sizes, weights + 0.1, means, variances), features)

    inputs = [tensor.double().requires_grad_() for tensor in (features, *mixtures[1:4])]
    assert torch.autograd.gradcheck(scores, inputs, fast_mode=True)


def test_bad_arguments_are_refused(every_backend):
    mixtures, features, _ = problem(3)
    index = torch.arange(3)
    for message, call in {
        "frames, 5": lambda: score_mixtures(mixtures, features[:, :4]),
        "one device": lambda: score_mixtures(mixtures, features.to("meta")),
        "as many variances": lambda: score_mixtures(mixtures._replace(variances=mixtures.variances[1:]), features),
        "does not exist": lambda: accumulate_mixtures(mixtures, features, Posteriors(index + 1, index, index / 3)),
        "for each entry": lambda: accumulate_mixtures(mixtures, features, Posteriors(index, index[1:], index / 3)),
    }.items():
        with pytest.raises(InputError, match=message):
            call()


def test_scoring_on_demand_equals_the_table():
    mixtures, features, _ = problem(70)
    graph = Graph.of([-1, *range(5), -1], [(s, s + step) for s in range(6) for step in (0, 1) if s or step])
    lengths, which = np.array([33, 16, 21]), np.zeros(3, int)
    sparse = sum_paths(graph, Scores(features, lengths, mixture_scorer(mixtures)), which, beam=30.0)
    dense = sum_paths(graph, Scores(score_mixtures(mixtures, features), lengths), which, beam=30.0)
    torch.testing.assert_close(sparse[:4], dense[:4], rtol=0, atol=0)


def test_vector_exp_and_log():
    @njit
    def apply(x, exps, logs):
        for at in range(0, len(x), simd.LANES):
            simd.store(exps, at, simd.exp(simd.load(x, at)))
            simd.store(logs, at, simd.log(simd.load(exps, at)))

    x = np.linspace(-80, 80, 4096, dtype=np.float32)
    exps, logs = np.empty_like(x), np.empty_like(x)
    apply(x, exps, logs)
    np.testing.assert_allclose(exps, np.exp(x.astype(float)), rtol=1e-5)
    np.testing.assert_allclose(logs, np.log(exps.astype(float)), rtol=3e-7, atol=3e-7)
