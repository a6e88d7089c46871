"""The options of the `emission` group. Each trains its family on any features, from a teacher's alignment."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, ClassVar, NamedTuple

import torch
from annotated_types import Ge, Gt, Interval, MinLen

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
from asrfeat.hmm.model import AcousticModel
from asrfeat.hmm.sharing import shared_model
from asrfeat.language.realisations import alternatives, mixing_weights
from asrfeat.language.spe import ENGLISH, read_spe_table
from asrfeat.nets.hybrid import Tdnn, train_hybrid
from asrfeat.nets.trainer import OptimiserSettings
from asrfeat.runs.kinds import find_kind
from asrfeat.runs.run import Features, Run
from asrfeat.runs.settings import build
from asrfeat.stages.evaluation import Tested, evaluate
from asrfeat.stages.lfmmi import LowRate
from asrfeat.stages.monophones import mixture_limits
from asrfeat.stages.surface import find_realisations, label_with_recogniser
from asrfeat.stages.teacher import Option, Teacher

Count = Annotated[int, Ge(1)]
SPECTRAL = {"fbank", "bark", "mel_bands", "frequency_filter", "deltas"}  # stages that keep a frequency axis


class Built(NamedTuple):
    features: Features  # as the model takes them
    model: AcousticModel


@dataclass(frozen=True)
class GmmTrainer(Option):
    spread: ClassVar[float] = 1.0  # of the scores against a GMM's, which the beams follow
    refits: ClassVar[bool] = True

    @property
    def divides(self) -> bool:
        return type(self) is GmmTrainer

    def train(self, teacher: Teacher, features: Features) -> Built:
        return Built(features, teacher.suited_to(features).model)


@dataclass(frozen=True)
class DiscreteTrainer(GmmTrainer):
    spread = 0.3
    streams: Count
    codewords: Count
    smoothing: dict[str, float]

    def check(self, run: Run) -> None:
        build(Smoothing, self.smoothing, "emission.smoothing")

    def train(self, teacher: Teacher, features: Features) -> Built:
        features, run = in_streams(features, self.streams), teacher.run
        with run.results.timed("train"):
            codebook = train_codebook(features.train.frames.values, self.streams, self.codewords, seed=run.seed)
            flat = self.start(
                run, Discrete.flat(teacher.root.model.emission.pdfs, codebook, Smoothing(**self.smoothing)), features
            )
        return Built(features, teacher.taught(flat, features, 1, self.spread))

    def start(self, run: Run, flat: Discrete, features: Features) -> Emission:
        return flat


@dataclass(frozen=True)
class SemicontinuousTrainer(DiscreteTrainer):
    def start(self, run: Run, flat: Discrete, features: Features) -> Emission:
        return Semicontinuous.of(flat, features.train.frames.values, flat.smoothing, run.model.variance_floor)


@dataclass(frozen=True)
class Hmm2Trainer(GmmTrainer):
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

    def train(self, teacher: Teacher, features: Features) -> Built:
        width = 1 + sum(stage.order for stage in Chain([features.frontend]) if isinstance(stage, Deltas))
        count, run, alignment = features.train.frames.dim // width, teacher.run, teacher.alignment
        features, looped = features.through(Subvectors(count)), [True] * self.bands + [False]
        values, floors = features.train.frames.values, (run.model.variance_floor, self.index_floor)
        flat = Hmm2.flat(teacher.root.model.emission.pdfs, values, count, looped, *floors, **mixture_limits(run))
        flat = flat.with_fitted_bands(values, alignment._replace(pdf=teacher.parents[alignment.pdf]), True)
        return Built(features, teacher.taught(flat, features, self.gaussians))


@dataclass(frozen=True)
class SharedTrainer(GmmTrainer):
    refits = False  # the sharing would pull the Gaussians of the phones together
    sharings: Annotated[int, Ge(0)]
    min_count: Annotated[int, Ge(0)]
    table: Path | None

    def check(self, run: Run) -> None:
        read_spe_table(self.table or ENGLISH).vectors(run.corpus.lexicon.phones)

    def train(self, teacher: Teacher, features: Features) -> Built:
        run, root = teacher.run, teacher.root
        surface = label_with_recogniser(run, root.features, root.model)
        found = find_realisations(run, surface, read_spe_table(self.table or ENGLISH))
        weights = mixing_weights(found, alternatives(found, self.min_count, 0.0)[: self.sharings])
        return Built(features, shared_model(super().train(teacher, features).model, weights, *teacher.variants))


@dataclass(frozen=True)
class HybridTrainer(GmmTrainer):
    refits = False
    hidden: Count
    steps: Annotated[list[Count], MinLen(1)]
    dropout: Annotated[float, Interval(ge=0, lt=1)]
    scale: Annotated[float, Gt(0)]
    descent: OptimiserSettings

    def train(self, teacher: Teacher, features: Features) -> Built:
        run, (train, dev) = teacher.run, (features.train.frames, features.dev.frames)
        start = Tdnn.random(train.dim, self.hidden, teacher.model.emission.pdfs, self.steps, self.dropout, run.seed)
        data = (train, teacher.alignment), (dev, teacher.dev_alignment)
        with run.results.timed("train"):
            hybrid = train_hybrid(start.to(run.device), *data, self.descent, self.scale, run.seed)
        return Built(features, teacher.model.replace(emission=hybrid))


@dataclass(frozen=True)
class LfmmiTrainer(LowRate, GmmTrainer):
    refits = False

    def train(self, teacher: Teacher, features: Features) -> Built:
        return Built(*self.trained(teacher, features))


@dataclass(frozen=True)
class PluginTrainer(GmmTrainer):
    """A user's own, which starts from its `flat(pdfs, features, **settings)`."""

    flat: Callable[..., Emission]
    settings: Mapping[str, Any]

    def check(self, run: Run) -> None:
        try:
            inspect.signature(self.flat).bind(0, None, **self.settings)
        except TypeError as error:
            raise InputError(f"the keys of emission do not fit {self.flat.__qualname__}: {error}") from None

    def train(self, teacher: Teacher, features: Features) -> Built:
        flat = self.flat(teacher.root.model.emission.pdfs, features.train.frames.values, **self.settings)
        return Built(features, teacher.taught(flat, features, teacher.run.model.gaussians))


EMISSIONS = {
    "gmm": GmmTrainer,
    "discrete": DiscreteTrainer,
    "semicontinuous": SemicontinuousTrainer,
    "hmm2": Hmm2Trainer,
    "shared": SharedTrainer,
    "hybrid": HybridTrainer,
    "lfmmi": LfmmiTrainer,
}


def build_emission(values: Mapping[str, Any], key: str) -> GmmTrainer:
    kind, settings = str(values.get("kind")), {name: value for name, value in values.items() if name != "kind"}
    if kind in EMISSIONS:
        return build(EMISSIONS[kind], settings, key)
    own = find_kind(kind)
    if not (issubclass(own, Emission) and hasattr(own, "flat")):
        raise InputError(f"{key}.kind={kind} is not an emission with a class method flat(pdfs, features)")
    return PluginTrainer(own.flat, settings)


def evaluate_emission(teacher: Teacher, name: str, emission: GmmTrainer, features: Features) -> Tested:
    """Train it on these features, tune it, refit it and test it."""
    features, model = emission.train(teacher, features)
    system = teacher.system(features, model)
    return evaluate(teacher.run, name, system, features, None if emission.refits else model, emission.spread)


def in_streams(features: Features, streams: int) -> Features:
    """With the last columns repeated, where that is needed to make equal streams."""
    dim, device = features.train.frames.dim, features.train.frames.values.device
    if dim % streams == 0:
        return features
    columns = [*range(dim), *(dim - 1 - extra % dim for extra in range(-dim % streams))]
    return features.through(Affine(torch.eye(dim, device=device)[:, columns]))
