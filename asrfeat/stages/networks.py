"""`emission=hybrid` and `emission=lfmmi`: networks that learn from a teacher's alignment."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

from annotated_types import Ge, MinLen

from asrfeat.frontend.bark import BarkBands
from asrfeat.frontend.base import Chain
from asrfeat.nets.bodies import Detecting, Merged
from asrfeat.nets.criteria import AlignedPdfs, CrossEntropy, Supervised
from asrfeat.nets.examples import Chunking
from asrfeat.nets.optimisers import OptimiserSettings
from asrfeat.nets.supervised import train_scorer
from asrfeat.runs.run import Run
from asrfeat.runs.settings import build
from asrfeat.stages.criteria import AlignedMmi, CriterionOption, FrameByFrame, Weight
from asrfeat.stages.detector import Detector
from asrfeat.stages.encoders import FromScratch, Share, Start, new_body, standardised
from asrfeat.stages.neural import Count, Factor, Tempo, trained_network, with_scorer
from asrfeat.stages.options import Built, Materials, Trainer
from asrfeat.stages.teaching import hmms_for
from asrfeat.stages.traps import TandemSettings, Traps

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

    @property
    def divides(self) -> bool:
        return True

    def train(self, materials: Materials) -> Built:
        run = materials.run
        features = standardised(materials.features)
        teacher = materials.teacher.at_rate_of(features)
        shape = {"hidden": self.hidden, "bottleneck": self.bottleneck, "width": self.hidden, "dropout": self.dropout}
        layers = {"layers": len(self.steps) - 1, "steps": self.steps, "stride": 1}
        body = new_body("tdnnf", shape | layers, features.train.frames.dim, run.seed, "emission")
        train, dev = (
            Supervised(speech.frames, AlignedPdfs.of(speech.frames, aligned.posteriors))
            for speech, aligned in ((features.train, teacher.aligned), (features.dev, teacher.dev_aligned))
        )
        with run.results.timed("train"):
            pdfs = teacher.model.emission.pdfs
            chunking = Chunking(HYBRID_OUTPUTS, self.masking, self.tempo)
            scorer = train_scorer(body, pdfs, train, dev, CrossEntropy(), chunking, self.descent, run.seed)
            return Built(features, with_scorer(hmms_for(teacher, features), scorer, features, self.scale))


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

    @property
    def divides(self) -> bool:
        return self.network not in ("utrap", "spe")

    def check(self, run: Run) -> None:
        if self.network == "utrap":
            run.settings(TandemSettings, "tandem").check(run, ["utrap"])
        elif self.network == "spe":
            self._detector().check(run)
        else:
            self._from_scratch().check(run)

    def train(self, materials: Materials) -> Built:
        start = self._start(materials)
        criterion = self._criterion(start.features.train.frames.frame_shift)
        objective = criterion.objective(materials, start.features, start.body)
        chunking = Chunking(LFMMI_OUTPUTS, self.masking, self.tempo)
        return trained_network(materials.run, start, objective, chunking, self.descent, self.scale)

    def _criterion(self, frame_shift: float) -> CriterionOption:
        if self.criterion == "cross_entropy":
            return FrameByFrame(self.states)
        weights = {"leak": self.leak, "l2": self.l2, "cross_entropy": self.cross_entropy}
        return AlignedMmi(self.states, self.order, self.histories, tolerance=self.tolerance * frame_shift, **weights)

    def _start(self, materials: Materials) -> Start:
        """The papers' networks start as their papers train them."""
        run, features = materials.run, materials.features
        if self.network == "utrap":
            settings = run.settings(TandemSettings, "tandem")
            bands = run.features(BarkBands(settings.bands, *run.framing))
            tandem = Traps(run, settings, bands, materials.teacher.phone_times).tandem("utrap")
            *_, estimator, merger = Chain([tandem.frontend])
            return Start(bands, Merged(estimator, merger.network), self.masking)  # type: ignore[arg-type]
        if self.network == "spe":
            return Start(features, Detecting(self._detector().trained(materials.teacher, features)), self.masking)
        return self._from_scratch().start(materials)

    def _from_scratch(self) -> FromScratch:
        settings, key = self.networks.get(self.network, {}), f"emission.networks.{self.network}"
        return FromScratch(self.network, settings, self.bands, LFMMI_SHIFT, self.masking, key)

    def _detector(self) -> Detector:
        return build(Detector, self.networks.get("spe", {}), "emission.networks.spe")
