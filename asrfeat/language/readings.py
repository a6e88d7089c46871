"""The ways in which a token may be read aloud, given the tokens around it."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import lru_cache

from asrfeat.language import abbreviations, numerals
from asrfeat.language.number_words import CARDINAL, ENGLISH, ORDINAL, names
from asrfeat.language.tokens import POSSIBLE, RARE, USUAL, Reading, Token

_DOMAINS = "com|org|net|edu|gov|mil|int|info|biz|io|ai|app|dev|tv|fm|co|uk|eu|de|fr|es|nl|ca|au|nz|ch|ru|jp|cn"
_ADDRESS = re.compile(
    rf"(?:(?:https?://|www\.|[\w.+-]+@)[\w-]+(?:\.[\w-]+)+|[\w-]{{2,}}(?:\.[\w-]+)*\.(?:{_DOMAINS}))(?:/[\w./-]*\w)?"
    r"|[@#][^\W\d]\w+",
    re.IGNORECASE | re.ASCII,
)
_MARK_NAMES = {
    ".": ["dot"],
    "/": ["slash", "forward slash"],
    "@": ["at"],
    "#": ["hashtag", "", "sharp"],
    ":": ["colon"],
}
_MARK_NAMES |= {"-": ["", "dash", "hyphen"], "_": ["underscore", ""]}
_ROMAN = re.compile(r"(?=.)M{0,3}(?:CM|CD|D?C{0,3})(?:XC|XL|L?X{0,3})(?:IX|IV|V?I{0,3})")
_ROMAN_VALUES = {"I": 1, "V": 5, "X": 10, "L": 50, "C": 100, "D": 500, "M": 1000}
_NUMBERED = re.compile(
    "chapter|part|book|volume|vol|act|scene|section|article|appendix|war|phase|stage|type|class|bowl"
)
_MONTH = re.compile(
    r"(jan|febr?)(uary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|(sept?|nov|dec)(ember)?|oct(ober)?"
)
_SCALE = re.compile("thousand|million|billion|trillion|bn|mn|mil|grand|lakh|crore")
_SCALE_NAMES = {"bn": "billion", "mn": "million"}
_SPACED_NUMERAL = re.compile(r"(?<![^\s(])([$£€¥₹]) (?=\d)(?<!\d..)|(?<=\d) ([-–]) (?=[$£€]?\d)")
# After a plain space, "12 500" may be two numbers, unless its last group is zeros.
_SPACED_THOUSANDS = re.compile(
    r"(?<![\d.,])(?<!\d )[1-9]\d{0,2}(?:(?:[\xa0\u2009\u202f]\d{3}){1,4}|(?: \d{3}){0,3} 000)(?! ?\d)"
)
_LONGEST_ACRONYM = 6
_LONGEST_TOKEN = 100

Languages = Callable[[], tuple[str, ...]]  # finding them may take a second, so it waits until a token needs it


def joined_numerals(text: str) -> str:
    """Close up "$ 5", "5 - 10" and "1 000", so that each is one token."""
    if re.search(r"\d\s[\d*]", text):
        text = _SPACED_THOUSANDS.sub(lambda found: ",".join(found[0].split()), text)
        text = re.sub(r"(?<=\d) \* (?=\d)", " × ", text)
    return _SPACED_NUMERAL.sub(r"\1\2", text) if re.search(r"[-–$£€¥₹] ", text) else text


def whole_token(text: str) -> str | None:
    """The numeral, address or abbreviation that this text is, without the punctuation around it. It is never cut."""
    if text.isalpha() or len(text) > _LONGEST_TOKEN:
        return None
    core = re.sub(r"^(?:[\"'“„«‹(\[{*_¿¡…]|\.\.+|--+|—)+|[\"'”»›)\]}*_,;:!?…—.-]+$", "", text)
    if numerals.is_numeral(core) or _ADDRESS.fullmatch(core):
        return core
    if core.lower() in abbreviations.PLAIN or core.lower() in abbreviations.WORDLIKE:
        return None if core.isalpha() else core
    return None


def with_stop(written: str, text: str) -> str:
    """An abbreviation keeps its full stop. `text` is what `written` was cut from."""
    short = written.lower()
    is_short = short in abbreviations.PLAIN or (
        short in abbreviations.WORDLIKE and written[:2].istitle() and written[1:].islower() and short != "no"
    )
    return written + "." if is_short and re.search(rf"{re.escape(written)}\.(?!\.)", text) else written


def with_readings(tokens: Sequence[Token], languages: Languages) -> tuple[Token, ...]:
    """The tokens of one text, with the readings of those that may be said otherwise than they are spelt."""
    read = list(tokens)
    whole = "".join([token.written for token in tokens])
    has_case = whole != whole.upper()
    for place, token in enumerate(tokens):
        if _is_plain(token.written, has_case):
            continue
        before = tokens[place - 1].written if place else ""
        after = tokens[place + 1].written if place + 1 < len(tokens) else ""
        if found := _readings(token, before, after, has_case, languages()):
            read[place] = token._replace(readings=found)
    return tuple(read)


@lru_cache(maxsize=1 << 17)
def _is_plain(written: str, has_case: bool) -> bool:
    lower = written.lower()
    if lower in abbreviations.PLAIN or lower in abbreviations.WORDLIKE or _SCALE.fullmatch(lower):
        return False
    if re.search(r"[\d&%+=@#°$£€¥₹§×]|\.|/", written) or re.fullmatch("[ivx]{2,}", written):
        return False
    if not has_case:
        return not _ROMAN.fullmatch(written.removesuffix("'S"))
    return sum(map(str.isupper, written)) < 2 and written not in ("I", "V", "X")


def _readings(token: Token, before: str, after: str, has_case: bool, languages: tuple[str, ...]) -> tuple[Reading, ...]:
    written = token.written
    if len(written) > _LONGEST_TOKEN or not languages:
        return ()
    if found := numerals.readings(written, languages):
        return _ranked(_numeral(written, found, before, after) if languages == ENGLISH else _by_rank(found))
    if not has_case and written.isalpha() and (before + after).isalpha() and not _ROMAN.fullmatch(written):
        return ()  # IN, NO and the like, with nothing to show that they are short for more
    roman = list(_roman(written, before, has_case, languages))
    others = [*roman, *(_spelt_out(written) if has_case or roman else ())]
    if languages == ENGLISH:
        if _ADDRESS.fullmatch(written) or re.search(r"[\d&+=@°]", written):
            return _ranked(_by_rank(_part_by_part(written)))
        others += [*_in_full(written, before, after, has_case), *_after_money(written, before)]
    if not others:
        return ()
    is_no_word = roman and len(written) > 2 and not written.upper().strip("IVX")
    return _ranked(others if is_no_word else [Reading(token.word), *others])


def _ranked(readings: Sequence[Reading]) -> tuple[Reading, ...]:
    """Each reading once, with its highest prior."""
    best: dict[str, Reading] = {}
    for reading in sorted(readings, key=lambda reading: -reading.prior):
        best.setdefault(reading.words, reading)
    return tuple(best.values())


def _by_rank(readings: Sequence[str]) -> list[Reading]:
    return [Reading(words, POSSIBLE if rank else USUAL) for rank, words in enumerate(readings)]


def _numeral(written: str, found: list[str], before: str, after: str) -> list[Reading]:
    if _SCALE.fullmatch(after.lower()) and numerals.currency_names(written):
        return _by_rank(numerals.readings(re.sub(r"[A-Z]*[$£€¥₹]", "", written)) or found)  # the unit comes later
    readings = _by_rank(found)
    if re.fullmatch(r"[1-9]\d{0,2}", written) and re.fullmatch(r"\d{3}", after):
        readings.append(Reading(f"{found[0]} thousand", POSSIBLE))
    if day := re.fullmatch(r"([1-9]|[12]\d|3[01])(st|nd|rd|th)?", written):
        ordinal = numerals.ordinal(int(day[1]))
        if _MONTH.fullmatch(after.lower().rstrip(".")):
            readings += [Reading(form.format(ordinal), POSSIBLE) for form in ("{} of", "the {} of", "the {}")]
        if _MONTH.fullmatch(before.lower().rstrip(".")):
            readings += [Reading(ordinal), Reading(f"the {ordinal}", POSSIBLE)]
    return readings


def _after_money(written: str, before: str) -> Iterator[Reading]:
    """In "$5 million", the unit is said after the scale."""
    if _SCALE.fullmatch(scale := written.lower()):
        for unit in numerals.currency_names(before):
            yield Reading(f"{_SCALE_NAMES.get(scale, scale)} {unit}")


def _roman(written: str, before: str, has_case: bool, languages: tuple[str, ...]) -> Iterator[Reading]:
    letters, ending = re.fullmatch(r"(.*?)('s|'S|e|er|ème|)\.?", written, re.DOTALL).groups()  # type: ignore[union-attr]
    is_numbered = bool(_NUMBERED.fullmatch(before.lower().rstrip(".")))
    is_clear = len(letters) > 1 and not letters.upper().strip("IVX")
    if not _ROMAN.fullmatch(letters.upper()) or not (is_clear or (letters.isupper() and (has_case or is_numbered))):
        return
    follows_name = before.istitle() and len(before) > 2
    if (len(letters) == 1 and not (is_numbered or follows_name)) or (ending.isalpha() and not letters.isupper()):
        return
    values = [_ROMAN_VALUES[letter] for letter in letters.upper()]
    number = sum(-value if value < later else value for value, later in zip(values, [*values[1:], 0], strict=True))
    prior = USUAL if is_clear or is_numbered else RARE
    if letters == "I":  # far more often the pronoun, as in "for my part I"
        prior = POSSIBLE if is_numbered and before.istitle() else RARE
    if languages != ENGLISH:
        forms = (name for code in languages for kind in (CARDINAL, ORDINAL) for name in names(number, code, kind)[:4])
        yield from (Reading(name, prior) for name in forms)
    elif not ending.isalpha():
        ordinal = numerals.ordinal(number)
        for words in (*numerals.readings(str(number))[:2], ordinal, f"the {ordinal}"):
            yield Reading(words + ending.lower(), prior)


def _spelt_out(written: str) -> Iterator[Reading]:
    """WHO, PhD and GPUs, letter by letter."""
    found = re.fullmatch(r"([A-Za-z]+?)('?s)?", written)
    if found and sum(map(str.isupper, found[1])) > max(1, len(found[1]) / 2):
        prior = USUAL if len(found[1]) <= 3 else POSSIBLE if len(found[1]) <= _LONGEST_ACRONYM else RARE
        yield Reading(letter_names(found[1]) + "'s" * bool(found[2]), prior)


def letter_names(letters: str) -> str:
    return " ".join(f"{letter}." for letter in letters.lower())


def _in_full(written: str, before: str, after: str, has_case: bool) -> Iterator[Reading]:
    short = written.lower().removesuffix(".")
    by_numeral = before[-1:].isdigit() or after[:1].isdigit()
    if short in abbreviations.PLAIN and (has_case or by_numeral or written.endswith(".")):
        yield from _by_rank(abbreviations.PLAIN[short])
    elif short in abbreviations.WORDLIKE and (
        by_numeral or written.endswith(".") or (written == "v" and after.istitle())
    ):
        is_unit = before[-1:].isdigit() and short != "in"
        prior = POSSIBLE if written.endswith(".") or len(short) == 1 or is_unit else RARE
        yield from (Reading(words, prior) for words in abbreviations.WORDLIKE[short])


def _part_by_part(written: str) -> list[str]:
    """A web address, or a mix such as MP3 or R&D: each run of letters, each number and each mark in turn."""
    choices = []
    for part in re.findall(r"(?i:https?://|www\.)|[A-Z]+(?![a-z])|[A-Z]?[^\W\d_A-Z]+|\d+|'s\b|\S", written):
        lower = part.lower()
        if lower.endswith("://"):
            choices.append(["", f"{letter_names(lower[:-3])} colon slash slash"])
        elif lower == "www.":
            choices.append(["w. w. w. dot", ""])
        elif lower == "'s":
            with suppress(IndexError):
                choices[-1] = [words + lower for words in choices[-1]]
        elif part.isalpha():
            spelt = letter_names(part)
            is_word = len(part) > 1 and not (part.isupper() and len(part) <= 3) and re.search("[aeiouy]", lower)
            choices.append([lower, *[spelt] * (len(part) <= 3)] if is_word else [spelt])
        else:
            choices.append(_MARK_NAMES.get(part) or numerals.readings(part, dates=False)[:4] or [""])
    return numerals.joined(*choices)
