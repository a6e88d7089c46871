"""The options of the `context` group. Each reads a teacher's alignment, and gives untrained models."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
import torch
from annotated_types import Ge
from jaxtyping import Float, Int

from asrfeat.corpus.records import GENDERS
from asrfeat.emissions.codebook import train_codebook
from asrfeat.emissions.discrete import Discrete
from asrfeat.emissions.gmm import Gmm
from asrfeat.emissions.tables import Smoothing
from asrfeat.errors import InputError, unknown
from asrfeat.hmm.backoff import BackOff
from asrfeat.hmm.clustering import cluster
from asrfeat.hmm.context import Context
from asrfeat.hmm.model import AcousticModel
from asrfeat.hmm.topology import SHORT_PAUSE, SILENCE
from asrfeat.hmm.trees import Seen, grow_trees, with_trees
from asrfeat.hmm.triphones import Triphones, with_triphones
from asrfeat.kernels.values import Posteriors
from asrfeat.runs.run import Run
from asrfeat.runs.settings import build
from asrfeat.stages.emissions import in_streams
from asrfeat.stages.sizes import tied_states
from asrfeat.stages.teacher import Option, Teacher

Count = Annotated[int, Ge(1)]
SILENCES = SILENCE, SHORT_PAUSE


@dataclass(frozen=True)
class Monophones(Option):
    def models(self, teacher: Teacher) -> AcousticModel:
        return teacher.root.model

    def applied(self, teacher: Teacher) -> Teacher:
        """A system with this context, on the teacher's features."""
        model, frames = self.models(teacher), teacher.features.train.frames
        if model is teacher.model:
            return teacher
        # The teacher's state boundaries stand, and each frame moves to the pdf that its neighbours now call for.
        pdfs = []
        for utterance, path in zip(teacher.features.train.utterances, teacher.paths, strict=True):
            if path:
                names = [model.context.model(*triphone, utterance.gender) for triphone in path.triphones(model.context)]
                pdfs += [
                    np.array(model.hmms[name].pdfs)[path.positions[start:end]]
                    for name, (start, end, _) in zip(names, path.units, strict=True)
                ]
        start = Teacher(teacher.run, teacher.features, model, teacher.root)
        start.alignment = teacher.alignment._replace(pdf=frames.index(np.concatenate(pdfs)))
        return start.on(teacher.features)


@dataclass(frozen=True)
class BackedOff(Monophones):
    threshold: Count
    gender: bool

    def check(self, run: Run) -> None:
        if self.gender and not both_genders(run):
            raise InputError(
                f"context=gender needs training speakers of both genders, and {run.corpus.name} lacks them"
            )

    def models(self, teacher: Teacher) -> AcousticModel:
        pairs = [pair for pair in zip(teacher.paths, teacher.features.train.utterances, strict=True) if pair[0]]
        units, genders = (
            [[unit.label for unit in path.units] for path, _ in pairs if path],
            [u.gender for _, u in pairs],
        )
        context, plain = BackOff.counted(units, genders if self.gender else None, self.threshold), teacher.root.model
        return plain.cloned({name: name for name in plain.hmms} | context.sources(plain.hmms), context)


@dataclass(frozen=True)
class Generalised(Monophones):
    clusters: Count
    codewords: Count
    min_frames: Count

    def models(self, teacher: Teacher) -> AcousticModel:
        names, keys, alignment = _triphone_states(teacher)
        values = in_streams(teacher.features, 3).train.frames.values
        flat = Discrete.flat(len(keys), train_codebook(values, 3, self.codewords, seed=teacher.run.seed), Smoothing())
        by_state = flat.accumulate(values, alignment)["counts"].cpu().numpy()
        spoken = ~np.isin(keys[:, 2], [names.index(unit) for unit in SILENCES])
        triphones, item = np.unique(keys[spoken][:, [0, 2, 1]], axis=0, return_inverse=True)
        counts = np.zeros((len(triphones), teacher.run.model.states, *by_state.shape[1:]))
        counts[item.ravel(), keys[spoken, 3]] = by_state[spoken]
        labels = cluster(counts.reshape(len(counts), -1, counts.shape[-1]), self.clusters, triphones[:, 1].tolist())
        table = _with_unseen(triphones, labels, counts[:, :, 0].sum((1, 2)), len(names), self.min_frames)
        chosen = {
            (names[left], names[unit], names[right]): f"{names[unit]}#{label}"
            for unit, own in table.items()
            for (left, right), label in np.ndenumerate(own)
        }
        return with_triphones(teacher.root.model, Triphones.of(chosen, SILENCES))


@dataclass(frozen=True)
class Tied(Monophones):
    states: Count | Literal["auto"]
    min_frames: Count

    def models(self, teacher: Teacher) -> AcousticModel:
        names, keys, alignment = _triphone_states(teacher)
        values, plain = teacher.features.train.frames.values, teacher.root.model
        sums = torch.column_stack(list(Gmm.flat(len(keys), values).accumulate(values, alignment).values()))
        units = {name: len(hmm.pdfs) for name, hmm in plain.hmms.items() if name not in SILENCES}
        states = tied_states(teacher.features.train) if self.states == "auto" else self.states
        return with_trees(plain, grow_trees(Seen(names, keys, sums.cpu().numpy()), units, states, self.min_frames))


CONTEXTS = {"independent": Monophones, "backoff": BackedOff, "generalised": Generalised, "trees": Tied}


def build_context(values: Mapping[str, Any], key: str) -> Monophones:
    if (kind := str(values.get("kind"))) not in CONTEXTS:
        raise unknown(f"{key}.kind", kind, CONTEXTS)
    return build(CONTEXTS[kind], {name: value for name, value in values.items() if name != "kind"}, key)


def both_genders(run: Run) -> bool:
    return {u.gender for u in run.corpus.train} >= set(GENDERS.values())


def _triphone_states(teacher: Teacher) -> tuple[list[str], Int[np.ndarray, "items 4"], Posteriors]:
    """The units, each (left, right, unit, position) that occurs, and the alignment with those as its pdfs."""
    number, rows = {name: i for i, name in enumerate(teacher.root.model.hmms)}, []
    for path in filter(None, teacher.paths):
        triphones = [(number[left], number[right], number[unit]) for left, unit, right in path.triphones(Context())]
        rows.append(
            np.column_stack([np.repeat(triphones, [end - start for start, end, _ in path.units], 0), path.positions])
        )
    every = np.concatenate(rows)
    shape = tuple(every.max(0) + 1)
    codes, item = np.unique(np.ravel_multi_index(tuple(every.T), shape), return_inverse=True)
    keys = np.column_stack(np.unravel_index(codes, shape))
    return list(number), keys, teacher.alignment._replace(pdf=teacher.features.train.frames.index(item))


def _with_unseen(
    triphones: Int[np.ndarray, "seen 3"],
    labels: Int[np.ndarray, " seen"],
    frames: Float[np.ndarray, " seen"],
    units: int,
    min_frames: int,
) -> dict[int, Int[np.ndarray, "left right"]]:
    """Each phone's cluster in every context. A rare or unseen one takes the likeliest, given each neighbour apart.

    The paper falls back on the phone's own model, but only tables keep that trained beside the triphones. A rare
    triphone is clustered by the chance of its few frames, which only the tables' smoothing makes harmless.
    """
    tables = {}
    for unit in np.unique(triphones[:, 1]).tolist():
        own = triphones[:, 1] == unit
        (left, _, right), (clusters, label) = triphones[own].T, np.unique(labels[own], return_inverse=True)
        prior = np.bincount(label, frames[own]) / frames[own].sum()
        before, after = np.tile(prior, (2, units, 1))
        np.add.at(before, (left, label), frames[own])
        np.add.at(after, (right, label), frames[own])
        tables[unit] = clusters[(before[:, None] * after / prior).argmax(2)]
        common = frames[own] >= min_frames
        tables[unit][left[common], right[common]] = labels[own][common]
    return tables
