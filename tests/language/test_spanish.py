import unicodedata

import pytest
from hypothesis import given
from hypothesis import strategies as st

from asrfeat.errors import InputError
from asrfeat.language.spanish import PHONES, pronounce, spanish_lexicon

KNOWN = {
    "casa": "cl k á s a",
    "perro": "cl p é r o",
    "pero": "cl p e ɾ o",
    "rosa": "r ó s a",
    "honra": "ó~ n r a",
    "queso": "cl k é s o",
    "cielo": "θ j é l o",
    "acción": "a cl k θ j ó n",
    "guerra": "vcl g é r a",
    "gente": "x é n cl t e",
    "agua": "á ɣ w a",
    "pingüino": "cl p i ŋ vcl g w í n o",
    "vergüenza": "vcl b e ɾ ɣ w é n θ a",
    "niño": "n í~ ɲ1 ɲ2 o",
    "mañana": "m a~ ɲ1 ɲ2 á~ n a",
    "muchacho": "m u cl tʃ á cl tʃ o",
    "calle": "cl k á ʎ e",
    "hielo": "ʝ é l o",
    "cónyuge": "cl k ó n vcl dʒ u x e",
    "rey": "r é ɪ",
    "muy": "m ú ɪ",
    "buey": "vcl b w é ɪ",
    "uruguay": "u ɾ u ɣ w á ɪ",
    "causa": "cl k á ʊ s a",
    "ciudad": "θ j u ð á ð",
    "cuidado": "cl k w i ð á ð o",
    "día": "vcl d í a",
    "país": "cl p a í s",
    "búho": "vcl b ú o",
    "leer": "l e é ɾ",
    "teléfono": "cl t e l é f o n o",
    "término": "cl t é ɾ m i~ n o",
    "termino": "cl t e ɾ m í~ n o",
    "terminó": "cl t e ɾ m i~ n ó",
    "examen": "e cl k s á m e~ n",
    "extra": "é s cl t ɾ a",
    "méxico": "m é x i cl k o",
    "enviar": "e~ m vcl b j á ɾ",
    "enfermo": "e~ ɱ f é ɾ m o",
    "mismo": "m í z m o",
    "caldo": "cl k á l vcl d o",
    "alba": "á l β a",
    "psicología": "s i cl k o l o x í a",
    "fácilmente": "f á θ i l m é~ n cl t e",
    "totalmente": "cl t o cl t á l m é~ n cl t e",
    "experimente": "e s cl p e ɾ i m é~ n cl t e",
    "y": "i",
    "el": "e l",
    "él": "é l",
    "dvd": "vcl d é ú β e vcl d é",
}


@pytest.mark.parametrize("word", KNOWN)
def test_well_known_words(word):
    assert " ".join(pronounce(word)) == KNOWN[word]


def test_the_inventory_is_the_papers_56_less_three_silences_and_all_of_it_is_used():
    assert len(set(PHONES)) == len(PHONES) == 53
    assert set(spanish_lexicon([*KNOWN, "mundo", "unir", "moneda"]).phones) == set(PHONES)


def test_the_american_dialect_merges_two_pairs():
    assert pronounce("caza", "american") == pronounce("casa") != pronounce("caza")
    assert pronounce("calló", "american") == pronounce("cayó") != pronounce("calló")
    assert " ".join(pronounce("piscina", "american")) == "cl p i s í n a"


def test_capitals_decomposed_accents_and_hyphens():
    assert pronounce(unicodedata.normalize("NFD", "CIGÜEÑA")) == pronounce("cigüeña")
    assert pronounce("físico-químico") == pronounce("físico") + pronounce("químico")


@pytest.mark.parametrize("word", ["garçon", "h323", "l'eau", "dos tres", "да", "-", ""])
def test_what_cannot_be_read_is_an_error_that_names_the_word(word):
    with pytest.raises(InputError, match=f"word '{word}'"):
        pronounce(word)


@given(st.text("abcdefghijklmnñopqrstuvwxyzáéíóúü", min_size=1, max_size=10))
def test_any_spelling_gives_units_of_the_inventory(word):
    assert pronounce(word) and set(pronounce(word)) <= set(PHONES)
