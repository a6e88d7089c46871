"""A batch of sequences of different lengths."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar
from zlib import crc32

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor

from asrfeat.frontend.spool import concatenated, pieces
from asrfeat.kernels.ragged import offsets, ranges
from asrfeat.kernels.uploads import uploaded
from asrfeat.runtime import ranks

T = TypeVar("T")
ROWS_AT_ONCE = 1 << 18


@dataclass(frozen=True)
class Frames:
    """Utterances stored end to end, with no padding. A waveform is one column at its sample rate.

    Attributes:
        values: the rows of all the utterances.
        lengths: the number of rows of each.
        speakers: of each. Normalisation and adaptation pool the utterances of a speaker.
        rate: rows a second.
        start: in seconds. Row `i` stands for the time from `start + i / rate` to `start + (i + 1) / rate`.
        divided: under torchrun, these are only this rank's utterances, and the other ranks hold the rest.
    """

    values: Float[Tensor, "frames dim"]
    lengths: Int[np.ndarray, " batch"]
    speakers: tuple[str, ...]
    rate: float = 100.0
    start: float = 0.0
    divided: bool = False

    @staticmethod
    def of(utterances: Sequence[Tensor], rate: float = 100.0, speakers: Sequence[str] | None = None) -> "Frames":
        """From waveforms [samples] or features [frames, dim]. With no speakers given, each has its own."""
        values = torch.cat([rows[:, None] if rows.ndim == 1 else rows for rows in utterances])
        names = map(str, range(len(utterances))) if speakers is None else speakers
        return Frames(values, np.array([len(rows) for rows in utterances], dtype=np.int64), tuple(names), rate)

    @staticmethod
    def join(batches: Iterable["Frames"]) -> "Frames":
        """Batches that are made on demand are not all held at once."""
        outlines = []

        def values() -> Iterator[Tensor]:
            for batch in batches:
                outlines.append(batch.with_values(batch.values.new_empty(0, 0)))
                yield batch.values

        joined = concatenated(values())
        return replace(
            outlines[0],
            values=joined,
            lengths=np.concatenate([batch.lengths for batch in outlines]),
            speakers=tuple(speaker for batch in outlines for speaker in batch.speakers),
        )

    def __len__(self) -> int:
        return len(self.lengths)

    @property
    def dim(self) -> int:
        return self.values.shape[1]

    @property
    def frame_shift(self) -> float:
        """In seconds."""
        return 1 / self.rate

    def count(self, seconds: float) -> int:
        """The number of frames that last so long, and at least one."""
        return max(1, round(seconds * self.rate))

    def with_values(self, values: Float[Tensor, "frames other"]) -> "Frames":
        return replace(self, values=values)

    def select(self, rows: slice | Sequence[int]) -> "Frames":
        """Some of the utterances. Consecutive ones are not copied."""
        index = np.arange(*rows.indices(len(self))) if isinstance(rows, slice) else np.arange(len(self))[list(rows)]
        first = self._first_rows
        if len(index) and (np.diff(index) == 1).all():
            values = self.values[first[index[0]] : first[index[-1] + 1]]
        else:
            wanted = self.index(ranges(first[index], self.lengths[index]))
            values = concatenated(self.values.index_select(0, block) for block in wanted.split(ROWS_AT_ONCE))
        speakers = tuple(self.speakers[i] for i in index)
        return replace(self, values=values, lengths=self.lengths[index], speakers=speakers)

    @cached_property
    def _first_rows(self) -> Int[np.ndarray, " batch+1"]:
        return offsets(self.lengths)

    def split(self) -> tuple[Float[Tensor, "frames dim"], ...]:
        return self.values.split(self.lengths.tolist())

    def padded(self) -> Float[Tensor, "batch frames dim"]:
        return torch.nn.utils.rnn.pad_sequence(list(self.split()), batch_first=True)

    def owners(self) -> Int[Tensor, " frames"]:
        """The utterance of each row."""
        return self.index(np.repeat(np.arange(len(self)), self.lengths))

    def bounds(self) -> tuple[Int[Tensor, " frames"], Int[Tensor, " frames"]]:
        """For each row, the first and the last row of its utterance."""
        first = offsets(self.lengths)
        return self.index(np.repeat(first[:-1], self.lengths)), self.index(np.repeat(first[1:] - 1, self.lengths))

    def rows_at(self, other: "Frames") -> Int[Tensor, " other_frames"]:
        """For each frame of the same utterances at another rate, the row here that covers the middle of it."""
        middles = other.start + (ranges(0 * other.lengths, other.lengths) + 0.5) / other.rate
        last_row = np.repeat(self.lengths - 1, other.lengths)
        within = ((middles - self.start) * self.rate).astype(np.int64).clip(0, last_row)
        return self.index(np.repeat(offsets(self.lengths)[:-1], other.lengths) + within)

    def index(self, array: Int[np.ndarray, " items"]) -> Int[Tensor, " items"]:
        """Host indices on the device of the values."""
        return uploaded(array, self.values.device)

    def share(self) -> slice:
        """The utterances that are this rank's to work on."""
        return slice(0, len(self)) if self.divided else ranks.share(self.lengths)

    def all_gather(self, items: Sequence[T]) -> list[T]:
        """Items that were made from these utterances, with those that other ranks made from theirs."""
        return [item for gathered in ranks.gather(items) for item in gathered] if self.divided else list(items)

    def sampled_rows(self, utterances: int) -> list[int]:
        """This rank's part of a sample of so many utterances, which is the same however they are ordered or divided."""
        named = zip(self.lengths.tolist(), self.speakers, strict=True)
        keys = {row: crc32(ascii(name).encode()) for row, name in enumerate(named) if name[0]}
        last_key = max(sorted(self.all_gather(list(keys.values())))[:utterances], default=0)
        by_key = sorted((row for row in keys if keys[row] <= last_key), key=keys.__getitem__)
        return sorted(by_key[:utterances])

    def pooled(self, *sums: Tensor) -> list[Tensor]:
        """Float64 sums over these utterances, added to those of the other ranks over theirs."""
        named = {str(number): total for number, total in enumerate(sums)}
        return list((ranks.summed(named, self.values.device) if self.divided else named).values())

    def moments(self) -> tuple[Float[Tensor, " dim"], Float[Tensor, " dim"]]:
        """The variance and the mean of all ranks' frames."""
        sums = self.values.new_zeros(3, self.dim, dtype=torch.float64)
        for (rows,) in pieces(self.values, rows=min(1 << 16, 1 + (1 << 21) // max(self.dim, 1))):
            x = rows.double()
            sums += torch.stack([sums.new_full((self.dim,), len(rows)), x.sum(0), x.square().sum(0)])
        count, first, second = self.pooled(sums)[0]
        mean = first / count
        dtype = torch.promote_types(self.values.dtype, torch.float32)
        return (second / count - mean.square()).clamp(min=0).to(dtype), mean.to(dtype)
