"""`emission=hybrid` and `emission=lfmmi`: networks that learn from a teacher's alignment."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
import torch
from annotated_types import Ge, Gt, Interval, MinLen

from asrfeat.alignment.filler import measured_misfit
from asrfeat.emissions.gmm import Gmm
from asrfeat.errors import InputError
from asrfeat.frontend.affine import Affine
from asrfeat.frontend.bark import BarkBands
from asrfeat.frontend.base import Chain
from asrfeat.frontend.frames import Frames
from asrfeat.frontend.mfcc import Filterbank
from asrfeat.frontend.normalise import SMALLEST_VARIANCE
from asrfeat.hmm.context import Independent
from asrfeat.hmm.low_rate import Numerators, Phones, denominator, low_rate_shapes
from asrfeat.hmm.model import AcousticModel
from asrfeat.hmm.topology import SHORT_PAUSE, SILENCE
from asrfeat.hmm.trees import Seen, grow_trees, with_trees
from asrfeat.kernels.mmi import LatticeFreeMmi
from asrfeat.kernels.ragged import offsets
from asrfeat.nets.bodies import Body, Detecting, Merged, Tdnn
from asrfeat.nets.chunks import Chunking, train_scorer
from asrfeat.nets.criteria import AlignedPdfs, Criterion, CrossEntropy, Mmi, Supervised
from asrfeat.nets.scorer import NetworkScorer
from asrfeat.nets.trainer import OptimiserSettings
from asrfeat.runs.features import Features
from asrfeat.runs.kinds import find_kind
from asrfeat.runs.run import Run
from asrfeat.runs.settings import build
from asrfeat.stages.aligned import Aligned
from asrfeat.stages.detector import Detector
from asrfeat.stages.monophones import PAUSES
from asrfeat.stages.options import Built, Materials, Trainer
from asrfeat.stages.sizes import tied_states
from asrfeat.stages.teacher import Teacher
from asrfeat.stages.teaching import hmms_for
from asrfeat.stages.traps import TandemSettings, Traps

Count = Annotated[int, Ge(1)]
Weight = Annotated[float, Ge(0)]
Share = Annotated[float, Interval(ge=0, lt=1)]
Tempo = Annotated[float, Interval(ge=0, le=0.5)]
Factor = Annotated[float, Gt(0)] | Literal["auto"]
MIN_FRAMES = 100  # in a tied state
HYBRID_OUTPUTS, LFMMI_OUTPUTS = 32, 50  # in a chunk
LFMMI_SHIFT = 0.03  # seconds between outputs


@dataclass(frozen=True)
class HybridTrainer(Trainer):
    """conf/emission/hybrid.yaml. The network has an output for every frame, and the teacher's HMMs."""

    refits = False
    hidden: Count
    bottleneck: Count
    steps: Annotated[list[Count], MinLen(1)]
    dropout: Share
    masking: Share
    tempo: Tempo
    scale: Factor
    descent: OptimiserSettings

    def train(self, materials: Materials) -> Built:
        run = materials.run
        features = _standardised(materials.features)
        teacher = materials.teacher.at_rate_of(features)
        shape = {"hidden": self.hidden, "bottleneck": self.bottleneck, "width": self.hidden, "dropout": self.dropout}
        layers = {"layers": len(self.steps) - 1, "steps": self.steps, "stride": 1}
        body = _new_body(Tdnn, shape | layers, features.train.frames.dim, run.seed, "emission")
        train, dev = (
            Supervised(speech.frames, AlignedPdfs.of(speech.frames, aligned.posteriors))
            for speech, aligned in ((features.train, teacher.aligned), (features.dev, teacher.dev_aligned))
        )
        with run.results.timed("train"):
            pdfs = teacher.model.emission.pdfs
            chunking = Chunking(HYBRID_OUTPUTS, self.masking, self.tempo)
            scorer = train_scorer(body, pdfs, train, dev, CrossEntropy(), chunking, self.descent, run.seed)
            return Built(features, _with_scorer(hmms_for(teacher, features), scorer, features, self.scale))


@dataclass(frozen=True)
class LfmmiTrainer(Trainer):
    """conf/emission/lfmmi.yaml. The network has a lower frame rate, and HMMs and trees of its own."""

    refits = False
    network: str
    networks: dict[str, dict[str, Any]]
    bands: Annotated[int, Ge(0)]
    criterion: Literal["mmi", "cross_entropy"]
    states: Count | Literal["auto"]
    order: Literal[2, 3, 4, "auto"]
    histories: Annotated[int, Ge(0)]
    tolerance: Annotated[int, Ge(0)]
    leak: Weight
    l2: Weight
    cross_entropy: Weight
    masking: Share
    tempo: Tempo
    scale: Factor
    descent: OptimiserSettings

    def check(self, run: Run) -> None:
        if self.network == "utrap":
            run.settings(TandemSettings, "tandem").check(run, ["utrap"])
        elif self.network == "spe":
            self._detector().check(run)
        else:
            self._new_body(1, 0.01, run.seed)
            if self.bands:
                self._filterbank(run)

    def train(self, materials: Materials) -> Built:
        run = materials.run
        model = self._hmms(materials.teacher.at_rate_of(materials.features), materials.features)
        features, body = self._start(materials)
        teacher = materials.teacher.at_rate_of(features)
        with run.results.timed("train"):
            phones = _phones(teacher.aligned, features.train.frames)
            train = Supervised(features.train.frames, self._numerators(model, phones, body))
            dev_phones = _phones(teacher.dev_aligned, features.dev.frames)
            dev = Supervised(features.dev.frames, self._numerators(model, dev_phones, body))
            criterion = self._criterion(run, model, phones)
            chunking = Chunking(LFMMI_OUTPUTS, self.masking, self.tempo)
            scorer = train_scorer(body, model.emission.pdfs, train, dev, criterion, chunking, self.descent, run.seed)
            model = _with_scorer(model, scorer, features, self.scale)
            misfit = measured_misfit(model, features.dev, run.corpus.lexicon, PAUSES)
        return Built(features, model.replace(emission=scorer.replace(usual_misfit=misfit)))

    def _hmms(self, teacher: Teacher, features: Features) -> AcousticModel:
        """Its trees never ask about the next phone, which keeps the denominator small.

        Flat Gaussians hold the places of the pdfs until there is a network.
        """
        phones = teacher.run.corpus.lexicon.phones
        no_features = features.train.frames.values.new_zeros(1, 1)
        plain = AcousticModel.of(low_rate_shapes(phones), lambda pdfs: Gmm.flat(pdfs, no_features))
        if isinstance(teacher.model.context, Independent):
            return plain
        cases = teacher.aligned.cases
        keys = np.column_stack([cases.left, 0 * cases.right, cases.unit, cases.position.clip(max=1), cases.place])
        seen = Seen(teacher.aligned.names, *teacher.aligned.moments(features.train.frames, keys))
        units = {phone: 2 for phone in phones if phone not in (SILENCE, SHORT_PAUSE)}
        states = tied_states(features.train) // 2 if self.states == "auto" else self.states
        return with_trees(plain, grow_trees(seen, units, states, MIN_FRAMES))

    def _criterion(self, run: Run, model: AcousticModel, phones: Phones) -> Criterion:
        if self.criterion == "cross_entropy":
            return CrossEntropy()
        usual = run.preset.denominator_order if run.language.settings else 2
        order = usual if self.order == "auto" else self.order
        graph = denominator(model, phones, min(order, 3), self.histories * (order == 4))
        return Mmi(LatticeFreeMmi(graph, self.leak, True, self.l2, self.cross_entropy))

    def _numerators(self, model: AcousticModel, phones: Phones, body: Body) -> Numerators:
        return Numerators(phones, phones.pdfs(model), self.tolerance, body.stride)

    def _start(self, materials: Materials) -> tuple[Features, Body]:
        """The body and what it takes. The papers' networks start as their papers train them."""
        run, features = materials.run, materials.features
        if self.network == "utrap":
            settings = run.settings(TandemSettings, "tandem")
            bands = run.features(BarkBands(settings.bands, *run.framing))
            tandem = Traps(run, settings, bands, materials.teacher.phone_times).tandem("utrap")
            *_, estimator, merger = Chain([tandem.frontend])
            return bands, Merged(estimator, merger.network)  # type: ignore[arg-type]
        if self.network == "spe":
            return features, Detecting(self._detector().trained(materials.teacher, features))
        if self.bands:
            features = features.beside(run.normalised(run.features(self._filterbank(run))))
        frames = features.train.frames
        return _standardised(features), self._new_body(frames.dim, frames.frame_shift, run.seed)

    def _filterbank(self, run: Run) -> Filterbank:
        window, shift = run.framing
        return Filterbank(bands=self.bands, window=window, shift=shift)

    def _detector(self) -> Detector:
        return build(Detector, self.networks.get("spe", {}), "emission.networks.spe")

    def _new_body(self, inputs: int, frame_shift: float, seed: int) -> Body:
        if not issubclass(kind := find_kind(self.network), Body):
            raise InputError(f"emission.network={self.network} is not a network: it must derive from nets.bodies.Body")
        settings = self.networks.get(self.network, {})
        if kind is Tdnn:  # features that come slowly already, such as an encoder's, take a shorter stride
            settings = {"stride": min(max(round(LFMMI_SHIFT / frame_shift), 1), Body.stride)} | settings
        return _new_body(kind, settings, inputs, seed, f"emission.networks.{self.network}")


def _new_body(kind: type[Body], settings: dict[str, Any], inputs: int, seed: int, key: str) -> Body:
    with torch.random.fork_rng([]):
        torch.default_generator.manual_seed(seed)
        return build(kind, settings | {"inputs": inputs}, key)


def _standardised(features: Features) -> Features:
    variance, mean = features.train.frames.moments()
    return features.through(Affine(variance.clamp(min=SMALLEST_VARIANCE).rsqrt().diag(), mean))


def _phones(aligned: Aligned, frames: Frames) -> Phones:
    return aligned.phones(offsets(frames.lengths))


def _with_scorer(hmms: AcousticModel, scorer: NetworkScorer, features: Features, factor: Factor) -> AcousticModel:
    """The scale is measured on dev, since a network is surer of the speech that it has learnt from."""
    model = hmms.replace(emission=scorer, scale=1.0)
    return model.calibrated(features.dev.frames) if factor == "auto" else model.replace(scale=1 / factor)
