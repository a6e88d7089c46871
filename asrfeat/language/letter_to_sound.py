"""English letter-to-sound, learnt from a dictionary when it is first needed.

Each letter is aligned with no, one or two phones. An n-gram over these letter-phone pairs ("graphones") then reads new
words by beam search: a small joint-sequence model.
"""

import re
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from numba import njit

from asrfeat.language.arpabet import CONSONANTS, VOWELS
from asrfeat.runtime.jit import kept

LETTERS = "'abcdefghijklmnopqrstuvwxyz"
PHONES = ("", *sorted(VOWELS | CONSONANTS))
ORDER = 6
BITS = 10  # of one graphone, so that an n-gram fits an int64; graphone 0 is the word's edge
DISCOUNT = 0.85
RAREST = 30  # graphones seen less often come from abbreviations and faulty alignments
BEAM = 8
LONGEST_WORD = 60


class LetterToSound:
    """Guesses English pronunciations. The graphone model is trained when a word first needs it.

    Args:
        dictionary: maps lower-case words to their variants, each as CMUdict phones separated by spaces.
    """

    def __init__(self, dictionary: Mapping[str, Sequence[str]]) -> None:
        self._dictionary = dictionary

    def pronounce(self, word: str) -> tuple[str, ...]:
        """The phones of a lower-case word. There are none if it holds a numeral, a sign or a letter outside a to z."""
        if len(word) > LONGEST_WORD or not re.fullmatch(r"[a-z'._-]+", word):
            return ()
        return tuple(self._read(word))

    def _read(self, word: str) -> list[str]:
        if word in self._dictionary:
            return self._dictionary[word][0].split()
        if not word.strip("'._-"):
            return []
        if re.fullmatch(r"([a-z]\.)+[a-z]?", word):
            return self._spell(word)
        if len(parts := re.split(r"[._-]", word)) > 1:
            return [phone for part in parts for phone in self._read(part)]
        if word.endswith("'s") and (stem := self._read(word[:-2])):
            if stem[-1] in ("S", "Z", "SH", "ZH", "CH", "JH"):
                return [*stem, "IH", "Z"]
            return [*stem, "S" if stem[-1] in ("P", "T", "K", "F", "TH") else "Z"]
        if word.endswith("s'"):
            return self._read(word[:-1])
        phones = self._model.read(word) if re.search("[aeiouy]", word) else []
        return phones if VOWELS.intersection(phones) else self._spell(word)

    def _spell(self, word: str) -> list[str]:
        names = (self._dictionary.get(letter + ".", [""])[0] for letter in word if letter.isalpha())
        return " ".join(names).split()

    @cached_property
    def _model(self) -> "_Graphones":
        spelling = re.compile(r"[a-z']+")
        return _Graphones(
            {word: variants[0] for word, variants in self._dictionary.items() if spelling.fullmatch(word)}
        )


class _Level(NamedTuple):
    """The n-grams of one order, under interpolated Kneser-Ney smoothing."""

    grams: Int[np.ndarray, " grams"]
    shares: Float[np.ndarray, " grams"]  # discounted relative frequencies
    histories: Int[np.ndarray, " histories"]
    backoffs: Float[np.ndarray, " histories"]


class _Graphones:
    """An n-gram model over graphones, trained on words and their phones.

    A graphone is coded as a flat index into [letter, phone, second phone]. The commonest are numbered from 0, `pairs`
    gives the code of each number, and an n-gram packs `BITS` bits for each number into one integer.
    """

    def __init__(self, entries: Mapping[str, str]) -> None:
        letters = np.frombuffer((" ".join(entries) + " ").encode().translate(_LETTER_CODES), np.uint8)
        codes = {phone: code for code, phone in enumerate(PHONES)} | {"|": 0}
        phones = np.frombuffer(bytes(map(codes.__getitem__, (" | ".join(entries.values()) + " |").split())), np.uint8)
        # Words are read from their ends, because in English the suffix decides the stress and so the vowels.
        pairs = _learn_alignment(letters, phones)[::-1]
        counts = np.bincount(pairs)
        counts[0] = len(pairs)
        self.pairs = np.argsort(-counts, kind="stable")[: min(np.count_nonzero(counts >= RAREST), 2**BITS - 1)]
        numbers = np.full(len(counts), 2**BITS - 1)  # the rarest pairs share a number that is never proposed
        numbers[self.pairs] = np.arange(len(self.pairs))
        self.levels = _count(np.append(numbers[pairs], 0))
        self.choices = {c: np.flatnonzero(self.pairs // len(PHONES) ** 2 == i + 1) for i, c in enumerate(LETTERS)}

    def read(self, word: str) -> list[str]:
        histories = np.zeros(1, np.int64)
        scores = np.zeros(1)
        paths = np.zeros((1, 0), np.int64)
        for choices in [*(self.choices[c] for c in reversed(word) if len(self.choices[c])), np.zeros(1, np.int64)]:
            grams = (_last(histories, ORDER - 1)[:, None] << BITS) | choices
            extended = (scores[:, None] + self._log_probability(grams)).ravel()
            best = np.argsort(-extended, kind="stable")[:BEAM]
            histories = grams.ravel()[best]
            scores = extended[best]
            paths = np.column_stack([paths[best // len(choices)], choices[best % len(choices)]])
        pairs = self.pairs[paths[0, ::-1]] % len(PHONES) ** 2
        return [PHONES[code] for pair in pairs for code in divmod(pair, len(PHONES)) if code]

    def _log_probability(self, grams: Int[np.ndarray, "beam choices"]) -> Float[np.ndarray, "beam choices"]:
        probability = np.full(grams.shape, 1 / len(self.pairs))
        for order, level in enumerate(self.levels, 1):
            keys = _last(grams, order)
            backoff = _find(level.histories, level.backoffs, keys[:, :1] >> BITS, 1.0)
            probability = _find(level.grams, level.shares, keys, 0.0) + backoff * probability
        return np.log(probability)


_LETTER_CODES = bytes(LETTERS.find(chr(byte)) + 1 for byte in range(256))


def _last(grams: Int[np.ndarray, "*grams"], order: int) -> Int[np.ndarray, "*grams"]:
    return grams & (2 ** (BITS * order) - 1)


def _find(
    keys: Int[np.ndarray, " keys"], values: Float[np.ndarray, " keys"], wanted: Int[np.ndarray, "*shape"], absent: float
) -> Float[np.ndarray, "*shape"]:
    places = np.minimum(keys.searchsorted(wanted), len(keys) - 1)
    return np.where(keys[places] == wanted, values[places], absent)


def _count(text: Int[np.ndarray, " graphones"]) -> list[_Level]:
    """Count the n-grams of words that lie between zeros."""
    grams = text[1:].copy()
    inside = np.ones(len(text) - 1, bool)
    for back in range(1, ORDER):
        earlier = np.append(np.zeros(back, np.int64), text)[1 : len(text)]
        inside &= earlier != 0
        grams |= (earlier * inside) << (BITS * back)
    levels = []
    for order in range(ORDER, 0, -1):
        grams, counts = np.unique(_last(grams, order), return_counts=True)  # below the top: continuation counts
        histories, starts, followers = np.unique(grams >> BITS, return_index=True, return_counts=True)
        totals = np.add.reduceat(counts, starts)
        levels.append(
            _Level(grams, (counts - DISCOUNT) / totals.repeat(followers), histories, DISCOUNT * followers / totals)
        )
    return levels[::-1]


def _learn_alignment(letters: Int[np.ndarray, " letters"], phones: Int[np.ndarray, " phones"]) -> Int[np.ndarray, " n"]:
    """Viterbi training of P(phones | letter). Returns each letter's flat index into [letter, phone, second phone]."""
    letter_ends = np.flatnonzero(letters == 0)
    phone_ends = np.flatnonzero(phones == 0)
    shape = (len(LETTERS) + 1, len(PHONES), len(PHONES))
    # Words with as many letters as phones give the first estimate, one to one.
    letter_sizes = np.diff(letter_ends, prepend=-1)
    phone_sizes = np.diff(phone_ends, prepend=-1)
    same_size = letter_sizes == phone_sizes
    counts = np.zeros(shape)
    np.add.at(counts, (letters[same_size.repeat(letter_sizes)], phones[same_size.repeat(phone_sizes)], 0), 1.0)
    counts[:, 0, 0] = 0.2 * counts.sum((1, 2))
    for stride in (16, 16, 1):  # a sample of the words is enough to learn from
        scores = np.log((counts + 0.01) / (counts + 0.01).sum((1, 2), keepdims=True))
        pairs = _align(letters, letter_ends, phones, phone_ends, scores, stride)
        counts = np.bincount(pairs, minlength=counts.size).reshape(shape).astype(float)
    return pairs


@kept(njit)
def _align(
    letters: Int[np.ndarray, " letters"],
    letter_ends: Int[np.ndarray, " words"],
    phones: Int[np.ndarray, " phones"],
    phone_ends: Int[np.ndarray, " words"],
    scores: Float[np.ndarray, "letter phone second"],
    stride: int,
) -> Int[np.ndarray, " n"]:
    """Align every `stride`th word by Viterbi, giving each letter no, one or two phones.

    best[i, j] is the score of the first i letters with the first j phones, and taken[i, j] is how many phones the last
    of those letters takes. The result holds each letter's graphone, with a 0 after each word.
    """
    size = scores.shape[1]
    pairs = np.zeros(len(letters), np.int64)
    best = np.empty((LONGEST_WORD + 1, 2 * LONGEST_WORD + 1))
    taken = np.empty(best.shape, np.int64)
    done = 0
    for word in range(0, len(letter_ends), stride):
        first_letter = letter_ends[word - 1] + 1 if word else 0
        first_phone = phone_ends[word - 1] + 1 if word else 0
        n = letter_ends[word] - first_letter
        m = phone_ends[word] - first_phone
        if m > 2 * n or n > LONGEST_WORD:  # an abbreviation
            continue
        for j in range(m + 1):
            best[0, j] = -np.inf if j else 0.0
        for i in range(1, n + 1):
            letter = letters[first_letter + i - 1]
            for j in range(m + 1):
                top, step = best[i - 1, j] + scores[letter, 0, 0], 0
                for n_phones in range(1, min(j, 2) + 1):
                    first = phones[first_phone + j - n_phones]
                    second = phones[first_phone + j - 1] * (n_phones - 1)
                    score = best[i - 1, j - n_phones] + scores[letter, first, second]
                    if score > top + 1e-9:  # the margin settles ties, as in a doubled letter, alike in every word
                        top, step = score, n_phones
                best[i, j], taken[i, j] = top, step
        for i in range(n, 0, -1):
            step = taken[i, m]
            m -= step
            first = phones[first_phone + m] * (step > 0)
            second = phones[first_phone + m + step // 2] * (step > 1)
            pairs[done + i - 1] = (letters[first_letter + i - 1] * size + first) * size + second
        done += n + 1
    return pairs[:done]
