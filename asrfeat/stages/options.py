"""What the options of the config's groups have in common."""

from typing import NamedTuple, Protocol

from asrfeat.hmm.acceptor import Pauses
from asrfeat.hmm.model import AcousticModel
from asrfeat.runs.features import Features
from asrfeat.runs.run import Run
from asrfeat.stages.monophones import PAUSES
from asrfeat.stages.teacher import Teacher


class Option:
    """An option of a config group, with its settings."""

    @property
    def divides(self) -> bool:
        """Whether it can learn from frames that are divided among the ranks."""
        return False

    def check(self, run: Run) -> None:
        """Refuse, before any training, what cannot work."""


class Materials(Protocol):
    """What a trainer may ask for. A teacher may have to be trained first, so only one that needs an alignment asks."""

    @property
    def run(self) -> Run: ...
    @property
    def features(self) -> Features: ...
    @property
    def teacher(self) -> Teacher: ...


class Given(NamedTuple):
    """Materials that are there already."""

    teacher: Teacher
    features: Features

    @property
    def run(self) -> Run:
        return self.teacher.run


class Built(NamedTuple):
    features: Features  # as the model takes them
    model: AcousticModel
    pauses: Pauses = PAUSES  # where silence may stand in recognition


class Trainer(Option):
    """An option of the `emission` group, or an encoder with a criterion."""

    refits = True  # whether EM may go on with dev, once dev has made its choices

    def train(self, materials: Materials) -> Built:
        raise NotImplementedError
