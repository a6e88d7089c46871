from itertools import product

import numpy as np
import torch

from asrfeat.emissions.gmm import Gmm
from asrfeat.hmm.acceptor import Pauses, transcript
from asrfeat.hmm.compile import compile_graphs
from asrfeat.hmm.context import LAST, PLACES, Context
from asrfeat.hmm.model import AcousticModel
from asrfeat.hmm.topology import with_silences
from asrfeat.hmm.trees import Seen, grow_trees, with_trees
from asrfeat.language.lexicon import Lexicon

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


def test_a_place_in_the_word_is_asked_where_it_matters_and_reaches_the_graph():
    plain = seen()
    keys = np.concatenate([np.column_stack([plain.keys, np.full(len(plain.keys), place)]) for place in PLACES])
    sums = np.tile(plain.sums, (len(PLACES), 1))
    sums[(keys[:, 2] == NAMES.index("b")) & (keys[:, 4] >= LAST)] = 10 * np.array([1, 2, 5])
    context = grow_trees(Seen(NAMES, keys, sums), dict.fromkeys(NAMES[:4], 2), states=11, min_frames=20)
    assert [context.at(place).model("a", "b", "a", None) for place in PLACES] == ["b 1 1", "b 1 1", "b 0 0", "b 0 0"]

    names, table = context.table(NAMES[:5], NAMES, None)
    slow_names, slow = Context.table(context, NAMES[:5], NAMES, None)
    assert (np.array(names)[table] == np.array(slow_names)[slow]).all()
    assert context.units(NAMES) == Context.units(context, NAMES)

    flat = AcousticModel.of(with_silences(NAMES[:4], 2), lambda pdfs: Gmm.flat(pdfs, torch.randn(5, 1)))
    acceptor = transcript(["BB"], Lexicon.of({"BB": ["b b"]}), Pauses([None], [None], [None]))
    nodes = compile_graphs(with_trees(flat, context.replace()), [acceptor]).nodes
    assert list(filter(None, nodes)) == [("b", "b 1 1"), ("b", "b 0 0")]
