from types import SimpleNamespace

import numpy as np
import pytest
import torch

from asrfeat.frontend.frames import Frames
from asrfeat.frontend.level import Level
from asrfeat.search.hypothesis import Segment
from asrfeat.search.pauses import PauseRule


def gaps(*spans):
    return SimpleNamespace(units=[Segment(0, 1, "a"), *(Segment(*span, "&") for span in spans)])


def level(*parts):
    return Level()(Frames.of([torch.cat(parts) / 32768], 8000)).values[:, 0].numpy()


def noise(size):
    """Twenty frames."""
    return size * torch.randn(1600, generator=torch.Generator().manual_seed(0))


def test_a_pause_has_more_than_three_frames_within_twenty_decibels_of_the_least():
    levels = np.array([30, 49, 49, 49, 70, 49, 49, 70, 49, 49, 50, 50, 50, 50.0])
    assert PauseRule().paused(gaps((1, 5), (5, 10), (10, 14)), levels, "&") == [False, True, False]


def test_level_is_in_decibels_above_one_step():
    assert level(noise(100)).mean() == pytest.approx(40, abs=0.5)


@pytest.mark.parametrize("silence", [torch.zeros(1601), torch.full((1601,), 8.0), (noise(1) > 0).float()])
def test_digital_silence_is_a_pause_and_hides_no_other(silence):
    levels = level(noise(3000), silence, noise(60), noise(3000))
    assert PauseRule().paused(gaps((2, 16), (22, 36), (42, 56), (62, 76)), levels, "&") == [False, True, True, False]


def test_an_utterance_of_nothing_but_zeros_is_quiet():
    assert PauseRule().quiet(level(torch.zeros(1600))).all()
