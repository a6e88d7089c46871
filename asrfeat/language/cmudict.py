"""English pronunciations for the words that a lexicon lacks."""

import unicodedata
from collections.abc import Iterable
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from asrfeat.errors import InputError
from asrfeat.language.arpabet import VOWELS, is_arpabet, is_noise, without_stress
from asrfeat.language.lexicon import Lexicon

if TYPE_CHECKING:
    from asrfeat.language.letter_to_sound import LetterToSound

# What stands in for a CMUdict phone in the smaller ARPAbet sets, such as Lee and Hon's 39.
STAND_INS = {"AH": "AX", "AO": "AA", "ER": "AXR", "IH": "IX", "UW": "UX", "ZH": "SH"}
RESPELT = str.maketrans({"’": "'", "ʼ": "'", "æ": "ae", "œ": "oe", "ø": "o"})


class Completed(NamedTuple):
    lexicon: Lexicon
    guessed: tuple[str, ...]  # by letter-to-sound; words found in CMUdict are not listed
    missing: tuple[str, ...]


@cache
def dictionary() -> dict[str, list[str]]:
    """All of CMUdict: lower-case words, each with its variants as phones separated by spaces."""
    spec = find_spec("pocketsphinx")
    path = Path(spec.origin).parent / "model/en-us/cmudict-en-us.dict" if spec and spec.origin else None
    if path is None or not path.is_file():
        raise InputError("CMUdict is read from the pocketsphinx package, which is missing: pip install pocketsphinx")
    entries: dict[str, list[str]] = {}
    for line in path.read_text(encoding="utf-8").splitlines():
        word, _, phones = line.partition(" ")
        entries.setdefault(word.partition("(")[0], []).append(phones)
    return entries


def lookup(words: Iterable[str]) -> Lexicon:
    """Those of the words that CMUdict has, in any letter case, spelt as given."""
    entries = dictionary()
    return Lexicon.of({word: entries[key] for word in sorted(set(words)) if (key := _key(word)) in entries})


def complete(lexicon: Lexicon | None, words: Iterable[str]) -> Completed:
    """Add the words that the lexicon lacks, from CMUdict and then by letter-to-sound, in the lexicon's own phones."""
    lexicon = lexicon or Lexicon({})
    lacking = sorted(set(words) - lexicon.keys())
    own = _own_phones(lexicon) if lexicon else None
    if not lacking or own == {}:
        return Completed(lexicon, (), tuple(lacking))

    added: dict[str, list[tuple[list[str], float]]] = {}
    guessed = []
    for word in lacking:
        listed = dictionary().get(_key(word))
        variants = [phones.split() for phones in listed] if listed else [list(_reader().pronounce(_key(word)))]
        if own is not None:
            variants = [[own[phone] for phone in phones] for phones in variants if own.keys() >= set(phones)]
        if any(variants):
            added[word] = [(phones, 1.0) for phones in variants]
            if not listed:
                guessed.append(word)
    missing = tuple(word for word in lacking if word not in added)
    return Completed(Lexicon({**lexicon.entries, **added}), tuple(guessed), missing)


def _key(word: str) -> str:
    return "".join(c for c in unicodedata.normalize("NFKD", word.casefold().translate(RESPELT)) if not _is_accent(c))


def _is_accent(character: str) -> bool:
    return unicodedata.category(character) == "Mn"


def _own_phones(lexicon: Lexicon) -> dict[str, str]:
    """From CMUdict's phones to the lexicon's. Empty unless the lexicon is in ARPAbet."""
    phones = [phone for phone in lexicon.phones if not is_noise(phone)]
    if sum(map(is_arpabet, phones)) < 0.95 * len(phones):
        return {}
    # This copy of CMUdict has no stress, so where the lexicon marks it a vowel takes its usual degree.
    usual = {vowel + ("0" if vowel in ("AH", "ER", "IH") else "1") for vowel in VOWELS}
    ranked = sorted(phones, key=lambda phone: (phone == without_stress(phone), phone.upper() in usual))
    own = {without_stress(phone).upper(): phone for phone in ranked}
    return {phone: own[other] for phone, other in STAND_INS.items() if other in own} | own


@cache
def _reader() -> "LetterToSound":
    from asrfeat.language.letter_to_sound import LetterToSound  # Numba is slow to import, and most corpora need none

    return LetterToSound(dictionary())
