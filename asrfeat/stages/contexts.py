"""The options of the `context` group. Each reads a teacher's alignment, and gives untrained models."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from annotated_types import Ge
from jaxtyping import Float, Int

from asrfeat.corpus.records import GENDERS
from asrfeat.emissions.codebook import train_codebook
from asrfeat.emissions.discrete import Discrete
from asrfeat.emissions.tables import Smoothing
from asrfeat.errors import InputError, unknown
from asrfeat.hmm.backoff import BackOff
from asrfeat.hmm.clustering import cluster
from asrfeat.hmm.model import AcousticModel
from asrfeat.hmm.topology import SHORT_PAUSE, SILENCE
from asrfeat.hmm.trees import Seen, grow_trees, with_trees
from asrfeat.hmm.triphones import Triphones, with_triphones
from asrfeat.kernels.ragged import offsets
from asrfeat.kernels.values import Posteriors
from asrfeat.runs.run import Run
from asrfeat.runs.settings import build
from asrfeat.stages.aligned import KINDS
from asrfeat.stages.emissions import in_streams
from asrfeat.stages.options import Option
from asrfeat.stages.sizes import tied_states
from asrfeat.stages.teacher import Teacher
from asrfeat.stages.teaching import gaussians_on

Count = Annotated[int, Ge(1)]
SILENCES = SILENCE, SHORT_PAUSE


@dataclass(frozen=True)
class Monophones(Option):
    @property
    def divides(self) -> bool:
        return type(self) in (Monophones, TiedStates)

    def models(self, teacher: Teacher) -> AcousticModel:
        return teacher.root.model

    def applied(self, teacher: Teacher) -> Teacher:
        """A system with this context, on the teacher's features."""
        if (model := self.models(teacher)) is teacher.model:
            return teacher
        # The teacher's state boundaries stand, and each frame moves to the pdf that its neighbours now call for.
        context, names = model.context, teacher.aligned.names
        start = teacher.with_features(teacher.features, model)
        around = [context.neighbour(name) for name in names]
        pdfs = [
            model.hmms[context.at(place).model(around[left], names[unit], around[right], KINDS[gender])].pdfs[position]
            for left, right, unit, position, place, gender in np.column_stack(teacher.aligned.cases).tolist()
        ]
        start.alignment = teacher.aligned.labelled(np.array(pdfs, np.int64))
        return gaussians_on(start, teacher.features)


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
        train = teacher.features.train
        phones = teacher.aligned.phones(offsets(train.frames.lengths))
        rows, firsts = np.unique(phones.utterance, return_index=True)
        units = [utterance.tolist() for utterance in np.split(np.array(phones.names)[phones.unit], firsts)[1:]]
        genders = [train.utterances[row].gender for row in rows]
        context = BackOff.counted(units, genders if self.gender else None, self.threshold)
        plain = teacher.root.model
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
            for unit, clusters in table.items()
            for (left, right), label in np.ndenumerate(clusters)
        }
        return with_triphones(teacher.root.model, Triphones.of(chosen, SILENCES))


@dataclass(frozen=True)
class TiedStates(Monophones):
    states: Count | Literal["auto"]
    min_frames: Count
    places: bool | Literal["auto"] = "auto"

    def models(self, teacher: Teacher) -> AcousticModel:
        train, aligned, plain = teacher.features.train, teacher.aligned, teacher.root.model
        places = teacher.run.preset.word_places if self.places == "auto" else self.places
        seen = Seen(aligned.names, *aligned.moments(train.frames, np.column_stack(aligned.cases[: 4 + places])))
        units = {name: len(hmm.pdfs) for name, hmm in plain.hmms.items() if name not in SILENCES}
        states = tied_states(train) if self.states == "auto" else self.states
        return with_trees(plain, grow_trees(seen, units, states, self.min_frames))


CONTEXTS = {"independent": Monophones, "backoff": BackedOff, "generalised": Generalised, "trees": TiedStates}


def build_context(values: Mapping[str, Any], key: str) -> Monophones:
    if (kind := str(values.get("kind"))) not in CONTEXTS:
        raise unknown(f"{key}.kind", kind, CONTEXTS)
    return build(CONTEXTS[kind], {name: value for name, value in values.items() if name != "kind"}, key)


def both_genders(run: Run) -> bool:
    return {u.gender for u in run.corpus.train} >= set(GENDERS.values())


def _triphone_states(teacher: Teacher) -> tuple[Sequence[str], Int[np.ndarray, "items 4"], Posteriors]:
    """The units, each (left, right, unit, position) that occurs, and the alignment with those as its pdfs."""
    keys, item = np.unique(np.column_stack(teacher.aligned.cases[:4]), axis=0, return_inverse=True)
    return teacher.aligned.names, keys, teacher.aligned.labelled(item.ravel())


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
        of_unit = triphones[:, 1] == unit
        left, _, right = triphones[of_unit].T
        clusters, label = np.unique(labels[of_unit], return_inverse=True)
        prior = np.bincount(label, frames[of_unit]) / frames[of_unit].sum()
        before, after = np.tile(prior, (2, units, 1))
        np.add.at(before, (left, label), frames[of_unit])
        np.add.at(after, (right, label), frames[of_unit])
        tables[unit] = clusters[(before[:, None] * after / prior).argmax(2)]
        common = frames[of_unit] >= min_frames
        tables[unit][left[common], right[common]] = labels[of_unit][common]
    return tables
