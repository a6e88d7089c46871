"""Phones for any word or reading, in the phone set of one lexicon."""

import re
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import islice, product

from asrfeat.language import cmudict
from asrfeat.language.annotations import is_broken
from asrfeat.language.arpabet import LETTER_NAMES, without_stress
from asrfeat.language.lexicon import Lexicon, Pronunciation
from asrfeat.language.rules import by_rule, rule_of
from asrfeat.language.spelling import Spellings
from asrfeat.language.tokens import RARE, USUAL, Reading, Token

Variants = Sequence[Pronunciation]
VARIANTS_OF_A_READING = 4
SPOKEN_NOISE = "spn"
UNLIKELY = 1e-4  # the probability of a stand-in, so that a decoder seldom takes it for a word


class Pronouncer:
    """Takes a word from the lexicon, else from the rule that made the lexicon, else from English.

    Args:
        lexicon: its pronunciations come first, and unless `source` is given, no phone that it lacks is used.
        source: "cmudict" or the one of `RULES` that made it. By default a rule is found out from its entries.
    """

    def __init__(self, lexicon: Lexicon, source: str | None = None) -> None:
        self.lexicon = lexicon
        self._source = source
        self._spellings = Spellings(lexicon.entries)
        self._found: dict[tuple[str, bool], Variants] = {}

    def reading(self, words: str, guess: bool = True) -> list[Variants]:
        """The variants of each word in turn, or nothing if a word has none. `guess` allows letter-to-sound."""
        said: list[Variants] = []
        for word in words.split():
            # A lexicon may have "vingt-deux" or "zweihundert" whole, or only their parts.
            cuts = [word.replace("\xad", "")], re.split("[-\xad]", word), re.findall(r"[\u3040-\u9fff]|.+", word)
            options = ([self._word(part, guess) for part in parts if part] for parts in cuts)
            if not (found := next((parts for parts in options if parts and all(parts)), None)):
                return []
            said += found
        return said

    def as_written(self, token: Token) -> list[tuple[Pronunciation, float]]:
        """The lexicon's variants, each with a prior. One that only spells the word, as "U.S." does "us", is rare."""
        variants = self.lexicon.get(token.word, ())
        if len(variants) < 2 or not 1 < len(token.word) <= 4 or not token.word.isalpha():
            return [(variant, 1.0) for variant in variants]
        spelt = " ".join(LETTER_NAMES.get(letter, "?") for letter in token.word.lower())
        is_spelt = [" ".join(map(without_stress, variant.phones)).upper() == spelt for variant in variants]
        has_vowel = re.search("[aeiou]", token.word.lower())  # or it is no word, like "tv"
        return [
            (variant, RARE if spells and has_vowel else 1.0) for variant, spells in zip(variants, is_spelt, strict=True)
        ]

    def variants(self, readings: Iterable[Reading]) -> list[Pronunciation]:
        """Readings as the variants of one word, for a lexicon."""
        return [
            Pronunciation(tuple(phone for part in parts for phone in part.phones), reading.prior)
            for reading in readings
            if (said := self.reading(reading.words))
            for parts in islice(product(*said), VARIANTS_OF_A_READING)
        ]

    def stand_in(self, word: str) -> list[Pronunciation]:
        """For training on a token that has no pronunciation: the sounds of a fragment, or else spoken noise."""
        noise = next((phone for phone in self.lexicon.phones if phone.lower() == SPOKEN_NOISE), SPOKEN_NOISE)
        return [Pronunciation(phones, UNLIKELY) for phones in self._fragment(word.lower()) or [(noise,)]]

    def _fragment(self, word: str) -> list[tuple[str, ...]]:
        """The start of a whole word's phones, in proportion to the letters that were said, give or take one."""
        if not (found := re.fullmatch(r"([^\W\d][\w'-]*?)(?:[\[(]([\w']+)[\])])?-", word)):
            return []
        start, rest = found[1], found[2]
        if not rest and (said := self.reading(start)) and (self._rule or len(start) > 2):
            return [variant.phones for variant in self.variants([Reading(start)])]
        wholes = [start + rest] if rest else islice((w for w in self.lexicon if w.lower().startswith(start)), 3)
        fragments = []
        for whole in wholes:
            if said := self.reading(whole):
                phones = tuple(phone for variants in said for phone in variants[0].phones)
                count = max(1, round(len(phones) * len(start) / len(whole)))
                fragments += [phones[:length] for length in (count, count + 1, count - 1) if length]
        return fragments

    def _word(self, word: str, guess: bool) -> Variants:
        if (word, guess) not in self._found:
            self._found[word, guess] = self._looked_up(word, guess)
        return self._found[word, guess]

    def _looked_up(self, word: str, guess: bool) -> Variants:
        if listed := self._spellings.find(word):
            return self.lexicon[listed]
        if is_broken(word):
            return ()
        if self._rule:
            variants = by_rule(self._rule, [word])[0].get(word, ())
            return [variant for variant in variants if self._source or set(variant.phones) <= self._phones]
        found = cmudict.pronunciations(word, self._phone_map, guess)
        if not found and (listed := self._spellings.find(word.replace(".", ""))):  # the name of a letter
            return self.lexicon[listed]
        return [Pronunciation(phones) for phones in found]

    @cached_property
    def _rule(self) -> str | None:
        if self._source:
            return None if self._source == "cmudict" else self._source
        return rule_of(self.lexicon)

    @cached_property
    def _phones(self) -> set[str]:
        return set(self.lexicon.phones)

    @cached_property
    def _phone_map(self) -> dict[str, str] | None:
        return None if self._source == "cmudict" else cmudict.phone_map(self.lexicon)


def with_tokens(lexicon: Lexicon, tokens: Iterable[Token], source: str | None = None, merge: bool = False) -> Lexicon:
    """The lexicon with an entry for each token that is never said as it is written, such as "10:00" or "XIV".

    With `merge`, the words that it has also gain the usual readings of their tokens, as rare variants. `source`
    is as for `Pronouncer`.
    """
    pronouncer = Pronouncer(lexicon, source)
    added: dict[str, list[Pronunciation]] = {}
    for word, readings in sorted({(token.word, token.readings) for token in tokens if token.readings}):
        others = [reading for reading in readings if reading.words != word]
        if word in lexicon and merge:
            rare = pronouncer.variants(reading._replace(prior=RARE) for reading in others if reading.prior == USUAL)
            added.setdefault(word, list(lexicon[word])).extend(rare)
        elif word not in lexicon and (merge or len(others) == len(readings)):
            added.setdefault(word, []).extend(pronouncer.variants(others))
    return lexicon.extended({word: variants for word, variants in added.items() if variants})
