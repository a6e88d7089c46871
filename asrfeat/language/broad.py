"""Seven broad classes of phones."""

from collections.abc import Iterable, Mapping
from typing import Literal, get_args

from asrfeat.errors import InputError
from asrfeat.language.arpabet import VOWELS, is_noise, without_stress

BroadClass = Literal["plosive", "flap", "fricative", "nasal", "vowel", "schwa", "silence"]
BROAD_CLASSES: tuple[BroadClass, ...] = get_args(BroadClass)

_MEMBERS: dict[BroadClass, str] = {
    "plosive": "B D G K P T Q BCL DCL GCL KCL PCL TCL",
    "flap": "DX NX",
    "fricative": "CH DH F HH HV JH S SH TH V Z ZH",
    "nasal": "M N NG EM EN ENG",
    "vowel": " ".join([*VOWELS, "UX L R W Y EL"]),
    "schwa": "AX AXR AX-H IX AH0",
    "silence": "H# PAU EPI",
}
_CLASS = {phone: name for name, phones in _MEMBERS.items() for phone in phones.split()}


def broad_classes(phones: Iterable[str], given: Mapping[str, BroadClass]) -> dict[str, BroadClass]:
    """The class of each ARPAbet or TIMIT phone, unless it is `given`. In a phone set with no schwa, AH is the schwa."""
    phones = list(phones)
    has_schwa = any(_CLASS.get(phone.upper()) == "schwa" for phone in phones)
    known: dict[str, BroadClass] = _CLASS if has_schwa else {**_CLASS, "AH": "schwa"}
    classes: dict[str, BroadClass] = {}
    for phone in phones:
        if found := given.get(phone) or known.get(phone.upper()) or known.get(without_stress(phone).upper()):
            classes[phone] = found
        elif is_noise(phone):
            classes[phone] = "silence"
    if missing := [phone for phone in phones if phone not in classes]:
        raise InputError(
            f"the phones {', '.join(missing)} are not ARPAbet, so their broad classes are unknown. Give each one of "
            f"{', '.join(BROAD_CLASSES)}, as in +tandem.classes.{missing[0]}=vowel"
        )
    return classes
