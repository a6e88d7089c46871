import pytest
from hypothesis import given
from hypothesis import strategies as st

from asrfeat.language.lexicon import Lexicon
from asrfeat.language.matching import Matcher, letter_lexicon, tokenise


def matcher(words):
    return Matcher(Lexicon.of({word: ["x"] for word in words.split()}))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("“Don’t,” she said—twice-over.", "don't she said twice over"),
        ("<s> ¿Que\u0301 an\u0303o? [noise] </s>", "qué año"),
        ("$3.50 & 10%, ... ok", "$3.50 & 10% ok"),
        ("नमस्ते, दुनिया।", "नमस्ते दुनिया"),
        ("ﬁne Straße", "fine straße"),
    ],
)
def test_tokenise(text, words):
    assert tokenise(text) == tuple(words.split())


@pytest.mark.parametrize(
    ("lexicon", "text", "words"),
    [
        ("GO DON'T", "Go, don’t zap!", "GO DON'T ZAP"),
        ("go", "GO ZAP", "go zap"),
        ("mr. 'em em dogs' dogs", "“Mr. ’em, em dogs', dogs.”", "mr. 'em em dogs' dogs"),
        ("x-ray x ray gun", "(X-ray) ray-gun", "x-ray ray gun"),
        ("Polish polish", "Polish polish POLISH", "Polish polish polish"),
        ("an\u0303o STRASSE si sí", "AÑO Straße Sí", "an\u0303o STRASSE sí"),
        ("[NOISE] NOISE A", "<s> a [noise], <cough> </s>", "A [NOISE]"),
        ("A(B) C++ C", "c++, c", "C++ C"),
    ],
)
def test_transcripts_are_spelt_as_the_lexicon_is(lexicon, text, words):
    assert matcher(lexicon).words(text) == tuple(words.split())


@given(st.text())
def test_a_letter_lexicon_matches_the_text_that_it_came_from(text):
    lexicon = letter_lexicon(tokenise(text))
    assert set(Matcher(lexicon).words(text)) >= set(lexicon)


def test_letters_as_units():
    assert letter_lexicon(["An\u0303o", "l'a", "42", "b52"]) == Lexicon.of({"An\u0303o": ["a ñ o"], "l'a": ["l a"]})
