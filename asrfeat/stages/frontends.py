"""The learnt options of the `frontend` group. Each makes new features from a teacher and its own."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal, cast

import torch
from annotated_types import Ge, Gt, MinLen

from asrfeat.emissions.gmm import Gmm
from asrfeat.emissions.hmm2 import check_topology
from asrfeat.errors import InputError, unknown
from asrfeat.frontend.affine import Affine, whitening
from asrfeat.frontend.bark import BarkBands
from asrfeat.frontend.base import Chain, FrontEnd
from asrfeat.frontend.deltas import Deltas
from asrfeat.frontend.frequency_filter import FrequencyFilter, MelBands
from asrfeat.frontend.normalise import Normalise
from asrfeat.frontend.pretrained import OVERLAP, LayerNorms, Pretrained
from asrfeat.frontend.speech import Speech
from asrfeat.frontend.splice import Splice
from asrfeat.frontend.transforms import lda, mllt
from asrfeat.hmm.em import updated_on
from asrfeat.kernels.values import Posteriors
from asrfeat.language.lexicon import Lexicon
from asrfeat.nets.tandem import Logits
from asrfeat.runs.features import Features
from asrfeat.runs.run import Run
from asrfeat.runs.settings import build
from asrfeat.runs.tuning import untuned
from asrfeat.search.options import SearchOptions
from asrfeat.search.state_path import of_utterances
from asrfeat.stages.contexts import Monophones
from asrfeat.stages.detector import Detector
from asrfeat.stages.emissions import Hmm2Trainer
from asrfeat.stages.encoders import note_outside_speech
from asrfeat.stages.evaluation import tune_on_dev, word_recogniser
from asrfeat.stages.monophones import PAUSES
from asrfeat.stages.options import Given, Option
from asrfeat.stages.sizes import transform_rows
from asrfeat.stages.teacher import Teacher
from asrfeat.stages.teaching import trained_again
from asrfeat.stages.traps import TandemSettings, Traps
from asrfeat.systems.adaptation import MOST_SECONDS, Fmllr, adapt
from asrfeat.systems.segmentation import Segmentation
from asrfeat.systems.system import System

Count = Annotated[int, Ge(1)]
Offsets = Annotated[list[int], MinLen(1)]
ROUGHER = 8  # times fewer phones in the beam, in the passes that only find a speaker's transform; the beam is halved
FIRST_SECONDS = 60.0  # of a speaker, in the first of those passes
FIRST_STEPS, SECOND_STEPS = 2, 4  # of EM, after each


class Learner(Option):
    def learn(self, teacher: Teacher) -> Features:
        raise NotImplementedError

    def rebuilt(self, teacher: Teacher, context: Monophones) -> Teacher:
        """A system on the new features, with its context built again from them."""
        return trained_again(context.applied(teacher.with_features(self.learn(teacher))))


@dataclass(frozen=True)
class Lda(Learner):
    offsets: Offsets | Literal["auto"]
    dim: Count | Literal["auto"]
    mllt: bool

    @property
    def divides(self) -> bool:
        return True

    def learn(self, teacher: Teacher) -> Features:
        given, preset = teacher.features, teacher.run.preset
        splice = self._splice(given, preset.lda_derivatives)
        dim = preset.lda_dim if self.dim == "auto" else self.dim
        rows = transform_rows(given.train, preset.lda_hours)
        with teacher.run.results.timed("features"):
            sample = given.train.select(rows).through(splice)
            alignment = of_utterances(teacher.alignment, given.train.frames, rows)
            return given.through(Chain([splice, _discriminant(sample, alignment, dim, self.mllt)]))

    def _splice(self, given: Features, derivatives: bool) -> FrontEnd:
        """With enough speech, LDA finds better filters than the derivatives, and so gets the frames behind them."""
        if self.offsets != "auto":
            return Splice(self.offsets)
        last = [stage for stage in Chain([given.frontend]) if not isinstance(stage, Normalise)][-1]
        if derivatives or not (isinstance(last, Deltas) and last.order):
            return Splice([-3, 0, 3])
        frames = given.train.frames
        statics = torch.eye(frames.dim, frames.dim // (1 + last.order), device=frames.values.device)
        return Chain([Affine(statics), Splice(range(-4, 5))])


@dataclass(frozen=True)
class Sat(Learner):
    """Training speakers are adapted along their transcripts, and all others along what the decoder hears."""

    rounds: Count
    prior_frames: Annotated[float, Gt(0)]

    @property
    def divides(self) -> bool:
        return True

    def check(self, run: Run) -> None:
        if not several_speakers(run):
            raise InputError(f"frontend=sat adapts to speakers, and the training set of {run.corpus.name} has only one")

    def learn(self, teacher: Teacher) -> Features:
        given = teacher.features
        first = _rough(teacher)
        first = first.replace(search=tune_on_dev(teacher.run, first, given.dev).search)
        train, gmm = self._trained(teacher)
        return teacher.run.unseen_through(given._replace(train=train), Fmllr(first, gmm, self.prior_frames))

    def rebuilt(self, teacher: Teacher, context: Monophones) -> Teacher:
        """A first transform needs little speech and no tuning. The second pass is then left to the better system."""
        if (first := _rough(teacher)).ngram is None:  # a loop of words has no usual weights to go by
            return super().rebuilt(teacher, context)
        run, frames = teacher.run, teacher.features.train.frames
        train, gmm = self._trained(teacher)
        stage = Fmllr(first, gmm, self.prior_frames, 1, frames.count(FIRST_SECONDS), FIRST_STEPS)
        features = run.unseen_through(teacher.features._replace(train=train), stage)
        better = context.applied(teacher.with_features(features))
        train, gmm = self._trained(better)  # as the second pass will adapt the other speakers once more
        features = features._replace(train=train)
        better = trained_again(better.followed_by(features, better.model.replace(emission=gmm), better.said))
        gmm = cast(Gmm, better.model.emission)
        stage = Fmllr(_rough(better), gmm, self.prior_frames, 1, frames.count(MOST_SECONDS), SECOND_STEPS)
        return better.followed_by(run.unseen_through(features, stage), better.model, better.said)

    def _trained(self, teacher: Teacher) -> tuple[Speech, Gmm]:
        """The adapted training speech, and the teacher's Gaussians as they become on it."""
        run, given, model = teacher.run, teacher.features.train, teacher.model
        moved = given.frames
        for _ in range(self.rounds):
            with run.results.timed("features"):
                moved = adapt(model, given.frames, moved, teacher.alignment, PAUSES.units, self.prior_frames)
            with run.results.timed("train"):
                for _ in range(2):
                    model = model.replace(emission=updated_on(model.trainable, moved, teacher.alignment))
        return replace(given, frames=moved), cast(Gmm, model.emission)


def _rough(teacher: Teacher) -> System:
    """For a pass that only finds transforms, which are hardly the worse for a few more errors."""
    system = word_recogniser(teacher.run, teacher.features, teacher.model, teacher.said)
    system = system.replace(frontend=Chain([]), rescoring=None)
    search = untuned(system.search, teacher.run.decoding)
    if search.max_active:
        search = search.replace(beam=search.beam and search.beam / 2, max_active=max(search.max_active // ROUGHER, 1))
    return system.replace(search=search)


@dataclass(frozen=True)
class Extra(Learner):
    """Features of its own, which replace the teacher's or, with `append`, stand beside them."""

    append: bool

    def learn(self, teacher: Teacher) -> Features:
        new = self.extract(teacher)
        return teacher.features.beside(new) if self.append else new

    def extract(self, teacher: Teacher) -> Features:
        raise NotImplementedError


@dataclass(frozen=True)
class Temporal(Extra):
    estimator: Literal["trap", "utrap"]
    dim: Count

    def check(self, run: Run) -> None:
        run.settings(TandemSettings, "tandem").check(run, [self.estimator])

    def extract(self, teacher: Teacher) -> Features:
        run = teacher.run
        settings = run.settings(TandemSettings, "tandem")
        bands = run.features(BarkBands(settings.bands, *run.framing))
        return principal(run, Traps(run, settings, bands, teacher.phone_times).tandem(self.estimator), self.dim)


@dataclass(frozen=True)
class Phonetic(Detector, Extra):
    def extract(self, teacher: Teacher) -> Features:
        detected = teacher.features.through(Chain([self.trained(teacher, teacher.features), Logits()]))
        return principal(teacher.run, detected, detected.train.frames.dim)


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
        features, model, _ = Hmm2Trainer(self.bands, self.gaussians, self.index_floor).train(
            Given(root, run.normalised(bands))
        )
        phones = Lexicon.of({phone: [phone] for phone in run.corpus.lexicon.phones if phone not in PAUSES.units})
        first = word_recogniser(run, features, model, root.said).replace(
            frontend=Chain([]), lexicon=phones, search=SearchOptions(beam=run.training.beam), ngram=None, rescoring=None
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
    shift: Annotated[float, Gt(0)] | None = None

    def check(self, run: Run) -> None:
        Pretrained(self.model, self.layer).loaded(run.device)
        note_outside_speech(run, self.model)

    def extract(self, teacher: Teacher) -> Features:
        encoder = Pretrained(self.model, self.layer, teacher.run.framing[0], self.shift, overlap=OVERLAP)
        states = teacher.run.features(Chain([encoder.pinned(), LayerNorms()]))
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
        return features.through(_discriminant(features.train, teacher.at_rate_of(features).alignment, dim, rotated))


def _discriminant(speech: Speech, alignment: Posteriors, dim: int, rotated: bool) -> Affine:
    stage = lda(speech.frames, *alignment[:2], dim)
    if rotated:
        stage = stage.replace(matrix=stage.matrix @ mllt(speech.through(stage).frames, *alignment[:2]))
    return stage


def principal(run: Run, features: Features, dim: int) -> Features:
    white = whitening(features.train.frames)
    return run.normalised(features.through(white.replace(matrix=white.matrix[:, :dim].contiguous())))
