import numpy as np
import pytest
import torch

from asrfeat.emissions.gmm import Gmm
from asrfeat.emissions.hmm2 import Hmm2
from asrfeat.errors import InputError
from asrfeat.frontend.frames import Frames
from asrfeat.frontend.frequency_filter import Subvectors
from asrfeat.kernels.values import Posteriors


def labelled(labels):
    return Posteriors(torch.arange(len(labels)), labels, torch.ones(len(labels)).double())


def trained(hmm, features, labels, passes):
    for _ in range(passes):
        hmm = hmm.updated(hmm.accumulate(features, labelled(labels)))
    return hmm


def peaks_and_valleys(edges, frames, index):
    """HLHL spectra of 12 values, whose first three bands end at `edges`."""
    band = (torch.arange(12)[:, None] >= torch.tensor(edges)).sum(1)
    spectra = Frames.of([(-1.0) ** band + 0.4 * torch.randn(frames, 12)])
    return Subvectors(12, index)(spectra).values


def test_unlooped_states_make_a_product_of_gmms(backend):
    torch.manual_seed(0)
    sizes = torch.tensor([1, 2, 3, 2, 1, 3])
    weights = torch.cat([torch.rand(size).softmax(0) for size in sizes])
    gmm = Gmm(sizes, weights, torch.randn(12, 2), 0.5 + torch.rand(12, 2), torch.full((2,), 0.01))
    hmm, features = Hmm2(gmm, torch.zeros(2, 3), 3), torch.randn(20, 6)
    product = sum(gmm.select([k, 3 + k])(part) for k, part in enumerate(features.split(2, 1)))
    torch.testing.assert_close(hmm(features), product)
    torch.testing.assert_close(hmm.replace(viterbi=True)(features), product)


def test_the_index_tells_the_toy_classes_apart():
    """Figure 3: the classes differ only in where their peaks and valleys lie."""

    def posterior_of_the_right_class(index):
        torch.manual_seed(0)
        train, test = (
            torch.cat([peaks_and_valleys(edges, 300, index) for edges in ([2, 5, 8], [4, 7, 10])]) for _ in range(2)
        )
        labels = torch.arange(2).repeat_interleave(300)
        hmm = trained(Hmm2.flat(2, train, 12, [True] * 4, index_floor=0.25 if index else None), train, labels, 10)
        # Where peaks lie must be told with no help from how wide they are, so both classes get the same loops.
        return hmm.replace(stay=hmm.stay.mean(0).expand(2, 4))(test).softmax(1)[torch.arange(600), labels].mean()

    assert posterior_of_the_right_class(index=True) > 0.9
    assert posterior_of_the_right_class(index=False) < 0.6  # chance is 0.5


@pytest.mark.parametrize("viterbi", [False, True])
def test_em_climbs_and_finds_the_bands(backend, viterbi):
    torch.manual_seed(0)
    features, labels = peaks_and_valleys([2, 6, 9], 200, False), torch.zeros(200).long()
    hmm, likelihoods = Hmm2.flat(1, features, 12, [True] * 4).replace(viterbi=viterbi), []
    for _ in range(6):
        likelihoods.append(float(hmm(features).mean()))
        hmm = trained(hmm, features, labels, 1)
    assert np.diff(likelihoods).min() > -1e-4
    assert likelihoods[-1] > likelihoods[0] + 1
    assert hmm.segment(features, labels).mode(0).values.tolist() == [0] * 2 + [1] * 4 + [2] * 3 + [3] * 3
    torch.testing.assert_close(1 / (1 - hmm.stay[0]), torch.tensor([2.0, 4, 3, 3]).double(), atol=0.1, rtol=0)


def test_the_index_variance_is_floored_and_unseen_pdfs_are_kept(backend):
    torch.manual_seed(0)
    features = peaks_and_valleys([2, 5, 8], 100, True)
    start = Hmm2.flat(2, features, 12, index_floor=0.3)
    hmm = trained(start, features, torch.zeros(100).long(), 2)
    mean, variance = hmm.moments()
    assert (float(mean[0, -1, -1]), float(variance[0, -1, -1])) == pytest.approx((12, 0.3), abs=1e-3)
    assert hmm.stay[0, -1] == 0
    torch.testing.assert_close(hmm(features)[:, 1], start(features)[:, 1])


def test_selected_pdfs_score_alike_and_states_grow_with_their_own_data():
    torch.manual_seed(0)
    features = peaks_and_valleys([2, 5, 8], 40, True)
    hmm = trained(Hmm2.flat(2, features, 12), features, torch.arange(40) % 2, 1)
    torch.testing.assert_close(hmm.select([1, 0, 1])(features), hmm(features)[:, [1, 0, 1]])
    # A split needs 40 subvectors: 30 frames give that to the looped states, but not to energy.
    assert hmm.grown(2, torch.tensor([30.0, 1.0])).gmm.sizes.tolist() == [2, 2, 2, 2, 1] + [1] * 5
    assert hmm.grown(2, torch.ones(2)) is hmm


@pytest.mark.parametrize(
    ("dim", "subvectors", "looped", "cause"),
    [
        (12, 4, [True] * 5, "allow 1 to 4 frequency states, not 5"),
        (12, 4, [], "not 0"),
        (13, 4, [True] * 2, "13 values do not divide into 4"),
        (12, 4, [False] * 3, "no loop"),
    ],
)
def test_impossible_shapes_are_refused(dim, subvectors, looped, cause):
    with pytest.raises(InputError, match=cause):
        Hmm2.flat(1, torch.randn(9, dim), subvectors, looped)


@pytest.mark.parametrize("stay", [[[0.5, 0.5], [0.5, 0.0]], [[0.5, 1.0], [0.5, 0.5]], [[0.5, 0.5]]])
def test_impossible_loops_are_refused(stay):
    with pytest.raises(InputError, match="loop"):
        Hmm2(Gmm.flat(4, torch.randn(9, 2)), torch.tensor(stay), 3)


@pytest.mark.parametrize("index", [False, True])
def test_each_pdf_starts_from_its_own_best_bands(backend, index):
    torch.manual_seed(0)
    features = torch.cat([peaks_and_valleys(edges, 50, index) for edges in ([1, 3, 9], [5, 6, 8])])
    flat = Hmm2.flat(3, features, 12)
    hmm = flat.with_fitted_bands(features, labelled(torch.arange(2).repeat_interleave(50)), index)
    widths = torch.tensor([[1.0, 2, 6, 2, 1], [5, 1, 2, 3, 1]]).double()
    torch.testing.assert_close(1 / (1 - hmm.stay[:2]), widths, atol=0.01, rtol=0)
    torch.testing.assert_close(hmm.moments()[0][:2, :4, 0], torch.tensor([[1.0, -1, 1, -1]] * 2), atol=0.2, rtol=0)
    torch.testing.assert_close(hmm(features)[:, 2], flat(features)[:, 2])
