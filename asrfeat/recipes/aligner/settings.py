"""The `aligner` key of the config."""

from dataclasses import dataclass
from typing import Annotated

from annotated_types import Ge, Gt, Le


@dataclass(frozen=True)
class Settings:
    """The aligner's settings. conf/experiment/aligner.yaml gives the meaning, unit and default of each."""

    start: str | None
    prior_frames: Annotated[float, Gt(0)]
    hold_out: bool
    longest: Annotated[float, Ge(5)]
    narrowband: bool
    network: bool
    network_weight: Annotated[float, Gt(0)]
    gaussians: Annotated[int, Ge(1)]
    scale: Annotated[float, Gt(0), Le(1)]
    onset: Annotated[float, Ge(0)]
    offset: Annotated[float, Ge(0)]
