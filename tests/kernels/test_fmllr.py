"""The terms of fMLLR's statistics in Numba, against the reference."""

import torch

from asrfeat.kernels.cpu import fmllr as quick
from asrfeat.kernels.reference import fmllr as plain
from asrfeat.kernels.values import Mixtures


def test_numba_is_the_reference():
    torch.manual_seed(0)
    sizes = torch.tensor([1, 5, 2, 9])
    mixtures = Mixtures(sizes, torch.rand(17), torch.randn(17, 11), 0.2 + torch.rand(17, 11))
    features, pdf = torch.randn(70, 11), torch.randint(4, (70,))
    features[0] = 100
    found, expected = (module.expected_parameters(mixtures)(features, pdf) for module in (quick, plain))
    torch.testing.assert_close(found, expected, atol=1e-4, rtol=1e-4)
    torch.testing.assert_close(quick.products(features), plain.products(features))


def test_the_products_are_an_upper_triangle():
    assert plain.products(torch.tensor([[2.0, 3.0, 5.0]])).tolist() == [[4, 6, 10, 9, 15, 25]]
