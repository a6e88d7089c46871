"""LDA-RASTA: filters along time that are learnt as the best linear discriminants of phones in each band."""

import torch
from jaxtyping import Float
from torch import Tensor

from asrfeat.errors import InputError
from asrfeat.frontend.base import FrontEnd
from asrfeat.frontend.frames import Frames
from asrfeat.frontend.labels import Labels
from asrfeat.frontend.patterns import Trajectories
from asrfeat.frontend.spectrum import TINY

RIDGE = 1e-3  # of the variance; neighbouring frames are so alike that the scatter is nearly singular
POINTS_A_TAP = 8  # the points of a frequency response, for each tap of the filter


class BandFilters(FrontEnd, kind="band_filters"):
    """Passes each band through its own FIR filter along time.

    Args:
        taps: [bands, context], with each filter centred on the frame.
    """

    def __init__(self, taps: Float[Tensor, "bands context"]) -> None:
        super().__init__()
        self.taps = taps

    def forward(self, frames: Frames) -> Frames:
        trajectories = Trajectories(frames, self.taps.shape[1])
        values = torch.empty_like(frames.values)
        rows = torch.arange(len(values), device=values.device)
        for block in trajectories.blocks(len(rows)):
            values[block] = (self.taps[:, None] @ trajectories.windows(rows[block]).mT)[:, 0].T
        return frames.with_values(values)


def learn_rasta(bands: Frames, labels: Labels, context: int = 51, discriminants: int = 3) -> BandFilters:
    """Learn a filter for each band from its first linear discriminants.

    The filter's power response is the sum of the discriminants', each weighted by how well it separates the classes.
    One discriminant alone has notches that lose speech. The filters are symmetric, so no band is delayed against
    another, and the largest gain of each is 1.
    """
    if not 1 <= discriminants <= context:
        raise InputError(f"filters of {context} taps have from 1 to {context} discriminants, not {discriminants}")
    ratios, vectors = _discriminants(Trajectories(bands, context), labels)
    powers = torch.fft.rfft(vectors[..., -discriminants:], POINTS_A_TAP * context, dim=1).abs().square()
    gains = (powers @ ratios[:, -discriminants:, None].clamp(min=TINY))[..., 0].sqrt()
    taps = torch.fft.irfft(gains).roll(context // 2, 1)[:, :context]
    taps = taps * torch.hamming_window(context, periodic=False, device=taps.device)
    return BandFilters((taps / torch.fft.rfft(taps, POINTS_A_TAP * context).abs().amax(1, keepdim=True)).float())


def _discriminants(
    trajectories: Trajectories, labels: Labels
) -> tuple[Float[Tensor, "bands context"], Float[Tensor, "bands context context"]]:
    """The ratios of variance between classes to variance within them, ascending, and their vectors as columns."""
    counts = labels.classes.bincount(minlength=len(labels.names))
    size = trajectories.context
    sums = counts.new_zeros(trajectories.bands, len(counts), size, dtype=torch.float64)
    squares = sums.new_zeros(trajectories.bands, size, size)
    for block in trajectories.blocks(len(labels.rows)):
        windows = trajectories.windows(labels.rows[block])
        sums.index_add_(1, labels.classes[block], windows.double())
        squares += windows.mT @ windows
    explained = sums.mT @ (sums / counts.clamp(min=1)[:, None])
    overall = sums.sum(1, keepdim=True)
    between = explained - overall.mT @ overall / counts.sum()
    within = squares - explained
    ridge = RIDGE * squares[:, :1, :1].clamp(min=1) * torch.eye(size, device=sums.device)
    whitener = torch.linalg.cholesky(within + ridge).inverse()
    ratios, vectors = torch.linalg.eigh(whitener @ between @ whitener.mT)
    return ratios, whitener.mT @ vectors
