"""Any encoder under any criterion."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Literal

from annotated_types import Ge, Gt, Interval

from asrfeat.alignment.filler import measured_misfit
from asrfeat.errors import InputError
from asrfeat.hmm.model import AcousticModel
from asrfeat.hmm.topology import SHORT_PAUSE, SILENCE
from asrfeat.nets.auxiliary import WithFeatures, features_of_pdfs
from asrfeat.nets.examples import Chunking
from asrfeat.nets.optimisers import OptimiserSettings
from asrfeat.nets.scorer import NetworkScorer
from asrfeat.nets.supervised import train_scorer
from asrfeat.runs.features import Features
from asrfeat.runs.run import Run
from asrfeat.runs.settings import build
from asrfeat.stages.criteria import CriterionOption, Objective
from asrfeat.stages.encoders import EncoderOption, Start
from asrfeat.stages.feature_tables import spe_table, tier_table
from asrfeat.stages.options import Built, Materials, Trainer
from asrfeat.stages.sizes import hours

Count = Annotated[int, Ge(1)]
Tempo = Annotated[float, Interval(ge=0, le=0.5)]
Factor = Annotated[float, Gt(0)] | Literal["auto"]
CHUNK_SECONDS = 1.5
FEWEST_EPOCHS, MOST_EPOCHS = 4, 100  # of `epochs=auto`


@dataclass(frozen=True)
class NeuralSettings:
    """`neural` in conf/experiment/neural.yaml."""

    task: Literal["words", "phones"]
    epochs: Count | Literal["auto"]
    epochs_for_an_hour: Count
    batch_seconds: Count
    tempo: Tempo
    auxiliary: Literal["none", "spe", "articulatory"]
    auxiliary_table: Path | None
    auxiliary_weight: Annotated[float, Gt(0)]
    control: bool
    optimiser: dict[str, Any]


@dataclass(frozen=True)
class NeuralTrainer(Trainer):
    refits = False
    encoder: EncoderOption
    criterion: CriterionOption
    settings: NeuralSettings

    @property
    def divides(self) -> bool:
        return True

    def check(self, run: Run) -> None:
        self._optimiser()
        if self.settings.auxiliary != "none":
            self._feature_rows(run)
        self.encoder.check(run)

    def train(self, materials: Materials) -> Built:
        run, settings = materials.run, self.settings
        start = self.encoder.start(materials)
        objective = self.criterion.objective(materials, start.features, start.body)
        if settings.auxiliary != "none":
            table = features_of_pdfs(objective.hmms, self._feature_rows(run))
            objective = objective._replace(
                criterion=WithFeatures(objective.criterion, table, settings.auxiliary_weight)
            )

        speech = start.features.train
        optimiser = replace(self._optimiser(), epochs=self._epochs(hours(speech)), batch_size=settings.batch_seconds)
        outputs = None
        if self.criterion.aligned and not start.body.attends:
            outputs = max(1, round(speech.frames.count(CHUNK_SECONDS) / start.body.stride))
            optimiser = replace(optimiser, batch_size=max(1, round(settings.batch_seconds / CHUNK_SECONDS)))
        return trained_network(run, start, objective, Chunking(outputs, start.masking, settings.tempo), optimiser)

    def _optimiser(self) -> OptimiserSettings:
        for name, instead in (("epochs", "epochs"), ("batch_size", "batch_seconds")):
            if name in self.settings.optimiser:
                raise InputError(f"neural.optimiser.{name} is not used; set neural.{instead}")
        return build(OptimiserSettings, self.settings.optimiser, "neural.optimiser")

    def _epochs(self, speech_hours: float) -> int:
        """Eight times the speech gets half the epochs."""
        if self.settings.epochs != "auto":
            return self.settings.epochs
        epochs = round(self.settings.epochs_for_an_hour / speech_hours ** (1 / 3))
        return min(max(epochs, FEWEST_EPOCHS), MOST_EPOCHS)

    def _feature_rows(self, run: Run) -> dict[str, list[bool]]:
        """The binary features of each phone. An articulatory tier has one for each of its values."""
        path = self.settings.auxiliary_table
        phones = sorted({*run.corpus.lexicon.phones, SILENCE} - {SHORT_PAUSE})
        if self.settings.auxiliary == "spe":
            return dict(zip(phones, spe_table(run, path).vectors(phones).tolist(), strict=True))
        table = tier_table(run, path)
        rows = {phone: table.rows[name] for phone in phones if (name := table.phone(phone, run.corpus.phone_map))}
        if missing := [phone for phone in phones if phone not in rows]:
            raise InputError(f"{path or 'the table of English'}: has no row for the phone(s) {', '.join(missing)}")
        values = sorted({pair for row in rows.values() for pair in enumerate(row)})
        return {phone: [row[tier] == value for tier, value in values] for phone, row in rows.items()}


def trained_network(
    run: Run,
    start: Start,
    objective: Objective,
    chunking: Chunking,
    optimiser: OptimiserSettings,
    scale: Factor = "auto",
) -> Built:
    """With its scale and its usual misfit measured on dev."""
    features = start.features
    hmms, criterion, train, dev, pauses = objective
    with run.results.timed("train"):
        scorer = train_scorer(start.body, hmms.emission.pdfs, train, dev, criterion, chunking, optimiser, run.seed)
        model = with_scorer(hmms, scorer, features, scale)
        encoded, frames = model.encoded(features.dev.frames)
        misfit = measured_misfit(encoded, replace(features.dev, frames=frames), run.corpus.lexicon, pauses)
    return Built(features, model.replace(emission=scorer.replace(usual_misfit=misfit)), pauses)


def with_scorer(hmms: AcousticModel, scorer: NetworkScorer, features: Features, factor: Factor) -> AcousticModel:
    """The scale is measured on dev, since a network is surer of the speech that it has learnt from."""
    model = hmms.replace(emission=scorer, scale=1.0)
    return model.calibrated(features.dev.frames) if factor == "auto" else model.replace(scale=1 / factor)
