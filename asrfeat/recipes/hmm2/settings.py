"""The `hmm2` key of the config, and the systems that it names."""

from dataclasses import dataclass
from typing import Annotated, Literal, NamedTuple

from annotated_types import Ge, Gt
from pydantic import AllowInfNan

from asrfeat.emissions.hmm2 import check_topology
from asrfeat.errors import InputError, unknown
from asrfeat.systems.segmentation import Output, Unit

Positive = Annotated[float, Gt(0), AllowInfNan(False)]


class SecondPass(NamedTuple):
    """A system that is trained on the segmentation that a first pass found.

    Attributes:
        source: The first pass: a single frequency HMM, or the full HMM2.
        outputs: What is taken from its segmentation as features.
        appended: The baseline to whose features those are appended, or None if they are used alone.
    """

    source: Literal["single", "full"]
    outputs: tuple[Output, ...] = ("boundaries",)
    appended: Literal["gmm", "robust"] | None = None


SECOND_PASSES = {
    "seg-single": SecondPass("single"),
    "seg-full": SecondPass("full"),
    "seg-full-time": SecondPass("full", ("boundaries", "time")),
    "seg-full-duration": SecondPass("full", ("boundaries", "duration")),
    "seg-full-energy": SecondPass("full", ("boundaries", "energies")),
    "mfcc-seg-single": SecondPass("single", appended="gmm"),
    "mfcc-seg-full": SecondPass("full", appended="gmm"),
    "robust-seg-single": SecondPass("single", appended="robust"),
    "robust-seg-full": SecondPass("full", appended="robust"),
}
SYSTEMS = ("gmm", "robust", "hmm2", "hmm2-freq", *SECOND_PASSES)


@dataclass(frozen=True)
class Settings:
    """The experiment's settings. conf/experiment/hmm2.yaml gives the meaning, unit and default of each."""

    systems: list[str] | str
    coefficients: Annotated[int, Ge(2)]
    top: Annotated[Positive, Ge(100)] | None
    bands: Annotated[int, Ge(2)]
    gaussians: Annotated[int, Ge(1)]
    index_floor: Positive
    triphone_count: Annotated[int, Ge(1)] | None
    single_passes: Annotated[int, Ge(1)]
    single_gaussians: Annotated[int, Ge(1)]
    single_index: bool
    training_features: Literal["recognition", "alignment"]
    unit: Unit
    second_floor: Positive
    second_beam: Positive | None
    noise: str | None
    snrs: list[Annotated[float, AllowInfNan(False)]]
    formant_utterances: Annotated[int, Ge(0)]

    def __post_init__(self) -> None:
        for name in self.chosen or [""]:
            if name not in SYSTEMS:
                raise unknown("system in hmm2.systems", name, SYSTEMS)
        try:
            check_topology(self.looped, self.coefficients)
        except InputError as error:
            sizes = f"hmm2.bands={self.bands} and one state for energy, with hmm2.coefficients={self.coefficients}"
            raise InputError(f"{sizes}: {error}") from None

    @property
    def chosen(self) -> list[str]:
        """The names of the systems to run."""
        if isinstance(self.systems, str):
            return list(SYSTEMS) if self.systems == "all" else [self.systems]
        return self.systems

    @property
    def looped(self) -> list[bool]:
        """Whether each frequency state has a loop. Those of the bands do, and that of the energy does not."""
        return [True] * self.bands + [False]
