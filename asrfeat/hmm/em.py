"""The one EM loop, for every emission and context."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cache, partial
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
from asrfeat.frontend.spool import Spool, pieces, release
from asrfeat.hmm.compile import Compiled
from asrfeat.hmm.examples import HELD_FRAMES, Examples, labelled_spans, no_path
from asrfeat.hmm.model import AcousticModel
from asrfeat.kernels.graph import Graph
from asrfeat.kernels.paths import as_expectation, best_paths, sum_paths
from asrfeat.kernels.ragged import offsets
from asrfeat.kernels.values import Expectation, Posteriors, Scores
from asrfeat.runtime import curves, ranks
from asrfeat.runtime.progress import progress
from asrfeat.runtime.stage import resumable

E = TypeVar("E", bound=Emission)
POSTERIOR_FLOOR = 1e-4  # with a beam; the exact pass keeps everything
HELD_FLOOR = 0.02  # of the posteriors that further updates reuse


@dataclass(frozen=True)
class Schedule:
    method: Literal["baum_welch", "viterbi"] = "baum_welch"
    passes: Annotated[int, Ge(1)] | Literal["auto"] = 4  # after each change of the model
    tolerance: Annotated[float, Gt(0)] = 0.02  # "auto" stops at a smaller gain in log-likelihood a frame...
    max_passes: Annotated[int, Ge(1)] = 12  # ...or after this many
    beam: Annotated[float, Gt(0)] | None = 250.0  # None: exact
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
    log_likelihood: Float[np.ndarray, " utterances"]  # -inf with no path
    retried: int
    held: Sequence[tuple[list[int], Posteriors]] = ()  # of this rank's batches, if the schedule has further updates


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
    totals, retried, beam = np.empty(len(frames)), 0, schedule.beam or math.inf
    held, spools = list[tuple[list[int], int]](), [Spool() for _ in Posteriors._fields]

    def work(part: Compiled, graph: Graph, rows: Rows, batch: Frames, scores: Scores) -> tuple[Statistics, Expectation]:
        if schedule.method == "viterbi":
            found = as_expectation(graph, scores, best_paths(graph, scores, rows, beam))
        else:
            found = sum_paths(graph, scores, rows, beam, POSTERIOR_FLOOR if schedule.beam else 0.0)
        own = {f".{name}": value for name, value in model.emission.accumulate(batch.values, found.posteriors).items()}
        own["transitions"] = part.transition_counts(model, found.arc, found.arc_count)
        own["occupancy"] = torch.zeros_like(sums["occupancy"]).index_add_(0, *found.posteriors[1:])
        return own, found

    first = 0
    for part in [graphs] if isinstance(graphs, Compiled) else graphs:
        graph = part.graph(model)
        some = frames.select(slice(first, first + len(graph)))
        for rows, (own, found) in over_batches(model.emission, some, partial(work, part, graph)):
            sums = _added(sums, own)
            totals[first + rows], retried = found.log_likelihood.cpu().numpy(), retried + int(found.retried.sum())
            if schedule.updates > 1:
                likely = (found.posteriors.weight > HELD_FLOOR).nonzero()[:, 0]
                held.append(((first + rows).tolist(), len(likely)))
                for spool, column in zip(spools, found.posteriors, strict=True):
                    spool.add(column[likely])
        first += len(graph)
    sums = ranks.summed(sums, model.transitions.device)
    everyones, retries = zip(*ranks.gather((totals, retried)), strict=True)
    emission = {name[1:]: value for name, value in sums.items() if name.startswith(".")}
    columns = (spool.whole().split([size for _, size in held]) for spool in spools if held)
    kept = [(rows, Posteriors(*own)) for (rows, _), *own in zip(held, *columns, strict=True)]
    return Sums(emission, sums["transitions"], sums["occupancy"], np.concatenate(everyones), sum(retries), kept)


def _added(total: Statistics, more: Statistics) -> Statistics:
    return total | {name: total[name] + value if name in total else value for name, value in more.items()}


@torch.no_grad()
def maximise(model: AcousticModel, sums: Sums) -> AcousticModel:
    transitions = model.updated_transitions(sums.transitions)
    return model.replace(emission=model.emission.updated(sums.emission), transitions=transitions)


@torch.no_grad()
def _updated_again(model: AcousticModel, sums: Sums, frames: Frames) -> AcousticModel:
    """One more EM step inside the pdfs. It needs no search, and mixtures need more steps than alignments do."""
    statistics: Statistics = {}
    for rows, posteriors in sums.held:
        statistics = _added(statistics, model.emission.accumulate(frames.select(rows).values, posteriors))
        release()
    return model.replace(emission=model.emission.updated(ranks.summed(statistics, model.transitions.device)))


def train(model: AcousticModel, examples: Examples, schedule: Schedule, gaussians: int = 1) -> Trained:
    """Re-estimate the model; then double its mixtures and re-estimate again, until they reach `gaussians`.

    Every pass is kept in the stage cache, so the same call goes on from where an earlier one was stopped.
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
    speech, lengths = examples.speech.outline, examples.speech.outline.frames.lengths
    model, passes, sums = _unpacked(state) if state else (model, [], None)
    own = examples.select(examples.speech.frames.share())
    held = cache(lambda: own.compile_in_parts(model)) if len(own.speech.frames.values) <= HELD_FRAMES else None
    sizes = [None, *_doublings(gaussians)]
    with progress("training", None if schedule.passes == "auto" else schedule.passes * len(sizes)) as advance:
        advance(len(passes))
        for size in sizes[sizes.index(passes[-1].gaussians) if passes else 0 :]:
            if size is not None and sums is not None and size != passes[-1].gaussians:
                grown = model.emission.grown(size, sums.occupancy)
                if grown is model.emission:
                    continue
                model = model.replace(emission=grown)
            while not schedule.finished([done.log_likelihood for done in passes if done.gaussians == size]):
                sums = expect(model, held() if held else own.parts(model), own.speech.frames, schedule)
                found = np.isfinite(sums.log_likelihood)
                if not found.any():
                    require_speech(speech.without(_lost(speech, sums)))
                passes.append(Pass(size, float(sums.log_likelihood[found].sum() / lengths[found].sum()), sums.retried))
                model = maximise(model, sums)
                for _update in range(schedule.updates - 1 if model.emission.has_hidden_choices else 0):
                    model = _updated_again(model, sums, own.speech.frames)
                sums = sums._replace(held=())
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
        emission, before = emission.grown(size, occupancy), emission
        for _ in range(updates if emission is not before else 0):
            emission = updated_on(emission, frames, alignment)
    return emission


@torch.no_grad()
def updated_on(emission: E, frames: Frames, alignment: Posteriors) -> E:
    """One EM step inside the pdfs, with the alignment held fixed."""
    sums: Statistics = {}
    for some in pieces(*alignment):
        sums = _added(sums, emission.accumulate(frames.values, Posteriors(*some)))
    return emission.updated(dict(zip(sums, frames.pooled(*sums.values()), strict=True)))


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
    frame, pdf = (frames.index(np.concatenate([np.empty(0, np.int64), *own])) for own in (rows, pdfs))
    alignment = Posteriors(frame, pdf, torch.ones_like(frame).double())
    return model.replace(emission=updated_on(model.emission, frames, alignment))
