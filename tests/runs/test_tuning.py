from types import SimpleNamespace

import pytest
import torch

from asrfeat.frontend.frames import Frames
from asrfeat.runs.composing import composed
from asrfeat.runs.tuning import FINE_LM_WEIGHTS, PENALTIES, Candidates, Weights, descend
from asrfeat.search.options import SearchOptions


@pytest.mark.parametrize("best", [20.0, -10.0, -60.0])
def test_the_walk_finds_the_bottom_from_either_side(best):
    assert descend(lambda value: abs(PENALTIES.index(value) - PENALTIES.index(best)), PENALTIES, -10.0) == best


def test_the_walk_crosses_a_bump_of_noise():
    errors = dict(enumerate([20, 16, 13, 13.2, 10, 8, 7, 8, 12]))
    assert descend(errors.get, list(errors), 2) == 6


@pytest.mark.parametrize(("helped", "expected"), [(1, 14.0), (12, 16.0)])
def test_on_lattices_the_weight_moves_only_while_dev_shows_a_clear_gain(helped, expected):
    right_from = [19, *[16] * (helped - 1), *[0] * 5]
    trials = SimpleNamespace(
        words=lambda settings: [[("A",) if low <= s.lm_weight < 25 else ("B",) for low in right_from] for s in settings]
    )
    frames, said = Frames.of([torch.zeros(1, 1)] * len(right_from)), [("A",)] * len(right_from)
    candidates, ladders, start = (
        Candidates(trials, frames, said, SearchOptions()),
        (FINE_LM_WEIGHTS, (0.0,)),
        Weights(14, 0),
    )
    assert (
        candidates.nearest_within_chance(*ladders, start, candidates.descended(*ladders, start)).lm_weight == expected
    )


@pytest.mark.parametrize("grammar", [[], ["lm=transcripts"]])
def test_a_beam_that_costs_words_is_widened_unless_the_user_gave_it(run_experiment, grammar):
    task = "experiment=custom", "model.gaussians=1", "training.refit_passes=0", *grammar
    usual, narrow, widened = (
        run_experiment(*task, *beam)[1]
        for beam in ([], ["decoding.beam=20"], ["decoding.beam=20", "decoding.widen=true"])
    )
    rates = [results["systems"]["custom"]["dev_error_rate"] for results in (usual, narrow, widened)]
    assert rates[1] > rates[0] + 10 and rates[2] < rates[0] + 3
    assert narrow["systems"]["custom"]["beam"] == 20 < widened["systems"]["custom"]["beam"]
    assert any("makes search errors" in note for note in narrow["notes"])
    assert any("lost words on dev" in note for note in widened["notes"])
    assert not any("beam" in note for note in usual["notes"])
    if grammar:
        found = widened["systems"]["custom"]
        assert found["max_active"] / usual["systems"]["custom"]["max_active"] == found["beam"] / 20


def test_only_a_beam_among_the_overrides_is_fixed():
    assert composed(["experiment=baseline"])["decoding"]["widen"] is True
    assert composed(["decoding.beam=90"])["decoding"]["widen"] is False
    assert composed(["decoding.beam=90"])["decoding"]["widen_count"] is True
    given_count = composed(["lm=transcripts", "lm.max_active=50"])["decoding"]
    assert given_count["widen"] is True and given_count["widen_count"] is False
