"""The `articulatory` key of the config."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

from annotated_types import Ge, Gt, MinLen


@dataclass(frozen=True)
class Settings:
    """The experiment's settings. conf/experiment/articulatory.yaml gives the meaning and default of each."""

    table: Path | None
    tiers: Annotated[list[str], MinLen(1)] | None
    systems: Annotated[list[Literal["ci", "cd", "cd2", "cgd", "cdg"]], MinLen(1)]
    phones: Literal["auto", "labels", "aligned"]
    aligner_gaussians: Annotated[int, Ge(1)]
    merge: bool
    threshold: Annotated[int, Ge(1)]
    test_beam: Annotated[float, Gt(0)] | None
    constrain: bool
    told: bool = False
