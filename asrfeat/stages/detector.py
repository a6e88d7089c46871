"""The SPE network, trained frame by frame on a teacher's phones."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from annotated_types import Ge, Interval, MinLen

from asrfeat.nets.optimisers import OptimiserSettings
from asrfeat.nets.spe import SpeDetector, train_detector
from asrfeat.runs.features import Features
from asrfeat.runs.run import Run
from asrfeat.stages.feature_tables import spe_table
from asrfeat.stages.teacher import Teacher


@dataclass(frozen=True)
class Detector:
    """The settings of the SPE network.

    Attributes:
        table: A file of each phone's SPE features. None is the English table.
        offsets: The frames that the network sees, relative to the current one.
        hidden: The number of hidden units.
        dropout: The rate of dropout in training.
        descent: How it is trained.
    """

    table: Path | None
    offsets: Annotated[list[int], MinLen(1)]
    hidden: Annotated[int, Ge(1)]
    dropout: Annotated[float, Interval(ge=0, lt=1)]
    descent: OptimiserSettings

    def check(self, run: Run) -> None:
        spe_table(run, self.table)

    def trained(self, teacher: Teacher, given: Features) -> SpeDetector:
        run = teacher.run
        table = spe_table(run, self.table)
        train = given.train.frames, teacher.phone_times.labels(given.train).merged(run.corpus.phone_map)
        dev = given.dev.frames, teacher.phone_times.labels(given.dev).merged(run.corpus.phone_map)
        with run.results.timed("train"):
            return train_detector(table, train, dev, self.offsets, self.hidden, self.descent, self.dropout, run.seed)
