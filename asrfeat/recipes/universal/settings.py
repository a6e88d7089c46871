"""The `universal` key of the config."""

from dataclasses import dataclass
from typing import Annotated, Any

from annotated_types import Gt


@dataclass(frozen=True)
class Settings:
    """conf/experiment/universal.yaml gives the meaning, unit and default of each."""

    cepstra: dict[str, Any]
    boundary_cepstra: Annotated[float, Gt(0)]
    scale: Annotated[float, Gt(0)]
    shifts: dict[str, float]
