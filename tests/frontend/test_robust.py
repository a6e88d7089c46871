import math

import numpy as np
import pytest
import torch

from asrfeat.frontend.frames import Frames
from asrfeat.frontend.labels import Labels
from asrfeat.frontend.mfcc import Filterbank
from asrfeat.frontend.rasta import BandFilters, learn_rasta
from asrfeat.frontend.wiener import WienerBands


def randn(*shape):
    return torch.randn(*shape, generator=torch.Generator().manual_seed(0))


def test_the_wiener_filter_lowers_noise_and_keeps_the_signal():
    time = torch.arange(16000)
    sound = Frames.of([0.01 * randn(16000) + 0.3 * torch.sin(time * math.pi / 4) * (time > 8000)], 8000)
    filtered = WienerBands(dynamic_range=200)(sound).values
    change = (filtered - Filterbank(23)(sound).values) * 20 / math.log(10)
    assert -12 <= change[:90].mean() < -8
    assert change[110:, filtered[-1].argmax()].abs().max() < 0.2


def test_the_wiener_filter_treats_each_utterance_alone():
    loud, quiet = 0.3 * randn(3000), 0.001 * randn(2000)
    together = WienerBands()(Frames.of([loud, torch.zeros(5), quiet], 8000)).split()
    torch.testing.assert_close(together[2], WienerBands()(Frames.of([quiet], 8000)).values)


def test_band_filters_are_centred_correlations():
    taps, bands = randn(2, 5), randn(30, 2)
    expected = [np.correlate(np.pad(bands[:, b].numpy(), 2, "symmetric"), taps[b].numpy()) for b in range(2)]
    np.testing.assert_allclose(BandFilters(taps)(Frames.of([bands])).values.T, expected, atol=1e-5)


def test_each_band_learns_to_pass_the_modulation_that_tells_its_classes_apart():
    frame = torch.arange(8000)
    signals = [torch.sin(2 * torch.pi * hertz * frame / 100) for hertz in (5, 15)]
    bands = torch.cat([torch.stack(signals, 1) + randn(8000, 2), torch.ones(8000, 1)], dim=1)
    taps = learn_rasta(Frames.of([bands]), Labels(list("abcdefghijklmnopqrst"), frame, frame % 20), 51, 2).taps
    gains = torch.fft.rfft(taps, 100).abs()
    assert gains[:2].argmax(1).tolist() == [5, 15]
    assert gains[:2].amax(1).tolist() == pytest.approx([1, 1], abs=0.02)
    assert max(gains[0, 15], gains[1, 5]) < 0.3
    torch.testing.assert_close(taps, taps.flip(1))  # which also says that the constant band's filter is finite
