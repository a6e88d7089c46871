"""English pronunciations for the words that a lexicon lacks."""

import unicodedata
from collections.abc import Collection, Iterable
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from asrfeat.errors import InputError
from asrfeat.language.annotations import is_broken
from asrfeat.language.arpabet import VOWELS, is_arpabet_set, is_noise, without_stress
from asrfeat.language.lexicon import Lexicon, Pronunciation
from asrfeat.language.number_words import ENGLISH, languages_of
from asrfeat.language.numerals import readings
from asrfeat.language.tokens import Reading

if TYPE_CHECKING:
    from asrfeat.language.letter_to_sound import LetterToSound

# What stands in for a CMUdict phone in the smaller ARPAbet sets, such as Lee and Hon's 39.
STAND_INS = {"AH": "AX", "AO": "AA", "ER": "AXR", "IH": "IX", "UW": "UX", "ZH": "SH"}
RESPELT = str.maketrans({"’": "'", "ʼ": "'", "æ": "ae", "œ": "oe", "ø": "o", ":": "-"})
MOSTLY = 0.75  # the share of words in CMUdict from which a vocabulary is English without a doubt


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
    return read_dictionary(path)


def read_dictionary(path: Path) -> dict[str, list[str]]:
    """A file of CMUdict itself, whose form is known. Some of its lines end in a comment."""
    entries: dict[str, list[str]] = {}
    for line in path.read_text(encoding="utf-8").splitlines():
        word, _, phones = line.partition(" #")[0].partition(" ")
        entries.setdefault(word.partition("(")[0], []).append(phones)
    return entries


def lookup(words: Iterable[str]) -> Lexicon:
    """Those of the words that CMUdict has, in any letter case, spelt as given."""
    entries = dictionary()
    return Lexicon.of({word: entries[key] for word in sorted(set(words)) if (key := dictionary_key(word)) in entries})


def complete(lexicon: Lexicon | None, words: Iterable[str]) -> Completed:
    """Add the words that the lexicon lacks, from CMUdict and then by letter-to-sound, in the lexicon's own phones.

    A numeral gets each of its readings in the lexicon's language. A word that was broken off gets nothing.
    """
    from asrfeat.language.pronouncer import Pronouncer  # it is built on this module

    lexicon = lexicon or Lexicon({})
    lacking = sorted(set(words) - lexicon.keys())
    if not lacking:
        return Completed(lexicon, (), ())
    phones = phone_map(lexicon)
    pronouncer = Pronouncer(lexicon)
    languages = cache(lambda: languages_of_lexicon(lexicon))
    added: dict[str, list[Pronunciation]] = {}
    guessed = []
    for word in lacking:
        if readings(word):
            variants = pronouncer.variants(map(Reading, readings(word, languages())))
        else:
            variants = list(map(Pronunciation, () if is_broken(word) else pronunciations(word, phones)))
            guessed += [word] * bool(variants and dictionary_key(word) not in dictionary())
        if variants:
            added[word] = variants
    return Completed(lexicon.extended(added), tuple(guessed), tuple(word for word in lacking if word not in added))


def pronunciations(word: str, phones: dict[str, str] | None, guess: bool = True) -> list[tuple[str, ...]]:
    """From CMUdict, or else by letter-to-sound if `guess` allows. `phones` is from `phone_map`."""
    if phones == {}:
        return []
    variants = [tuple(variant.split()) for variant in dictionary().get(dictionary_key(word), ())]
    if guess and not variants:
        variants = list(filter(None, [_letter_to_sound().pronounce(dictionary_key(word))]))
    if phones is None:
        return variants
    return [tuple(map(phones.__getitem__, variant)) for variant in variants if phones.keys() >= set(variant)]


def languages_of_lexicon(lexicon: Lexicon) -> tuple[str, ...]:
    """The codes of the languages that the lexicon may be in, as far as numerals go. There may be none."""
    return ENGLISH if is_arpabet_set(lexicon.phones) else languages_of_words(lexicon)


def languages_of_words(words: Collection[str]) -> tuple[str, ...]:
    """English if CMUdict has most of a sample of the longer words. Otherwise their names of numbers tell."""
    lower = sorted({word.lower() for word in words if word.isalpha()})
    longer = [word for word in lower if len(word) > 4]  # CMUdict has short words of every language
    longer = longer if len(longer) > 20 else lower
    sample = longer[:: len(longer) // 200 + 1]
    share = sum(word in dictionary() for word in sample) / max(len(sample), 1)
    if share > MOSTLY:
        return ENGLISH
    return languages_of(set(lower)) or (ENGLISH if share > 0.5 else ())


def dictionary_key(word: str) -> str:
    return "".join(c for c in unicodedata.normalize("NFKD", word.casefold().translate(RESPELT)) if not _is_accent(c))


def _is_accent(character: str) -> bool:
    return unicodedata.category(character) == "Mn"


def phone_map(lexicon: Lexicon) -> dict[str, str] | None:
    """Map CMUdict's phones to the lexicon's. The map is None for an empty lexicon, and empty for one not in ARPAbet."""
    if not lexicon:
        return None
    if not is_arpabet_set(lexicon.phones):
        return {}
    phones = [phone for phone in lexicon.phones if not is_noise(phone)]
    # This copy of CMUdict has no stress, so where the lexicon marks it a vowel takes its usual degree.
    usual = {vowel + ("0" if vowel in ("AH", "ER", "IH") else "1") for vowel in VOWELS}
    ranked = sorted(phones, key=lambda phone: (phone == without_stress(phone), phone.upper() in usual))
    in_lexicon = {without_stress(phone).upper(): phone for phone in ranked}
    stand_ins = {phone: in_lexicon[other] for phone, other in STAND_INS.items() if other in in_lexicon}
    return stand_ins | in_lexicon


@cache
def _letter_to_sound() -> "LetterToSound":
    from asrfeat.language.letter_to_sound import LetterToSound  # Numba is slow to import, and most corpora need none

    return LetterToSound(dictionary())
