"""The learnt options of the `frontend` group. Each makes new features from a teacher and its own."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Literal

import torch
from annotated_types import Ge, Gt, Interval, MinLen

from asrfeat.emissions.gmm import Gmm
from asrfeat.emissions.hmm2 import check_topology
from asrfeat.errors import InputError, unknown
from asrfeat.frontend.affine import Affine, whitening
from asrfeat.frontend.bark import BarkBands
from asrfeat.frontend.base import Chain
from asrfeat.frontend.deltas import Deltas
from asrfeat.frontend.frequency_filter import FrequencyFilter, MelBands
from asrfeat.frontend.pretrained import Pretrained, load_encoder
from asrfeat.frontend.speech import Speech
from asrfeat.frontend.splice import Splice
from asrfeat.frontend.transforms import lda, mllt
from asrfeat.kernels.values import Posteriors
from asrfeat.language.lexicon import Lexicon
from asrfeat.language.spe import ENGLISH, read_spe_table
from asrfeat.nets.spe import train_detector
from asrfeat.nets.tandem import Logits
from asrfeat.nets.trainer import Descent
from asrfeat.runs.run import Features, Run
from asrfeat.runs.settings import build
from asrfeat.search.adaptation import Fmllr, adapt
from asrfeat.search.decoder import Search
from asrfeat.search.hypothesis import as_posteriors
from asrfeat.search.segmentation import Segmentation
from asrfeat.stages.emissions import TwoLevel
from asrfeat.stages.monophones import PAUSES
from asrfeat.stages.sizes import transform_rows
from asrfeat.stages.teacher import Option, Teacher
from asrfeat.stages.traps import TandemSettings, Traps

Count = Annotated[int, Ge(1)]
Offsets = Annotated[list[int], MinLen(1)]
ROUGHER = 6  # times fewer phones in the beam, in the passes that only find a speaker's transform


class Learner(Option):
    def learn(self, teacher: Teacher) -> Features:
        raise NotImplementedError


@dataclass(frozen=True)
class Lda(Learner):
    offsets: Offsets
    dim: Count
    mllt: bool

    def learn(self, teacher: Teacher) -> Features:
        given, splice, rows = teacher.features, Splice(self.offsets), transform_rows(teacher.features.train)
        with teacher.run.results.timed("features"):
            some = given.train.select(rows).through(splice)
            stage = _discriminant(some, as_posteriors(teacher.paths[:: rows.step], some.frames), self.dim, self.mllt)
            return given.through(Chain([splice, stage]))


@dataclass(frozen=True)
class Sat(Learner):
    """Training speakers are adapted along their transcripts, and all others along what the decoder hears."""

    rounds: Count
    prior_frames: Annotated[float, Gt(0)]

    def check(self, run: Run) -> None:
        if not several_speakers(run):
            raise InputError(f"frontend=sat adapts to speakers, and the training set of {run.corpus.name} has only one")

    def learn(self, teacher: Teacher) -> Features:
        run, given, model = teacher.run, teacher.features, teacher.model
        first = teacher.system(given, model).replace(frontend=Chain([]), rescoring=None)
        if most := first.search.max_active:  # a transform is hardly the worse for a few more errors
            first = first.replace(search=first.search.replace(max_active=max(most // ROUGHER, 1)))
        first, train = first.replace(search=run.tune(first, given.dev).search), given.train
        for _ in range(self.rounds):
            with run.results.timed("features"):
                moved = adapt(
                    model, given.train.frames, train.frames, teacher.alignment, PAUSES.units, self.prior_frames
                )
            train = replace(train, frames=moved)
            with run.results.timed("train"):
                for _ in range(2):
                    statistics = model.emission.accumulate(moved.values, teacher.alignment)
                    model = model.replace(emission=model.emission.updated(statistics))
        assert isinstance(model.emission, Gmm)
        stage = Fmllr(first, model.emission, self.prior_frames)
        with run.results.timed("features"):
            return Features(Chain([given.frontend, stage]), train, given.dev.through(stage), given.test.through(stage))


@dataclass(frozen=True)
class Extra(Learner):
    """Features of its own, which replace the teacher's or, with `append`, stand beside them."""

    append: bool

    def learn(self, teacher: Teacher) -> Features:
        own = self.extract(teacher)
        return teacher.features.beside(own) if self.append else own

    def extract(self, teacher: Teacher) -> Features:
        raise NotImplementedError


@dataclass(frozen=True)
class Temporal(Extra):
    estimator: Literal["trap", "utrap"]
    dim: Count

    def check(self, run: Run) -> None:
        run.settings(TandemSettings, "tandem").check(run, [self.estimator])

    def extract(self, teacher: Teacher) -> Features:
        run, settings = teacher.run, teacher.run.settings(TandemSettings, "tandem")
        bands = run.features(BarkBands(settings.bands, *run.framing))
        return principal(run, Traps(run, settings, bands, teacher.phone_times).tandem(self.estimator), self.dim)


@dataclass(frozen=True)
class Phonetic(Extra):
    table: Path | None
    offsets: Offsets
    hidden: Count
    dropout: Annotated[float, Interval(ge=0, lt=1)]
    descent: Descent

    def check(self, run: Run) -> None:
        read_spe_table(self.table or ENGLISH).vectors(run.corpus.lexicon.phones)

    def extract(self, teacher: Teacher) -> Features:
        run, given, table = teacher.run, teacher.features, read_spe_table(self.table or ENGLISH)
        labels = (teacher.phone_times.labels(own).merged(run.corpus.phone_map) for own in (given.train, given.dev))
        train, dev = zip((given.train.frames, given.dev.frames), labels, strict=True)
        with run.results.timed("train"):
            detector = train_detector(
                table, train, dev, self.offsets, self.hidden, self.descent, self.dropout, run.seed
            )
        return principal(run, given.through(Chain([detector, Logits()])), len(table.features))


@dataclass(frozen=True)
class Formants(Extra):
    """An HMM2 in a loop of phones segments each frame. The boundaries are whole numbers, so they are smoothed."""

    coefficients: Annotated[int, Ge(3)]
    bands: Annotated[int, Ge(2)]
    gaussians: Count
    index_floor: Annotated[float, Gt(0)]
    smoothing: Count

    def check(self, run: Run) -> None:
        check_topology([True] * self.bands + [False], self.coefficients)

    def extract(self, teacher: Teacher) -> Features:
        run, root = teacher.run, teacher.root
        bands = run.features(Chain([MelBands(self.coefficients + 1, None, *run.framing), FrequencyFilter(), Deltas()]))
        features, model = TwoLevel(self.bands, self.gaussians, self.index_floor).train(root, run.normalised(bands))
        phones = Lexicon.of({phone: [phone] for phone in run.corpus.lexicon.phones if phone not in PAUSES.units})
        first = root.system(features, model).replace(
            frontend=Chain([]), lexicon=phones, search=Search(beam=run.training.beam), ngram=None, rescoring=None
        )
        mean = Affine(torch.eye(self.bands - 1, device=run.device).repeat(self.smoothing, 1) / self.smoothing)
        around = Splice([offset - self.smoothing // 2 for offset in range(self.smoothing)])
        with run.results.timed("features"):
            return run.normalised(features.through(Chain([Segmentation(first), around, mean])))


@dataclass(frozen=True)
class Encoder(Extra):
    model: str
    layer: Annotated[int, Ge(0)]
    dim: Count

    def check(self, run: Run) -> None:
        load_encoder(self.model, self.layer, run.device)
        run.note(f"the features come from {self.model}, which has heard outside speech")
        if run.corpus.name == "librispeech":
            run.note("wav2vec 2.0 models are commonly trained on LibriSpeech, so this test set is not unseen")

    def extract(self, teacher: Teacher) -> Features:
        states = teacher.run.features(Pretrained(self.model, self.layer, *teacher.run.framing))
        return teacher.run.normalised(discriminant(teacher, states, self.dim, True))


LEARNERS: dict[str, Any] = {
    "lda": Lda,
    "sat": Sat,
    "trap": Temporal,
    "utrap": Temporal,
    "spe": Phonetic,
    "segmentation": Formants,
    "ssl": Encoder,
}


def build_learners(stages: Mapping[str, Mapping[str, Any]], key: str) -> dict[str, Learner]:
    for name in stages.keys() - LEARNERS.keys():
        raise unknown("learnt front end", name, LEARNERS)
    return {name: build(LEARNERS[name], values, f"{key}.{name}") for name, values in stages.items()}


def several_speakers(run: Run) -> bool:
    return len({u.speaker for u in run.corpus.train if u.speed == 1}) > 1


def discriminant(teacher: Teacher, features: Features, dim: int, rotated: bool) -> Features:
    """LDA with the teacher's states as classes, then MLLT."""
    with teacher.run.results.timed("features"):
        return features.through(_discriminant(features.train, teacher.alignment, dim, rotated))


def _discriminant(speech: Speech, alignment: Posteriors, dim: int, rotated: bool) -> Affine:
    stage = lda(speech.frames, *alignment[:2], dim)
    if rotated:
        stage = stage.replace(matrix=stage.matrix @ mllt(speech.through(stage).frames.values, *alignment[:2]))
    return stage


def principal(run: Run, features: Features, dim: int) -> Features:
    white = whitening(features.train.frames)
    return run.normalised(features.through(white.replace(matrix=white.matrix[:, :dim].contiguous())))
