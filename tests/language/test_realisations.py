from asrfeat.language.realisations import align_phones, alternatives, count_realisations, mixing_weights
from asrfeat.language.spe import read_spe_table

TABLE = read_spe_table()


def aligned(canonical, surface):
    return list(align_phones(canonical.split(), surface.split(), TABLE))[::-1]


def test_phones_pair_with_those_that_are_like_them():
    assert aligned("AE N D", "EH T") == [("AE", "EH"), ("N", None), ("D", "T")]
    assert aligned("AE N D", "EH NG") == [("AE", "EH"), ("N", "NG"), ("D", None)]
    assert aligned("S", "AX Z") == [(None, "AX"), ("S", "Z")]
    assert (aligned("", "S"), aligned("S", ""), aligned("", "")) == ([(None, "S")], [("S", None)], [])


def test_pruning_and_renormalising():
    surface = ["HH AE D"] * 6 + ["HH EH D"] * 2 + ["HH IH D", "HH D"]
    found = count_realisations([(["HH", "AE", "D"], phones.split()) for phones in surface] + [(["ZH"], ["JH"])], TABLE)
    assert alternatives(found, 0, 0.0) == [("ZH", "JH", 1, 1.0), ("AE", "EH", 2, 0.2), ("AE", "IH", 1, 0.1)]
    assert mixing_weights(found, alternatives(found, 2, 0.0)) == {"AE": {"AE": 0.75, "EH": 0.25}}
    assert mixing_weights(found, alternatives(found, 0, 0.21)) == {"ZH": {"ZH": 0.5, "JH": 0.5}}
