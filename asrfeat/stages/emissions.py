"""The options of the `emission` group. Each trains its family on any features."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import torch
from annotated_types import Ge, Gt

from asrfeat.emissions.base import Emission
from asrfeat.emissions.codebook import train_codebook
from asrfeat.emissions.discrete import Discrete
from asrfeat.emissions.hmm2 import Hmm2
from asrfeat.emissions.semicontinuous import Semicontinuous
from asrfeat.emissions.tables import Smoothing
from asrfeat.errors import InputError
from asrfeat.frontend.affine import Affine
from asrfeat.frontend.base import Chain
from asrfeat.frontend.deltas import Deltas
from asrfeat.frontend.frequency_filter import Subvectors
from asrfeat.hmm.boosted_mmi import BoostedMmi, trained_by_mmi
from asrfeat.hmm.sharing import shared_model
from asrfeat.language.realisations import alternatives, mixing_weights
from asrfeat.runs.features import Features
from asrfeat.runs.kinds import find_kind
from asrfeat.runs.run import Run
from asrfeat.runs.settings import build
from asrfeat.stages.feature_tables import spe_table
from asrfeat.stages.monophones import mixture_limits
from asrfeat.stages.networks import HybridTrainer, LfmmiTrainer
from asrfeat.stages.options import Built, Materials, Trainer
from asrfeat.stages.surface import find_realisations, label_with_recogniser
from asrfeat.stages.teaching import suited_to, taught

Count = Annotated[int, Ge(1)]
SPECTRAL = {"fbank", "bark", "mel_bands", "frequency_filter", "deltas"}  # stages that keep a frequency axis


@dataclass(frozen=True)
class GmmTrainer(Trainer):
    @property
    def divides(self) -> bool:
        return True

    def train(self, materials: Materials) -> Built:
        return Built(materials.features, suited_to(materials.teacher, materials.features).model)


@dataclass(frozen=True)
class BoostedMmiTrainer(BoostedMmi, Trainer):
    refits = False  # EM would undo it

    def train(self, materials: Materials) -> Built:
        teacher = suited_to(materials.teacher, materials.features)
        frames, monophones = teacher.features.train.frames, teacher.root.model
        phone_of = np.empty(monophones.emission.pdfs, np.int64)
        for phone, hmm in reversed(list(enumerate(monophones.hmms.values()))):  # a short pause counts as silence
            phone_of[list(hmm.pdfs)] = phone
        alignment = teacher.alignment
        with teacher.run.results.timed("train"):
            model = trained_by_mmi(teacher.model, frames, alignment, frames.index(phone_of)[teacher.parents], self)
        return Built(teacher.features, model)


@dataclass(frozen=True)
class DiscreteTrainer(Trainer):
    """conf/emission/discrete.yaml."""

    streams: Count
    codewords: Count
    smoothing: dict[str, float]

    def check(self, run: Run) -> None:
        build(Smoothing, self.smoothing, "emission.smoothing")

    def train(self, materials: Materials) -> Built:
        run, teacher = materials.run, materials.teacher
        features = in_streams(materials.features, self.streams)
        with run.results.timed("train"):
            codebook = train_codebook(features.train.frames.values, self.streams, self.codewords, seed=run.seed)
            flat = Discrete.flat(teacher.root.model.emission.pdfs, codebook, Smoothing(**self.smoothing))
            start = self.start(run, flat, features)
        return Built(features, taught(teacher, start, features, 1))

    def start(self, run: Run, flat: Discrete, features: Features) -> Emission:
        return flat


@dataclass(frozen=True)
class SemicontinuousTrainer(DiscreteTrainer):
    """conf/emission/semicontinuous.yaml."""

    def start(self, run: Run, flat: Discrete, features: Features) -> Emission:
        return Semicontinuous.of(flat, features.train.frames.values, flat.smoothing, run.model.variance_floor)


@dataclass(frozen=True)
class Hmm2Trainer(Trainer):
    """conf/emission/hmm2.yaml."""

    bands: Annotated[int, Ge(2)]
    gaussians: Count
    index_floor: Annotated[float, Gt(0)]

    def check(self, run: Run) -> None:
        stages = [*(stage.kind for stage in Chain([run.frontend])), *run.config["learnt"]]
        if others := [kind for kind in stages if kind not in SPECTRAL]:
            raise InputError(
                f"emission=hmm2 runs along frequency, and the output of {others[0]} has no frequency axis; "
                "use frontend=ff, fbank or bark, or take HMM2's features with frontend=segmentation"
            )

    def train(self, materials: Materials) -> Built:
        run, teacher, features = materials.run, materials.teacher, materials.features
        width = 1 + sum(stage.order for stage in Chain([features.frontend]) if isinstance(stage, Deltas))
        subvectors = features.train.frames.dim // width
        features = features.through(Subvectors(subvectors))
        values = features.train.frames.values
        looped = [True] * self.bands + [False]
        floors = run.model.variance_floor, self.index_floor
        flat = Hmm2.flat(teacher.root.model.emission.pdfs, values, subvectors, looped, *floors, **mixture_limits(run))
        monophone_alignment = teacher.alignment._replace(pdf=teacher.parents[teacher.alignment.pdf])
        start = flat.with_fitted_bands(values, monophone_alignment, True)
        return Built(features, taught(teacher, start, features, self.gaussians))


@dataclass(frozen=True)
class SharedTrainer(Trainer):
    """conf/emission/shared.yaml."""

    refits = False  # the sharing would pull the Gaussians of the phones together
    sharings: Annotated[int, Ge(0)]
    min_count: Annotated[int, Ge(0)]
    table: Path | None

    def check(self, run: Run) -> None:
        spe_table(run, self.table)

    def train(self, materials: Materials) -> Built:
        run, teacher = materials.run, materials.teacher
        surface = label_with_recogniser(run, teacher.root.features, teacher.root.model)
        found = find_realisations(run, surface, spe_table(run, self.table))
        weights = mixing_weights(found, alternatives(found, self.min_count, 0.0)[: self.sharings])
        features, gaussians, _ = GmmTrainer().train(materials)
        return Built(features, shared_model(gaussians, weights, *teacher.variants))


@dataclass(frozen=True)
class PluginTrainer(Trainer):
    """A user's own, which starts from its `flat(pdfs, features, **settings)`."""

    flat: Callable[..., Emission]
    settings: Mapping[str, Any]

    def check(self, run: Run) -> None:
        try:
            inspect.signature(self.flat).bind(0, None, **self.settings)
        except TypeError as error:
            raise InputError(f"the keys of emission do not fit {self.flat.__qualname__}: {error}") from None

    def train(self, materials: Materials) -> Built:
        teacher, features = materials.teacher, materials.features
        flat = self.flat(teacher.root.model.emission.pdfs, features.train.frames.values, **self.settings)
        return Built(features, taught(teacher, flat, features, teacher.run.model.gaussians))


TRAINERS: dict[str, type[Trainer]] = {
    "gmm": GmmTrainer,
    "bmmi": BoostedMmiTrainer,
    "discrete": DiscreteTrainer,
    "semicontinuous": SemicontinuousTrainer,
    "hmm2": Hmm2Trainer,
    "shared": SharedTrainer,
    "hybrid": HybridTrainer,
    "lfmmi": LfmmiTrainer,
}


def build_trainer(values: Mapping[str, Any], key: str) -> Trainer:
    kind = str(values.get("kind"))
    settings = {name: value for name, value in values.items() if name != "kind"}
    if kind in TRAINERS:
        return build(TRAINERS[kind], settings, key)
    plugin = find_kind(kind)
    if not (issubclass(plugin, Emission) and hasattr(plugin, "flat")):
        raise InputError(f"{key}.kind={kind} is not an emission with a class method flat(pdfs, features)")
    return PluginTrainer(plugin.flat, settings)


def in_streams(features: Features, streams: int) -> Features:
    """With the last columns repeated, where that is needed to make equal streams."""
    dim, device = features.train.frames.dim, features.train.frames.values.device
    if dim % streams == 0:
        return features
    columns = [*range(dim), *(dim - 1 - extra % dim for extra in range(-dim % streams))]
    return features.through(Affine(torch.eye(dim, device=device)[:, columns]))
