import numpy as np
import pytest
import scipy.fft
import torch

from asrfeat.frontend.affine import whitening
from asrfeat.frontend.frames import Frames
from asrfeat.frontend.patterns import Trajectories, windowed_dct


def randn(*shape):
    return torch.randn(*shape, generator=torch.Generator().manual_seed(shape[0]))


def plain_patterns(utterance):
    padded = np.pad(utterance.double().numpy(), ((50, 50), (0, 0)), "symmetric")
    windows = np.lib.stride_tricks.sliding_window_view(padded, 101, axis=0)
    normalised = (windows - windows.mean(-1, keepdims=True)) / np.maximum(windows.std(-1, keepdims=True), 1e-3)
    return scipy.fft.dct(normalised * np.hamming(101), norm="ortho")[..., :50]


def test_patterns_are_the_plain_ones_for_utterances_of_any_length():
    utterances = [20 + 3 * randn(length, 4) for length in (130, 1, 7, 0, 60)]
    trajectories, rows = Trajectories(Frames.of(utterances), 101), torch.arange(198)
    expected = np.concatenate([plain_patterns(utterance) for utterance in utterances if len(utterance)])
    basis = windowed_dct(101, 50)
    np.testing.assert_allclose(trajectories.patterns(basis, rows).transpose(0, 1), expected, atol=2e-3)
    np.testing.assert_allclose(trajectories.patterns(basis, rows, rows % 4), expected[rows, rows % 4], atol=2e-3)


@pytest.mark.parametrize("level", [0.0, 27.3])
def test_a_constant_band_has_a_pattern_of_zeros(level):
    patterns = Trajectories(Frames.of([torch.full((300, 1), level)]), 101).patterns(
        windowed_dct(101, 50), torch.arange(9)
    )
    assert patterns.abs().max() < 5e-3


def test_whitening_decorrelates_and_zeroes_what_never_varies():
    mixed = randn(500, 3) @ randn(3, 3) + 7
    frames = Frames.of([torch.cat([mixed, torch.ones(500, 1), mixed[:, :1]], dim=1)])
    white = whitening(frames)(frames).values
    torch.testing.assert_close(white.T @ white / 500, torch.tensor([1.0, 1, 1, 0, 0]).diag(), atol=1e-3, rtol=0)
