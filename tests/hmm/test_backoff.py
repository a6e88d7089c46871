import random
from itertools import product

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from asrfeat.emissions.gmm import Gmm
from asrfeat.hmm.acceptor import sequence
from asrfeat.hmm.backoff import BackOff, Variant
from asrfeat.hmm.compile import compile_graphs
from asrfeat.hmm.model import AcousticModel
from asrfeat.hmm.topology import with_silences
from asrfeat.runs.storage import load, save


def counted(seen):
    """From {"left unit right gender": count}."""
    tokens = [text.split() for text, count in seen.items() for _ in range(count)]
    return BackOff.counted([token[:3] for token in tokens], [token[3] if token[3:] else None for token in tokens])


@pytest.mark.parametrize(
    ("others", "at_40", "at_39"),
    [
        ("b a c f", "b- a +c /f", "a"),
        ("b a y f", "b- a /f", "a"),
        ("x a c f", "a +c /f", "a"),
        ("b a c m", "b- a +c", "a"),
        ("b a y m", "b- a", "a"),
        ("x a c m", "a +c", "a"),
        ("x a y f", "a /f", "a"),
    ],
)
def test_every_branch_opens_at_40(others, at_40, at_39):
    assert counted({others: 40}).model("b", "a", "c", "f") == at_40
    assert counted({others: 39}).model("b", "a", "c", "f") == at_39


@pytest.mark.parametrize(
    ("seen", "model"),
    [
        ({"b a c f": 40, "b a y f": 500}, "b- a +c /f"),
        ({"b a c f": 39, "b a y f": 1}, "b- a /f"),
        ({"b a c f": 39, "x a c f": 1}, "a +c /f"),
        ({"b a c f": 39, "b a c m": 1}, "b- a +c"),
        ({"b a c f": 39, "b a y f": 3, "x a c f": 2, "b a c m": 1}, "b- a /f"),
        ({"b a c f": 39, "b a y f": 2, "x a c f": 3, "b a c m": 1}, "a +c /f"),
        ({"b a c f": 39, "b a y f": 1, "x a c f": 2, "b a c m": 3}, "b- a +c"),
        ({"b a c f": 39, "b a y f": 1, "x a c f": 1, "b a c m": 1}, "b- a /f"),
        ({"b a y f": 40, "x a c m": 500}, "b- a /f"),
        ({"b a c f": 39, "b a y m": 3, "x a c m": 2, "x a y f": 1}, "b- a"),
        ({"b a c f": 39, "b a y m": 2, "x a c m": 3, "x a y f": 1}, "a +c"),
        ({"b a c f": 39, "b a y m": 1, "x a c m": 2, "x a y f": 3}, "a /f"),
    ],
)
def test_the_most_frequent_of_the_first_open_level_wins(seen, model):
    assert counted(seen).model("b", "a", "c", "f") == model


@pytest.mark.parametrize(
    ("seen", "model"),
    [
        ({"b a c": 40, "b a y": 99}, "b- a +c"),
        ({"b a c": 39, "b a y": 2, "x a c": 1}, "b- a"),
        ({"b a c": 39, "b a y": 1, "x a c": 2}, "a +c"),
        ({"b a c": 39}, "a"),
    ],
)
def test_without_genders(seen, model):
    context = counted(seen)
    assert context.genders == (None,)
    assert context.model("b", "a", "c", None) == context.model("b", "a", "c", "f") == model


def test_pauses_and_edges_are_silence_to_their_neighbours_and_stay_plain():
    context = BackOff.counted([["a", "sp", "b", "sil"]], ["m"], threshold=1)
    assert context.model("sil", "a", "sil", "m") == "sil- a +sil /m"
    assert [context.model("a", "sp", "b", "m"), context.model("b", "sil", "sil", "m")] == ["sp", "sil"]


def test_signs_in_units_cannot_make_two_names_alike():
    assert Variant("a-b").name != Variant("b", "a").name
    assert Variant("a", "b-c").name != Variant("c-a", "b").name


units = st.lists(st.sampled_from(["a", "b", "c", "sil", "sp"]), min_size=1, max_size=8)
utterances = st.lists(st.tuples(units, st.sampled_from(["f", "m", None])), min_size=1, max_size=8)


@given(utterances, utterances, st.integers(1, 4))
def test_the_sources_cover_unseen_strings(seen, unseen, threshold):
    context = BackOff.counted(*zip(*seen, strict=True), threshold)
    plain = AcousticModel.of(with_silences("abc"), lambda pdfs: Gmm.flat(pdfs, torch.eye(2)))
    model = plain.cloned(context.sources(plain.hmms), context)
    graphs = compile_graphs(model, [sequence(string) for string, _ in unseen], [gender for _, gender in unseen])
    assert {node[0] for node in graphs.nodes if node} == {unit for string, _ in unseen for unit in string}
    assert model.hmms["sp"].pdfs == model.hmms["sil"].pdfs[1:2]


def test_round_trip(tmp_path):
    context = counted({"b a c f": 40, "b a y m": 39})
    save(context, tmp_path / "context")
    loaded = load(tmp_path / "context")
    assert (loaded.counts, loaded.genders) == (context.counts, ("f", "m"))


def test_the_reachable_variants_are_those_of_every_case_in_order():
    rng, units = random.Random(0), [*"abcdef", "sil"]
    said = [rng.choices(units, [9, 5, 3, 2, 1, 1, 1], k=20) for _ in range(12)]
    context = BackOff.counted(said, ["f", "m"] * 6, 4)
    every = dict.fromkeys(context.variant(*case) for case in product(sorted(units), units, sorted(units), "fm"))
    assert context.reachable(units) == list(every) and len(every) > 30
