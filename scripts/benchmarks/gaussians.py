"""Every Gaussian on every frame, for a model the size of AN4's monophones: 102 mixtures of 8, in 39 dimensions."""

import numpy as np
import torch

from asrfeat.emissions.gmm import Gmm
from benchmarks.race import Races, threaded

PDFS, GAUSSIANS, DIM, FRAMES, BLOCK = 102, 8, 39, 102_400, 1024


def run(races: Races) -> None:
    torch.manual_seed(0)
    count = PDFS * GAUSSIANS
    features = torch.randn(FRAMES, DIM)
    weights = torch.full([count], 1 / GAUSSIANS)
    means = torch.randn(count, DIM)
    variances = torch.rand(count, DIM) + 0.5
    gmm = Gmm(torch.full([PDFS], GAUSSIANS), weights, means, variances, torch.zeros(DIM))
    expanded = torch.randn(FRAMES, 2 * DIM + 1)  # stands for the features, their squares and a one
    matrix = torch.randn(2 * DIM + 1, count)
    out = torch.empty(BLOCK, count)

    def bare_matmul() -> None:
        """The same multiplications, in blocks that stay in the cache, and no exp or log. It has no answer to check."""
        for block in expanded.split(BLOCK):
            torch.mm(block, matrix, out=out)

    peers = threaded("bare matmul", bare_matmul)
    if races.present("scikit-learn", "sklearn"):
        from sklearn.mixture import GaussianMixture

        mixtures = [GaussianMixture(GAUSSIANS, covariance_type="diag") for _ in range(PDFS)]
        parameters = (part.split(GAUSSIANS) for part in (weights, means, variances.rsqrt()))
        for mixture, *tensors in zip(mixtures, *parameters, strict=True):
            mixture.weights_, mixture.means_, mixture.precisions_cholesky_ = (tensor.numpy() for tensor in tensors)
        peers += threaded("scikit-learn", lambda: np.stack([m.score_samples(features.numpy()) for m in mixtures], 1))
    ours = threaded("ours", lambda: gmm(features))
    races.run("Dense GMM scoring", ours, peers, lambda a, b: b is None or np.allclose(a, b, atol=1e-3))
