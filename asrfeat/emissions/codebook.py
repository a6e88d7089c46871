"""Training vector quantisers."""

import logging

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor

from asrfeat.emissions.gmm import SMALLEST_VARIANCE
from asrfeat.errors import InputError
from asrfeat.kernels.codebooks import Codebook, quantise

log = logging.getLogger(__name__)


def train_codebook(
    features: Float[Tensor, "frames dim"], streams: int, size: int, passes: int = 15, seed: int = 0
) -> Codebook:
    """K-means in each stream, with every dimension scaled to unit variance.

    If a stream has fewer than `size` distinct vectors, every stream gets that many codewords, with a warning.
    """
    if len(features) == 0 or streams < 1 or size < 1 or features.shape[1] % streams:
        raise InputError(f"features {list(features.shape)} cannot give {streams} equal streams of {size} codewords")
    x = features.unflatten(1, (streams, -1))
    shuffled = x.cpu().numpy()[np.random.default_rng(seed).permutation(len(x))]
    starts = [_distinct(shuffled[:, stream], size) for stream in range(streams)]
    if (fewest := min(map(len, starts))) < size:
        log.warning("a stream has only %d distinct vectors, so the codebooks shrink from %d to that", fewest, size)
    centres = torch.as_tensor(np.stack([start[:fewest] for start in starts]), device=x.device)
    codebook = Codebook(centres, x.var(0, correction=0).clamp(min=SMALLEST_VARIANCE))
    for _ in range(passes):
        count, (sums,) = cell_sums(codebook, features, x)
        codebook = codebook._replace(centres=torch.where(count > 0, sums / count, codebook.centres))
    return codebook


def cell_sums(
    codebook: Codebook, features: Float[Tensor, "frames dim"], *values: Float[Tensor, "frames streams width"]
) -> tuple[Float[Tensor, "streams codewords 1"], list[Float[Tensor, "streams codewords width"]]]:
    """How many frames fall to each codeword, and the sums of the values over those frames."""
    streams, size, width = shape = codebook.centres.shape
    cell = (quantise(codebook, features) + size * torch.arange(streams, device=features.device)).flatten()
    add = torch.bincount if features.device.type == "cpu" else _sums_in_any_order
    sums = [
        torch.stack([add(cell, column, streams * size) for column in rows.reshape(-1, width).T], dim=1)
        for rows in values
    ]
    return torch.bincount(cell, minlength=streams * size).view(streams, size, 1), [total.view(shape) for total in sums]


def _sums_in_any_order(
    cell: Int[Tensor, " items"], values: Float[Tensor, " items"], cells: int, /
) -> Float[Tensor, " cells"]:
    """A sum for each cell, made in fixed point so that it does not depend on the order of the terms.

    A GPU adds in no fixed order, and in k-means a difference in the last bit can lead to other codewords.
    """
    scale = 2.0**62 / (len(values) * values.abs().max().double().clamp(min=1e-100))
    fixed_point = (values.double() * scale).round().long()
    return (fixed_point.new_zeros(cells).index_add_(0, cell, fixed_point) / scale.reshape(1)).to(values.dtype)


def _distinct(rows: Float[np.ndarray, "frames width"], wanted: int) -> Float[np.ndarray, "found width"]:
    """The first `wanted` rows that differ from all before them. A few rows are tried first, as they usually suffice."""
    for candidates in (rows[: 4 * wanted], rows):
        first = np.sort(np.unique(candidates, axis=0, return_index=True)[1])
        if len(first) >= wanted:
            break
    return rows[first[:wanted]]
