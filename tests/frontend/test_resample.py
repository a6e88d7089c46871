import math

import pytest
import torch

from asrfeat.frontend.resample import resample


@pytest.mark.parametrize("rate", [8000, 11025, 44100, 48000, 22051])
def test_a_tone_keeps_its_pitch_across_the_joins(rate, monkeypatch):
    monkeypatch.setattr("asrfeat.frontend.resample.BLOCK", 3000)

    def tone(rate):
        return torch.sin(2 * math.pi * 700 * torch.arange(rate, dtype=torch.float64) / rate).float()

    result = resample(tone(rate), rate, 16000)
    assert len(result) in (16000, 16001)
    torch.testing.assert_close(result[400:15600], tone(16000)[400:15600], rtol=0, atol=1e-2 if rate == 22051 else 1e-3)


def test_a_length_that_float32_rounds_down_is_kept_whole():
    length = next(n for n in range(90_000, 99_000) if torch.tensor(320 * n / 441).ceil() < math.ceil(320 * n / 441))
    assert len(resample(torch.ones(length), 22050, 16000)) == math.ceil(320 * length / 441)
