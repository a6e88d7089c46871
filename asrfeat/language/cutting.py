"""Cutting a token into words: at its punctuation, and in scripts that have no spaces."""

import re
import unicodedata
from collections.abc import Callable, Iterator
from functools import cache
from itertools import groupby
from typing import Any, NamedTuple

from asrfeat.language.spelling import Spellings

SPOKEN_SIGNS = "&%+=@°"
INNER_MARKS = "':·״׳\u200c\u200d"  # don't, kahén:ta, col·lecció, Hebrew's abbreviations, Persian's joiners
LONGEST_IDEOGRAPHIC_WORD = 4


class Part(NamedTuple):
    """A piece of a token that has been cut into words.

    Attributes:
        text: as the token writes it.
        word: as the lexicon spells it, or None if the lexicon lacks it.
    """

    text: str
    word: str | None


def is_spoken(character: str) -> bool:
    """Whether a character is read aloud: a letter, a combining mark, a digit, or a sign such as $ or %."""
    category = unicodedata.category(character)
    return category[0] in "LMN" or category == "Sc" or character in SPOKEN_SIGNS


def pieces(token: str) -> list[str]:
    """The token without its punctuation, cut wherever that stood. Marks inside a word or a numeral stay."""
    if token.isalnum():
        return [token]
    return [token[start:end] for start, end in _runs(token, INNER_MARKS)]


def ideographs(piece: str) -> list[str]:
    """With no lexicon to ask, a long run of Chinese or Japanese is cut at Unicode's default word boundaries."""
    if piece.isascii() or len(_pattern(r"\p{Han}").findall(piece)) <= LONGEST_IDEOGRAPHIC_WORD:
        return [piece]
    return [part for part in _pattern(r"(?wV1)\b").split(piece) if any(map(is_spoken, part))]


def by_lexicon(token: str, find: Callable[[str], str | None], spellings: Spellings) -> list[Part]:
    """Cut a token into the lexicon's words, by dynamic programming over its atoms (see `_atoms`).

    The best cut leaves the fewest characters unknown, then has the fewest words, then the fewest words that keep no
    mark, and then the longest words last. A word may keep the mark on either side of it: l' aéroport, john 's, dit -il.
    """
    atoms = list(_atoms(token))
    # best[n] is for the first n atoms: their cost, the atom at which their last word starts, and that word.
    # A cost is (unknown characters, words, words that keep no mark).
    best: list[tuple[tuple[int, int, int], int, str | None]] = [((0, 0, 0), 0, None)]
    for last, (last_start, end) in enumerate(atoms):
        unknown, count, unmarked = best[last][0]
        choices: list[tuple[tuple[int, int, int], int, str | None]] = []
        for first in range(last, -1, -1):
            start, first_end = atoms[first]
            abutting = first < last and first_end == atoms[first + 1][0]
            if end - start > spellings.longest or (
                abutting and (token[first_end - 1].lower(), token[first_end].lower()) not in spellings.neighbours
            ):
                break
            mark_before = start > (atoms[first - 1][1] if first else 0)
            mark_after = end < (atoms[last + 1][0] if last + 1 < len(atoms) else len(token))
            marks = (mark_before, mark_after), (False, mark_after), (mark_before, False), (False, False)
            for left, right in dict.fromkeys(marks):
                if word := find(token[start - left : end + right]):
                    cost = best[first][0]
                    choices.append(((cost[0], cost[1] + 1, cost[2] + (not (left or right))), first, word))
                    break
        choices.append(((unknown + end - last_start, count + 1, unmarked), last, None))
        best.append(min(choices, key=lambda choice: choice[:2]))

    spans: list[tuple[int, int, str | None]] = []
    stop = len(atoms)
    while stop:
        _, first, word = best[stop]
        spans.append((atoms[first][0], atoms[stop - 1][1], word))
        stop = first
    return _parts(token, spans[::-1])


def _parts(token: str, spans: list[tuple[int, int, str | None]]) -> list[Part]:
    """Join neighbouring spans that should stay one unknown word.

    Two unknown spans are joined if they touch or have only an inner mark between them. A known and an unknown span are
    joined across an inner mark, unless the known one is a clitic such as l'.
    """
    joined: list[tuple[int, int, str | None]] = []
    for start, end, word in spans:
        if joined:
            first, middle, before = joined[-1]
            gap = token[middle:start]
            inner = len(gap) == 1 and gap in INNER_MARKS
            clitic = (before and not is_spoken(before[-1])) or (word and not is_spoken(word[0]))
            if (not (before or word) and (inner or not gap)) or (inner and not (clitic or (before and word))):
                joined[-1] = first, end, None
                continue
        joined.append((start, end, word))
    return [Part(token[start:end], word) for start, end, word in joined]


def _atoms(token: str) -> Iterator[tuple[int, int]]:
    """The spans that are never cut: a run of letters, or one grapheme of a script that has no spaces."""
    for start, end in _runs(token, ""):
        if token[start:end].isascii():
            yield start, end
        else:
            unspaced = r"[\p{Line_Break=Ideographic}\p{Line_Break=Complex_Context}\p{scx=Hani}\p{scx=Hira}\p{scx=Kana}]"
            found = _pattern(rf"(?={unspaced})\X|(?:(?!{unspaced})\X)+").finditer(token, start, end)
            yield from (atom.span() for atom in found)


def _runs(token: str, inner: str) -> Iterator[tuple[int, int]]:
    """The spans of spoken characters. A numeral keeps its punctuation, and a word keeps the `inner` marks."""

    def belongs(i: int) -> bool:
        if is_spoken(token[i]):
            return True
        left, right = token[i - 1 : i], token[i + 1 : i + 2]
        if right.isdigit() and (token[i] in ".,:/⁄" if left.isdigit() else not left and token[i] in "#.−"):
            return True
        if token[i] not in inner or not (left and right):
            return False
        if token[i] == ":":  # between ideographs, or beside a digit, it is punctuation
            return bool(re.fullmatch(r"[^\W\d\u0e00-\uffff]{2}|[\u0300-\u036f][^\W\d]", left + right))
        return is_spoken(left) and is_spoken(right)

    for inside, run in groupby(range(len(token)), belongs):
        if inside:
            places = list(run)
            yield places[0], places[-1] + 1


@cache
def _pattern(text: str) -> Any:
    import regex  # for Unicode's scripts, graphemes and word boundaries; ASCII text needs none of them

    return regex.compile(text)
