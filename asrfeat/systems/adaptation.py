"""fMLLR: an affine map of each speaker's features that fits them to the Gaussians."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import count

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor
from torch.nn.functional import linear, pad

from asrfeat.emissions.gmm import Gmm
from asrfeat.errors import InputError
from asrfeat.frontend.base import FrontEnd
from asrfeat.frontend.frames import Frames
from asrfeat.frontend.spool import concatenated, pieces
from asrfeat.frontend.transforms import best_rows
from asrfeat.hmm.model import AcousticModel
from asrfeat.kernels.backend import implementation
from asrfeat.kernels.ragged import batches, offsets, ranges
from asrfeat.kernels.values import Posteriors
from asrfeat.parts.mapped import release
from asrfeat.search.state_path import as_posteriors
from asrfeat.systems.system import System

SWEEPS = 10  # over the rows of a transform
MOST_SECONDS = 300.0  # of a speaker; five minutes settle a transform
SPEAKERS_AT_ONCE = 64
ROWS_AT_ONCE = {"cpu": 512, "cuda": 1 << 15}  # what stays in the cache, and all of a speaker
MAPPED_AT_ONCE = 1 << 16  # frames
DECODED_AT_ONCE = 1 << 18  # frames


class Fmllr(FrontEnd, kind="fmllr"):
    """Adapts without transcripts.

    Args:
        first: decodes the features as they come.
        adapted: Gaussians for the same states, which were trained on adapted features.
        prior_frames: frames that ask for no change, and are pooled with each speaker's own.
        rounds: of decoding and estimating.
        most_frames: each round decodes about so many frames of each speaker. None decodes all.
        steps: of EM in each round. None is one.
    """

    def __init__(
        self,
        first: System,
        adapted: Gmm,
        prior_frames: float = 200.0,
        rounds: int = 2,
        most_frames: int | None = None,
        steps: int | None = None,
    ) -> None:
        super().__init__()
        if not isinstance(first.model.emission, Gmm) or first.model.emission.pdfs != adapted.pdfs:
            raise InputError("fMLLR needs two sets of Gaussian mixtures for the same states")
        self.first = first
        self.adapted = adapted
        self.prior_frames = prior_frames
        self.rounds = rounds
        self.most_frames = most_frames
        self.steps = steps

    @property
    def pools_speakers(self) -> bool:
        return True

    def forward(self, frames: Frames) -> Frames:
        system = self.first
        now = frames
        target = self.first.model.replace(emission=self.adapted)
        for _ in range(self.rounds if len(frames) else 0):
            alignment = _recognised_alignment(system, now, self.most_frames or math.inf)
            for _step in range(self.steps or 1):
                now = adapt(target, frames, now, alignment, self.first.pauses.units, self.prior_frames)
            system = system.replace(model=target)
        return now


def _recognised_alignment(system: System, frames: Frames, most_frames: float) -> Posteriors:
    """Along the words that are recognised in about so many frames of each speaker, from all over their speech."""
    totals = Counter[str]()
    for speaker, length in zip(frames.speakers, frames.lengths.tolist(), strict=True):
        totals[speaker] += length
    seen = defaultdict[str, Iterator[int]](count)
    rows = []
    for row, speaker in enumerate(frames.speakers):
        share = min(most_frames / max(totals[speaker], 1), 1)
        if (next(seen[speaker]) * share) % 1 < share:
            rows.append(row)
    parts = []
    first = offsets(frames.lengths)
    for part in batches(frames.lengths[rows].tolist(), DECODED_AT_ONCE):
        batch = frames.select(rows[part])
        found = as_posteriors(system.recognise(batch, "states"), batch)
        parts.append(found._replace(frame=frames.index(ranges(first[rows[part]], batch.lengths))[found.frame]))
    return Posteriors(*map(torch.cat, zip(*parts, strict=True)))


def adapt(
    model: AcousticModel, frames: Frames, current: Frames, alignment: Posteriors, pauses: set[str], prior_frames: float
) -> Frames:
    """One EM step: `frames` through new transforms, with the Gaussians' shares taken from their `current` version.

    Pauses are left out. Each speaker's frames are pooled with `prior_frames` from the model itself, which favour the
    identity, so a lone short file is hardly moved.
    """
    gmm = model.emission
    dim = frames.dim
    assert isinstance(gmm, Gmm)
    if (alignment.frame[1:] < alignment.frame[:-1]).any():
        alignment = Posteriors(*(column[alignment.frame.argsort(stable=True)] for column in alignment))
    silent = frames.index(np.array([pdf for unit in pauses for pdf in model.hmms[unit].pdfs], np.int64))
    is_speech = torch.isin(alignment.pdf, silent, invert=True).cpu().numpy()
    names, speaker = np.unique(frames.speakers, return_inverse=True)
    bounds = torch.searchsorted(alignment.frame, frames.index(offsets(frames.lengths))).cpu().numpy()
    prior = _prior_sums(gmm)
    terms = implementation("fmllr", prior.device)
    expected_parameters = terms.expected_parameters(gmm.mixtures)
    upper = tuple(torch.triu_indices(dim + 1, dim + 1, device=prior.device))

    def sums(number: int) -> tuple[Tensor, int]:
        entries = ranges(bounds[:-1][speaker == number], np.diff(bounds)[speaker == number])
        entries = entries[is_speech[entries]]
        chosen = frames.index(entries[:: len(entries) // frames.count(MOST_SECONDS) + 1])
        half = prior.new_zeros(dim, len(upper[0]))
        total = prior_frames * prior
        for block in chosen.split(ROWS_AT_ONCE[prior.device.type]) if len(entries) else ():
            frame = alignment.frame[block]
            precision, pull = expected_parameters(current.values.index_select(0, frame), alignment.pdf[block])
            x = pad(frames.values.index_select(0, frame), (0, 1), value=1.0)
            half += precision.T @ terms.products(x)
            total[:, -1] += pull.T @ x
        quadratic = prior.new_zeros(dim, dim + 1, dim + 1)
        quadratic[:, upper[0], upper[1]] = quadratic[:, upper[1], upper[0]] = half
        total[:, :-1] += quadratic
        release()
        return total, len(chosen)

    transforms = list[Tensor]()
    for group in batches([1] * len(names), SPEAKERS_AT_ONCE):
        totals, sizes = zip(*map(sums, range(len(names))[group]), strict=True)
        stacked = torch.stack(totals)
        weight = prior.new_tensor(sizes) + prior_frames
        start = torch.eye(dim, dim + 1).to(prior).expand(len(stacked), -1, -1)
        transforms += best_rows(start, stacked[:, :, :-1], stacked[:, :, -1], weight, SWEEPS).float()
    return _through(frames, transforms, speaker)


def _through(frames: Frames, transforms: Sequence[Tensor], speaker: Int[np.ndarray, " batch"]) -> Frames:
    """Consecutive utterances of one speaker are mapped together."""

    def parts() -> Iterator[Float[Tensor, "rows dim"]]:
        first_utterances = np.flatnonzero(np.diff(speaker, prepend=-1))
        runs = frames.values.split(np.add.reduceat(frames.lengths, first_utterances).tolist())
        for rows, number in zip(runs, speaker[first_utterances], strict=True):
            matrix, bias = transforms[number][:, :-1], transforms[number][:, -1]
            yield from (linear(x, matrix, bias) for x in rows.split(MAPPED_AT_ONCE))

    return frames.with_values(concatenated(parts()))


def _prior_sums(gmm: Gmm) -> Float[Tensor, "dim dim+2 dim+1"]:
    """What one frame that is drawn from the Gaussians adds, on average, to the quadratic and the linear terms."""
    x = pad(gmm.means.double(), (0, 1), value=1.0)
    variances = pad(gmm.variances.double(), (0, 1))
    precision = (gmm.weights.double() / gmm.pdfs)[:, None] / gmm.variances
    quadratic = torch.diag_embed(precision.T @ variances)
    for weights, rows in pieces(precision, x, rows=ROWS_AT_ONCE[x.device.type]):
        quadratic += torch.einsum("gi,gjk->ijk", weights, rows[:, :, None] * rows[:, None])
    return torch.cat([quadratic, ((precision * gmm.means).T @ x)[:, None]], dim=1)
