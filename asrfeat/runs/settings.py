"""From a composed config to checked, typed settings."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal, TypeVar, get_type_hints

from annotated_types import Ge, Gt, Le
from pydantic import TypeAdapter, ValidationError

from asrfeat.errors import InputError, unknown
from asrfeat.frontend.base import Chain, FrontEnd
from asrfeat.hmm.em import Schedule
from asrfeat.runs.devices import choose_device as choose_device
from asrfeat.runs.kinds import find_kind

T = TypeVar("T")


def checked(value: Any, kind: Any, key: str) -> Any:
    """The value as that type, or an error that names the key and what it may be."""
    try:
        return TypeAdapter(kind).validate_python(value)
    except ValidationError as error:
        causes = " or ".join(detail["msg"].removeprefix("Input should be ") for detail in error.errors())
        raise InputError(f"{key}={value} is not valid: it should be {causes}") from None


def build(make: Callable[..., T], values: Mapping[str, Any], key: str) -> T:
    """Call a class with the settings under a config key, each checked against the type of its argument."""
    if not isinstance(values, Mapping):
        raise InputError(f"{key}={values} is not valid: it should be a group of settings")
    every = inspect.signature(make).parameters.values()
    parameters = {p.name: p for p in every if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)}
    hints = get_type_hints(make if hasattr(make, "__dataclass_fields__") else make.__init__, include_extras=True)  # type: ignore[misc]
    for name in values.keys() - parameters.keys():
        raise unknown(f"key of {key}", name, parameters)
    for name in (name for name, parameter in parameters.items() if parameter.default is parameter.empty):
        if name not in values:
            raise InputError(f"{key}.{name} is missing")
    return make(**{name: checked(value, hints[name], f"{key}.{name}") for name, value in values.items()})


def build_frontend(stages: Mapping[str, Mapping[str, Any] | None], key: str = "frontend") -> FrontEnd:
    """Each key is the kind of a stage, in order, with its arguments under it."""
    built = []
    for kind, values in stages.items():
        make = find_kind(kind)
        if not issubclass(make, FrontEnd):
            raise InputError(f"{key}.{kind}: a {kind} is not a front end")
        built.append(build(make, values or {}, f"{key}.{kind}"))
    return Chain(built).eval()  # dropout or batch normalisation in a user's stage must not act as in training


@dataclass(frozen=True)
class ModelSettings:
    """conf/model."""

    states: Annotated[int, Ge(1), Le(64)]
    gaussians: Annotated[int, Ge(1)]
    variance_floor: Annotated[float, Gt(0)]
    weight_floor: Annotated[float, Gt(0), Le(0.5)]
    split_frames: Annotated[float, Ge(0)]


@dataclass(frozen=True)
class TrainingSettings(Schedule):
    """conf/training."""

    start: Literal["flat", "labels"] = "flat"
    refit_passes: Annotated[int, Ge(0)] = 0


@dataclass(frozen=True)
class DecodingSettings:
    """conf/decoding."""

    beam: Annotated[float, Gt(0)] | None
    lm_weight: Annotated[float, Ge(0)] | Literal["auto"]
    penalty: float | Literal["auto"]
    widen: bool | Literal["auto"] = True  # `composing.resolved` settles "auto"
    widen_count: bool | Literal["auto"] = False  # whether `max_active` is doubled together with the beam
