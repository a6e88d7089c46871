"""The terms of fMLLR's statistics, frame by frame."""

from collections.abc import Callable

import torch
from jaxtyping import Float, Int
from torch import Tensor

from asrfeat.kernels.gaussians import log_constants
from asrfeat.kernels.values import Mixtures

Rows = Float[Tensor, "rows dim"]
Expected = Callable[[Rows, Int[Tensor, " rows"]], tuple[Rows, Rows]]


def expected_parameters(mixtures: Mixtures) -> Expected:
    """From features and their pdfs: 1 / variance and mean / variance, as the Gaussians' posteriors weigh them."""
    sizes = mixtures.sizes
    first = sizes.cumsum(0) - sizes
    slot = torch.arange(int(sizes.max()), device=sizes.device)
    constants = log_constants(mixtures).to(mixtures.means.dtype)

    def expected(features: Rows, pdf: Int[Tensor, " rows"]) -> tuple[Rows, Rows]:
        size = sizes[pdf, None]
        gaussian = first[pdf, None] + slot.minimum(size - 1)
        means, precisions = mixtures.means[gaussian], mixtures.variances[gaussian].reciprocal_()
        logs = constants[gaussian] - 0.5 * ((features[:, None] - means).square_() * precisions).sum(2)
        share = logs.masked_fill(slot >= size, -torch.inf).softmax(1)[:, None]
        return (share @ precisions)[:, 0], (share @ (means * precisions))[:, 0]

    return expected


def products(x: Rows) -> Float[Tensor, "rows pairs"]:
    """The upper triangle of each row's outer product with itself, row after row."""
    first, second = torch.triu_indices(x.shape[1], x.shape[1], device=x.device)
    return x[:, first] * x[:, second]
