"""A toy language, in which each phone is a point on a line and the detector is never wrong."""

import math
from dataclasses import replace

import numpy as np
import pytest
import torch

from asrfeat.emissions.gmm import Gmm
from asrfeat.errors import InputError
from asrfeat.frontend.base import Chain, FrontEnd
from asrfeat.frontend.frames import Frames
from asrfeat.hmm.acceptor import Pauses
from asrfeat.hmm.context import INSIDE
from asrfeat.hmm.model import AcousticModel
from asrfeat.hmm.sharing import pooled_model, shared_model
from asrfeat.hmm.topology import with_silences
from asrfeat.language.bigram import estimate_bigram
from asrfeat.language.lexicon import Lexicon
from asrfeat.language.spe import read_spe_table
from asrfeat.search.options import SearchOptions
from asrfeat.systems import dynamic
from asrfeat.systems.borrowed_models import OWN, terms_in_context
from asrfeat.systems.dynamic import DynamicSharing, SharingRules
from asrfeat.systems.system import System
from tests.search.random_tasks import Scrambled

PLACES = {"B": -9.0, "K": -6.0, "R": -3.0, "AA": 0.0, "IY": 2.0, "AX": 3.0, "sil": 9.0}
LEXICON = Lexicon.of({"BAR": ["B AA R"], "BEER": ["B IY R"], "CAR": ["K AA R", "K AA AA R"], "ARE": ["AA R"]})
BIGRAM = estimate_bigram([["BAR", "CAR"], ["BEER", "ARE"]], list(LEXICON))
TABLE = read_spe_table()


class Detector(FrontEnd):
    def forward(self, frames):
        nearest = (frames.values - torch.tensor([*PLACES.values()])).abs().argmin(1)
        return frames.with_values(torch.as_tensor(TABLE.vectors([*PLACES])).float()[nearest])


def gmm(pdfs):
    means, ones = torch.tensor([*PLACES.values()]).repeat_interleave(3)[:, None], torch.ones(pdfs)
    return Gmm(ones.long(), ones, means, torch.full_like(means, 0.5), torch.ones(1))


MODEL = AcousticModel.of(with_silences([*PLACES][:-1]), gmm)
BASELINE = System(16000, Chain([]), MODEL, LEXICON, Pauses(), SearchOptions(2.0, -1.0), BIGRAM, compiled=True)


def in_context(model):
    """Every phone has three variants that are alike, chosen by its neighbours and its place."""
    return model.cloned({unit + mark: unit for mark in ("", "1", "2") for unit in model.hmms}, Scrambled(2, False))


def system(baseline=BASELINE, alternatives=(("AA", ["AX"]),), **rules):
    return DynamicSharing(
        **baseline.arguments(), detector=Detector(), rules=SharingRules(TABLE, dict(alternatives), **rules)
    )


def say(*sentences):
    return Frames.of([torch.tensor([PLACES[p] for p in s.split()]).repeat_interleave(4)[:, None] for s in sentences])


def test_the_second_pass_mends_a_word_and_the_trace_says_how(backend):
    frames = say("sil B AX R sil")
    (found,) = system().two_passes(frames)
    assert (found.lattice.words, found.hypothesis.words) == (("BEER",), ("BAR",))
    assert [line for line in found.trace() if "CAR" not in line] == [
        "first pass:  BEER",
        "second pass: BAR",
        "  0.08-0.12 s * BAR (match 1.00), phoneme 2: AA = 0.46 AA + 0.54 AX",  # 13 of 15 features, against all
    ]


def test_in_context_a_phoneme_borrows_a_triphone_and_its_neighbour_shares_too():
    model = in_context(MODEL)
    phones = "B", "AA", "R", "K"
    changed, terms = terms_in_context(model, {(0, ("BARK", phones, 1)): {"AA": 0.25, "AX": 0.75}})
    assert [position for _, (_, _, position) in changed] == [1, 2]  # the context of B is not known
    lent = [model.hmms[model.context.at(INSIDE).model(*three.split(), None)].pdfs for three in ("B AX R", "AX R K")]
    assert list(map(tuple, terms.pdfs)) == [(OWN,) * 3, lent[0], (OWN,) * 3, lent[1]]
    assert terms.phoneme.tolist() == [0, 0, 1, 1] and terms.weight.tolist() == [0.25, 0.75] * 2


def test_where_all_contexts_sound_alike_neighbours_change_nothing():
    baseline = BASELINE.replace(model=in_context(MODEL))
    plain, shared = (system(baseline, neighbours=on).two_passes(say("sil B AX R sil"))[0] for on in (False, True))
    assert shared.hypothesis.words == ("BAR",) and shared.hypothesis.score == pytest.approx(plain.hypothesis.score)
    assert shared.phonemes >= 6 > len(shared.borrowings) > 0


def test_one_phoneme_has_different_models_in_two_words():
    """BAR's vowel is mixed, by equation 1. CAR's would lose almost half its weight if it were too."""
    frames = say("B AX R K AA R")
    ((found, _, borrowings, *_),) = system(interval="path").two_passes(frames)
    (plain,) = BASELINE.replace(lexicon=LEXICON.subset(["BAR", "CAR"])).recognise(frames)
    assert found.words == plain.words == ("BAR", "CAR")
    assert [borrowing.word for borrowing in borrowings] == ["BAR"]
    assert found.score - plain.score == pytest.approx(4 * math.log(13 / 28 + 15 / 28 * math.exp(9)), abs=1e-3)


@pytest.mark.parametrize("bigram", [BIGRAM, None])
def test_triphones_that_equal_the_monophones_share_as_they_do(bigram):
    frames, plain = (
        say("sil B AX R sil", "B AX R K AA R", "K AX R B AA R", "B IY R"),
        BASELINE.replace(ngram=bigram, compiled=bool(bigram)),
    )
    found = system(plain.replace(model=in_context(MODEL)), interval="path").recognise(frames)
    for own, expected in zip(found, system(plain, interval="path").recognise(frames), strict=True):
        assert (own.words, own.units, own.score) == (expected.words, expected.units, pytest.approx(expected.score))
    assert found[0].words == ("BAR",)


def test_a_triphone_keeps_its_own_pdf_and_borrows_the_plain_one():
    model, frames = in_context(MODEL), say("B AX R")
    means = model.emission.means.clone()
    means[[*model.hmms["AA1"].pdfs, *model.hmms["AA2"].pdfs, *model.hmms["AA"].pdfs]] = 0.5
    means[[*model.hmms["AX1"].pdfs, *model.hmms["AX2"].pdfs]] = 50.0
    baseline = BASELINE.replace(model=model.replace(emission=model.emission.replace(means=means)))
    (found,), (plain,) = (
        system(baseline).recognise(frames),
        baseline.replace(lexicon=LEXICON.subset(["BAR"])).recognise(frames),
    )
    assert found.score - plain.score == pytest.approx(4 * math.log(13 / 28 + 15 / 28 * math.exp(2.5**2)), abs=1e-3)


def test_borrowing_from_a_pooled_model_is_borrowing_every_variant():
    model, weights = in_context(MODEL), {"AA": {"AA": 0.7, "AX": 0.3}}
    model = model.replace(
        emission=model.emission.replace(means=model.emission.means + torch.rand(model.emission.pdfs, 1))
    )
    parents = {
        pdf: own
        for name, hmm in model.hmms.items()
        for pdf, own in zip(hmm.pdfs, MODEL.hmms[name.rstrip("12")].pdfs, strict=True)
    }
    parents, frames, values = [parents[pdf] for pdf in sorted(parents)], list(range(len(parents))), say("AA AX").values
    pooled = shared_model(pooled_model(model, parents, frames), weights, parents, pooled=True)
    rows = [pdf for name in ("AA1", "AA2", "AX1") for pdf in model.hmms[name].pdfs]
    expected = shared_model(model, weights, parents, frames).emission(values)[:, rows]
    torch.testing.assert_close(pooled.emission(values)[:, rows], expected)


def test_nothing_carries_over_between_utterances(monkeypatch):
    sentences = "B AX R", "B AA R", "K AX R B AA R", "B IY R", "B AX R"
    alone = [system().two_passes(say(sentence))[0] for sentence in sentences]
    for frames_at_once in (1000, 30):
        monkeypatch.setattr(dynamic, "FRAMES_AT_ONCE", frames_at_once)
        for found, expected in zip(system().two_passes(say(*sentences)), alone, strict=True):
            assert found.hypothesis.words == expected.hypothesis.words
            assert found.hypothesis.score == pytest.approx(expected.hypothesis.score)
            assert [b[:3] for b in found.borrowings] == [b[:3] for b in expected.borrowings]


@pytest.mark.parametrize("whole_lattice", [False, True])
@pytest.mark.parametrize(
    "changes", [{}, {"ngram": None, "compiled": False}, {"pauses": Pauses(["sil"], ["sp"], [None], True)}]
)
def test_with_no_sharings_it_is_the_baseline(monkeypatch, changes, whole_lattice):
    if whole_lattice:
        grammar = dynamic.word_graph
        monkeypatch.setattr(dynamic, "word_graph", lambda system, lattice, only_best: grammar(system, lattice, False))
    generator, baseline = torch.Generator().manual_seed(0), BASELINE.replace(**changes)
    frames = Frames.of([4 * torch.randn(length, 1, generator=generator) for length in range(1, 90, 4)])
    passes = system(baseline, ()).two_passes(frames)
    for (found, _, borrowings, *_), expected in zip(passes, baseline.recognise(frames), strict=True):
        assert (found.words, found.score) == (expected.words, pytest.approx(expected.score))
        assert (found.units, borrowings) == (expected.units, [])


def test_short_words_and_poor_matches_are_left_alone():
    def borrowers(**rules):
        return {borrowing.word for borrowing in system(**rules).two_passes(say("sil AX R sil"))[0].borrowings}

    assert "ARE" in borrowers(min_phones=2)
    assert "ARE" not in borrowers()
    assert not borrowers(min_phones=2, threshold=1.0)


def test_an_empty_lattice_leaves_the_first_pass():
    silent, short, spoken = system(width=1.0).two_passes(
        Frames.of([*say("sil").split(), torch.zeros(1, 1), *say("B AA R").split()])
    )
    assert (silent.hypothesis.found, silent.hypothesis.words, silent.lattice.intervals()) == (True, (), [])
    assert (short.hypothesis.found, short.hypothesis.words, spoken.hypothesis.words) == (False, (), ("BAR",))
    assert system().recognise(say("sil").select([])) == []


def test_an_interval_too_short_to_align_leaves_the_first_pass_and_is_counted():
    frames = say("B AX R", "B AX R")
    whole, squeezed = BASELINE.lattices(frames, width=200.0)
    squeezed = replace(squeezed, links=squeezed.links._replace(time=squeezed.links.time // 2))
    lost, mended = system().second_pass(
        [squeezed, whole], frames.with_values(MODEL.emission(frames.values)), Detector()(frames)
    )
    assert (lost.hypothesis.words, lost.borrowings) == (("BEER",), [])
    assert lost.unaligned == np.isin([word.label for word in squeezed.intervals()], ["BAR", "BEER", "CAR"]).sum() > 0
    assert (mended.hypothesis.words, mended.unaligned) == (("BAR",), 0)
    assert mended.borrowings[0].phoneme == (4, 8, "AA")


def test_a_phone_with_no_features_or_no_model_is_refused():
    with pytest.raises(InputError, match=r"no row for the phone\(s\) QQ"):
        system(alternatives={"AA": ["QQ"]})
    with pytest.raises(InputError, match="a monophone for every phone"):
        system(alternatives={"AA": ["AO"]})
