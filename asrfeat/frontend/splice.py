"""Frames side by side with their neighbours."""

from collections.abc import Sequence

import torch
from jaxtyping import Float, Int
from torch import Tensor

from asrfeat.errors import InputError
from asrfeat.frontend.base import FrontEnd
from asrfeat.frontend.frames import Frames


class Windows:
    """The frames around any row. An utterance's first and last frames stand in for those beyond its ends.

    Args:
        frames: the utterances, [frames, dim].
        offsets: [taps], the distances in frames from the row. Negative ones are earlier.
    """

    def __init__(self, frames: Frames, offsets: Int[Tensor, " taps"]) -> None:
        self.values = frames.values
        self.offsets = offsets
        self.first, self.last = frames.bounds()

    def __getitem__(self, rows: Int[Tensor, " batch"]) -> Float[Tensor, "batch taps dim"]:
        around = (rows[:, None] + self.offsets).clamp(self.first[rows, None], self.last[rows, None])
        return self.values.index_select(0, around.flatten()).unflatten(0, around.shape)


class Splice(FrontEnd, kind="splice"):
    """Concatenates each frame's neighbours, giving [frames, len(offsets) * dim].

    Args:
        offsets: the neighbours' distances in frames. Negative ones are earlier, and 0 is the frame itself.
    """

    def __init__(self, offsets: Sequence[int] = (-2, 0, 2)) -> None:
        super().__init__()
        if not offsets:
            raise InputError("splicing needs at least one offset")
        self.offsets = tuple(offsets)

    def forward(self, frames: Frames) -> Frames:
        windows = Windows(frames, torch.tensor(self.offsets, device=frames.values.device))
        return frames.with_values(windows[torch.arange(len(frames.values), device=frames.values.device)].flatten(1))
