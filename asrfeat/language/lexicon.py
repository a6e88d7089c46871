"""Words and their pronunciations."""

import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

from asrfeat.errors import InputError
from asrfeat.parts.saved import Saved


class Pronunciation(NamedTuple):
    """One way to say a word.

    Attributes:
        phones: At least one.
        probability: Above 0 and at most 1. Those of a word need not sum to 1.
    """

    phones: tuple[str, ...]
    probability: float = 1.0


class Lexicon(Saved, Mapping[str, tuple[Pronunciation, ...]], kind="lexicon"):
    """Each word's pronunciations, in the order given. A repeated variant is kept once, with its highest probability.

    Args:
        entries: For each word, its pronunciations as (phones, probability). `Lexicon.of` takes plain strings.
        silences: The words that stand for silence. They have no entries, and are no words of a transcript.
    """

    def __init__(
        self, entries: Mapping[str, Iterable[tuple[Sequence[str], float]]], silences: Iterable[str] = ()
    ) -> None:
        self.entries = {word: _distinct(word, variants) for word, variants in entries.items()}
        self.silences = tuple(sorted(set(silences)))

    def arguments(self) -> dict[str, Any]:
        """Stored fingerprints depend on leaving `silences` out where there are none."""
        return super().arguments() if self.silences else {"entries": self.entries}

    @classmethod
    def of(cls, entries: Mapping[str, Iterable[str]]) -> "Lexicon":
        """From phones separated by spaces: `Lexicon.of({"THE": ["DH AH", "DH IY"]})`."""
        if any(isinstance(variants, str) for variants in entries.values()):
            raise TypeError("each word takes a list of pronunciations, not one string")
        return cls({word: [(phones.split(), 1.0) for phones in variants] for word, variants in entries.items()})

    @cached_property
    def phones(self) -> tuple[str, ...]:
        return tuple(sorted({phone for variants in self.values() for v in variants for phone in v.phones}))

    def subset(self, words: Iterable[str]) -> "Lexicon":
        """The entries of these words, in this lexicon's order. Words that it lacks are left out."""
        wanted = set(words)
        return Lexicon({word: variants for word, variants in self.entries.items() if word in wanted}, self.silences)

    def updated(self, newer: Mapping[str, Iterable[tuple[Sequence[str], float]]]) -> "Lexicon":
        """With the words of both. A word that the newer has, in any letter case, has only those pronunciations."""
        replaced = set(map(folded, newer))
        kept = {word: said for word, said in self.entries.items() if folded(word) not in replaced}
        return Lexicon({**kept, **newer}, [*self.silences, *getattr(newer, "silences", ())])

    def extended(self, added: Mapping[str, Iterable[tuple[Sequence[str], float]]]) -> "Lexicon":
        """With these entries too. They replace those of words that are spelt exactly alike."""
        return Lexicon({**self.entries, **added}, self.silences) if added else self

    def __getitem__(self, word: str) -> tuple[Pronunciation, ...]:
        return self.entries[word]

    def __iter__(self) -> Iterator[str]:
        return iter(self.entries)

    def __len__(self) -> int:
        return len(self.entries)

    def __repr__(self) -> str:
        return f"<Lexicon of {len(self)} words and {len(self.phones)} phones>"


def folded(word: str) -> str:
    """Alike across letter case, the Turkish i's included, and across Unicode forms and kinds of apostrophe."""
    if word.isascii():
        return word.lower()
    lower = unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", word).casefold())
    return lower.replace("i\u0307", "i").translate(str.maketrans("ı’ʼ", "i''"))


def _distinct(word: str, variants: Iterable[tuple[Sequence[str], float]]) -> tuple[Pronunciation, ...]:
    match variants:  # most words of a lexicon that is made from another can share their entries with it
        case tuple([Pronunciation(tuple([_, *_]), float(1.0))]) as only:
            return only
    best: dict[tuple[str, ...], float] = {}
    for phones, probability in variants:
        if isinstance(phones, str):
            raise TypeError(f"the phones of '{word}' are one string; give a list, or use Lexicon.of")
        if not phones:
            raise InputError(f"a pronunciation of '{word}' has no phones")
        if not 0 < probability <= 1:
            raise InputError(f"a pronunciation of '{word}' has the probability {probability}, outside (0, 1]")
        best[tuple(phones)] = max(float(probability), best.get(tuple(phones), 0.0))
    if not best:
        raise InputError(f"'{word}' has no pronunciation")
    return tuple(map(Pronunciation._make, best.items()))


def with_probabilities(lexicon: Lexicon, said: Mapping[tuple[str, tuple[str, ...]], int]) -> Lexicon:
    """From how often each pronunciation was said, plus one, and scaled so that a word's likeliest costs nothing.

    A word that has probabilities already keeps them.
    """
    entries: dict[str, Iterable[tuple[Sequence[str], float]]] = dict(lexicon.entries)
    for word in {word for word, _ in said} & entries.keys():
        if all(variant.probability == 1 for variant in lexicon[word]):
            counts = {variant.phones: said.get((word, variant.phones), 0) + 1 for variant in lexicon[word]}
            entries[word] = [(phones, count / max(counts.values())) for phones, count in counts.items()]
    return Lexicon(entries, lexicon.silences)
