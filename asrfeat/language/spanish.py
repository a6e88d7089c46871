"""Spanish letter-to-sound, by rule, into the 56 units of Ferreiros and Pardo.

The paper describes its units but does not list them, so the list is ours. A stressed vowel has an acute accent, and
a nasalised one is followed by "~".
"""

import re
import unicodedata
from collections.abc import Iterable
from typing import Literal

from asrfeat.errors import InputError
from asrfeat.language.lexicon import Lexicon

Dialect = Literal["castilian", "american"]

VOWELS = tuple(vowel + nasalised for nasalised in ("", "~") for vowel in "aeiouáéíóú")
NASALS = ("m", "ɱ", "n", "ŋ", "ɲ1", "ɲ2")
CONSONANTS = (
    *("cl", "vcl", "p", "t", "k", "b", "d", "g", "tʃ", "dʒ"),  # two closures, then the bursts that follow them
    *("β", "ð", "ɣ", "ʝ", "f", "θ", "s", "z", "x"),
    *NASALS,
    *("l", "ʎ", "ɾ", "r"),
    *("j", "w", "ɪ", "ʊ"),  # glides before and after a vowel
)
PHONES = VOWELS + CONSONANTS  # a recogniser adds its three silences

_STRESSED = dict(zip("aeiou", "áéíóú", strict=True))
_SEGMENTS = {"ɲ": "ɲ1 ɲ2"} | {p: f"cl {p}" for p in ("p", "t", "k", "tʃ")} | {p: f"vcl {p}" for p in (*"bdg", "dʒ")}
_LETTERS = "abcdefghijklmnñopqrstuvwxyzáéíóúü"
_NAMES = "be,ce,dé,efe,ge,hache,jota,ka,ele,eme,ene,eñe,pe,cu,erre,ese,té,uve,uve doble,equis,zeta"
_LETTER_NAMES = dict(zip("bcdfghjklmnñpqrstvwxz", _NAMES.split(","), strict=True))
_UNSTRESSED = frozenset(
    re.findall(
        r"\w+",
        """el la lo los las al del me te se nos os le les mi mis tu tus su sus y e ni o u que si mas pero sino aunque
        porque pues como cuando donde quien a ante con de desde en hacia hasta por sin tras""",
    )
)
_OLD_X = re.compile(r"(?<=^m[eé])x(?=ic|iq)|(?<=^oa)x(?=a)|(?<=^te)x(?=as$|an)")  # México, Oaxaca, Texas

# At each place in a word the first pattern that matches gives the sounds. Any other letter stands for itself.
_SPELLING = [
    (re.compile(pattern), sounds.split())
    for pattern, sounds in (
        ("ch", "tʃ"),
        ("^ps|^x", "s"),
        ("^[gm]n", "n"),
        ("^hi(?=[aeoáéó])|y(?=[aeiouáéíóú])", "ʝ"),
        ("h", ""),
        ("ll", "ʎ"),
        ("rr|^r|(?<=[nls])r", "r"),
        ("r", "ɾ"),
        ("c(?=[eiéí])|z", "θ"),
        ("qu(?=[eiéí])|ck|[cq]", "k"),
        ("g(?=[eiéí])|j", "x"),
        ("gu(?=[eiéí])", "g"),
        ("x(?![aeiouáéíóúhy]|$)", "s"),
        ("x", "k s"),
        ("v", "b"),
        ("ñ", "ɲ"),
        ("y", "i"),
        ("ü", "u"),
    )
]


def spanish_lexicon(words: Iterable[str], dialect: Dialect = "castilian") -> Lexicon:
    return Lexicon({word: [(pronounce(word, dialect), 1.0)] for word in words})


def pronounce(word: str, dialect: Dialect = "castilian") -> tuple[str, ...]:
    """The units of a word said alone. The American dialect has s for θ and ʝ for ʎ.

    A word with no vowel is spelt out, and the parts of a hyphenated one are read in turn.
    """
    spelling = unicodedata.normalize("NFC", word).lower()
    for character in spelling:
        if character not in _LETTERS + "-":
            raise InputError(
                f"cannot read '{character}' in the word '{word}' as Spanish; write the word out in letters"
            )
    if not spelling.strip("-"):
        raise InputError(f"cannot read the word '{word}' as Spanish: it has no letter")
    units: list[str] = []
    for part in filter(None, spelling.split("-")):
        for spoken in _spelt_out(part):
            sounds = _allophones(_with_stress(_sounds(spoken, dialect), spoken))
            units += [unit for sound in sounds for unit in _SEGMENTS.get(sound, sound).split()]
    return tuple(units)


def _spelt_out(word: str) -> list[str]:
    if all(letter in _LETTER_NAMES for letter in word):
        return " ".join(_LETTER_NAMES[letter] for letter in word).split()
    return [word]


def _sounds(word: str, dialect: Dialect) -> list[str]:
    word = _OLD_X.sub("j", word)
    sounds: list[str] = []
    position = 0
    while position < len(word):
        matches = ((match.end(), output) for pattern, output in _SPELLING if (match := pattern.match(word, position)))
        position, output = next(matches, (position + 1, [word[position]]))
        sounds += output
    if dialect == "american":
        sounds = [{"θ": "s", "ʎ": "ʝ"}.get(sound, sound) for sound in sounds]
    return [sound for i, sound in enumerate(sounds) if not (i and sound == sounds[i - 1] and sound in "sθtpf")]


def _with_stress(sounds: list[str], word: str) -> list[str]:
    """Turn i and u beside another vowel into glides, and stress one of the vowels that are left."""
    sounds = list(sounds)
    for i, sound in enumerate(sounds):
        if sound in ("i", "u"):
            before = sounds[i - 1] if i else ""
            after = sounds[i + 1] if i + 1 < len(sounds) else ""
            falling = word.endswith("uy") and i == len(sounds) - 2  # muy
            if after in VOWELS and after != sound and not falling:
                sounds[i] = "j" if sound == "i" else "w"
            elif before in VOWELS and before != sound:
                sounds[i] = "ɪ" if sound == "i" else "ʊ"
    nuclei = [i for i, sound in enumerate(sounds) if sound in VOWELS]

    def stress(stem: str, nuclei: list[int]) -> None:
        if nuclei and all(sounds[i] in _STRESSED for i in nuclei):
            nucleus = nuclei[-2 if len(nuclei) > 1 and re.search("[aeiou][ns]?$", stem) else -1]
            sounds[nucleus] = _STRESSED[sounds[nucleus]]

    if word.endswith("mente") and len(nuclei) > 3 and re.search("([alrz]|[bt]le|[nr]te|ve|me|ú?n)mente$", word):
        stress(word.removesuffix("mente"), nuclei[:-2])  # an adverb keeps its adjective's stress too
        stress(word, nuclei[-2:])
    elif word not in _UNSTRESSED:
        stress(word, nuclei)
    return sounds


def _allophones(sounds: list[str]) -> list[str]:
    nasals = ("m", "n", "ɲ")
    result = []
    for before, sound, after in zip(["", *sounds], sounds, [*sounds[1:], ""], strict=False):
        closed = before in ("", *nasals) or (before == "l" and sound in ("d", "ʝ"))
        if sound in ("b", "d", "g") and not closed:
            sound = {"b": "β", "d": "ð", "g": "ɣ"}[sound]
        elif sound == "ʝ" and before and closed:
            sound = "dʒ"
        elif sound == "n":
            sound = {"p": "m", "b": "m", "f": "ɱ", "k": "ŋ", "g": "ŋ", "x": "ŋ"}.get(after, "n")
        elif sound == "s" and after in ("b", "d", "g", "l", "r", "ʝ", *nasals):
            sound = "z"
        elif sound in VOWELS and before in ("", *nasals) and after in nasals:
            sound += "~"
        result.append(sound)
    return result
