import numpy as np
import pytest
import torch
from torch.distributions import Normal

from asrfeat.errors import InputError
from asrfeat.kernels.codebooks import Codebook, SharedMixtures, accumulate_shared, quantise, score_shared, score_tables
from asrfeat.kernels.values import Posteriors

PDFS, STREAMS, WIDTH, FRAMES = 7, 2, 3, 41


def case(size, top=None):
    torch.manual_seed(size)
    shape = (3, STREAMS, size, WIDTH)
    weights = (3 * torch.randn(PDFS, STREAMS, size)).softmax(2).clamp(min=1e-7)
    mixtures = SharedMixtures(weights, torch.arange(PDFS) % 3, 2 * torch.randn(shape), 0.2 + torch.rand(shape), top)
    return mixtures, 2 * torch.randn(FRAMES, STREAMS * WIDTH)


def joint(mixtures, features):
    """log weight + log density [frames, pdfs, streams, codewords], straight from the definition."""
    x = features.double().view(-1, 1, STREAMS, 1, WIDTH)
    logs = Normal(mixtures.means[mixtures.groups], mixtures.variances[mixtures.groups].sqrt()).log_prob(x).sum(-1)
    if mixtures.top:
        logs[logs.argsort(descending=True).argsort() >= mixtures.top] = -np.inf
    return logs + mixtures.weights.log()


@pytest.mark.parametrize("size", [1, 5, 37])
def test_tables_are_read_at_the_nearest_codeword(backend, size):
    mixtures, features = case(size)
    codebook = Codebook(mixtures.means[0], mixtures.variances[0, :, 0])
    differences = features.view(-1, STREAMS, 1, WIDTH) - codebook.centres
    nearest = (differences.square() / codebook.variances[:, None]).sum(3).argmin(2)
    assert torch.equal(quantise(codebook, features), nearest)
    expected = sum(mixtures.weights[:, s, nearest[:, s]].log() for s in range(STREAMS)).T
    torch.testing.assert_close(score_tables(codebook, mixtures.weights, features), expected)


def test_of_equal_codewords_the_first_is_taken(backend):
    codebook = Codebook(torch.tensor([[[5.0], [1.0], [1.0]]]), torch.ones(1, 1))
    assert quantise(codebook, torch.tensor([[1.2], [4.0]])).tolist() == [[1], [0]]


@pytest.mark.parametrize(("size", "top"), [(1, None), (5, None), (37, None), (37, 1), (37, 4), (5, 9)])
def test_shared_mixtures_follow_the_definition(backend, size, top):
    mixtures, features = case(size, top)
    logs = joint(mixtures, features)
    torch.testing.assert_close(score_shared(mixtures, features).double(), logs.logsumexp(3).sum(2), atol=1e-3, rtol=0)

    posteriors = Posteriors(torch.randint(FRAMES, (150,)), torch.randint(PDFS - 1, (150,)), torch.rand(150).double())
    occupancy = torch.zeros(FRAMES, PDFS).double().index_put_(posteriors[:2], posteriors.weight, True)
    shares, x = occupancy[..., None, None] * logs.softmax(3), features.double().view(-1, STREAMS, WIDTH)
    member = torch.eye(3).double()[mixtures.groups]
    expected = shares.sum(0), *(torch.einsum("fpsk,pg,fsw->gskw", shares, member, x**power) for power in (1, 2))
    for found, wanted in zip(accumulate_shared(mixtures, features, posteriors), expected, strict=True):
        torch.testing.assert_close(found, wanted, atol=1e-3, rtol=1e-4)


def test_a_frame_far_from_every_gaussian_does_not_underflow(backend):
    mixtures, features = case(5)
    expected = joint(mixtures, 300 * features).logsumexp(3).sum(2)
    torch.testing.assert_close(score_shared(mixtures, 300 * features).double(), expected, atol=0, rtol=1e-5)


def test_later_streams_are_ignored_and_other_shapes_refused(backend):
    mixtures, features = case(5)
    assert torch.equal(score_shared(mixtures, torch.cat([features, features], 1)), score_shared(mixtures, features))
    assert score_shared(mixtures, features[:0]).shape == (0, PDFS)
    for wrong in (features[:, :3], torch.zeros(4, 7)):
        with pytest.raises(InputError, match="2 or more streams of 3"):
            score_shared(mixtures, wrong)
    with pytest.raises(InputError, match="does not exist"):
        accumulate_shared(mixtures, features, Posteriors(torch.tensor([FRAMES]), torch.tensor([0]), torch.ones(1)))
