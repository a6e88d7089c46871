import json

import pytest

from asrfeat.errors import InputError
from asrfeat.language.lexicon import Lexicon, Pronunciation, with_probabilities


def test_variants_keep_their_order_and_repeats_their_highest_probability():
    lexicon = Lexicon({"A": [(["EY"], 0.2), (["AH"], 1), (["EY"], 0.5)]})
    assert lexicon["A"] == (Pronunciation(("EY",), 0.5), Pronunciation(("AH",)))


def test_it_survives_json():
    lexicon = Lexicon({"é": [(["e", "ʔ"], 0.25), (["ɛ"], 1)]})
    assert Lexicon(**json.loads(json.dumps(lexicon.arguments()))) == lexicon


def test_phones_and_subset():
    lexicon = Lexicon.of({"NO": ["N OW"], "GO": ["G OW"]})
    assert lexicon.phones == ("G", "N", "OW")
    assert lexicon.subset(["GO", "STOP"]) == Lexicon.of({"GO": ["G OW"]})


@pytest.mark.parametrize("variants", [[], [([], 1)], [(["G"], 0)], [(["G"], 1.5)], [(["G"], float("nan"))]])
def test_an_unusable_entry_is_named(variants):
    with pytest.raises(InputError, match="GO"):
        Lexicon({"GO": variants})


def test_pronunciations_get_probabilities_from_their_counts_unless_they_have_some():
    lexicon = Lexicon(
        {"A": [(["x"], 1.0), (["y"], 1.0)], "B": [(["x"], 1.0), (["y"], 0.2)], "C": [(["x"], 1.0), (["y"], 1.0)]}
    )
    found = with_probabilities(lexicon, {("A", ("y",)): 3, ("B", ("y",)): 9, ("GONE", ("x",)): 1})
    assert {word: [own.probability for own in found[word]] for word in found} == {
        "A": [0.25, 1],
        "B": [1, 0.2],
        "C": [1, 1],
    }
