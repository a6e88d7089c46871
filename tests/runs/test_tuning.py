from types import SimpleNamespace

import pytest
import torch

from asrfeat.frontend.frames import Frames
from asrfeat.runs.tuning import FINE_LM_WEIGHTS, PENALTIES, descend
from asrfeat.search.options import SearchOptions


@pytest.mark.parametrize("best", [20.0, -10.0, -60.0])
def test_the_walk_finds_the_bottom_from_either_side(best):
    assert descend(lambda value: abs(PENALTIES.index(value) - PENALTIES.index(best)), PENALTIES, -10.0) == best


def test_the_walk_crosses_a_bump_of_noise():
    errors = dict(enumerate([20, 16, 13, 13.2, 10, 8, 7, 8, 12]))
    assert descend(errors.get, list(errors), 2) == 6


@pytest.mark.parametrize(("helped", "expected"), [(1, 14.0), (12, 16.0)])
def test_on_lattices_the_weight_moves_only_as_far_as_dev_can_tell(helped, expected):
    def lattice(right_from):
        return SimpleNamespace(words_under=lambda weight, _: ("A",) if right_from <= weight < 25 else ("B",))

    lattices = [lattice(19), *[lattice(16)] * (helped - 1), *[lattice(0)] * 5]
    frames, said = Frames.of([torch.zeros(1, 1)] * len(lattices)), [("A",)] * len(lattices)
    assert _best_on(lattices, frames, said, SearchOptions(14.0), FINE_LM_WEIGHTS, (0.0,)).search.lm_weight == expected
