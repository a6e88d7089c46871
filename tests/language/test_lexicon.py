import json

import pytest

from asrfeat.errors import InputError
from asrfeat.language.lexicon import Lexicon, Pronunciation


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
