"""Hermansky and Jain, "Band-independent speech-event categories for TRAP based ASR", Table 1."""

from dataclasses import dataclass
from functools import cache
from typing import Annotated, Literal

from annotated_types import MinLen

from asrfeat.frontend.affine import whitening
from asrfeat.frontend.bark import BarkBands
from asrfeat.hmm.model import AcousticModel
from asrfeat.runs.features import Features
from asrfeat.runs.run import Run
from asrfeat.stages import evaluation
from asrfeat.stages.monophones import train_monophones
from asrfeat.stages.phone_times import find_phone_times
from asrfeat.stages.traps import TandemSettings, Traps

PAIRS = ("trap", "plp"), ("utrap", "plp"), ("utrap", "trap"), ("utrap-sequential", "utrap")


@dataclass(frozen=True)
class Settings:
    """The `utrap` section of the config.

    Attributes:
        systems: Those to train and test.
    """

    systems: Annotated[list[Literal["plp", "trap", "utrap", "utrap-sequential"]], MinLen(1)]


def recipe(run: Run) -> None:
    systems = run.settings(Settings, "utrap").systems
    tandem = run.settings(TandemSettings, "tandem")
    estimators = [name for name in dict.fromkeys(systems) if name != "plp"]
    if estimators:
        tandem.check(run, estimators)

    @cache
    def cepstral() -> tuple[AcousticModel, Features]:
        features = run.features()
        return train_monophones(run, features.train), features

    if "plp" in systems:
        evaluate(run, "plp", *cepstral())
    if estimators:
        traps = Traps(run, tandem, run.features(BarkBands(tandem.bands)), find_phone_times(run, cepstral))
        for name in estimators:
            outputs = traps.tandem(name)
            features = run.normalised(outputs.through(whitening(outputs.train.frames)))
            evaluate(run, name, train_monophones(run, features.train), features)
        traps.report()
    for system, baseline in PAIRS:
        if system in systems and baseline in systems:
            run.results.compare(system, baseline)


def evaluate(run: Run, name: str, model: AcousticModel, features: Features) -> None:
    """With no grammar, as for the paper's digits."""
    evaluation.evaluate(run, name, evaluation.recogniser(run, features, model), features)
