import pytest

from asrfeat.runs.tuning import PENALTIES, descend


@pytest.mark.parametrize("best", [20.0, -10.0, -60.0])
def test_the_walk_finds_the_bottom_from_either_side(best):
    assert descend(lambda value: abs(PENALTIES.index(value) - PENALTIES.index(best)), PENALTIES, -10.0) == best


def test_the_walk_crosses_a_bump_of_noise():
    errors = dict(enumerate([20, 16, 13, 13.2, 10, 8, 7, 8, 12]))
    assert descend(errors.get, list(errors), 2) == 6
