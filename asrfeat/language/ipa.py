"""The International Phonetic Alphabet: cutting a transcription into phones, and each phone's features in PanPhon.

See Mortensen and others, "PanPhon: a resource for mapping IPA segments to articulatory feature vectors". PanPhon lists
only some combinations of its letters and diacritics, so here its diacritics are applied to any letter.

A phone has one or more parts, each a letter with its diacritics. "kʷʰ" has one, and "a͡ɪ", "tʃ" and "ᵐb" have two.
"""

import csv
import re
import unicodedata
from collections.abc import Iterable
from functools import cache
from importlib.metadata import distribution
from pathlib import Path
from typing import NamedTuple

import yaml

from asrfeat.errors import InputError

Features = frozenset[str]  # the names of those that are +

TIE = "\u0361"
MOST_LETTERS = 3  # of a phone, as in a triphthong
NON_SYLLABIC = "\u032f"
STRESS = "ˈˌ"
BREAKS = ".‿-="  # between syllables and morphemes
# These say nothing of articulation: tones as accents, letters, digits and arrows, and some fine detail.
TONES = "\u0300\u0301\u0302\u0304\u030b\u030c\u030f\u1dc4\u1dc5\u1dc6\u1dc7\u1dc8\u1dc9˥˦˧˨˩꜒꜓꜔꜕꜖⁰¹²³⁴⁵⁶0123456↑↓↗↘ꜛꜜ"
FINE_DETAIL = "ˑ˔˕˖˗˭\u031a\u031c\u0323\u0331\u0339\u033d\u0348\u0349\u0353"
# Other ways to write a symbol, and the nearest of PanPhon's for the few that it lacks.
VARIANTS = str.maketrans(
    {"g": "ɡ", "ǝ": "ə", "ε": "ɛ", "γ": "ɣ", "φ": "ɸ", "ɩ": "ɪ", "ɷ": "ʊ", "ᵻ": "ɪ", "ᵿ": "ʊ", "ɚ": "ə˞", "ɝ": "ɜ˞"}
    | {
        "ʦ": "t͡s",
        "ʣ": "d͡z",
        "ʧ": "t͡ʃ",
        "ʤ": "d͡ʒ",
        "ʨ": "t͡ɕ",
        "ʥ": "d͡ʑ",
        "ȶ": "c",
        "ȡ": "ɟ",
        "ȵ": "ɲ",
        "ɿ": "ɨ",
        "ʅ": "ɨ",
    }
    | {"ⱱ": "ʋ", "ʜ": "ħ", "ʢ": "ʕ", "ʡ": "ʔ", "ᶑ": "ɗ", "ɼ": "r", "ˁ": "ˤ", "ʱ": "ʰ", "ᶲ": "ʷ", "ᵛ": "ʷ", "ʸ": "ʲ"}
    | {":": "ː", "꞉": "ː", "'": "ʼ", "’": "ʼ"}
    | {"\u035c": TIE, "\u030a": "\u0325", "\u030d": "\u0329", "\u0311": NON_SYLLABIC, "\u0328": "\u0303"}
)
RAISED_NASALS = {"ᵐ": "m", "ᶬ": "ɱ", "ⁿ": "n", "ᶮ": "ɲ", "ᶯ": "ɳ", "ᵑ": "ŋ", "ᶰ": "ɴ"}
RAISED = RAISED_NASALS | {
    "ˢ": "s",
    "ᶻ": "z",
    "ᶴ": "ʃ",
    "ᶿ": "θ",
    "ˣ": "x",
    "ᶠ": "f",
    "ʳ": "r",
    "ᵊ": "ə",
    "ⁱ": "i",
    "ᵘ": "u",
}
MISSING_DIACRITICS = {"\u032a": {"distr": "+"}, "\u032c": {"voi": "+"}}  # dental and voiced


class NotIpa(InputError):
    """A text has a symbol that is not IPA, or has no letter."""


class Part(NamedTuple):
    """A letter of a phone.

    Attributes:
        letter: as PanPhon writes it.
        features: with those that its diacritics give.
        is_raised: whether it is written small, as a brief onset or release.
    """

    letter: str
    features: Features
    is_raised: bool = False


def phones_of(word: str) -> list[str]:
    """Cut a transcription with no spaces. Two letters are one phone only under a tie, or if the second is a glide.

    Marks of stress and of syllables are dropped, and tones stay with the phone before them.
    """
    phones: list[str] = []
    waiting = ""  # marks that belong to the next letter
    symbols = _symbols(word)
    for place, symbol in enumerate(symbols):
        before, after = symbols[place - 1] if place else "", symbols[place + 1 :]
        if symbol in STRESS + BREAKS or (symbol in "'’" and not phones):
            continue
        if _is_letter(symbol):
            is_glide = NON_SYLLABIC in after[:2] and not _is_letter(after[0]) and _is_vowel(symbol)
            if phones and (before.translate(VARIANTS) == TIE or (is_glide and _is_vowel(phones[-1][0]))):
                phones[-1] += symbol
            else:
                phones.append(waiting + symbol)
                waiting = ""
        elif not phones or (symbol in RAISED_NASALS and after and _is_letter(after[0]) and not _is_vowel(after[0])):
            waiting += symbol
        else:
            phones[-1] += symbol
    for phone in phones or [word]:
        parts_of(phone)
    return [unicodedata.normalize("NFC", phone) for phone in phones]


@cache
def parts_of(phone: str) -> tuple[Part, ...]:
    letters, diacritics = _panphon()
    parts: list[Part] = []
    leading: list[str] = []
    for written in _symbols(phone):
        for symbol in written.translate(VARIANTS):
            if symbol in letters:
                parts.append(Part(symbol, letters[symbol]))
            elif symbol in RAISED:
                parts.append(Part(RAISED[symbol], letters[RAISED[symbol]], is_raised=True))
            elif symbol in diacritics and parts:
                parts[-1] = _marked(parts[-1], symbol)
            elif symbol in diacritics:
                leading.append(symbol)
            elif symbol not in TIE + STRESS + BREAKS + TONES + FINE_DETAIL:
                name = unicodedata.name(written, f"U+{ord(written):04X}").lower()
                raise NotIpa(f"'{written}' ({name}) in '{phone}' is not IPA")
    if not parts:
        raise NotIpa(f"'{phone}' has no letter of the IPA")
    for symbol in leading:
        parts[0] = _marked(parts[0], symbol)
    return tuple(parts)


@cache
def main_part(phone: str) -> Part:
    """What stands for the whole: an affricate as PanPhon has it, or else the first vowel, or else the last letter."""
    letters = _panphon()[0]
    parts = [part for part in parts_of(phone) if not part.is_raised] or list(parts_of(phone))
    joined = TIE.join(part.letter for part in parts)
    if len(parts) > 1 and joined in letters:
        added = (part.features - letters[part.letter] for part in parts)
        return Part(joined, letters[joined].union(*added))
    return next((part for part in parts if "syl" in part.features), parts[-1])


def is_ipa(phones: Iterable[str]) -> bool:
    try:
        return all(map(parts_of, phones))
    except NotIpa:
        return False


def is_several(field: str) -> bool:
    """Whether it has more letters than one phone can."""
    return sum(not part.is_raised for part in parts_of(field)) > MOST_LETTERS


def is_mark(text: str) -> bool:
    """Whether it has only tones, length or diacritics, which some lexicons set apart from their phone."""
    marks = TONES + FINE_DETAIL + "".join(_panphon()[1])
    return all(symbol in marks for symbol in unicodedata.normalize("NFD", text).translate(VARIANTS))


def without_foreign_symbols(text: str) -> str:
    """For the output of a program, which may hold marks of its own."""
    return "".join(symbol for symbol in _symbols(text) if is_ipa([f"a{symbol}"]))


def _symbols(text: str) -> list[str]:
    """Letters apart from their accents, except for ç, which is a letter of its own."""
    return list(re.sub("c\u0327", "ç", unicodedata.normalize("NFD", text)))


def _is_letter(symbol: str) -> bool:
    return symbol.translate(VARIANTS)[0] in _panphon()[0]


def _is_vowel(symbol: str) -> bool:
    return "syl" in _panphon()[0].get(symbol.translate(VARIANTS)[0], ())


def _marked(part: Part, diacritic: str) -> Part:
    changes = _panphon()[1][diacritic]
    gained = {name for name, value in changes.items() if value == "+"}
    return part._replace(features=part.features.difference(changes) | gained)


@cache
def _panphon() -> tuple[dict[str, Features], dict[str, dict[str, str]]]:
    """Its letters, and the changes that its diacritics make. Its tables are read without it, as it imports pandas."""
    folder = Path(str(distribution("panphon").locate_file("panphon/data")))
    letters: dict[str, Features] = {}
    (_, *names), *rows = csv.reader((folder / "ipa_all.csv").read_text("utf-8").splitlines())
    for segment, *values in rows:
        letter = "".join(_symbols(segment))
        if re.fullmatch(f".({TIE}.)?", letter) and letter not in TONES:
            letters[letter] = frozenset(name for name, value in zip(names, values, strict=True) if value == "+")
    definitions = yaml.safe_load((folder / "diacritic_definitions.yml").read_text("utf-8"))["diacritics"]
    return letters, {entry["marker"]: entry["content"] for entry in definitions} | MISSING_DIACRITICS
