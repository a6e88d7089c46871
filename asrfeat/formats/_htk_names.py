"""How HTK spells parameter kinds and strings (Young et al., The HTK Book)."""

import re

BASES = (
    *("WAVEFORM", "LPC", "LPREFC", "LPCEPSTRA", "LPDELCEP", "IREFC"),
    *("MFCC", "FBANK", "MELSPEC", "USER", "DISCRETE", "PLP"),
)
# In the order in which HTK prints them.
QUALIFIERS = {
    **{"E": 0o100, "D": 0o400, "N": 0o200, "A": 0o1000, "T": 0o100000},
    **{"C": 0o2000, "K": 0o10000, "Z": 0o4000, "0": 0o20000, "V": 0o40000},
}
QUOTED = r""""(?:[^"\\\n]|\\.)*+"(?![^\s<])|'(?:[^'\\\s]|\\.)++'(?![^\s<])"""


def kind_code(kind: str) -> int | None:
    """The number for a kind such as MFCC_E_D, or None if it is not one."""
    base, *qualifiers = kind.upper().split("_")
    if base not in BASES or not QUALIFIERS.keys() >= set(qualifiers):
        return None
    return BASES.index(base) + sum(QUALIFIERS[letter] for letter in set(qualifiers))


def kind_name(code: int) -> str:
    return "_".join([BASES[code & 0o77], *(letter for letter, bit in QUALIFIERS.items() if code & bit)])


def unquote(field: str) -> str:
    """A string without its quotes and escapes. HTK writes each byte outside ASCII in octal."""
    if field[0] in "\"'" and re.fullmatch(QUOTED, field):
        field = field[1:-1]
    if "\\" not in field:
        return field
    data = re.sub(rb"\\([0-3][0-7]{2})|\\(.)", lambda found: found[2] or bytes([int(found[1], 8)]), field.encode())
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("latin-1")


def quote(name: str) -> str:
    escaped = name.replace("\\", "\\\\").replace('"', '\\"')
    return '"' + "".join(chr(byte) if 32 <= byte < 127 else f"\\{byte:03o}" for byte in escaped.encode()) + '"'
