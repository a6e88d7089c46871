import numpy as np
import pytest
import torch

from asrfeat.errors import InputError
from asrfeat.frontend.frames import Frames
from asrfeat.frontend.frequency_filter import FrequencyFilter, MelBands, Subvectors
from asrfeat.frontend.mfcc import Filterbank


def test_bands_are_the_filterbank_and_the_filter_ignores_gain():
    torch.manual_seed(0)
    sound = 0.05 * torch.randn(2000)
    quiet, loud = (Frames.of([gain * sound], 8000) for gain in (1, 4))
    bands = MelBands()(quiet)
    torch.testing.assert_close(bands.values[:, :-1], Filterbank(13)(quiet).values)
    filtered = FrequencyFilter()(bands).values
    torch.testing.assert_close(filtered[:, 4], bands.values[:, 6] - bands.values[:, 4])
    change = FrequencyFilter()(MelBands()(loud)).values - filtered
    torch.testing.assert_close(
        change, torch.tensor([0.0] * 11 + [np.log(16)]).float().expand_as(change), atol=1e-4, rtol=0
    )


@pytest.mark.parametrize(("rate", "top"), [(16000, None), (16000, 4000), (8000, 6000)])
@pytest.mark.parametrize("band", [1, 6, 12])
def test_a_tone_at_a_centre_peaks_in_that_band(rate, top, band):
    bands = MelBands(top=top, preemphasis=0.0)
    tone = 0.1 * torch.sin(2 * np.pi * bands.hertz(np.array(band), rate) * torch.arange(800) / rate)
    assert set(bands(Frames.of([tone], rate)).values[:, :-1].argmax(1).tolist()) == {band}


def test_digital_silence_gives_zeros():
    assert not MelBands()(Frames.of([torch.zeros(800)], 8000)).values.any()


def test_a_subvector_is_a_value_its_derivatives_and_its_index():
    frames = Frames.of([torch.tensor([[10.0, 20, 11, 21, 12, 22]])])
    assert Subvectors(2)(frames).values.tolist() == [[10, 11, 12, 1, 20, 21, 22, 2]]
    assert Subvectors(2, index=False)(frames).values.tolist() == [[10, 11, 12, 20, 21, 22]]
    with pytest.raises(InputError, match="6 values do not divide into 4 subvectors"):
        Subvectors(4)(frames)
