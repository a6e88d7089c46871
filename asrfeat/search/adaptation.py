"""fMLLR: an affine map of each speaker's features that fits them to the Gaussians."""

from collections.abc import Sequence

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor
from torch.nn.functional import pad

from asrfeat.emissions.gmm import Gmm
from asrfeat.errors import InputError
from asrfeat.frontend.base import FrontEnd
from asrfeat.frontend.frames import Frames
from asrfeat.frontend.spool import concatenated
from asrfeat.frontend.transforms import best_rows
from asrfeat.hmm.model import AcousticModel
from asrfeat.kernels.gaussians import log_constants
from asrfeat.kernels.ragged import batches
from asrfeat.kernels.values import Posteriors
from asrfeat.search.hypothesis import as_posteriors
from asrfeat.search.system import System

SWEEPS = 10  # over the rows of a transform
MOST_FRAMES = 30_000  # of a speaker; five minutes settle a transform
SPEAKERS_AT_ONCE, ROWS_AT_ONCE = 64, 2048


class Fmllr(FrontEnd, kind="fmllr"):
    """Adapts without transcripts. `first` decodes the features as they come, and `adapted` was trained on adapted ones.

    The two have the same states. Each round decodes and estimates the transforms again.
    """

    def __init__(self, first: System, adapted: Gmm, prior_frames: float = 200.0, rounds: int = 2) -> None:
        super().__init__()
        if not isinstance(first.model.emission, Gmm) or first.model.emission.pdfs != adapted.pdfs:
            raise InputError("fMLLR needs two sets of Gaussian mixtures for the same states")
        self.first, self.adapted, self.prior_frames, self.rounds = first, adapted, prior_frames, rounds

    @property
    def pools_speakers(self) -> bool:
        return True

    def forward(self, frames: Frames) -> Frames:
        system, now = self.first, frames
        target = self.first.model.replace(emission=self.adapted)
        for _ in range(self.rounds if len(frames) else 0):
            alignment = as_posteriors(system.recognise(now), frames)
            now = adapt(target, frames, now, alignment, self.first.pauses.units, self.prior_frames)
            system = system.replace(model=target)
        return now


def adapt(
    model: AcousticModel, frames: Frames, current: Frames, alignment: Posteriors, pauses: set[str], prior_frames: float
) -> Frames:
    """One EM step: `frames` through new transforms, with the Gaussians' shares taken from their `current` version.

    Pauses have no say. Each speaker's frames are pooled with `prior_frames` from the model itself, which ask for no
    change, so a lone short file is hardly moved.
    """
    gmm, dim = model.emission, frames.dim
    assert isinstance(gmm, Gmm)
    silent = frames.index(np.array([pdf for unit in pauses for pdf in model.hmms[unit].pdfs], np.int64))
    frame, pdf = (column[~torch.isin(alignment.pdf, silent)] for column in alignment[:2])
    names, speaker = np.unique(frames.speakers, return_inverse=True)
    owner = frames.index(speaker)[frames.owners()[frame]]
    sizes = owner.bincount(minlength=len(names)).tolist()
    own_rows = [rows[:: len(rows) // MOST_FRAMES + 1] for rows in owner.argsort(stable=True).split(sizes)]
    sizes, prior = list(map(len, own_rows)), _prior_sums(gmm)

    def sums(rows: Tensor) -> Tensor:
        total = prior_frames * prior
        for some in rows.split(ROWS_AT_ONCE):
            precision, pull = _expected_parameters(gmm, current.values[frame[some]], pdf[some])
            x = pad(frames.values[frame[some]], (0, 1), value=1.0)
            quadratic = (precision.T @ (x[:, :, None] * x[:, None]).flatten(1)).view(dim, dim + 1, dim + 1)
            total = total + torch.cat([quadratic, (pull.T @ x)[:, None]], dim=1)
        return total

    transforms = list[Tensor]()
    for group in batches([1] * len(names), SPEAKERS_AT_ONCE):
        stacked = torch.stack([sums(rows) for rows in own_rows[group]])
        start, count = torch.eye(dim, dim + 1).to(prior).expand(len(stacked), -1, -1), prior.new_tensor(sizes[group])
        transforms += best_rows(start, stacked[:, :, :-1], stacked[:, :, -1], count + prior_frames, SWEEPS).float()
    return frames.with_values(_through(frames, [transforms[own] for own in speaker]))


def _through(frames: Frames, transforms: Sequence[Float[Tensor, "dim dim+1"]]) -> Float[Tensor, "frames dim"]:
    return concatenated(x @ w[:, :-1].T + w[:, -1] for x, w in zip(frames.split(), transforms, strict=True))


def _expected_parameters(
    gmm: Gmm, features: Float[Tensor, "rows dim"], pdf: Int[Tensor, " rows"]
) -> tuple[Float[Tensor, "rows dim"], Float[Tensor, "rows dim"]]:
    """1 / variance and mean / variance, averaged over each row's Gaussians by their posteriors."""
    slot, first = torch.arange(int(gmm.sizes.max()), device=pdf.device), gmm.sizes.cumsum(0) - gmm.sizes
    gaussian = first[pdf, None] + slot.minimum(gmm.sizes[pdf, None] - 1)
    means, precisions = (
        table.index_select(0, gaussian.flatten()).unflatten(0, gaussian.shape)
        for table in (gmm.means, 1 / gmm.variances)
    )
    logs = log_constants(gmm.mixtures).float()[gaussian] - 0.5 * (
        (features[:, None] - means).square_() * precisions
    ).sum(2)
    share = logs.masked_fill(slot >= gmm.sizes[pdf, None], -torch.inf).softmax(1)[:, None]
    return (share @ precisions)[:, 0], (share @ (means * precisions))[:, 0]


def _prior_sums(gmm: Gmm) -> Float[Tensor, "dim dim+2 dim+1"]:
    """What one frame that is drawn from the Gaussians adds, on average, to the quadratic and the linear terms."""
    x, variances = pad(gmm.means.double(), (0, 1), value=1.0), pad(gmm.variances.double(), (0, 1))
    precision = (gmm.weights.double() / gmm.pdfs)[:, None] / gmm.variances
    quadratic = torch.stack([(x.T * column) @ x for column in precision.T]) + torch.diag_embed(precision.T @ variances)
    return torch.cat([quadratic, ((precision * gmm.means).T @ x)[:, None]], dim=1)
