import pytest
import torch

from asrfeat.frontend.frames import Frames
from asrfeat.frontend.labels import Labels
from asrfeat.language.spe import SpeTable
from asrfeat.nets.optimisers import OptimiserSettings
from asrfeat.nets.spe import score_detector, train_detector
from asrfeat.runtime.cache import caching

TABLE = SpeTable(["voice", "nasal"], {"s": [0, 0], "z": [1, 0], "n": [1, 1]})


def speech(seed):
    """Each frame tells only the phone of the frame before it. Half the phones are z, and the rest s and n equally."""
    phones = torch.tensor([0, 1, 1, 2]).repeat(100)[torch.randperm(400, generator=torch.Generator().manual_seed(seed))]
    values = 100 + 30 * torch.eye(3)[torch.cat([phones[:1], phones])]
    return Frames.of([values]), Labels(["s", "z", "n"], torch.arange(400), phones)


@pytest.fixture(scope="module")
def detector():
    return train_detector(TABLE, speech(0), speech(1), [0, 1], 8, OptimiserSettings(15, 50, 0.05), dropout=0.05)


def test_it_learns_from_context_and_is_scored_beside_guessing(detector):
    scores = score_detector(detector, TABLE, *speech(2), speech(0)[1])
    assert (scores["average"], scores["all_correct"], scores["frames"]) == (100, 100, 400)
    assert scores["majority"] == {"average": 75, "all_correct": 50, "features": {"voice": 75, "nasal": 75}}


def test_context_stops_at_the_end_of_an_utterance(detector):
    parts = speech(2)[0].values.split(7)
    alone = torch.cat([detector(Frames.of([part])).values for part in parts])
    torch.testing.assert_close(detector(Frames.of(parts)).values, alone)


def test_dropout_acts_and_is_the_same_with_and_without_the_cache():
    def weights(dropout):
        return train_detector(
            TABLE, speech(0), speech(1), [0, 1], 8, OptimiserSettings(2, 50, 0.05), dropout
        ).network.hidden_weight

    with caching(True):
        cached, undropped = weights(0.3), weights(0.0)
    assert torch.equal(cached, weights(0.3)) and not torch.equal(cached, undropped)
