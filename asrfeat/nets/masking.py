"""Random masks for training: of the inputs, after Park and others, "SpecAugment", and of the hidden units."""

import torch
from jaxtyping import Float
from torch import Tensor
from torch.nn.functional import dropout


def masked(x: Float[Tensor, "batch frames dim"], share: float, period: int) -> Float[Tensor, "batch frames dim"]:
    """Zero a `share` of each example's columns and, for every `period` frames, one span of up to that share of them."""
    batch, frames, dim = x.shape
    spans = max(1, frames // period)
    time = torch.linspace(0, 1, frames, device=x.device)[:, None]
    centre, width = torch.rand(2, batch, 1, spans, device=x.device)
    frame_is_kept = ((time - centre).abs() > share * width / (2 * spans)).all(2, keepdim=True)
    column_is_kept = torch.rand(batch, 1, dim, device=x.device) >= share
    return x * (frame_is_kept & column_is_kept)


def dropped_units(x: Float[Tensor, "batch frames width"], share: float) -> Float[Tensor, "batch frames width"]:
    """Dropout with one mask for all of an example's frames."""
    return x * dropout(torch.ones(len(x), 1, x.shape[2], device=x.device), share) if share else x
