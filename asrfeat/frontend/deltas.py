"""Time derivatives."""

import torch

from asrfeat.errors import InputError
from asrfeat.frontend.base import FrontEnd
from asrfeat.frontend.frames import Frames


class Deltas(FrontEnd, kind="deltas"):
    """Appends `order` derivatives, each a regression over `width` frames on either side, with the edges repeated."""

    def __init__(self, order: int = 2, width: int = 2) -> None:
        super().__init__()
        if order < 0 or width < 1:
            raise InputError(f"deltas need an order of at least 0 and a width of at least 1, not {order} and {width}")
        self.order, self.width = order, width

    @property
    def htk_kind(self) -> str:
        return "_D_A_T"[: 2 * self.order] if self.order <= 3 else "USER"

    def forward(self, frames: Frames) -> Frames:
        first, last = frames.bounds()
        row, lags = torch.arange(len(first), device=first.device), range(1, self.width + 1)
        streams, norm = [frames.values], 2 * sum(lag**2 for lag in lags)
        for _ in range(self.order):
            values, slope = streams[-1], torch.zeros_like(frames.values)
            for lag in lags:
                slope.add_(values.index_select(0, last.minimum(row + lag)), alpha=lag / norm)
                slope.sub_(values.index_select(0, first.maximum(row - lag)), alpha=lag / norm)
            streams.append(slope)
        return frames.with_values(torch.cat(streams, dim=1))
