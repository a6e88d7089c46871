"""`emission=lfmmi`: a network at a third of the frame rate, from a teacher's alignment."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
import torch
from annotated_types import Ge, Gt, Interval

from asrfeat.alignment.filler import measured_slack
from asrfeat.errors import InputError
from asrfeat.frontend.affine import Affine
from asrfeat.frontend.bark import BarkBands
from asrfeat.frontend.base import Chain
from asrfeat.frontend.frames import Frames
from asrfeat.frontend.mfcc import Filterbank
from asrfeat.frontend.normalise import SMALLEST_VARIANCE
from asrfeat.hmm.context import Independent
from asrfeat.hmm.low_rate import Numerators, denominator, low_rate_shapes
from asrfeat.hmm.model import AcousticModel
from asrfeat.hmm.topology import SHORT_PAUSE, SILENCE
from asrfeat.hmm.trees import Seen, grow_trees, with_trees
from asrfeat.kernels.mmi import LatticeFreeMmi
from asrfeat.kernels.ragged import offsets
from asrfeat.nets import chunks
from asrfeat.nets.bodies import Body, Detecting, Merged
from asrfeat.nets.low_rate import Projection
from asrfeat.nets.trainer import OptimiserSettings
from asrfeat.runs.kinds import find_kind
from asrfeat.runs.run import Features, Run
from asrfeat.runs.settings import build
from asrfeat.stages.aligned import Aligned
from asrfeat.stages.detector import Detector
from asrfeat.stages.monophones import PAUSES
from asrfeat.stages.sizes import tied_states
from asrfeat.stages.teacher import Teacher
from asrfeat.stages.traps import TandemSettings, Traps

Weight = Annotated[float, Ge(0)]
SCALES = {"mmi": 14.0, "cross_entropy": 4.5}  # at which dev gives an n-gram about its usual weight
MIN_FRAMES = 100  # in a tied state, at the full rate


@dataclass(frozen=True)
class LowRate:
    """conf/emission/lfmmi.yaml."""

    network: str
    networks: dict[str, dict[str, Any]]
    bands: Annotated[int, Ge(0)]
    criterion: Literal["mmi", "cross_entropy"]
    states: Annotated[int, Ge(1)] | Literal["auto"]
    order: Literal[2, 3, 4, "auto"]
    histories: Annotated[int, Ge(0)]
    tolerance: Annotated[int, Ge(0)]
    leak: Weight
    l2: Weight
    cross_entropy: Weight
    masking: Annotated[float, Interval(ge=0, lt=1)]
    tempo: Annotated[float, Interval(ge=0, le=0.5)]
    scale: Annotated[float, Gt(0)] | Literal["auto"]
    descent: OptimiserSettings

    def check(self, run: Run) -> None:
        if self.network == "utrap":
            run.settings(TandemSettings, "tandem").check(run, ["utrap"])
        elif self.network == "spe":
            self._detector().check(run)
        else:
            self._new_body(1, run.seed)
            if self.bands:
                self._filterbank(run)

    def trained(self, teacher: Teacher, features: Features) -> tuple[Features, AcousticModel]:
        """Of the features, the training set is left as the network takes it, since nothing needs its outputs."""
        run, model = teacher.run, self._model(teacher, features)
        features, body = self._start(teacher, features)
        with run.results.timed("train"):
            sets = (features.train.frames, teacher.aligned), (features.dev.frames, teacher.dev_aligned)
            train, dev = (self._numerators(model, *own) for own in sets)
            mmi = self._criterion(run, model, train) if self.criterion == "mmi" else None
            stage, output = chunks.train_body(
                body, model.emission.pdfs, train, dev, mmi, self.descent, self.masking, self.tempo, run.seed
            )
        scale = SCALES[self.criterion] if self.scale == "auto" else self.scale
        emission = Projection(scale * output.weight, scale * output.bias)
        features = run.unseen_through(features, stage)
        with run.results.timed("train"):
            slack = measured_slack(model.replace(emission=emission), features.dev, run.corpus.lexicon, PAUSES)
        return features, model.replace(emission=emission.replace(slack=slack))

    def _model(self, teacher: Teacher, features: Features) -> AcousticModel:
        """Untrained. Its trees never ask about the next phone, which keeps the denominator small."""
        phones, zeros = teacher.run.corpus.lexicon.phones, features.train.frames.values.new_zeros
        plain = AcousticModel.of(low_rate_shapes(phones), lambda pdfs: Projection(zeros(pdfs, 1), zeros(pdfs)))
        if isinstance(teacher.model.context, Independent):
            return plain
        cases, units = teacher.aligned.cases, {phone: 2 for phone in phones if phone not in (SILENCE, SHORT_PAUSE)}
        keys = np.column_stack([cases.left, 0 * cases.right, cases.unit, cases.position.clip(max=1), cases.place])
        seen = Seen(teacher.aligned.names, *teacher.aligned.moments(features.train.frames, keys))
        states = tied_states(features.train) // 2 if self.states == "auto" else self.states
        return with_trees(plain, grow_trees(seen, units, states, MIN_FRAMES))

    def _criterion(self, run: Run, model: AcousticModel, train: chunks.Supervised) -> LatticeFreeMmi:
        usual = run.preset.denominator_order if run.language.settings else 2
        order = usual if self.order == "auto" else self.order
        graph = denominator(model, train.numerators.phones, min(order, 3), self.histories * (order == 4))
        return LatticeFreeMmi(graph, self.leak, True, self.l2, self.cross_entropy)

    def _numerators(self, model: AcousticModel, frames: Frames, aligned: Aligned) -> chunks.Supervised:
        phones = aligned.phones(offsets(frames.lengths))
        return chunks.Supervised(frames, Numerators(phones, phones.pdfs(model), self.tolerance))

    def _start(self, teacher: Teacher, features: Features) -> tuple[Features, Body]:
        """The body and what it takes. The papers' networks start as their papers train them."""
        run = teacher.run
        if self.network == "utrap":
            settings = run.settings(TandemSettings, "tandem")
            bands = run.features(BarkBands(settings.bands, *run.framing))
            *_, estimator, merger = Chain([Traps(run, settings, bands, teacher.phone_times).tandem("utrap").frontend])
            return bands, Merged(estimator, merger.network)  # type: ignore[arg-type]
        if self.network == "spe":
            return features, Detecting(self._detector().trained(teacher, features))
        if self.bands:
            features = features.beside(run.normalised(run.features(self._filterbank(run))))
        variance, mean = features.train.frames.moments()
        standard = Affine(variance.clamp(min=SMALLEST_VARIANCE).rsqrt().diag(), mean)
        return features.through(standard), self._new_body(len(mean), run.seed)

    def _filterbank(self, run: Run) -> Filterbank:
        window, shift = run.framing
        return Filterbank(bands=self.bands, window=window, shift=shift)

    def _detector(self) -> Detector:
        return build(Detector, self.networks.get("spe", {}), "emission.networks.spe")

    def _new_body(self, inputs: int, seed: int) -> Body:
        if not issubclass(kind := find_kind(self.network), Body):
            raise InputError(f"emission.network={self.network} is not a network: it must derive from nets.bodies.Body")
        with torch.random.fork_rng([]):
            torch.default_generator.manual_seed(seed)
            return build(
                kind, {**self.networks.get(self.network, {}), "inputs": inputs}, f"emission.networks.{self.network}"
            )
