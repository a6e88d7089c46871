"""Numbers as words in any language, by the rules of Unicode's CLDR."""

import re
from collections.abc import Collection, Iterable
from contextlib import suppress
from decimal import Decimal
from functools import cache, lru_cache

from unicode_rbnf import FormatOptions, FormatPurpose, RbnfEngine
from unicode_rbnf.engine import RbnfError

from asrfeat.errors import unknown

ENGLISH = ("en",)
CARDINAL, ORDINAL, YEAR = FormatPurpose.CARDINAL, FormatPurpose.ORDINAL, FormatPurpose.YEAR
_TELLING = (*range(1, 13), 15, 20, 30, 50, 100, 1000)  # the numbers whose names show a language
_ENOUGH = 4  # names of numbers that a large vocabulary must have; a small one needs one for every `_WORDS_PER_NAME`
_WORDS_PER_NAME = 50


def checked_language(code: str) -> str:
    """The code as CLDR spells it. "pt-BR" gives "pt"."""
    known = RbnfEngine.get_supported_languages()
    for candidate in (code.replace("-", "_"), re.split("[-_]", code)[0].lower()):
        if candidate in known:
            return candidate
    raise unknown("language", code, known)


@lru_cache(maxsize=1 << 14)
def names(number: int | Decimal, language: str, purpose: FormatPurpose = CARDINAL, rules: str = "") -> tuple[str, ...]:
    """Every form of a number, such as its genders and cases, the plainest first. Soft hyphens divide compounds."""
    with suppress(RbnfError, ValueError):  # the language has no rules for this purpose
        found = _engine(language).format_number(
            number, purpose, [rules] if rules else None, options=FormatOptions.PRESERVE_SOFT_HYPENS
        )
        forms = (form.replace(",", "").lower() for form in (found.text, *found.text_by_ruleset.values()))
        return tuple(dict.fromkeys(form for form in forms if form and not re.search(r"\d", form)))
    return ()


def languages_of(words: Collection[str]) -> tuple[str, ...]:
    """The languages whose names of numbers are commonest among these lower-case words. Close relatives may tie."""
    english = set(_telling_names("en"))
    hits = {
        language: sum(name in words and name not in english for name in _telling_names(language))
        for language in RbnfEngine.get_supported_languages()
        if "_" not in language and language != "root"
    }
    best = max(hits.values())
    if best < min(_ENOUGH, 1 + len(words) // _WORDS_PER_NAME):
        return ()
    return tuple(language for language, count in sorted(hits.items()) if count == best)


@cache
def _telling_names(language: str) -> Iterable[str]:
    found = {name.replace("\xad", "") for number in _TELLING for name in names(number, language)[:1]}
    return {name for name in found if len(name) > 2 or not name.isascii()}


_engine = cache(RbnfEngine.for_language)
