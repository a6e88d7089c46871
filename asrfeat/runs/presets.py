"""The `preset` group of the config: the steps of training that suit the amount of speech."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from annotated_types import Ge, Gt

from asrfeat.corpus.records import Utterance
from asrfeat.corpus.screening import Sounds
from asrfeat.runs.configs import read_option
from asrfeat.runs.settings import build, checked

Hours = Annotated[float, Gt(0)]


@dataclass(frozen=True)
class Preset:
    """conf/preset/small.yaml explains each setting."""

    name: Literal["small", "large"]
    monophone_hours: Hours | None
    fixed_alignment: bool
    lda_frontend: Literal["mfcc", "mfcc0", "mfcc10", "plp", "fbank", "bark", "ff"]
    lda_derivatives: bool
    lda_hours: Hours | None
    lda_dim: Annotated[int, Ge(1)]
    word_places: bool
    rebuild_context: bool
    denominator_order: Literal[2, 3, 4]


def choose_preset(settings: Mapping[str, Any], train: Iterable[Utterance], sounds: Sounds) -> Preset:
    """Under preset=auto, a key that the user has given wins over the chosen file's."""
    if settings["name"] != "auto":
        return build(Preset, settings, "preset")
    given = {key: value for key, value in settings.items() if value != "auto"}
    large_from = checked(given.pop("large_from_hours", None), Annotated[float, Ge(0)], "preset.large_from_hours")
    hours = sum(sounds[utterance.id].seconds for utterance in train) / 3600
    return build(Preset, read_option("preset", "large" if hours >= large_from else "small") | given, "preset")


def for_preset(settings: Mapping[str, Any], preset: Preset) -> dict[str, Any]:
    """A group's settings, in which each `auto` that its own table `by_preset` explains has the preset's value."""
    given = {key: value for key, value in settings.items() if key != "by_preset"}
    return _filled(given, settings.get("by_preset", {}).get(preset.name, {}))


def _filled(settings: Mapping[str, Any], usual: Mapping[str, Any]) -> dict[str, Any]:
    filled = dict(settings)
    for key in settings.keys() & usual.keys():
        if isinstance(settings[key], Mapping):
            filled[key] = _filled(settings[key], usual[key])
        elif settings[key] == "auto":
            filled[key] = usual[key]
    return filled
