import pytest
import torch

from asrfeat.emissions.gmm import Gmm
from asrfeat.errors import InputError


def gmm():
    weights, means = torch.tensor([0.2, 0.5, 0.3, 1.0, 1.0]), torch.arange(5.0)[:, None]
    return Gmm(torch.tensor([3, 1, 1]), weights, means, torch.full((5, 1), 4.0), torch.tensor([0.5]), weight_floor=0.01)


def test_the_heaviest_gaussians_split_where_the_data_allow():
    grown = gmm().grown(4, torch.tensor([1000.0, 40.0, 39.0]))
    assert grown.sizes.tolist() == [4, 2, 1]
    assert grown.weights.tolist() == pytest.approx([0.2, 0.25, 0.25, 0.3, 0.5, 0.5, 1.0])
    assert grown.means.flatten().tolist() == pytest.approx([0, 1.4, 0.6, 2, 3.4, 2.6, 4])


def test_the_update_floors_variances_and_weights_and_keeps_what_has_no_data():
    count = torch.tensor([10.0, 30.0, 0.0, 2.0, 0.0]).double()
    mean, square = torch.tensor([[1.0, 2, 0, 9, 0], [1, 7, 0, 81, 0]]).double()
    new = gmm().updated({"count": count, "first": (count * mean)[:, None], "second": (count * square)[:, None]})
    assert new.means.flatten().tolist() == [1, 2, 2, 3, 4]
    assert new.variances.flatten().tolist() == [0.5, 3, 4, 4, 4]
    assert new.weights.tolist() == pytest.approx([0.25 / 1.01, 0.75 / 1.01, 0.01 / 1.01, 1, 1])


def test_selected_pdfs_score_as_their_sources(backend):
    features = torch.linspace(-2, 6, 9)[:, None]
    torch.testing.assert_close(gmm().select([2, 0, 0])(features), gmm()(features)[:, [2, 0, 0]])


def test_wrong_shapes_are_refused():
    with pytest.raises(InputError, match="features"):
        gmm()(torch.zeros(3, 2))
    with pytest.raises(InputError, match="positive variances"):
        gmm().replace(sizes=torch.tensor([3, 3]))
