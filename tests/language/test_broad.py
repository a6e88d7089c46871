import pytest

from asrfeat.corpus.timit import PHONE_MAP
from asrfeat.errors import InputError
from asrfeat.language.arpabet import CONSONANTS, VOWELS
from asrfeat.language.broad import BROAD_CLASSES, broad_classes


def test_timit_fills_all_seven_classes():
    classes = broad_classes(PHONE_MAP, {})
    assert set(classes.values()) == set(BROAD_CLASSES)
    expected = {"ah": "vowel", "ix": "schwa", "dx": "flap", "tcl": "plosive", "h#": "silence", "en": "nasal"}
    assert expected.items() <= classes.items()


def test_ah_is_the_schwa_of_cmudict_unless_stress_tells_it_apart():
    assert broad_classes(VOWELS | CONSONANTS, {})["AH"] == "schwa"
    assert broad_classes(["AH0", "AH1", "sil"], {}) == {"AH0": "schwa", "AH1": "vowel", "sil": "silence"}


def test_other_phones_need_their_classes_given():
    with pytest.raises(InputError, match="phones rr, x are not ARPAbet"):
        broad_classes(["rr", "m", "x"], {})
    assert broad_classes(["rr", "y"], {"rr": "flap", "y": "fricative"}) == {"rr": "flap", "y": "fricative"}
