"""What a front end is, and the two ways to combine them."""

from collections.abc import Iterable, Iterator
from typing import cast

import numpy as np
import torch
from torch import nn

from asrfeat.errors import InputError
from asrfeat.frontend.frames import Frames
from asrfeat.parts.part import Part


class FrontEnd(Part):
    """Frames in, frames out. A front end that starts a chain takes waveforms in [-1, 1]."""

    def forward(self, frames: Frames) -> Frames:
        raise NotImplementedError

    @property
    def pools_speakers(self) -> bool:
        """Whether an utterance's features depend on the speaker's others, so that it needs them all at once."""
        return any(part.pools_speakers for part in self.modules() if part is not self and isinstance(part, FrontEnd))

    @property
    def htk_kind(self) -> str:
        """What HTK calls the output or, starting with "_", the qualifiers that this stage adds."""
        return "USER"


class Chain(FrontEnd, kind="chain"):
    """Each stage feeds the next."""

    def __init__(self, stages: Iterable[FrontEnd]) -> None:
        super().__init__()
        flat = [inner for stage in stages for inner in (stage if isinstance(stage, Chain) else [stage])]
        self.stages = nn.ModuleList(flat)

    def __iter__(self) -> Iterator[FrontEnd]:
        return cast(Iterator[FrontEnd], iter(self.stages))

    def forward(self, frames: Frames) -> Frames:
        for stage in self:
            frames = stage(frames)
        return frames

    @property
    def htk_kind(self) -> str:
        kind = "USER"
        for stage in self:
            kind = kind + stage.htk_kind if stage.htk_kind[:1] in ("_", "") else stage.htk_kind
        return kind


class Concat(FrontEnd, kind="concat"):
    """Every branch takes the same input, and their outputs stand side by side."""

    def __init__(self, branches: Iterable[FrontEnd]) -> None:
        super().__init__()
        self.branches = nn.ModuleList(branches)

    def forward(self, frames: Frames) -> Frames:
        first, *others = outputs = [branch(frames) for branch in self.branches]
        if any(not np.array_equal(first.lengths, other.lengths) for other in others):
            raise InputError("front ends that are concatenated must have the same window and shift")
        return first.with_values(torch.cat([output.values for output in outputs], dim=1))
