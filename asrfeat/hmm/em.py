"""The one EM loop, for every emission and context."""

import logging
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated, Literal, NamedTuple

import numpy as np
import torch
from annotated_types import Ge, Gt
from jaxtyping import Float
from torch import Tensor

from asrfeat.emissions.base import Emission, Statistics
from asrfeat.errors import InputError
from asrfeat.frontend.frames import Frames
from asrfeat.frontend.speech import Speech
from asrfeat.hmm.compile import Compiled
from asrfeat.hmm.examples import Examples, labelled_spans, no_path
from asrfeat.hmm.model import AcousticModel
from asrfeat.kernels.paths import as_expectation, best_paths, sum_paths
from asrfeat.kernels.ragged import batches, offsets
from asrfeat.kernels.values import Posteriors, Scores
from asrfeat.progress import progress

log = logging.getLogger(__name__)
TABLE_CELLS = 1 << 26  # frames x pdfs in a batch, when every pdf is scored
SPARSE_FRAMES = 1 << 19  # frames in a batch, when only those in the beam are
POSTERIOR_FLOOR = 1e-4  # with a beam; the exact pass keeps everything


@dataclass(frozen=True)
class Schedule:
    method: Literal["baum_welch", "viterbi"] = "baum_welch"
    passes: Annotated[int, Ge(1)] | Literal["auto"] = 4  # after each change of the model
    tolerance: Annotated[float, Gt(0)] = 0.02  # "auto" stops at a smaller gain in log-likelihood a frame...
    max_passes: Annotated[int, Ge(1)] = 12  # ...or after this many
    beam: Annotated[float, Gt(0)] | None = 250.0  # None: exact


class Sums(NamedTuple):
    """The result of an E-step."""

    emission: Statistics
    transitions: Float[Tensor, " transitions"]
    occupancy: Float[Tensor, " pdfs"]
    log_likelihood: Float[np.ndarray, " utterances"]  # -inf with no path
    retried: int


class Pass(NamedTuple):
    gaussians: int | None  # the size that mixtures had last been grown towards
    log_likelihood: float  # a frame, before the update
    retried: int  # utterances that needed a wider beam


class Trained(NamedTuple):
    model: AcousticModel
    sums: Sums  # of the last pass
    passes: list[Pass]
    skipped: dict[str, str]  # utterance id: cause


def scored_batches(emission: Emission, frames: Frames) -> Iterator[tuple[slice, Frames, Scores]]:
    """The utterances in batches whose scores fit in memory."""
    if len(frames) == 0:
        return
    sparse = emission.scores(frames.select([int(frames.lengths.argmin())])).scorer is not None
    for rows in batches(frames.lengths.tolist(), SPARSE_FRAMES if sparse else TABLE_CELLS // emission.pdfs):
        batch = frames.select(rows)
        yield rows, batch, emission.scores(batch)


@torch.no_grad()
def expect(model: AcousticModel, graphs: Compiled, frames: Frames, schedule: Schedule) -> Sums:
    graph, beam = graphs.graph(model), schedule.beam or math.inf
    statistics: Statistics = {}
    transitions, occupancy = torch.zeros_like(model.transitions), model.transitions.new_zeros(model.emission.pdfs)
    totals, retried = np.empty(len(frames)), 0
    for rows, batch, scores in scored_batches(model.emission, frames):
        which = np.arange(len(frames))[rows]
        if schedule.method == "viterbi":
            found = as_expectation(graph, scores, best_paths(graph, scores, which, beam))
        else:
            found = sum_paths(graph, scores, which, beam, POSTERIOR_FLOOR if schedule.beam else 0.0)
        for name, value in model.emission.accumulate(batch.values, found.posteriors).items():
            statistics[name] = statistics[name] + value if name in statistics else value
        transitions += graphs.transition_counts(model, found.arc, found.arc_count)
        occupancy.index_add_(0, found.posteriors.pdf, found.posteriors.weight)
        totals[rows], retried = found.log_likelihood.cpu().numpy(), retried + int(found.retried.sum())
    return Sums(statistics, transitions, occupancy, totals, retried)


@torch.no_grad()
def maximise(model: AcousticModel, sums: Sums) -> AcousticModel:
    transitions = model.updated_transitions(sums.transitions)
    return model.replace(emission=model.emission.updated(sums.emission), transitions=transitions)


def train(model: AcousticModel, examples: Examples, schedule: Schedule, gaussians: int = 1) -> Trained:
    """Re-estimate the model; then double its mixtures and re-estimate again, until they reach `gaussians`."""
    speech, frames = examples.speech, examples.speech.frames
    require_speech(speech)
    graphs, passes, sums = examples.compile(model), list[Pass](), None
    sizes = [None, *(min(2**power, gaussians) for power in range(1, (gaussians - 1).bit_length() + 1))]
    fixed = None if schedule.passes == "auto" else schedule.passes
    with progress("training", fixed and fixed * len(sizes)) as advance:
        for size in sizes:
            if size is not None and sums is not None:
                grown = model.emission.grown(size, sums.occupancy)
                if grown is model.emission:
                    continue
                model = model.replace(emission=grown)
            for done in range(fixed or schedule.max_passes):
                sums = expect(model, graphs, frames, schedule)
                found = np.isfinite(sums.log_likelihood)
                lost = {
                    speech.utterances[i].id: no_path(speech.utterances[i], frames.lengths[i])
                    for i in np.flatnonzero(~found)
                }
                if not found.any():
                    require_speech(speech.without(lost))
                passes.append(
                    Pass(size, float(sums.log_likelihood[found].sum() / frames.lengths[found].sum()), sums.retried)
                )
                log.debug("pass %d: %s", len(passes), passes[-1])
                model = maximise(model, sums)
                advance(1)
                # Straight after a split the halves are nearly equal, so the first gain says little.
                if (
                    not fixed
                    and done >= 2
                    and passes[-1].log_likelihood - passes[-2].log_likelihood < schedule.tolerance
                ):
                    break
    assert sums is not None
    return Trained(model, sums, passes, speech.skipped | lost)


def require_speech(speech: Speech, purpose: str = "training") -> None:
    if len(speech) == 0:
        causes = "".join(f"\n  {cause}" for cause in list(speech.skipped.values())[:10])
        raise InputError(f"no utterance can be used for {purpose} ({len(speech.skipped)} left out){causes}")


@torch.no_grad()
def from_labels(model: AcousticModel, speech: Speech, units: Mapping[str, str]) -> AcousticModel:
    """Start from the corpus's phone times, each divided equally among its model's states. `units` renames labels."""
    frames, rows, pdfs = speech.frames, [], []
    for utterance, first, length in zip(speech.utterances, offsets(frames.lengths), frames.lengths, strict=False):
        for start, end, unit in labelled_spans(utterance, frames, length, units):
            if unit not in model.hmms:
                raise InputError(f"{utterance.audio}: the phone label '{unit}' has no model")
            states = np.array(model.hmms[unit].pdfs)
            rows.append(first + np.arange(start, end))
            pdfs.append(states[(2 * np.arange(end - start) + 1) * len(states) // (2 * (end - start))])
    if not rows:
        raise InputError("the corpus has no phone times to start from; use a flat start")
    frame, pdf = frames.index(np.concatenate(rows)), frames.index(np.concatenate(pdfs))
    statistics = model.emission.accumulate(frames.values, Posteriors(frame, pdf, torch.ones_like(frame).double()))
    return model.replace(emission=model.emission.updated(statistics))
