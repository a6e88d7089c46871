"""The `sharing` key of conf/experiment/sharing.yaml."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

from annotated_types import Ge, Interval, MinLen

from asrfeat.corpus.change import PhoneChange
from asrfeat.nets.optimisers import OptimiserSettings

Name = Literal["baseline", "static", "dynamic", "dynamic-mean", "dynamic-product", "dynamic-neighbours", "ceiling"]
Fraction = Annotated[float, Interval(ge=0, le=1)]


@dataclass(frozen=True)
class Settings:
    systems: Annotated[list[Name], MinLen(1)]
    table: Path | None
    surface: Literal["auto", "labels", "recogniser"]
    change: PhoneChange | None
    offsets: Annotated[list[int], MinLen(1)]
    hidden: Annotated[int, Ge(1)]
    descent: OptimiserSettings
    dropout: Annotated[float, Interval(ge=0, lt=1)]
    curve: Annotated[int, Ge(0)]
    curve_min_count: Annotated[int, Ge(0)]
    min_count: Annotated[int, Ge(0)]
    min_probability: Fraction
    match: Fraction
    thresholds: dict[Literal["mean", "product"], Annotated[list[Fraction], MinLen(1)]]
    min_phones: Annotated[int, Ge(1)]
    tokens: Annotated[int, Interval(ge=1, le=64)]
    width: Annotated[float, Interval(ge=0, le=1e6)]
    interval: Literal["acoustic", "path"]
    alone: bool = False
