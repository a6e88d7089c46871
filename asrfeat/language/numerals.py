"""The usual ways to read a numeral aloud in English."""

import re
from collections.abc import Iterable
from itertools import islice, product

_SMALL = """zero one two three four five six seven eight nine ten eleven twelve thirteen fourteen fifteen sixteen
    seventeen eighteen nineteen""".split()  # noqa: SIM905
_TENS = ("", "", "twenty", "thirty", "forty", "fifty", "sixty", "seventy", "eighty", "ninety")
_SCALES = ((10**12, "trillion"), (10**9, "billion"), (10**6, "million"), (1000, "thousand"), (100, "hundred"))
_ORDINALS = {"one": "first", "two": "second", "three": "third", "five": "fifth", "eight": "eighth", "nine": "ninth"}
_CURRENCIES = {
    "$": ("dollar", "cent"),
    "£": ("pound", "pence"),
    "€": ("euro", "cent"),
    "¥": ("yen", ""),
    "₹": ("rupee", ""),
}
_SIGNS = {"&": ["and"], "%": ["percent"], "+": ["plus"], "=": ["equals"], "@": ["at"], "°": ["degrees"]}
_PREFIXES = {"": [""], "#": ["number", ""], "+": ["plus"], "−": ["minus", "negative"]}
_SUFFIXES = {
    **{"": [""], "%": ["percent"], "+": ["plus"], "°": ["degrees", "degree"], "¢": ["cents", "cent"], "x": ["times"]},
    **{"°c": ["degrees celsius", "degrees"], "°f": ["degrees fahrenheit", "degrees"], "am": ["a. m."], "pm": ["p. m."]},
    **{
        "k": ["thousand", "k."],
        "m": ["million", "meters"],
        "bn": ["billion"],
        "mph": ["miles an hour", "miles per hour"],
    },
    **{"km": ["kilometers"], "cm": ["centimeters"], "mm": ["millimeters"], "kg": ["kilograms", "kilos"]},
    **{"lb": ["pounds"], "lbs": ["pounds"], "ft": ["feet", "foot"]},
}
_NUMERAL = re.compile(r"([#+−$£€¥₹]?)([0-9.][0-9.,:/⁄]{0,30})(\D{0,3})")
_MOST_READINGS = 16


def readings(token: str) -> list[str]:
    """The readings of a numeral or a sign, each as lower-case words, the commonest first. Other tokens have none."""
    if token in _SIGNS or token in _CURRENCIES:
        return _SIGNS.get(token) or [_plural(_CURRENCIES[token][0]), _CURRENCIES[token][0]]
    if not (match := _NUMERAL.fullmatch(token.lower())):
        return []
    prefix, number, suffix = match.groups()
    if suffix in _CURRENCIES and not prefix:
        prefix, suffix = suffix, ""
    found: Iterable[str] = ()
    if suffix in ("st", "nd", "rd", "th") and not prefix and (whole := _whole(number)) is not None:
        found = map(_ordinal, _cardinal(whole))
    elif suffix in ("s", "'s") and not prefix:
        found = (_plural(reading) for reading in _number(number))
    elif suffix in _SUFFIXES and prefix in _CURRENCIES:
        found = _money(number, _SUFFIXES[suffix][0], *_CURRENCIES[prefix])
    elif suffix in _SUFFIXES:
        found = _joined(_PREFIXES[prefix], _number(number), _SUFFIXES[suffix])
        if re.fullmatch("[1-9]|[12][0-9]|3[01]", token):  # a day, as in May 3
            found = [*found, _ordinal(_spelt(int(token)))]
    return list(dict.fromkeys(found))[:_MOST_READINGS]


def _number(text: str) -> list[str]:
    if (whole := _whole(text)) is not None:
        if "," in text:
            return _cardinal(whole) + _hundreds(whole)
        if text.startswith("0") and len(text) > 1:
            return _digits(text) + _cardinal(whole)
        if whole == 0:
            return ["zero", "oh", "naught"]
        usual = _cardinal(whole) + _hundreds(whole)
        usual = _pairs(text) + _hundreds(whole)[:1] + usual if 1100 <= whole < 2000 else usual + _pairs(text)
        return usual + _digits(text)
    if text.isdigit():
        return _digits(text)
    if match := re.fullmatch(r"([0-9,]*)\.([0-9]+)", text):
        units = _whole(match[1] or "0")
        before = [] if units is None else _cardinal(units) if units else ["zero", "", "oh", "naught"]
        after = _digits(match[2]) + (_cardinal(int(match[2])) if re.fullmatch("[1-9].", match[2]) else [])
        return _joined(before, ["point"], after) + (_clock(match[1], match[2]) if units else [])
    if match := re.fullmatch("([0-9]{1,2}):([0-9]{2})", text):
        return _clock(match[1], match[2])
    parts = re.split("[.,:/⁄]", text)
    if not all(parts):
        return []
    part_readings = [_number(part)[:2] for part in parts]
    if len(parts) == 2 and re.search("[/⁄]", text):
        return _fraction(*parts) + _joined(part_readings[0], ["", "over", "out of"], part_readings[1])
    found = _joined(*part_readings)
    if link := {".": "point", ":": "to"}.get(text[len(parts[0])]):
        found.append(f" {link} ".join(choices[0] for choices in part_readings))
    return found


def _whole(text: str) -> int | None:
    plain = re.fullmatch("[0-9]{1,15}|[0-9]{1,3}(,[0-9]{3}){1,4}", text)
    return int(text.replace(",", "")) if plain else None


def _cardinal(number: int) -> list[str]:
    """With and without the British "and", and with "a" for a leading "one"."""
    both = list(dict.fromkeys(_spelt(number, link) for link in ("", "and ")))
    return both + [re.sub("^one", "a", reading) for reading in both if reading.startswith("one ")]


def _spelt(number: int, link: str = "") -> str:
    if number < 20:
        return _SMALL[number]
    if number < 100:
        return _TENS[number // 10] + (f" {_SMALL[number % 10]}" if number % 10 else "")
    size, name = next(scale for scale in _SCALES if number >= scale[0])
    count, rest = divmod(number, size)
    return f"{_spelt(count, link)} {name}" + (f" {link * (rest < 100)}{_spelt(rest, link)}" if rest else "")


def _hundreds(number: int) -> list[str]:
    """The readings that count in hundreds, as in "fifteen hundred and ten"."""
    count, rest = divmod(number, 100)
    if not (10 < count < 100 and count % 10):
        return []
    return _joined([f"{_spelt(count)} hundred"], [f"and {_spelt(rest)}", _spelt(rest)] if rest else [""])


def _pairs(text: str) -> list[str]:
    """As years and room numbers are read: nineteen oh five, two twenty."""
    if len(text) not in (3, 4) or text.endswith("00"):
        return []
    return [f"{_spelt(int(text[:-2]))} {'oh ' * (text[-2] == '0')}{_spelt(int(text[-2:]))}"]


def _digits(text: str) -> list[str]:
    spelt = " ".join(_SMALL[int(digit)] for digit in text)
    return list(dict.fromkeys([spelt, spelt.replace("zero", "oh")]))


def _clock(hours: str, minutes: str) -> list[str]:
    if not (hours.isdigit() and len(hours) <= 2 and len(minutes) == 2):
        return []
    hour = int(hours)
    minute = int(minutes)
    names = list(dict.fromkeys([_spelt(hour), _spelt(hour % 12 or 12)]))
    if minute == 0:
        return _joined(names, ["o'clock", "", "hundred"])
    past = {15: ["quarter past", "a quarter past"], 30: ["half past"]}.get(minute, [])
    to = [f"quarter to {_spelt(hour % 12 + 1)}"] if minute == 45 else []
    return _joined(names, ["oh " * (minute < 10) + _spelt(minute)]) + _joined(past, names[-1:]) + to


def _fraction(numerator: str, denominator: str) -> list[str]:
    if len(numerator + denominator) > 6 or not 0 < int(numerator) < int(denominator):
        return []
    names = {2: ["half"], 4: ["quarter", "fourth"]}.get(int(denominator)) or [_ordinal(_spelt(int(denominator)))]
    if int(numerator) == 1:
        return _joined(["one", "a", "and a", ""], names)
    return _joined(["", "and"], [_spelt(int(numerator))], map(_plural, names))


def _money(number: str, scale: str, unit: str, coin: str) -> list[str]:
    # The unit may be singular, as in "a five dollar bill". It may be absent, as in "$5 million", where it comes later.
    units = [unit, _plural(unit)] if number == "1" and not scale else [_plural(unit), unit, ""]
    match = re.fullmatch(r"([0-9,]*)\.([0-9]{2})", number)
    if scale or not match or (whole := _whole(match[1] or "0")) is None:
        whole = _whole(number)
        amounts = _number(number) if whole is None else _cardinal(whole) + _hundreds(whole) + ["a"] * (whole == 1)
        return _joined(amounts, [scale], units)
    name = unit if whole == 1 else _plural(unit)
    cents = int(match[2])
    coins = f"{_spelt(cents)} {coin if cents == 1 else _plural(coin)}"
    if not cents:
        return _joined(_cardinal(whole), [name])
    if not whole:
        return [coins.strip()]
    return _joined(
        _cardinal(whole), [f"{name} and {coins}", f"{name} {coins}", f"{name} {_spelt(cents)}", _spelt(cents)]
    )


def _ordinal(reading: str) -> str:
    head, space, last = reading.rpartition(" ")
    return head + space + (_ORDINALS.get(last) or re.sub("ve$", "f", re.sub("y$", "ie", last)) + "th")


def _plural(reading: str) -> str:
    if reading in ("", "yen", "pence"):
        return reading
    return re.sub("x$", "xe", re.sub("y$", "ie", reading)) + "s"


def _joined(*choices: Iterable[str]) -> list[str]:
    """Every way to take one of each of the choices in turn, up to `_MOST_READINGS`."""
    return [" ".join(" ".join(parts).split()) for parts in islice(product(*choices), _MOST_READINGS)]
