"""English pronunciations for the words that a lexicon lacks."""

import unicodedata
from collections.abc import Iterable, Sequence
from functools import cache
from importlib.util import find_spec
from itertools import islice, product
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from asrfeat.errors import InputError
from asrfeat.language.annotations import is_broken
from asrfeat.language.arpabet import VOWELS, is_arpabet_set, is_noise, without_stress
from asrfeat.language.lexicon import Lexicon
from asrfeat.language.numerals import readings
from asrfeat.language.spelling import Spellings

if TYPE_CHECKING:
    from asrfeat.language.letter_to_sound import LetterToSound

# What stands in for a CMUdict phone in the smaller ARPAbet sets, such as Lee and Hon's 39.
STAND_INS = {"AH": "AX", "AO": "AA", "ER": "AXR", "IH": "IX", "UW": "UX", "ZH": "SH"}
RESPELT = str.maketrans({"’": "'", "ʼ": "'", "æ": "ae", "œ": "oe", "ø": "o", ":": "-"})
VARIANTS_OF_A_READING = 4


class Completed(NamedTuple):
    """What `complete` returns.

    Attributes:
        lexicon: the lexicon with the words that could be added.
        guessed: the words that were added by letter-to-sound. Those found in CMUdict are not listed.
        missing: the words that still have no pronunciation.
    """

    lexicon: Lexicon
    guessed: tuple[str, ...]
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
    """Add the words that the lexicon lacks, from CMUdict and then by letter-to-sound, in the lexicon's own phones.

    A numeral gets each of its English readings. A word that was broken off gets nothing.
    """
    lexicon = lexicon or Lexicon({})
    lacking = sorted(set(words) - lexicon.keys())
    if not lacking:
        return Completed(lexicon, (), ())
    # The map is None where there is no lexicon to follow, and empty where the lexicon is not in ARPAbet.
    phone_map = _phone_map(lexicon) if lexicon else None
    takes_arpabet = phone_map != {}
    spellings = Spellings(lexicon.entries)

    def in_lexicon_phones(variants: Iterable[Sequence[str]]) -> list[Sequence[str]]:
        if phone_map is None:
            return list(variants)
        return [[phone_map[phone] for phone in phones] for phones in variants if phone_map.keys() >= set(phones)]

    def pronunciations(word: str) -> list[Sequence[str]]:
        if listed := spellings.find(word):
            return [variant.phones for variant in lexicon[listed]]
        return in_lexicon_phones(map(str.split, dictionary().get(word, ())))

    is_english = cache(lambda: takes_arpabet or _is_english(lexicon))
    added: dict[str, list[tuple[Sequence[str], float]]] = {}
    guessed = []
    for word in lacking:
        variants: list[Sequence[str]] = []
        if (numeral_readings := readings(word)) and is_english():
            for reading in numeral_readings:
                combinations = islice(product(*map(pronunciations, reading.split())), VARIANTS_OF_A_READING)
                variants += [[phone for phones in combination for phone in phones] for combination in combinations]
        elif takes_arpabet and not is_broken(word):
            if listed := dictionary().get(_key(word)):
                variants = in_lexicon_phones(map(str.split, listed))
            else:
                variants = in_lexicon_phones([_letter_to_sound().pronounce(_key(word))])
                if any(variants):
                    guessed.append(word)
        if any(variants):
            added[word] = [(phones, 1.0) for phones in variants]
    missing = tuple(word for word in lacking if word not in added)
    return Completed(Lexicon({**lexicon.entries, **added}) if added else lexicon, tuple(guessed), missing)


def _is_english(lexicon: Lexicon) -> bool:
    """Whether CMUdict has more than half of a sample of the lexicon's words, whatever their phones."""
    sample = list(lexicon)[:: len(lexicon) // 200 + 1]
    return sum(word.lower() in dictionary() for word in sample) > 0.5 * len(sample)


def _key(word: str) -> str:
    return "".join(c for c in unicodedata.normalize("NFKD", word.casefold().translate(RESPELT)) if not _is_accent(c))


def _is_accent(character: str) -> bool:
    return unicodedata.category(character) == "Mn"


def _phone_map(lexicon: Lexicon) -> dict[str, str]:
    """Map CMUdict's phones to the lexicon's. The map is empty unless the lexicon is in ARPAbet."""
    if not is_arpabet_set(lexicon.phones):
        return {}
    phones = [phone for phone in lexicon.phones if not is_noise(phone)]
    # This copy of CMUdict has no stress, so where the lexicon marks it a vowel takes its usual degree.
    usual = {vowel + ("0" if vowel in ("AH", "ER", "IH") else "1") for vowel in VOWELS}
    ranked = sorted(phones, key=lambda phone: (phone == without_stress(phone), phone.upper() in usual))
    phone_map = {without_stress(phone).upper(): phone for phone in ranked}
    stand_ins = {phone: phone_map[other] for phone, other in STAND_INS.items() if other in phone_map}
    return stand_ins | phone_map


@cache
def _letter_to_sound() -> "LetterToSound":
    from asrfeat.language.letter_to_sound import LetterToSound  # Numba is slow to import, and most corpora need none

    return LetterToSound(dictionary())
