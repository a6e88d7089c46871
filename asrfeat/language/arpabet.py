"""ARPAbet, the phone set of CMUdict and TIMIT."""

import re
from collections.abc import Iterable

VOWELS = frozenset({"AA", "AE", "AH", "AO", "AW", "AY", "EH", "ER", "EY", "IH", "IY", "OW", "OY", "UH", "UW"})
CONSONANTS = frozenset({*"BDFGKLMNPRSTVWYZ", "CH", "DH", "HH", "JH", "NG", "SH", "TH", "ZH"})
TIMIT_VOWELS = frozenset({"AX", "AXR", "AX-H", "IX", "UX", "EL", "EM", "EN", "ENG"})
TIMIT_CONSONANTS = frozenset({"DX", "HV", "NX", "Q", "BCL", "DCL", "GCL", "KCL", "PCL", "TCL"})
LETTER_NAMES = dict(
    zip(
        "abcdefghijklmnopqrstuvwxyz",
        "EY,B IY,S IY,D IY,IY,EH F,JH IY,EY CH,AY,JH EY,K EY,EH L,EH M,EH N,OW,P IY,K Y UW,AA R,EH S,T IY,Y UW,V IY,"  # noqa: SIM905
        "D AH B AH L Y UW,EH K S,W AY,Z IY".split(","),
        strict=True,
    )
)

_NUCLEI = VOWELS | TIMIT_VOWELS
_ALL = _NUCLEI | CONSONANTS | TIMIT_CONSONANTS


def without_stress(phone: str) -> str:
    """AH0 becomes AH. Anything but an ARPAbet vowel with a stress digit is left alone."""
    return phone[:-1] if phone[-1] in "012" and phone[:-1].upper() in _NUCLEI else phone


def is_arpabet(phone: str) -> bool:
    return without_stress(phone).upper() in _ALL


def is_noise(phone: str) -> bool:
    """The units for silence and noise that Kaldi, Sphinx and HTK lexicons keep beside their phones."""
    return bool(re.fullmatch(r"sil|sp|spn|nsn|lau|brh|cgn|smk|noise|oov|unk|\+.+\+|<.+>|\[.+\]", phone.lower()))


def is_arpabet_set(phones: Iterable[str]) -> bool:
    spoken = [phone for phone in phones if not is_noise(phone)]
    return sum(map(is_arpabet, spoken)) >= 0.95 * len(spoken)
