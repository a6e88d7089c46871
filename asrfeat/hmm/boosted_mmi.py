"""Discriminative training of Gaussians by boosted MMI, with no lattices.

The criterion and the update are those of Povey, Kanevsky, Kingsbury, Ramabhadran, Saon and Visweswariah, "Boosted MMI
for model and feature-space discriminative training". The denominator is an HMM with one state for each pdf, whose arcs
are the steps from pdf to pdf that a fixed alignment takes anywhere. The numerator's posteriors at a frame are the
denominator's, given that the phone is the alignment's. So the states and contexts of one phone are no rivals of each
other.

With n and d the posteriors of a pdf at a frame in the two, only n - d matters. Its positive parts give the statistics
`wanted`, and its negative parts `unwanted`. Each Gaussian is then estimated from

    wanted - unwanted + D frames that are drawn from the Gaussian as it is

Example. A Gaussian has the mean 0. It has 10 wanted frames with the mean 1, and 10 unwanted ones with the mean -1. With
D = 120, its mean becomes (10 + 10 + 0) / (10 - 10 + 120) = 1/6.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Any, cast

import numpy as np
import torch
from annotated_types import Ge, Gt
from jaxtyping import Float, Int
from torch import Tensor
from torch.nn.functional import pad

from asrfeat.emissions.base import Statistics
from asrfeat.emissions.gmm import Gmm
from asrfeat.frontend.frames import Frames
from asrfeat.frontend.spool import pieces
from asrfeat.hmm.model import AcousticModel
from asrfeat.kernels.graph import Graph
from asrfeat.kernels.shared_graph import SharedGraph
from asrfeat.kernels.values import Posteriors
from asrfeat.runtime import curves
from asrfeat.runtime.progress import progress
from asrfeat.runtime.stage import resumable

CHUNK, CHUNKS = 200, 16  # the aligned frames are searched in so many chunks of this length at a time
BATCHES = 32  # of chunks, whose statistics are accumulated together
LEAST_POSTERIOR = 0.003  # a smaller one is left out, and the aligned pdf has this much more
SMOOTHING_FRAMES = 100.0  # the part of D that every Gaussian has
DAMPING = 2.0  # D has so many frames for each unwanted one


@dataclass(frozen=True)
class BoostedMmi:
    """conf/emission/bmmi.yaml."""

    passes: Annotated[int, Ge(1)]
    boost: Annotated[float, Ge(0)]
    acoustic_scale: Annotated[float, Gt(0)]


def trained_by_mmi(
    model: AcousticModel, frames: Frames, alignment: Posteriors, phone_of: Int[Tensor, " pdfs"], settings: BoostedMmi
) -> AcousticModel:
    """`alignment` has one pdf for each of its frames. A rival is boosted where its phone is not the alignment's."""
    gmm, errors = _passes(model, frames, alignment, phone_of, settings, frames.values.device)
    curves.record("boosted MMI", "posterior of wrong phones in a training frame", errors)
    return model.replace(emission=gmm)


@resumable("model")
def _passes(
    state: Any,
    model: AcousticModel,
    frames: Frames,
    alignment: Posteriors,
    phone_of: Int[Tensor, " pdfs"],
    settings: BoostedMmi,
    _: torch.device,
) -> Iterator[Any]:
    gmm, errors = cast(tuple[Gmm, list[float]], state or (model.emission, []))
    denominator = SharedGraph(pdf_bigram(alignment.pdf, gmm.pdfs, settings.acoustic_scale))
    with progress("boosted MMI", settings.passes - len(errors)) as advance:
        while len(errors) < settings.passes:
            model = model.replace(emission=gmm)
            wanted, unwanted = _statistics(model, denominator, frames, alignment, phone_of, settings)
            gmm = extended_baum_welch(gmm, wanted, unwanted)
            errors = [*errors, float(unwanted["count"].sum()) / len(alignment.pdf)]
            yield [gmm, errors]
            advance(1)


def pdf_bigram(aligned: Int[Tensor, " entries"], pdfs: int, acoustic_scale: float) -> Graph:
    """State 1 + p has pdf p, and a path may start and end in any.

    Staying in a state or leaving it is part of the acoustic model, and is scaled as that is. The choice of the next
    state stands for the language model, and is not.
    """
    sequence = aligned.cpu().numpy()
    frames = np.bincount(sequence, minlength=pdfs)
    steps, count = np.unique(sequence[:-1] * pdfs + sequence[1:], return_counts=True)
    source, target = np.divmod(steps, pdfs)
    moves = source != target
    source, target, count = source[moves], target[moves], count[moves]
    exits = np.bincount(source, count, pdfs)
    leaving = (exits + 1) / (frames + 2)

    every = np.arange(pdfs)
    arcs = (
        (np.full(pdfs, -1), every, np.log((frames + 1) / (len(sequence) + pdfs))),
        (every, every, acoustic_scale * np.log(1 - leaving)),
        (source, target, acoustic_scale * np.log(leaving[source]) + np.log(count / exits[source])),
        (every, np.full(pdfs, pdfs), np.zeros(pdfs)),
    )
    source, target, weight = map(np.concatenate, zip(*arcs, strict=True))
    states = [Graph.NULL, *range(pdfs), Graph.NULL]
    return Graph.of(states, torch.from_numpy(1 + np.column_stack([source, target])), torch.from_numpy(weight))


@torch.no_grad()
def _statistics(
    model: AcousticModel,
    denominator: SharedGraph,
    frames: Frames,
    alignment: Posteriors,
    phone_of: Int[Tensor, " pdfs"],
    settings: BoostedMmi,
) -> tuple[Statistics, Statistics]:
    """The wanted and the unwanted statistics."""
    gmm = cast(Gmm, model.emission)
    boosts = settings.boost * (torch.arange(int(phone_of.max()) + 1).to(phone_of)[:, None] != phone_of)  # [phone, pdf]
    wanted: Any = Counter()
    unwanted: Any = Counter()
    for frame, pdf in pieces(alignment.frame, alignment.pdf, rows=BATCHES * CHUNKS * CHUNK):
        features = frames.values[frame]
        parts = []
        for first in range(0, len(frame), CHUNKS * CHUNK):
            rows = slice(first, first + CHUNKS * CHUNK)
            scores = model.table(Frames.of([features[rows]])).values
            scores = torch.add(boosts[phone_of[pdf[rows]]], scores, alpha=settings.acoustic_scale)
            differences = _differences(denominator, scores, pdf[rows], phone_of)
            parts.append(differences._replace(frame=first + differences.frame))
        row, rival, difference = map(torch.cat, zip(*parts, strict=True))
        for total, chosen in ((wanted, difference > 0), (unwanted, difference < 0)):
            total.update(gmm.accumulate(features, Posteriors(row[chosen], rival[chosen], difference[chosen].abs())))
    return wanted, unwanted


def _differences(
    denominator: SharedGraph,
    scores: Float[Tensor, "frames pdfs"],
    aligned: Int[Tensor, " frames"],
    phone_of: Int[Tensor, " pdfs"],
) -> Posteriors:
    """The numerator's posteriors less the denominator's. What the wrong phones lose, the right phone's pdfs share."""
    frames = len(scores)
    every_frame = torch.arange(frames, device=scores.device)
    lengths = (frames - every_frame[::CHUNK]).clamp(max=CHUNK)
    padded = pad(scores, (0, 0, 0, -frames % CHUNK)) if frames % CHUNK else scores
    _, occupancy = denominator.sums(padded.unflatten(0, (-1, CHUNK)), lengths)
    occupancy = occupancy.flatten(0, 1)[:frames]
    occupancy[every_frame, aligned] += LEAST_POSTERIOR
    frame, pdf = (occupancy >= LEAST_POSTERIOR).nonzero().T
    posterior = occupancy[frame, pdf].double()
    is_right = phone_of[pdf] == phone_of[aligned[frame]]
    right = posterior.new_zeros(frames).index_add_(0, frame, posterior * is_right)
    wrong = posterior.new_zeros(frames).index_add_(0, frame, posterior * ~is_right)
    return Posteriors(frame, pdf, torch.where(is_right, posterior * (wrong / right)[frame], -posterior))


def extended_baum_welch(gmm: Gmm, wanted: Statistics, unwanted: Statistics) -> Gmm:
    """New means and variances. D is at least twice as large as it must be for the variances to stay positive."""
    count, first, second = (wanted[name] - unwanted[name] for name in ("count", "first", "second"))
    count = count[:, None]
    means, variances = gmm.means.double(), gmm.variances.double()
    second = second - 2 * means * first + count * means.square()  # from here on, they are about the old means
    first = first - count * means

    # A variance is (second + D variance) / (count + D) - (first / (count + D))^2. Its larger root is the least D.
    linear = second + count * variances
    root = (-linear + ((second - count * variances).square() + 4 * variances * first.square()).sqrt()) / (2 * variances)
    drawn = (SMOOTHING_FRAMES + DAMPING * unwanted["count"]).maximum(2 * root.amax(1))[:, None]

    step = first / (count + drawn)
    variances = ((second + drawn * variances) / (count + drawn) - step.square()).maximum(gmm.variance_floor)
    return gmm.replace(means=(means + step).to(gmm.means), variances=variances.to(gmm.variances))
