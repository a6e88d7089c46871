import numpy as np
import pytest
import torch

from asrfeat.errors import InputError
from asrfeat.formats.audio import read_audio
from asrfeat.formats.htk import read_htk
from asrfeat.frontend.bark import BarkBands, bark_centres
from asrfeat.frontend.base import Chain
from asrfeat.frontend.cepstra import to_cepstra, to_critical_bands
from asrfeat.frontend.deltas import Deltas
from asrfeat.frontend.frames import Frames
from asrfeat.frontend.plp import Plp


def test_plp_matches_htk(htk, corpora):
    audio = read_audio(next((corpora / "an4/wav").glob("*/fcaw/an406-fcaw-b.*")))
    expected, frontend = read_htk(htk / "features/an406-fcaw-b.plp"), Chain([Plp(), Deltas()])
    found = frontend(Frames.of([torch.from_numpy(audio.samples)], audio.rate))
    np.testing.assert_allclose(found.values, expected.values, atol=1e-3)
    assert sorted(frontend.htk_kind.split("_")) == sorted(expected.kind.split("_"))


@pytest.mark.parametrize("rate", [8000, 16000])
def test_a_tone_is_loudest_in_its_own_critical_band(rate):
    tones = 0.1 * torch.sin(2 * torch.pi * bark_centres(15, rate)[:, None] * torch.arange(rate // 40) / rate)
    assert BarkBands()(Frames.of(list(tones), rate)).values.argmax(1).tolist() == list(range(15))


def test_fifteen_bands_are_about_a_bark_apart_at_8_khz_and_do_not_fit_6():
    assert bark_centres(15, 8000)[[0, 7, 14]].tolist() == pytest.approx([98, 1016, 3394], abs=1)
    with pytest.raises(InputError, match="15 critical bands do not fit a sample rate of 6000 Hz"):
        BarkBands()(Frames.of([torch.zeros(6000)], 6000))


def test_a_smooth_spectrum_is_rebuilt_from_its_cepstra_at_the_critical_bands():
    def log_magnitude(share_of_mel_range):
        return 5 + torch.cos(3 * torch.pi * (24 * share_of_mel_range - 0.5) / 23)

    def mel(hertz):
        return 1127 * np.log(1 + hertz / 700)

    bands = Frames.of([log_magnitude(torch.arange(1, 24) / 24)[None]])
    rebuilt = Chain([to_cepstra(23, 15), to_critical_bands(23, 15, 15, 8000)])(bands).values[0]
    expected = 2 * log_magnitude(torch.from_numpy(mel(bark_centres(15, 8000).numpy()) / mel(4000)))
    np.testing.assert_allclose(rebuilt, expected, atol=1e-4)
