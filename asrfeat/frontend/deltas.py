"""Time derivatives."""

import torch

from asrfeat.errors import InputError
from asrfeat.frontend.base import FrontEnd
from asrfeat.frontend.frames import Frames


class Deltas(FrontEnd, kind="deltas"):
    """Appends time derivatives, giving [frames, (order + 1) * dim]. An utterance's edge frames are repeated.

    Args:
        order: the number of derivatives; 2 gives deltas and delta-deltas.
        width: each derivative is a regression over this many frames on either side.
    """

    def __init__(self, order: int = 2, width: int = 2) -> None:
        super().__init__()
        if order < 0 or width < 1:
            raise InputError(f"deltas need an order of at least 0 and a width of at least 1, not {order} and {width}")
        self.order = order
        self.width = width

    @property
    def htk_kind(self) -> str:
        return "_D_A_T"[: 2 * self.order] if self.order <= 3 else "USER"

    def forward(self, frames: Frames) -> Frames:
        first, last = frames.bounds()
        row = torch.arange(len(first), device=first.device)
        lags = range(1, self.width + 1)
        norm = 2 * sum(lag**2 for lag in lags)
        streams = [frames.values]
        for _ in range(self.order):
            values = streams[-1]
            slope = torch.zeros_like(frames.values)
            for lag in lags:
                slope.add_(values.index_select(0, last.minimum(row + lag)), alpha=lag / norm)
                slope.sub_(values.index_select(0, first.maximum(row - lag)), alpha=lag / norm)
            streams.append(slope)
        return frames.with_values(torch.cat(streams, dim=1))
