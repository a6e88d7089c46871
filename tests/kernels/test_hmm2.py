import itertools

import pytest
import torch
from torch.distributions import Normal

from asrfeat.errors import InputError
from asrfeat.kernels import use
from asrfeat.kernels.hmm2 import FrequencyHmms, accumulate_frames, score_frames, segment_frames
from asrfeat.kernels.values import Mixtures, Posteriors

PDFS = 3
# Which states are looped, and how many subvectors there are.
TOPOLOGIES = [("11110", 12), ("1", 4), ("0", 1), ("000", 3), ("111", 3), ("011", 6), ("10010", 8), ("0110", 7)]


def problem(loops, subvectors, frames=37, width=3, centre=0.0):
    torch.manual_seed(subvectors)
    sizes = torch.randint(1, 7, (PDFS * len(loops),))
    count = int(sizes.sum())
    mixtures = Mixtures(sizes, torch.rand(count), centre + torch.randn(count, width), 0.2 + torch.rand(count, width))
    stay = (0.1 + 0.8 * torch.rand(PDFS, len(loops)).double()) * torch.tensor([int(loop) for loop in loops])
    return FrequencyHmms(mixtures, stay, subvectors), centre + 1.5 * torch.randn(frames, subvectors * width)


def every_path(hmms, features):
    """The paths [paths, subvectors], their scores [frames, pdfs, paths], and each mixture's Gaussians' scores."""
    (sizes, weights, means, variances, _), stay, subvectors = hmms
    x, states = features.double().unflatten(1, (subvectors, -1)), stay.shape[1]
    normal = Normal(means.double(), variances.double().sqrt())
    gaussians = (normal.log_prob(x[:, :, None]).sum(3) + weights.log()).split(sizes.tolist(), 2)
    cells = torch.stack([part.logsumexp(2) for part in gaussians], 2).unflatten(2, stay.shape).transpose(1, 2)
    cuts = itertools.combinations(range(1, subvectors), states - 1)
    paths = torch.tensor([[sum(s >= at for at in cut) for s in range(subvectors)] for cut in cuts])
    loops = torch.nn.functional.one_hot(paths).sum(1) - 1
    transitions = (torch.xlogy(loops, stay[:, None]) + (1 - stay[:, None]).log()).sum(2)
    return paths, cells[:, :, torch.arange(subvectors), paths].sum(3) + transitions, gaussians


@pytest.mark.parametrize(("loops", "subvectors"), TOPOLOGIES)
def test_scores_and_best_paths_equal_enumeration(backend, loops, subvectors):
    hmms, features = problem(loops, subvectors)
    paths, scores, _ = every_path(hmms, features)
    torch.testing.assert_close(score_frames(hmms, features), scores.logsumexp(2).float(), rtol=1e-5, atol=1e-4)
    torch.testing.assert_close(score_frames(hmms, features, True), scores.amax(2).float(), rtol=1e-5, atol=1e-4)
    pdf = torch.randint(PDFS, (len(features),))
    assert torch.equal(segment_frames(hmms, features, pdf), paths[scores[torch.arange(len(pdf)), pdf].argmax(1)])


@pytest.mark.parametrize(("loops", "subvectors"), TOPOLOGIES)
def test_reach_is_exactly_the_cells_on_some_path(loops, subvectors):
    hmms, features = problem(loops, subvectors, frames=1)
    paths, scores, _ = every_path(hmms, features)
    used = {(k, s) for path in paths[scores[0, 0].isfinite()].tolist() for s, k in enumerate(path)}
    first, last = hmms.reach()
    assert used == {(k, s) for k in range(len(loops)) for s in range(first[k], last[k] + 1)}


@pytest.mark.parametrize(("loops", "subvectors"), TOPOLOGIES)
def test_statistics_equal_enumeration(backend, loops, subvectors):
    hmms, features = problem(loops, subvectors)
    paths, scores, gaussians = every_path(hmms, features)
    posteriors = Posteriors(torch.randint(37, (90,)), torch.randint(PDFS - 1, (90,)), torch.rand(90).double())
    posteriors.weight[0] = 0.0
    table = torch.zeros(37, PDFS).double().index_put_(posteriors[:2], posteriors.weight, True)
    on_path = torch.nn.functional.one_hot(paths).double()
    cells = torch.einsum("tp,tpn,nsk->tspk", table, scores.softmax(2), on_path).flatten(2)
    share = torch.cat([cells[:, :, [m]] * part.softmax(2) for m, part in enumerate(gaussians)], 2).flatten(0, 1)
    x = features.double().view(-1, 3)
    expected = share.sum(0), share.T @ x, share.T @ x.square()
    torch.testing.assert_close(tuple(accumulate_frames(hmms, features, posteriors)), expected, rtol=1e-3, atol=1e-3)


def test_variances_survive_many_frames_far_from_zero():
    hmms, features = problem("110", 5, frames=3000, centre=300.0)
    posteriors = Posteriors(torch.arange(3000), torch.zeros(3000).long(), torch.ones(3000).double())

    def variances(name):
        with use(name):
            count, first, second = (part[:3] for part in accumulate_frames(hmms, features, posteriors))
        return second / count[:, None] - (first / count[:, None]).square()

    torch.testing.assert_close(variances("numba"), variances("reference"), rtol=1e-3, atol=0)


def test_frames_far_from_every_gaussian_stay_finite(backend):
    hmms, features = problem("11110", 12)
    features *= 30
    torch.testing.assert_close(score_frames(hmms, features), every_path(hmms, features)[1].logsumexp(2).float())
    posteriors = Posteriors(torch.arange(37), torch.zeros(37).long(), torch.ones(37).double())
    assert accumulate_frames(hmms, features, posteriors).count.sum() == pytest.approx(37 * 12, rel=1e-2)


def test_no_frames(backend):
    hmms, features = problem("110", 5, frames=0)
    nothing = torch.zeros(0).long()
    assert score_frames(hmms, features).shape == (0, PDFS)
    assert segment_frames(hmms, features, nothing).shape == (0, 5)
    assert accumulate_frames(hmms, features, Posteriors(nothing, nothing, nothing.double())).count.sum() == 0


def test_indices_and_shapes_are_checked():
    hmms, features = problem("110", 5, frames=2)
    with pytest.raises(InputError, match="5 subvectors of 3 values"):
        score_frames(hmms, features[:, 1:])
    with pytest.raises(InputError, match="a pdf outside"):
        segment_frames(hmms, features, torch.tensor([0, PDFS]))
    with pytest.raises(InputError, match="needs one pdf"):
        segment_frames(hmms, features, torch.tensor([0]))
    with pytest.raises(InputError, match="a frame outside"):
        accumulate_frames(hmms, features, Posteriors(torch.tensor([2]), torch.tensor([0]), torch.ones(1)))
