from zlib import crc32

import pytest

from asrfeat.language.cmudict import dictionary
from asrfeat.language.letter_to_sound import LetterToSound
from asrfeat.scoring.errors import Costs, count_errors, total


@pytest.fixture(scope="module")
def held_out():
    return {word: v for word, v in dictionary().items() if word.isalpha() and crc32(word.encode()) % 100 == 0}


@pytest.fixture(scope="module")
def reader(held_out):
    return LetterToSound({word: v for word, v in dictionary().items() if word.split("'")[0] not in held_out})


def test_error_rate_on_words_that_it_has_not_seen(reader, held_out):
    counts = []
    for word, variants in held_out.items():
        scored = count_errors([v.split() for v in variants], [reader.pronounce(word)] * len(variants), Costs(1, 1, 1))
        counts.append(min(scored, key=lambda c: c.errors))
    wrong = 100 * sum(c.errors > 0 for c in counts) / len(counts)
    print(f"{len(counts)} held-out words: {total(counts).error_rate:.1f}% phone errors, {wrong:.1f}% of words wrong")
    assert total(counts).error_rate < 8


@pytest.mark.parametrize(
    ("word", "phones"),
    [
        ("quark's", "K W AA R K S"),
        ("llama's", "L AA M AH Z"),
        ("sandwich's", "S AE N D W IH CH IH Z"),
        ("llamas'", "L AA M AH Z"),
        ("sheep-dog", "SH IY P D AO G"),
        ("q.a.z.", "K Y UW EY Z IY"),
        ("xkcd", "EH K S K EY S IY D IY"),
        ("b52", ""),
        ("--", ""),
        ("ab" * 100, ""),
    ],
)
def test_possessives_compounds_initials_and_unreadable_words(reader, word, phones):
    assert reader.pronounce(word) == tuple(phones.split())
