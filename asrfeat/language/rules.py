"""Lexicons that follow from the spelling."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from typing import Literal

from asrfeat.errors import InputError
from asrfeat.language.annotations import is_broken
from asrfeat.language.ipa import phones_of
from asrfeat.language.lexicon import Lexicon, Pronunciation
from asrfeat.language.spanish import spanish_lexicon
from asrfeat.language.spelling import lower, normal

RULES = ("letters", "spanish", "spanish-american", "ipa")
_SOUNDED_MARKS = "':"  # a glottal stop or an ejective, and length
_SAMPLED, _FOLLOWING = 50, 0.9  # words of a lexicon, and the share of them that show it to follow a rule


def letter_lexicon(words: Iterable[str]) -> Lexicon:
    """Lower-case letters as units, for a language with no lexicon. An apostrophe or a colon in a word is a unit too.

    A word with a numeral or no letter is left out, and so is one that was broken off.
    """
    entries = {}
    for word in sorted(set(words)):
        units = [c for c in lower(normal(word)) if unicodedata.category(c)[0] in "LM" or c in _SOUNDED_MARKS]
        if set(units) - set(_SOUNDED_MARKS) and not (re.search(r"\d", word) or is_broken(word)):
            entries[word] = [(units, 1.0)]
    return Lexicon(entries)


def by_rule(rule: str, words: Iterable[str]) -> tuple[Lexicon, dict[str, str]]:
    """The lexicon that one of `RULES` gives, and the cause for each word that the rule cannot read."""
    if rule == "letters":
        return letter_lexicon(words), {}
    if rule == "ipa":
        return spelt_by(phones_of, words)
    accent: Literal["castilian", "american"] = "castilian" if rule == "spanish" else "american"
    entries: dict[str, tuple[Pronunciation, ...]] = {}
    unread = {}
    for word in sorted(words):
        try:
            entries |= spanish_lexicon([word], accent).entries
        except InputError as error:
            unread[word] = str(error)
    return Lexicon(entries), unread


def spelt_by(spell: Callable[[str], Sequence[str]], words: Iterable[str]) -> tuple[Lexicon, dict[str, str]]:
    """The same for a function from a word to its phones, which raises `InputError` for a word that it cannot read."""
    entries, unread = {}, {}
    for word in sorted(words):
        try:
            entries[word] = [(spell(word), 1.0)]
        except InputError as error:
            unread[word] = str(error)
    return Lexicon(entries), unread


def rule_of(lexicon: Lexicon) -> str | None:
    """The rule that made a lexicon, if one did."""
    spelt = [word for word in lexicon if not (re.search(r"\d", word) or is_broken(word))]
    sample = spelt[:: len(spelt) // _SAMPLED + 1]
    shares = {rule: sum(said[0] == lexicon[w][0] for w, said in by_rule(rule, sample)[0].items()) for rule in RULES}
    best = max(shares, key=shares.__getitem__)
    return best if sample and shares[best] >= _FOLLOWING * len(sample) else None
