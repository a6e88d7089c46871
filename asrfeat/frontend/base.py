"""What a front end is, and the two ways to combine them."""

from collections.abc import Iterable, Iterator, Sequence
from typing import cast

import numpy as np
import torch
from torch import nn

from asrfeat.errors import InputError
from asrfeat.frontend.frames import Frames
from asrfeat.frontend.spool import concatenated, pieces
from asrfeat.parts.part import Part


class FrontEnd(Part):
    """Frames in, frames out. A front end that starts a chain takes waveforms in [-1, 1].

    Attributes:
        costly: whether its output is cached a few files at a time, so that a run that is stopped keeps what it has.
    """

    costly = False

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
        return side_by_side([branch(frames) for branch in self.branches])


def side_by_side(parts: Sequence[Frames]) -> Frames:
    """The columns of all, on the frames of the one with the highest rate. A slower one's frames are held meanwhile."""
    fastest = max(parts, key=lambda part: part.rate)
    columns = []
    for part in parts:
        if part.rate < fastest.rate:
            columns.append(concatenated(part.values[rows] for (rows,) in pieces(part.rows_at(fastest))))
        elif np.array_equal(part.lengths, fastest.lengths):
            columns.append(part.values)
        else:
            raise InputError("front ends of one shift that are concatenated must have the same window")
    return fastest.with_values(concatenated(torch.cat(rows, dim=1) for rows in pieces(*columns)))
