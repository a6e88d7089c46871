"""Each aligned phone with its speaker, its word and its neighbours: a row of the table of phones."""

import unicodedata
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple, Protocol

from asrfeat.corpus.records import Utterance
from asrfeat.hmm.topology import SILENCE
from asrfeat.language.arpabet import TIMIT_VOWELS, VOWELS, is_arpabet, without_stress

TOUCHING = 0.001  # seconds; a longer gap between two phones is a pause
VOWEL_LETTERS = frozenset("aeiouyæøœɐɑɒɔəɘɚɛɜɝɞɤɨɪɯɵɶʉʊʌʏıαεηιουωаеиоуыэюяієәөү")
SYLLABIC_CONSONANTS = frozenset({"EL", "EM", "EN", "ENG"})


class Timed(Protocol):
    @property
    def label(self) -> str: ...
    @property
    def start(self) -> float: ...
    @property
    def end(self) -> float: ...


class Rated(Timed, Protocol):
    @property
    def confidence(self) -> float | None: ...


class Phone(NamedTuple):
    """One occurrence of a phone.

    Attributes:
        utterance: that it is in, which gives its audio.
        speaker: who said it.
        word: as the transcript writes it. It is empty for a phone that lies in no word.
        label: the phone.
        previous: the phone before it, in any word, or `sil` after a pause.
        next: likewise.
        place: in its word: initial, medial, final or only.
        start: in seconds from the start of the utterance.
        end: likewise.
        confidence: of its word.
    """

    utterance: Utterance
    speaker: str
    word: str
    label: str
    previous: str
    next: str
    place: str
    start: float
    end: float
    confidence: float | None

    @property
    def offset(self) -> float:
        """Where its utterance starts in the audio file."""
        return self.utterance.span[0] if self.utterance.span else 0.0


def is_vowel(label: str) -> bool:
    """In ARPAbet, in IPA or as a letter. A lower-case y is taken for a vowel, as it is in IPA."""
    if is_arpabet(label) and (label.isupper() or len(label) > 1):
        return without_stress(label).upper() in (VOWELS | TIMIT_VOWELS) - SYLLABIC_CONSONANTS
    return unicodedata.normalize("NFD", label.lstrip("ˈˌ"))[:1].lower() in VOWEL_LETTERS


def by_word(words: Sequence[Timed], phones: Sequence[Timed]) -> Iterator[tuple[int | None, list[int]]]:
    """The number of each word with the numbers of the phones whose midpoints it holds. None stands for no word."""

    def owner(number: int) -> int | None:
        middle = (phones[number].start + phones[number].end) / 2
        word = bisect_right(words, middle, key=lambda word: word.start) - 1
        return word if word >= 0 and middle <= words[word].end else None

    return ((word, list(numbers)) for word, numbers in groupby(range(len(phones)), owner))


def speaker_at(utterance: Utterance, turns: Sequence[Timed], time: float) -> str:
    turn = bisect_right(turns, time, key=lambda turn: turn.start)
    return turns[turn - 1].label if turn else utterance.speaker


def phones_in_context(
    utterance: Utterance, words: Sequence[Rated], phones: Sequence[Timed], turns: Sequence[Timed]
) -> Iterator[Phone]:
    """`turns` say who speaks when, where that is not the utterance's speaker throughout."""

    def neighbour(earlier: int, wanted: int) -> str:
        if earlier < 0 or earlier + 1 == len(phones) or phones[earlier + 1].start - phones[earlier].end > TOUCHING:
            return SILENCE
        return phones[wanted].label

    for word_number, numbers in by_word(words, phones):
        word = None if word_number is None else words[word_number]
        for number in numbers:
            phone = phones[number]
            yield Phone(
                utterance=utterance,
                speaker=speaker_at(utterance, turns, (phone.start + phone.end) / 2),
                word=word.label if word else "",
                label=phone.label,
                previous=neighbour(number - 1, number - 1),
                next=neighbour(number, number + 1),
                place=_place(number == numbers[0], number == numbers[-1]) if word else "",
                start=phone.start,
                end=phone.end,
                confidence=word.confidence if word else None,
            )


def _place(is_first: bool, is_last: bool) -> str:
    if is_first:
        return "only" if is_last else "initial"
    return "final" if is_last else "medial"
