"""The experiment's settings, and the names of its systems."""

import re
from dataclasses import dataclass
from typing import Annotated, NamedTuple

from annotated_types import Ge, Gt, MinLen

from asrfeat.errors import InputError
from asrfeat.stages.monophones import Homophones

NAME = re.compile(
    r"(discrete|sc)-(ci|cd)(?:-(auto|rules))?(?:-(paper|pause|pauseonly|mergeonly))?(?:-([1-9][0-9]*)cb)?"
)
Positive = Annotated[int, Ge(1)]


class Design(NamedTuple):
    """One cell of the paper's tables.

    Attributes:
        semicontinuous: Whether the emission is semicontinuous, and not discrete.
        triphones: Whether the models are generalised triphones, and not monophones.
        classes: How phones are divided into classes with Gaussians of their own: "auto", "rules", or None.
        pause: Whether the paper's treatment of pauses is used, which comes with assimilation across words.
        codebooks: How many streams of features are used.
        crossed: Reverses the assimilation, which gives it without the pauses, or the pauses without it.
        only_in_training: Whether the search does without the assimilation, as the paper's does.
    """

    semicontinuous: bool
    triphones: bool
    classes: str | None
    pause: bool
    codebooks: int
    crossed: bool = False
    only_in_training: bool = False

    @property
    def gaps(self) -> str:
        """How training treats the gaps between words. If it is empty, each has an interword unit."""
        if self.crossed:
            return "pauseonly" if self.pause else "mergeonly"
        return "pause" if self.pause else ""

    @property
    def row(self) -> str:
        """The name without the number of codebooks, which is a row of the paper's tables."""
        emission = "sc" if self.semicontinuous else "discrete"
        context = "cd" if self.triphones else "ci"
        return "-".join(
            filter(None, (emission, context, self.classes, "paper" if self.only_in_training else self.gaps))
        )

    @property
    def name(self) -> str:
        return f"{self.row}-{self.codebooks}cb"


@dataclass(frozen=True)
class Settings:
    """The experiment's settings. conf/experiment/semicontinuous.yaml gives the meaning, unit and default of each."""

    systems: Annotated[list[str], MinLen(1)] | str
    codebooks: Annotated[list[Positive], MinLen(1)]
    streams: Positive
    codewords: Positive
    top: Positive | None
    clusters: Annotated[int, Ge(4)]
    classes: Positive
    pause_frames: Annotated[int, Ge(0)]
    pause_decibels: Annotated[float, Gt(0)]
    homophones: Homophones
    discrete_smoothing: dict[str, float]
    sc_smoothing: dict[str, float]
    common_rules: Annotated[dict[str, str], MinLen(1)]

    def __post_init__(self) -> None:
        listed = [phone for phones in self.common_rules.values() for phone in set(phones.split())]
        if twice := sorted({phone for phone in listed if listed.count(phone) > 1}):
            raise InputError(f"semicontinuous.common_rules puts {', '.join(twice)} in more than one class")

    def designs(self) -> list[Design]:
        designs = []
        for name in [self.systems] if isinstance(self.systems, str) else self.systems:
            if not (match := NAME.fullmatch(name)):
                form = "{discrete,sc}-{ci,cd}[-auto|-rules][-paper|-pause|-pauseonly|-mergeonly][-1cb|-2cb|-3cb]"
                raise InputError(f"semicontinuous.systems: '{name}' is not of the form {form}")
            emission, context, classes, gaps, codebooks = match.groups()
            pause = gaps in ("paper", "pause", "pauseonly")
            crossed = gaps in ("pauseonly", "mergeonly")
            if classes and emission == "discrete":
                raise InputError(f"semicontinuous.systems: '{name}' has no Gaussians to give to classes; use sc")
            for count in [int(codebooks)] if codebooks else self.codebooks:
                if count > self.streams:
                    raise InputError(f"{name} cannot have {count} codebooks, as semicontinuous.streams={self.streams}")
                designs.append(
                    Design(emission == "sc", context == "cd", classes, pause, count, crossed, gaps == "paper")
                )
        return list(dict.fromkeys(designs))
