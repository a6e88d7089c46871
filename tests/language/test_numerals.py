import pytest
from hypothesis import given
from hypothesis import strategies as st

from asrfeat.language.cmudict import complete, dictionary
from asrfeat.language.lexicon import Lexicon
from asrfeat.language.numerals import readings


@pytest.mark.parametrize(
    ("token", "usual"),
    [
        ("3", "three, third"),
        ("0", "zero, oh"),
        ("1984", "nineteen eighty four, one thousand nine hundred and eighty four, one nine eight four"),
        ("1900", "nineteen hundred"),
        ("2005", "two thousand five, two thousand and five, twenty oh five"),
        ("101", "one hundred one, a hundred and one, one oh one"),
        ("1,200,000", "one million two hundred thousand"),
        ("007", "zero zero seven, oh oh seven"),
        ("2ND", "second"),
        ("112th", "one hundred twelfth"),
        ("40th", "fortieth"),
        ("1980s", "nineteen eighties"),
        ("$5", "five dollars"),
        ("$1", "one dollar, a dollar"),
        ("£3.50", "three pounds and fifty pence, three fifty"),
        ("20€", "twenty euros"),
        ("$2m", "two million dollars"),
        ("3.14", "three point one four"),
        (".5", "zero point five, point five"),
        ("10%", "ten percent"),
        ("3:05", "three oh five"),
        ("15:30", "fifteen thirty, half past three"),
        ("3/4", "three quarters"),
        ("24/7", "twenty four seven"),
        ("&", "and"),
    ],
)
def test_usual_readings(token, usual):
    assert readings(token)[0] == usual.split(", ")[0]
    assert set(usual.split(", ")) <= set(readings(token))


@given(st.from_regex(r"[$£€#]?[0-9][0-9.,:/]{0,20}(st|th|%|km|pm)?", fullmatch=True))
def test_any_string_of_digits_is_read_or_left(token):
    assert all(word in dictionary() for reading in readings(token) for word in reading.split() if word[-3:] != "ths")


def test_readings_become_variants_in_the_lexicons_own_phones():
    lexicon, guessed, missing = complete(Lexicon.of({"TWO": ["t uw"], "X": ["s eh k ah n d"]}), ["2", "2ND", "3", "T-"])
    assert [v.phones for v in lexicon["2"]][:2] == [("t", "uw"), ("s", "eh", "k", "ah", "n", "d")]
    assert lexicon["2ND"][0].phones == ("s", "eh", "k", "ah", "n", "d")
    assert (guessed, missing) == ((), ("3", "T-"))


def test_only_an_english_lexicon_reads_numerals_whatever_its_phones():
    english = Lexicon.of({"six": ["s ɪ k s"], "dollars": ["d ɒ l ə z"]})
    assert complete(english, ["$6"]).lexicon["$6"][0].phones == tuple("sɪksdɒləz")
    french = Lexicon.of({"six": ["s i s"], "aéroport": ["a e ʁ"], "voilà": ["v w a"]})
    assert complete(french, ["6"]).missing == ("6",)


def test_a_broken_word_is_not_guessed():
    assert complete(None, ["for-", "for[get]-", "<cutoff>"]).missing == ("<cutoff>", "for-", "for[get]-")
