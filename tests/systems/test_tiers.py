import pytest
import torch

from asrfeat.emissions.gmm import Gmm
from asrfeat.frontend.base import Chain
from asrfeat.frontend.frames import Frames
from asrfeat.hmm.backoff import BackOff
from asrfeat.hmm.model import AcousticModel
from asrfeat.hmm.topology import left_to_right
from asrfeat.language.bigram import estimate_bigram
from asrfeat.language.feature_table import FeatureTable
from asrfeat.runs.storage import load, save
from asrfeat.search.options import SearchOptions
from asrfeat.systems.tiers import ConstrainedTier, Extractor, Tier, merged, timed

TABLE = FeatureTable(["manner", "voicing"], {"a": ["vowel", "voiced"], "s": ["fricative", "unvoiced"]})


def tier(name, means, context=None, penalty=0.0, merge=False):
    """One state a model, on one dimension, from {model: mean}."""
    features = [model for model in means if " " not in model]
    values, ones = torch.tensor([[float(mean)] for mean in means.values()]), torch.ones(len(means))
    gmm = Gmm(ones.long(), ones, values, ones[:, None], torch.tensor([0.01]))
    model = AcousticModel.of({model: left_to_right(1) for model in means}, lambda _: gmm)
    model = model.replace(context=context) if context else model
    return Tier(name, 100, Chain([]), model, estimate_bigram([features], features), SearchOptions(0.0, penalty), merge)


def frames(*utterances):
    return Frames.of([torch.tensor(values, dtype=torch.float32) for values in utterances])


@pytest.mark.parametrize(("merge", "words"), [(False, ("sil", "a", "a", "a")), (True, ("sil", "a"))])
def test_repeats_follow_the_convention_of_the_references(backend, merge, words):
    eager = tier("t", {"sil": 0, "a": 10}, penalty=5.0, merge=merge)
    assert eager.recognise(frames([0, 0, 0, 10, 10, 10]))[0].words == words
    spans = [(n, n + 1, label) for n, label in enumerate(["sil"] * 3 + ["a"] * 3)]
    assert tuple(label for _, _, label in merged(spans, None if merge else "sil")) == words


def test_a_model_is_used_only_in_its_context(backend):
    context = BackOff([("a", "b", None, None, 40)])
    recogniser = tier("t", {"a": 0, "b": 10, "c": 24, "b- a": 20}, context)
    assert [h.words for h in recogniser.recognise(frames([10, 20], [0, 20]))] == [("b", "a"), ("a", "c")]


def test_a_path_keeps_to_one_gender(backend):
    context = BackOff([(unit, None, None, gender, 40) for unit in "ab" for gender in "fm"])
    recogniser = tier("t", {"a": 99, "b": 99, "a /f": 0, "b /f": 8, "a /m": 10, "b /m": 20}, context)
    found = recogniser.recognise(frames([0, 0, 0, 10], [20, 20, 20, 8]))
    assert [(h.gender, h.words) for h in found] == [("f", ("a", "b")), ("m", ("b", "a"))]


def test_an_unvoiced_stretch_is_no_vowel(backend, tmp_path):
    manner, voicing = tier("manner", {"vowel": 0, "fricative": 4}), tier("voicing", {"voiced": -2, "unvoiced": 4})
    speech, free = frames([-2, -2, 1.9, 1.9, 1.9], []), Extractor([manner, voicing], TABLE)
    first = free.tiers_of(speech)
    assert (first["manner"][0].words, first["voicing"][0].words) == (("vowel",), ("voiced", "unvoiced"))
    assert free.contradictions(first, speech).tolist() == [False, False, True, True, True]
    assert free.replace(strictness={"manner": 0.1}).tiers_of(speech)["manner"][0].words == ("vowel",)

    strict = free.replace(strictness={"manner": 2.0})
    second = strict.tiers_of(speech)
    assert second["manner"][0].units == [(0, 2, "vowel"), (2, 5, "fricative")]
    assert not second["manner"][1].found
    assert not strict.contradictions(second, speech).any()
    save(ConstrainedTier(strict, "manner"), tmp_path / "model")
    assert load(tmp_path / "model").recognise(speech)[0].words == ("vowel", "fricative")


def test_times_cover_the_audio():
    speech = frames([0, 10, 10])
    found = tier("t", {"sil": 0, "a": 10}, penalty=5.0).recognise(speech)[0]
    assert timed(found, 0.045, merge=False) == [(0, 0.01, "sil"), (0.01, 0.02, "a"), (0.02, 0.045, "a")]
    assert timed(found, 0.045, merge=True) == [(0, 0.01, "sil"), (0.01, 0.045, "a")]
