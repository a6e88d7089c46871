"""The terms of `kernels.reference.fmllr`, with no padding of the mixtures."""

import numpy as np
import torch
from jaxtyping import Float, Int
from numba import njit
from torch import Tensor

from asrfeat.kernels.cpu.scorers import as_array
from asrfeat.kernels.gaussians import log_constants
from asrfeat.kernels.ragged import offsets
from asrfeat.kernels.reference.fmllr import Expected, Rows
from asrfeat.kernels.values import Mixtures
from asrfeat.runtime.jit import kept

NEGLIGIBLE = 14.0  # nats under the best Gaussian of a mixture, which is a share of 1e-6
# The sums over the dimensions become vector instructions only if their order may change.
unordered_kernel = kept(njit, nogil=True, error_model="numpy", fastmath={"reassoc", "contract"})


@unordered_kernel
def _expected(
    first: Int[np.ndarray, " pdfs+1"],
    constants: Float[np.ndarray, " gaussians"],
    means: Float[np.ndarray, "gaussians dim"],
    precisions: Float[np.ndarray, "gaussians dim"],
    features: Float[np.ndarray, "rows dim"],
    pdf: Int[np.ndarray, " rows"],
    most_gaussians: int,
) -> Float[np.ndarray, "2 rows dim"]:
    rows, dim = features.shape
    expected = np.zeros((2, rows, dim), np.float32)
    shares = np.empty(most_gaussians, np.float32)
    for row in range(rows):
        low, size = first[pdf[row]], first[pdf[row] + 1] - first[pdf[row]]
        best = total = np.float32(0)
        for k in range(size):
            distance = np.float32(0)
            for d in range(dim):
                difference = features[row, d] - means[low + k, d]
                distance += difference * difference * precisions[low + k, d]
            shares[k] = constants[low + k] - 0.5 * distance
            best = max(best, shares[k]) if k else shares[k]
        for k in range(size):
            shares[k] = np.exp(shares[k] - best) if shares[k] > best - NEGLIGIBLE else 0
            total += shares[k]
        for k in range(size):
            share = shares[k] / total
            for d in range(dim if share else 0):
                expected[0, row, d] += share * precisions[low + k, d]
                expected[1, row, d] += share * precisions[low + k, d] * means[low + k, d]
    return expected


def expected_parameters(mixtures: Mixtures) -> Expected:
    tables = [as_array(table) for table in (log_constants(mixtures), mixtures.means, 1 / mixtures.variances)]
    first, most_gaussians = offsets(mixtures.sizes.numpy()), int(mixtures.sizes.max())

    def expected(features: Rows, pdf: Int[Tensor, " rows"]) -> tuple[Rows, Rows]:
        found = _expected(first, *tables, as_array(features), as_array(pdf, torch.int64), most_gaussians)
        precision, pull = torch.from_numpy(found).to(features.dtype)
        return precision, pull

    return expected


@unordered_kernel
def _products(columns: Float[np.ndarray, "dim rows"]) -> Float[np.ndarray, "pairs rows"]:
    dim, rows = columns.shape
    found = np.empty((dim * (dim + 1) // 2, rows), columns.dtype)
    pair = 0
    for first in range(dim):
        for second in range(first, dim):
            for row in range(rows):
                found[pair, row] = columns[first, row] * columns[second, row]
            pair += 1
    return found


def products(x: Rows) -> Float[Tensor, "rows pairs"]:
    return torch.from_numpy(_products(as_array(x.T, x.dtype))).T
