"""The one EM loop, for every emission and context."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Annotated, Any, Literal, NamedTuple, TypeVar

import numpy as np
import torch
from annotated_types import Ge, Gt
from jaxtyping import Float
from torch import Tensor

from asrfeat.acoustic.batches import Rows, over_batches
from asrfeat.emissions.base import Emission, Statistics
from asrfeat.errors import InputError
from asrfeat.frontend.frames import Frames
from asrfeat.frontend.speech import Speech
from asrfeat.frontend.spool import Spool, pieces
from asrfeat.hmm.compile import Compiled
from asrfeat.hmm.examples import Examples, labelled_spans, no_path
from asrfeat.hmm.model import AcousticModel
from asrfeat.kernels.graph import Graph
from asrfeat.kernels.paths import as_expectation, best_paths, sum_paths
from asrfeat.kernels.ragged import offsets, ranges
from asrfeat.kernels.values import Expectation, Posteriors, Scores
from asrfeat.runtime import curves, ranks
from asrfeat.runtime.progress import progress
from asrfeat.runtime.stage import resumable

E = TypeVar("E", bound=Emission)
POSTERIOR_FLOOR = 1e-4  # with a beam; the exact pass keeps everything
HELD_FLOOR = 0.02  # of the posteriors that further updates reuse


@dataclass(frozen=True)
class Schedule:
    """How the passes of EM are run. conf/training has the same keys."""

    method: Literal["baum_welch", "viterbi"] = "baum_welch"
    passes: Annotated[int, Ge(1)] | Literal["auto"] = 4  # after each change of the model
    tolerance: Annotated[float, Gt(0)] = 0.02  # "auto" stops at a smaller gain in log-likelihood a frame...
    max_passes: Annotated[int, Ge(1)] = 12  # ...or after this many
    beam: Annotated[float, Gt(0)] | None = 250.0  # in the standard units of `acoustic.scale`; None: exact
    updates: Annotated[int, Ge(1)] = 1  # of the emission in each pass; all but the first reuse its posteriors

    def finished(self, likelihoods: list[float]) -> bool:
        """Whether these passes since the last change of the model are enough."""
        if self.passes != "auto":
            return len(likelihoods) >= self.passes
        # Straight after a split the halves are nearly equal, so the first gain says little.
        settled = len(likelihoods) >= 3 and likelihoods[-1] - likelihoods[-2] < self.tolerance
        return settled or len(likelihoods) >= self.max_passes


class Sums(NamedTuple):
    """The result of an E-step."""

    emission: Statistics
    transitions: Float[Tensor, " transitions"]
    occupancy: Float[Tensor, " pdfs"]
    log_likelihood: Float[np.ndarray, " utterances"]  # in standard units; -inf with no path
    retried: int
    likely: Posteriors | None = None  # of this rank's frames, if the schedule has further updates


class Pass(NamedTuple):
    gaussians: int | None  # the size that mixtures had last been grown towards
    log_likelihood: float  # a frame, before the update
    retried: int  # utterances that needed a wider beam


class Trained(NamedTuple):
    model: AcousticModel
    sums: Sums  # of the last pass
    passes: list[Pass]
    skipped: dict[str, str]  # utterance id: cause


@torch.no_grad()
def expect(model: AcousticModel, graphs: Compiled | Iterable[Compiled], frames: Frames, schedule: Schedule) -> Sums:
    """The E-step, with a graph for each utterance, in one batch of graphs or in several that follow each other.

    Under torchrun, each rank gives its share of the utterances and all get the total.
    """
    sums = {
        "transitions": torch.zeros_like(model.transitions),
        "occupancy": model.transitions.new_zeros(model.emission.pdfs),
    }
    log_likelihood = np.empty(len(frames))
    retried = 0
    beam = schedule.beam or math.inf
    first_frame = offsets(frames.lengths)
    spools = [Spool() for _ in Posteriors._fields]

    def work(part: Compiled, graph: Graph, rows: Rows, batch: Frames, scores: Scores) -> tuple[Statistics, Expectation]:
        if schedule.method == "viterbi":
            found = as_expectation(graph, scores, best_paths(graph, scores, rows, beam))
        else:
            found = sum_paths(graph, scores, rows, beam, POSTERIOR_FLOOR if schedule.beam else 0.0)
        statistics = model.trainable.accumulate(batch.values, found.posteriors)
        batch_sums = {f".{name}": value for name, value in statistics.items()}
        batch_sums["transitions"] = part.transition_counts(model, found.arc, found.arc_count)
        batch_sums["occupancy"] = torch.zeros_like(sums["occupancy"]).index_add_(0, *found.posteriors[1:])
        return batch_sums, found

    def hold(posteriors: Posteriors, utterances: Rows) -> None:
        """The likely entries, with their frames counted through all the utterances."""
        likely = (posteriors.weight > HELD_FLOOR).nonzero()[:, 0]
        frame_of_row = frames.index(ranges(first_frame[utterances], frames.lengths[utterances]))
        columns = frame_of_row[posteriors.frame[likely]], posteriors.pdf[likely], posteriors.weight[likely]
        for spool, column in zip(spools, columns, strict=True):
            spool.add(column)

    is_rough = not model.trainable.has_hidden_choices  # as after a flat start
    first = 0
    for part in [graphs] if isinstance(graphs, Compiled) else graphs:
        graph = part.graph(model)
        part_frames = frames.select(slice(first, first + len(graph)))
        for rows, (batch_sums, found) in over_batches(model, part_frames, partial(work, part, graph), is_rough):
            sums = _added(sums, batch_sums)
            log_likelihood[first + rows] = found.log_likelihood.cpu().numpy()
            retried += int(found.retried.sum())
            if schedule.updates > 1:
                hold(found.posteriors, first + rows)
        first += len(graph)
    sums = ranks.summed(sums, model.transitions.device)
    log_likelihoods, retries = zip(*ranks.gather((log_likelihood, retried)), strict=True)
    emission = {name[1:]: value for name, value in sums.items() if name.startswith(".")}
    likely = Posteriors(*(spool.whole() for spool in spools)) if schedule.updates > 1 and len(frames) else None
    return Sums(emission, sums["transitions"], sums["occupancy"], np.concatenate(log_likelihoods), sum(retries), likely)


def _added(total: Statistics, more: Statistics) -> Statistics:
    return total | {name: total[name] + value if name in total else value for name, value in more.items()}


@torch.no_grad()
def maximise(model: AcousticModel, sums: Sums) -> AcousticModel:
    transitions = model.updated_transitions(sums.transitions)
    return model.replace(emission=model.trainable.updated(sums.emission), transitions=transitions)


def train(model: AcousticModel, examples: Examples, schedule: Schedule, gaussians: int = 1) -> Trained:
    """Re-estimate the model; then double its mixtures and re-estimate again, until they reach `gaussians`.

    The scale of its scores is checked after each pass. Every pass is kept in the stage cache, so the same call
    goes on from where an earlier one was stopped.
    """
    require_speech(speech := examples.speech.outline)
    plain = Schedule(*(getattr(schedule, field.name) for field in fields(Schedule)))
    model, passes, sums = _unpacked(_passes(model, examples, plain, gaussians, model.transitions.device))
    label = f"{len(model.hmms)} {model.emission.kind} models"
    curves.record(label, "log-likelihood a training frame", [done.log_likelihood for done in passes])
    return Trained(model, sums, passes, speech.skipped | _lost(speech, sums))


def _unpacked(state: Any) -> tuple[AcousticModel, list[Pass], Sums]:
    model, passes, sums = state
    return model, [Pass(*done) for done in passes], Sums(*sums)._replace(log_likelihood=sums[3].cpu().numpy())


@resumable("model")
def _passes(
    state: Any, model: AcousticModel, examples: Examples, schedule: Schedule, gaussians: int, _: torch.device
) -> Iterator[Any]:
    speech = examples.speech.outline
    model, passes, sums = _unpacked(state) if state else (model, [], None)
    share = examples.select(examples.speech.frames.share())
    frames = replace(share.speech.frames, divided=ranks.world() > 1)
    sizes = [None, *_doublings(gaussians)]
    with progress("training", None if schedule.passes == "auto" else schedule.passes * len(sizes)) as advance:
        advance(len(passes))
        for size in sizes[sizes.index(passes[-1].gaussians) if passes else 0 :]:
            if size is not None and sums is not None and size != passes[-1].gaussians:
                grown = model.trainable.grown(size, sums.occupancy)
                if grown is model.emission:
                    continue
                model = model.replace(emission=grown)
            while not schedule.finished([done.log_likelihood for done in passes if done.gaussians == size]):
                sums = expect(model, share.parts(model, hold=True), frames, schedule)
                found = np.isfinite(sums.log_likelihood)
                if not found.any():
                    require_speech(speech.without(_lost(speech, sums)))
                for_a_frame = float(sums.log_likelihood[found].sum() / speech.frames.lengths[found].sum())
                passes.append(Pass(size, model.scale * for_a_frame, sums.retried))
                model = maximise(model, sums)
                # These steps need no search, and mixtures need more steps than alignments do.
                for _update in range(schedule.updates - 1 if model.trainable.has_hidden_choices else 0):
                    model = model.replace(emission=updated_on(model.trainable, frames, sums.likely))
                model = model.recalibrated(frames)
                sums = sums._replace(likely=None)
                yield [model, passes, [*sums[:3], torch.from_numpy(sums.log_likelihood), sums.retried]]
                advance(1)


def _doublings(gaussians: int) -> list[int]:
    return [min(2**power, gaussians) for power in range(1, (gaussians - 1).bit_length() + 1)]


@torch.no_grad()
def grown_on(emission: Emission, frames: Frames, alignment: Posteriors, gaussians: int, updates: int) -> Emission:
    """Double the mixtures with the alignment held fixed, which spares a search at every step."""
    occupancy = alignment.weight.new_zeros(emission.pdfs)
    for pdf, weight in pieces(*alignment[1:]):
        occupancy.index_add_(0, pdf, weight)
    (occupancy,) = frames.pooled(occupancy)
    for size in _doublings(gaussians):
        before = emission
        emission = emission.grown(size, occupancy)
        for _ in range(updates if emission is not before else 0):
            emission = updated_on(emission, frames, alignment)
    return emission


@torch.no_grad()
def updated_on(emission: E, frames: Frames, alignment: Posteriors | None) -> E:
    """One EM step inside the pdfs, with the alignment held fixed. A rank that has no utterances gives None."""
    sums: Statistics = {}
    for frame, pdf, weight in pieces(*alignment) if alignment else ():
        first, last = torch.stack(frame.aminmax()).tolist() if len(frame) else (0, -1)
        sums = _added(
            sums, emission.accumulate(frames.values[first : last + 1], Posteriors(frame - first, pdf, weight))
        )
    return emission.updated(ranks.summed(sums, frames.values.device) if frames.divided else sums)


def _lost(speech: Speech, sums: Sums) -> dict[str, str]:
    rows = np.flatnonzero(~np.isfinite(sums.log_likelihood))
    return {speech.utterances[i].id: no_path(speech.utterances[i], speech.frames.lengths[i]) for i in rows}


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
    if not any(frames.all_gather([bool(rows)])):
        raise InputError("the corpus has no phone times to start from; use a flat start")
    frame, pdf = (frames.index(np.concatenate([np.empty(0, np.int64), *parts])) for parts in (rows, pdfs))
    alignment = Posteriors(frame, pdf, torch.ones_like(frame).double())
    return model.replace(emission=updated_on(model.trainable, frames, alignment))
