"""The usual ways to read a numeral aloud. CLDR names the numbers, and this page adds times, money, ranges and signs."""

import re
from collections.abc import Iterable
from decimal import Decimal
from functools import lru_cache
from itertools import product

from asrfeat.language.abbreviations import PLAIN
from asrfeat.language.number_words import CARDINAL, ENGLISH, ORDINAL, YEAR, names

_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_CURRENCIES = {
    "$": ("dollar", "cent"),
    "£": ("pound", "pence"),
    "€": ("euro", "cent"),
    "¥": ("yen", ""),
    "₹": ("rupee", ""),
}
_SIGNS = {"&": ["and"], "%": ["percent"], "+": ["plus"], "=": ["equals"], "@": ["at"], "°": ["degrees"]}
_SIGNS |= {
    "×": ["times", "by"],
    "÷": ["divided by"],
    "±": ["plus or minus"],
    "§": ["section"],
    "°c": ["degrees celsius"],
}
_PREFIXES = {"": [""], "#": ["number", ""], "+": ["plus", ""], "±": _SIGNS["±"], "§": _SIGNS["§"]}
_PREFIXES |= {"~": ["about", "approximately", "around", ""]} | {sign: ["minus", "negative", ""] for sign in "-−–"}
_SCALES = {"k": "thousand", "m": "million", "mn": "million", "b": "billion", "bn": "billion", "tn": "trillion"}
_SUFFIXES = {
    **{unit: PLAIN[unit] for unit in "km cm kg mg ml lb lbs oz ft yd hr hrs mins mph km/h kph rpm".split()},  # noqa: SIM905
    **{unit: PLAIN[unit] for unit in ("hz", "khz", "mhz", "ghz", "db", "kw", "kwh", "kb", "mb", "gb", "tb")},
    **{
        "": [""],
        "%": ["percent"],
        "+": ["plus"],
        "°": ["degrees", "degree"],
        "¢": ["cents", "cent"],
        "x": ["times", "x."],
    },
    **{"°c": ["degrees celsius", "degrees", "degrees c."], "°f": ["degrees fahrenheit", "degrees"]},
    **{"am": ["a. m."], "pm": ["p. m."], "a.m": ["a. m."], "p.m": ["p. m."], "p": ["pence", "p."], "min": ["minutes"]},
    **{"k": ["thousand", "k."], "m": ["million", "meters", "m."], "mn": ["million"], "b": ["b.", "billion"]},
    **{"bn": ["billion"], "tn": ["trillion"], "mm": ["millimeters"], "g": ["grams", "g."], "ms": ["milliseconds"]},
}
_NUMERAL = re.compile(r"([-−–#+±~§]?)(?:(?:us|a|c|nz|hk)?([$£€¥₹]))?(\.?[0-9](?:[0-9.,:/⁄]{0,30}[0-9])?)(\D{0,4})")
_ENDINGS = ("st", "nd", "rd", "th", "s", "'s")
_LINK = re.compile(r"(?<=[\w%°])([-–−x×+=])(?=[-$£€¥₹]?\.?\d)")
_LINK_NAMES = {"x": ["by", "times"], "×": ["times", "by"], "+": ["plus"], "=": ["equals"]}
_DASH_NAMES = ["to", "", "through", "and", "minus", "dash"]
# The words for % and €, between hours and minutes, and in a range. The table is model-labelled.
_FOREIGN_SIGNS = {
    "fr": {"%": "pour cent", "€": "euros", "$": "dollars", ":": "heures", "-": "à"},
    "de": {"%": "prozent", "€": "euro", "$": "dollar", ":": "uhr", "-": "bis"},
    "es": {"%": "por ciento", "€": "euros", "$": "dólares", ":": "y", "-": "a"},
    "it": {"%": "per cento", "€": "euro", "$": "dollari", ":": "e", "-": "a"},
    "pt": {"%": "por cento", "€": "euros", "$": "dólares", ":": "e", "-": "a"},
    "nl": {"%": "procent", "€": "euro", "$": "dollar", ":": "uur", "-": "tot"},
}
_MOST_READINGS = 24


def is_numeral(token: str) -> bool:
    """Whether this is one numeral, with any sign, unit or range, or a lone sign that is read aloud."""
    return bool(re.search(r"[\d§×÷±°]", token)) and bool(readings(token))


def readings(token: str, languages: tuple[str, ...] = ENGLISH, dates: bool = True) -> list[str]:
    """The readings of a numeral or a sign, each as lower-case words, the commonest first. Other tokens have none.

    With `dates`, a number up to 31 may be a day of the month.
    """
    token = token.lower()
    if languages != ENGLISH:
        return list(dict.fromkeys(words for code in languages for words in _foreign(token, code)))[:_MOST_READINGS]
    days = [ordinal(int(token))] if dates and re.fullmatch("[1-9]|[12][0-9]|3[01]", token) else []
    return [*_english(token), *days]


def currency_names(token: str) -> list[str]:
    """The plural and the singular of the unit, if the token is an amount of money."""
    sign = re.search(r"[$£€¥₹](?=\d)", token)
    return [_plural(_CURRENCIES[sign[0]][0]), _CURRENCIES[sign[0]][0]] if sign else []


def ordinal(number: int) -> str:
    return _spelt(number, "spellout-ordinal")


@lru_cache(maxsize=1 << 14)
def _english(token: str) -> tuple[str, ...]:
    if token in _SIGNS or token in _CURRENCIES:
        return tuple(_SIGNS.get(token) or [_plural(_CURRENCIES[token][0]), _CURRENCIES[token][0]])
    found = _date(token) + (_single(token) or _linked(token))
    return tuple(dict.fromkeys(filter(None, found)))[:_MOST_READINGS]


def _single(token: str) -> list[str]:
    if height := re.fullmatch(r"([1-9])['′](1?[0-9])[\"′]*", token):
        return joined([_spelt(int(height[1]))], ["foot", "", "feet"], [_spelt(int(height[2]))], ["", "inches"])
    if not (match := _NUMERAL.fullmatch(token)):
        return []
    prefix, currency, number, suffix = match.groups()
    if suffix in _CURRENCIES and not currency:
        currency, suffix = suffix, ""
    if currency:
        known = suffix in _SCALES or not suffix
        return joined(_PREFIXES[prefix], _money(number, _SCALES.get(suffix, ""), *_CURRENCIES[currency]) * known)
    if suffix in _ENDINGS[:4] and not prefix and (whole := _whole(number)) is not None:
        return _with_a([ordinal(whole), _spelt(whole, "spellout-ordinal-verbose")])
    if suffix in _ENDINGS[4:] and not prefix:
        return [_plural(reading) for reading in _number(number)]
    return joined(_PREFIXES[prefix], _number(number), _SUFFIXES.get(suffix, ()))


def _linked(token: str) -> list[str]:
    """A range, a score, a size or a telephone number: 5-10%, $5-10, 3x4, 555-1234."""
    parts = _LINK.split(token)
    numbers, links = parts[::2], parts[1::2]
    if not links or len(numbers) > 5 or not all(map(_single, numbers)):
        return []
    found = []
    if all(map(str.isdigit, numbers)) and len("".join(numbers)) >= 7 and not _LINK_NAMES.keys() & set(links):
        found = joined(*map(_digits, numbers))[:3]
    if len(numbers) == 2 and numbers[0][0] in _CURRENCIES:  # the unit is said once, at the end
        numbers = [numbers[0][1:], numbers[0][0] + numbers[1].lstrip(numbers[0][0])]
    choices = [_single(numbers[0])[:4]]
    for link, number in zip(links, numbers[1:], strict=True):
        choices += [_LINK_NAMES.get(link) or (_DASH_NAMES if len(links) == 1 else ["", "dash"]), _single(number)[:4]]
    linked = joined(*choices)
    if len(numbers) == 2 and all(re.fullmatch("[1-9]|[12][0-9]|3[01]", number) for number in numbers):  # days
        linked.append(" to ".join(ordinal(int(number)) for number in numbers))
    return linked[:1] + found + linked[1:]


def _date(token: str) -> list[str]:
    """2020-01-15, and 1/15/2020 with either the day or the month first."""
    if match := re.fullmatch(r"([0-9]{4})-([0-9]{2})-([0-9]{2})", token):
        year, orders = match[1], [(int(match[2]), int(match[3]))]
    elif match := re.fullmatch(r"([0-9]{1,2})([-/.])([0-9]{1,2})\2([0-9]{4}|[0-9]{2})", token):
        year, orders = match[4], [(int(match[1]), int(match[3])), (int(match[3]), int(match[1]))]
    else:
        return []
    forms = "{0} {1}", "the {1} of {0}", "{1} of {0}", "{0} the {1}"
    valid = [(_MONTHS[month - 1], ordinal(day)) for month, day in orders if 0 < month <= 12 and 0 < day <= 31]
    years = list(dict.fromkeys([*_pairs(year), *_number(year)[:1]]))
    return joined([form.format(*date) for form in forms for date in valid], years)


def _foreign(token: str, language: str) -> list[str]:
    """Whole numbers, decimals, ordinals, ranges and times. A sign that has no known name leaves the numeral unread."""
    signs = _FOREIGN_SIGNS.get(language.partition("_")[0], {})
    if token in signs and token not in ":-":
        return [signs[token]]
    if ends := re.fullmatch(r"([0-9]+)[-–]([0-9][^-–]*)", token):
        return joined(_foreign(ends[1], language)[:3], [signs.get("-", ""), ""], _foreign(ends[2], language)[:3])
    match = re.fullmatch(
        r"([-−€$]?)([0-9]{1,15}|[0-9]{1,3}(?:[.,][0-9]{3}){1,4})(?:([.,:h])([0-9]{1,6}))?(\D{0,4})", token
    )
    if not match:
        return []
    prefix, digits, mark, decimals, suffix = match.groups()
    number = int(re.sub("[.,]", "", digits)) * (-1 if prefix in ("-", "−") else 1)
    found = list(names(number, language, CARDINAL))
    if mark in (":", "h") or suffix == "h":
        minutes = names(int(decimals), language)[:2] if int(decimals or 0) else [""]
        return joined(found[:3], [signs.get(":", ""), ""], minutes)
    if mark:
        found = [
            *names(Decimal(f"{number}.{decimals}"), language),
            *joined(found[:2], names(int(decimals), language)[:2]),
        ]
    elif suffix.lstrip("-.").isalpha():
        return list(names(number, language, ORDINAL))
    elif not (prefix or suffix):
        found = [*found[:1], *names(number, language, YEAR)[:1], *found[1:12], *names(number, language, ORDINAL)[:10]]
    if unit := suffix or prefix.strip("-−"):
        return joined(found, [signs[unit]] if unit in signs else [])
    return found


def _number(text: str) -> list[str]:
    if (whole := _whole(text)) is not None:
        if "," in text:
            return _cardinal(whole) + _hundreds(whole)
        if text.startswith("0") and len(text) > 1:
            return _digits(text) + _cardinal(whole)
        if whole == 0:
            return ["zero", "oh", "nil", "nothing", "naught"]
        usual = _cardinal(whole) + _hundreds(whole)
        usual = _pairs(text) + _hundreds(whole)[:1] + usual if 1100 <= whole < 2000 else usual + _pairs(text)
        return usual + _digits(text)
    if text.isdigit():
        return _digits(text)
    if match := re.fullmatch(r"([0-9,]*)\.([0-9]+)", text):
        units = _whole(match[1] or "0")
        before = [] if units is None else _cardinal(units) if units else ["zero", "", "oh", "naught"]
        after = _digits(match[2]) + (_cardinal(int(match[2])) if re.fullmatch("[1-9].", match[2]) else [])
        return joined(before, ["point"], after) + (_clock(match[1], match[2]) if units else [])
    if match := re.fullmatch("([0-9]{1,2}):([0-9]{2})", text):  # a time, a verse or a ratio
        return [*_clock(match[1], match[2]), *joined(_number(match[1])[:1], ["to", "verse"], _number(match[2])[:1])]
    parts = re.split("[.,:/⁄]", text)
    if not all(parts):
        return []
    part_readings = [_number(part)[:2] for part in parts]
    if len(parts) == 2 and re.search("[/⁄]", text):
        return _fraction(*parts) + joined(part_readings[0], ["", "over", "out of"], part_readings[1])
    found = joined(*part_readings)
    if link := {".": "point", ":": "to"}.get(text[len(parts[0])]):
        found.append(f" {link} ".join(choices[0] for choices in part_readings))
    return found


def _whole(text: str) -> int | None:
    plain = re.fullmatch("[0-9]{1,15}|[0-9]{1,3}(,[0-9]{3}){1,4}", text)
    return int(text.replace(",", "")) if plain else None


def _cardinal(number: int) -> list[str]:
    """With and without the British "and"."""
    return _with_a([_spelt(number), _spelt(number, "spellout-cardinal-verbose")])


def _with_a(forms: list[str]) -> list[str]:
    """The forms, and then those with "a" for a leading "one"."""
    forms = list(dict.fromkeys(forms))
    return forms + [re.sub("^one", "a", form) for form in forms if form.startswith("one ")]


def _spelt(number: int, rules: str = "spellout-cardinal") -> str:
    return names(number, "en", rules=rules)[0].replace("-", " ")


def _hundreds(number: int) -> list[str]:
    """The readings that count in hundreds, as in "fifteen hundred and ten"."""
    count, rest = divmod(number, 100)
    if not (10 < count < 100 and count % 10):
        return []
    return joined([f"{_spelt(count)} hundred"], [f"and {_spelt(rest)}", _spelt(rest)] if rest else [""])


def _pairs(text: str) -> list[str]:
    """As years and room numbers are read: nineteen oh five, two twenty."""
    if len(text) not in (3, 4) or text.endswith("00"):
        return []
    return [f"{_spelt(int(text[:-2]))} {'oh ' * (text[-2] == '0')}{_spelt(int(text[-2:]))}"]


def _digits(text: str) -> list[str]:
    spelt = " ".join(_spelt(int(digit)) for digit in text)
    return list(dict.fromkeys([spelt, spelt.replace("zero", "oh")]))


def _clock(hours: str, minutes: str) -> list[str]:
    if not (hours.isdigit() and len(hours) <= 2 and len(minutes) == 2):
        return []
    hour = int(hours)
    minute = int(minutes)
    hour_names = list(dict.fromkeys([_spelt(hour), _spelt(hour % 12 or 12)]))
    if minute == 0:
        named = {0: ["midnight"], 12: ["noon", "midday", "twelve noon"]}.get(hour % 24, [])
        return joined(hour_names, ["o'clock", "", "hundred"]) + named + [f"{hour_names[-1]} p. m."] * (hour > 12)
    found = joined(hour_names, ["oh " * (minute < 10) + _spelt(minute)])
    if hours.startswith("0") and hour:
        found.append(f"oh {found[0]}")
    if minute < 60:
        apart = min(minute, 60 - minute)
        amounts = {15: ["quarter", "a quarter"], 30: ["half"]}.get(apart) or [_spelt(apart), f"{_spelt(apart)} minutes"]
        near = ["past", "after"][: 1 + (apart < 30)] if minute <= 30 else ["to"]
        found += joined(amounts, near, [_spelt((hour + (minute > 30)) % 12 or 12)])
    return found + [f"{found[len(hour_names) - 1]} p. m."] * (hour > 12)


def _fraction(numerator: str, denominator: str) -> list[str]:
    if len(numerator + denominator) > 6 or not 0 < int(numerator) < int(denominator):
        return []
    parts = {2: ["half"], 4: ["quarter", "fourth"]}.get(int(denominator)) or [ordinal(int(denominator))]
    if int(numerator) == 1:
        return joined(["one", "a", "and a", ""], parts)
    return joined(["", "and"], [_spelt(int(numerator))], map(_plural, parts))


def _money(number: str, scale: str, unit: str, coin: str) -> list[str]:
    # The unit may be singular, as in "a five dollar bill", and may go unsaid.
    units = [unit, _plural(unit)] if number == "1" and not scale else [_plural(unit), unit, ""]
    match = re.fullmatch(r"([0-9,]*)\.([0-9]{2})", number)
    if scale or not match or (whole := _whole(match[1] or "0")) is None:
        whole = _whole(number)
        amounts = _number(number) if whole is None else _cardinal(whole) + _hundreds(whole) + ["a"] * (whole == 1)
        return joined(amounts, [scale], units)
    name = unit if whole == 1 else _plural(unit)
    cents = int(match[2])
    coins = f"{_spelt(cents)} {coin if cents == 1 else _plural(coin)}"
    if not cents:
        return joined(_cardinal(whole), [name])
    if not whole:
        return [coins.strip()]
    return joined(
        _cardinal(whole) + ["a"] * (whole == 1),
        [f"{name} and {coins}", f"{name} {coins}", f"{name} {_spelt(cents)}", _spelt(cents)],
    )


def _plural(reading: str) -> str:
    if reading in ("", "yen", "pence"):
        return reading
    return re.sub("x$", "xe", re.sub("y$", "ie", reading)) + "s"


def joined(*choices: Iterable[str]) -> list[str]:
    """Ways to take one of each of the choices in turn. Those that keep nearest to the first choices come first."""
    ways = [(0, "")]
    for options in map(list, choices):
        longer = [
            (cost + rank, f"{words} {option}") for (cost, words), (rank, option) in product(ways, enumerate(options))
        ]
        ways = sorted(longer, key=lambda way: way[0])[:_MOST_READINGS]
    return list(dict.fromkeys(" ".join(words.split()) for _, words in ways))
