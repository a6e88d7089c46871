"""From HCopy's settings and a model's parameter kind to the front end that makes its features."""

import logging
import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple, get_args

from asrfeat.errors import InputError
from asrfeat.formats._htk_names import kind_code
from asrfeat.formats.htk_config import Setting
from asrfeat.frontend.base import Chain, FrontEnd
from asrfeat.frontend.hcopy import Base, HtkDifferences, HtkStatics
from asrfeat.frontend.normalise import Normalise

log = logging.getLogger(__name__)

_TICKS = 1e7  # in a second
_FLAGS = {
    **{"ZMEANSOURCE": "centre", "USEHAMMING": "hamming", "DOUBLEFFT": "double_fft", "USEPOWER": "use_power"},
    **{"RAWENERGY": "raw_energy", "ENORMALISE": "normalise_energy"},
}
# Each setting's argument of HtkStatics, and its least and greatest values. Integer bounds ask for a whole number.
_NUMBERS: dict[str, tuple[str, float, float]] = {
    **{"WINDOWSIZE": ("window", 1e4, 1e7), "TARGETRATE": ("shift", 1e4, 1e7), "PREEMCOEF": ("preemphasis", 0.0, 1.0)},
    **{"NUMCHANS": ("bands", 2, 1000), "LOFREQ": ("low", -1e6, 1e6), "HIFREQ": ("high", -1e6, 1e6)},
    **{"NUMCEPS": ("cepstra", 1, 1000), "CEPLIFTER": ("lifter", 0, 1000), "CEPSCALE": ("scale", 1e-6, 1e6)},
    **{"LPCORDER": ("poles", 1, 1000), "COMPRESSFACT": ("compression", 1e-3, 1.0)},
    **{"ESCALE": ("energy_scale", 0.0, 1e3), "SILFLOOR": ("energy_range", 0.0, 1e3)},
}
_WIDTHS = {"D": "DELTAWINDOW", "A": "ACCWINDOW", "T": "THIRDWINDOW"}
# Settings that cannot be reproduced: what each does, and the value that turns it off.
_REFUSED: dict[str, tuple[str, float | bool | None]] = {
    **{
        "WARPFREQ": ("frequency warping", 1.0),
        "ADDDITHER": ("random dither", 0.0),
        "FOURTHWINDOW": ("a fourth derivative", 0.0),
    },
    **{"V1COMPAT": ("HTK 1's arithmetic", False), "USESILDET": ("the silence detector", False)},
    **dict.fromkeys(
        ("CMEANDIR", "CMEANMASK", "VARSCALEDIR", "VARSCALEMASK", "VARSCALEFN"), ("normalising from files", None)
    ),
    **dict.fromkeys(("MATTRANFN", "SIDEXFORMMASK"), ("a transform from a file", None)),
    "VQTABLE": ("quantising", None),
}
_OTHERS = frozenset(
    """TARGETKIND SOURCEKIND SOURCERATE SIMPLEDIFFS SOURCEFORMAT TARGETFORMAT SAVECOMPRESSED SAVEWITHCRC BYTEORDER TRACE
    NATURALREADORDER NATURALWRITEORDER HEADERSIZE NONUMESCAPES FORCECXTEXP ALLOWXWRDEXP ALLOWCXTEXP WARPLCUTOFF
    WARPUCUTOFF MEASURESIL OUTSILWARN""".split()  # noqa: SIM905
)
_USUAL_RATES = (11025, 22050, 44100, 48000, 32000, 24000, 12000)


class Kind(NamedTuple):
    """An HTK parameter kind, such as MFCC_E_D.

    Attributes:
        base: such as "MFCC".
        qualifiers: the letters after it, without C and K, which say only how a file is stored.
    """

    base: str
    qualifiers: frozenset[str]

    @staticmethod
    def of(name: str) -> "Kind":
        base, *qualifiers = name.upper().split("_")
        return Kind(base, frozenset(qualifiers) - {"C", "K"})


def frontend_of(settings: Sequence[Setting], model_kind: str, source: str) -> tuple[FrontEnd, int | None]:
    """The front end, and the sample rate if SOURCERATE gives it. `source` names the files in messages.

    As in HTK, derivatives and mean removal may be added to what HCopy wrote, so the model's kind decides those.
    """
    given = {s.name: s for s in settings if s.module in ("", "HPARM", "HWAVE", "HCOPY")}
    for name, setting in given.items():
        if name in _REFUSED:
            what, off = _REFUSED[name]
            if off is None or off != (_flag(setting) if off is False else _number(setting, -1e9, 1e9)):
                raise InputError(f"{setting.place}: {name} = {setting.value}: {what} cannot be reproduced")
        elif name not in {*_FLAGS, *_NUMBERS, *_WIDTHS.values(), *_OTHERS}:
            log.warning("%s: %s is not a setting of the features, and is ignored", setting.place, name)
    if "TARGETRATE" not in given or "TARGETKIND" not in given:
        raise InputError(
            f"{source}: sets no TARGETKIND or no TARGETRATE; give the configuration that HCopy was run with"
        )
    kind = _kind([s for s in settings if s.name == "TARGETKIND"], model_kind)

    options: dict[str, Any] = {argument: _flag(given[name]) for name, argument in _FLAGS.items() if name in given}
    for name in _NUMBERS.keys() & given.keys():
        argument, least, most = _NUMBERS[name]
        value = _number(given[name], least, most)
        options[argument] = value / _TICKS if argument in ("window", "shift") else value
    options |= {"base": kind.base, "c0": "0" in kind.qualifiers, "energy": "E" in kind.qualifiers}
    try:
        statics = HtkStatics(**options)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    stages: list[FrontEnd] = [statics]
    if "Z" in kind.qualifiers:
        stages.append(Normalise("utterance", variance=False, columns=statics.spectral_columns))
    names = [name for letter, name in _WIDTHS.items() if letter in kind.qualifiers]
    if widths := [int(_number(given[name], 1, 100)) if name in given else 2 for name in names]:
        simple = "SIMPLEDIFFS" in given and _flag(given["SIMPLEDIFFS"])
        stages.append(HtkDifferences(widths, simple, "N" in kind.qualifiers))
    return Chain(stages), _rate(given.get("SOURCERATE"))


def _kind(targets: Sequence[Setting], model_kind: str) -> Kind:
    for target in targets:
        if kind_code(target.value) is None:
            raise InputError(f"{target.place}: '{target.value}' is not an HTK parameter kind")
    last = targets[-1]
    target_kind = Kind.of(last.value)
    kind = target_kind if model_kind == "USER" else Kind.of(model_kind)
    if (
        kind.base != target_kind.base
        or kind.qualifiers & {"0", "E"} - target_kind.qualifiers
        or "Z" in target_kind.qualifiers - kind.qualifiers
    ):
        raise InputError(f"{last.place}: TARGETKIND is {last.value}, but the models' features are {model_kind}")
    if kind.base not in get_args(Base):
        raise InputError(f"{last.place}: {kind.base} cannot be reproduced; these can: {', '.join(get_args(Base))}")
    has = kind.qualifiers.__contains__
    derivatives = "".join(filter(has, "DAT"))
    if has("V") or not "DAT".startswith(derivatives) or (has("N") and (has("0") == has("E") or not has("D"))):
        raise InputError(f"{last.place}: the qualifiers _{'_'.join(sorted(kind.qualifiers))} cannot be reproduced")
    return kind


def _rate(period: Setting | None) -> int | None:
    if period is None or not _number(period, 0.0, 1e4):
        return None
    rate = _TICKS / _number(period, 13.0, 1e4)
    return next((usual for usual in _USUAL_RATES if math.isclose(rate, usual, rel_tol=0.005)), round(rate))


def _flag(setting: Setting) -> bool:
    if setting.value.upper() not in ("T", "F", "TRUE", "FALSE"):
        raise InputError(f"{setting.place}: {setting.name} is {setting.value}; it must be T or F")
    return setting.value.upper().startswith("T")


def _number(setting: Setting, least: float, most: float) -> float:
    whole = isinstance(least, int)
    with suppress(ValueError):
        if least <= (value := float(setting.value)) <= most and (value.is_integer() or not whole):
            return int(value) if whole else value
    wanted = f"{'a whole' if whole else 'a'} number from {least:g} to {most:g}"
    raise InputError(f"{setting.place}: {setting.name} is {setting.value}; it must be {wanted}")
