from itertools import product

import numpy as np
import torch

from asrfeat.emissions.gmm import Gmm
from asrfeat.hmm.model import AcousticModel
from asrfeat.hmm.topology import with_silences
from asrfeat.hmm.trees import Seen, grow_trees, with_trees

NAMES = ["a", "b", "m", "n", "sil", "sp"]
MEANS = {"a": 0.0, "b": 5.0, "m": 10.0, "n": 10.5, "sil": -10.0, "sp": -10.0}


def seen():
    """Only a's first state depends on anything: it moves after a nasal. `n` never comes before `a`."""
    keys, sums = [], []
    for left, right, unit, position in product(range(5), range(5), range(6), range(2)):
        if (NAMES[left], NAMES[unit]) != ("n", "a"):
            mean = MEANS[NAMES[unit]] + 3 * ((NAMES[left], NAMES[unit], position) == ("m", "a", 0))
            keys.append((left, right, unit, position))
            sums.append(10 * np.array([1, mean, mean**2 + 1]))
    return Seen(NAMES, np.array(keys), np.array(sums))


def test_the_one_split_that_gains_is_made_and_every_triphone_has_a_model():
    context = grow_trees(seen(), dict.fromkeys(NAMES[:4], 2), states=9, min_frames=20)
    plain = AcousticModel.of(with_silences(NAMES[:4], 2), lambda pdfs: Gmm.flat(pdfs, torch.randn(5, 1)))
    model = with_trees(plain, context)
    assert model.emission.pdfs == plain.emission.pdfs + 9 and context.units(NAMES).keys() <= model.hmms.keys()
    nasal, other = (model.hmms[context.model(left, "a", "b", None)] for left in "mb")
    assert nasal.pdfs[0] != other.pdfs[0] and nasal.pdfs[1] == other.pdfs[1]
    assert nasal.first_transition == plain.hmms["a"].first_transition
    assert context.model("a", "sil", "b", None) == "sil"


def test_no_leaf_gets_too_few_frames():
    context = grow_trees(seen(), {"a": 2}, states=50, min_frames=101)
    assert context.trees == {"a": [[0], [0]]}
