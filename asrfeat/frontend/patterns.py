"""Temporal patterns: about a second of one band's log energy, around each frame."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor
from torch.nn.functional import pad

from asrfeat.errors import InputError
from asrfeat.frontend.frames import Frames
from asrfeat.kernels.ragged import offsets, ranges

PATTERNS_AT_ONCE = {"cpu": 3072}  # on a CPU, what stays in the cache
SMALLEST_DEVIATION = 0.05  # a constant band becomes zero, and its rounding errors are not amplified


class Trajectories:
    """The bands of some utterances, from which windows of `context` frames are cut on demand.

    Each utterance is mirrored at its ends, as often as it takes to fill a window.

    Args:
        frames: the log band energies, [frames, bands].
        context: the length of a window, as an odd number of frames.
    """

    def __init__(self, frames: Frames, context: int) -> None:
        check_context(context)
        lengths = frames.lengths
        sizes = np.where(lengths > 0, lengths + context - 1, 0)  # with the padding at both ends
        # A mirrored utterance repeats with twice its length as the period. `source` is the row at each padded place.
        period = np.repeat(2 * lengths, sizes)
        phase = ranges(np.full_like(sizes, -(context // 2)), sizes) % period
        source = np.repeat(offsets(lengths)[:-1], sizes) + np.minimum(phase, period - 1 - phase)
        self._padded = frames.values[frames.index(source)].T.contiguous()
        self._starts = frames.index(ranges(offsets(sizes)[:-1], lengths))
        self.bands = frames.dim
        self.context = context

    def windows(self, rows: Int[Tensor, " batch"], bands: Int[Tensor, " batch"] | None = None) -> Tensor:
        """The windows around the rows: [bands, batch, context], or [batch, context] if `bands` gives each row one."""
        starts = self._starts[rows] + self._padded.shape[1] * self._bands(bands)
        windows = self._padded.flatten().unfold(0, self.context, 1).index_select(0, starts.flatten())
        return windows.view(*starts.shape, self.context)

    def patterns(
        self, basis: Float[Tensor, "context terms"], rows: Int[Tensor, " batch"], bands: Tensor | None = None
    ) -> Float[Tensor, "*bands batch terms"]:
        """The same windows, each with zero mean and unit variance, times the basis."""
        centred = basis - basis.mean(0)  # this equals centring every window, and is far less work
        return (self.windows(rows, bands) @ centred).mul_(self._scales[self._bands(bands), rows][..., None])

    @cached_property
    def _scales(self) -> Float[Tensor, "bands frames"]:
        """One over each window's standard deviation, from running sums."""
        scales = self._padded.new_empty(self.bands, len(self._starts))
        for band, scale in zip(self._padded, scales, strict=True):
            band = band.double()
            sums = pad(torch.stack([band, band.square()]), (1, 0)).cumsum(1)
            mean, square = (sums[:, self.context :] - sums[:, : -self.context]) / self.context
            scale.copy_((square - mean.square())[self._starts].clamp(min=SMALLEST_DEVIATION**2).rsqrt())
        return scales

    def _bands(self, chosen: Tensor | None) -> Tensor:
        return torch.arange(self.bands, device=self._starts.device)[:, None] if chosen is None else chosen

    def blocks(self, count: int) -> Iterator[slice]:
        """Parts of `count` rows whose windows are few enough to be made together."""
        size = max(1, PATTERNS_AT_ONCE.get(self._starts.device.type, 1 << 18) // self.bands)
        return (slice(start, start + size) for start in range(0, count, size))


def check_context(context: int) -> None:
    if context < 3 or context % 2 == 0:
        raise InputError(f"a temporal context must be an odd number of frames from 3 up, not {context}")


def windowed_dct(context: int, terms: int) -> Float[Tensor, "context terms"]:
    """A Hamming window and the first terms of the orthonormal DCT, as one matrix."""
    check_context(context)
    if not 1 <= terms <= context:
        raise InputError(f"a context of {context} frames has from 1 to {context} DCT terms, not {terms}")
    return torch.hamming_window(context, periodic=False)[:, None] * dct(context, terms)


def dct(points: int, terms: int, at: Float[Tensor, " places"] | None = None) -> Float[Tensor, "places terms"]:
    """The orthonormal DCT-II's cosines, at the points themselves or `at` places between them, counted from 0."""
    at = torch.arange(points) if at is None else at
    cosines = torch.cos(math.pi / points * (at.double()[:, None] + 0.5) * torch.arange(terms))
    cosines[:, 0] /= math.sqrt(2)
    return (math.sqrt(2 / points) * cosines).float()
