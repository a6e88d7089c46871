import numpy as np
import pytest

from asrfeat.corpus.rooms import Room


@pytest.mark.parametrize("rate", [8000, 16000])
def test_a_room_keeps_the_time_of_a_sound_and_adds_noise_at_its_ratio(rate):
    random = np.random.default_rng(0)
    speech = np.zeros(2 * rate, np.float32)
    speech[rate:] = random.standard_normal(rate)
    for _ in range(12):
        room = Room.drawn(random, rate, [speech[rate:]])
        heard = room.recorded(speech, random)
        assert heard.shape == speech.shape and heard.dtype == np.float32
        assert np.argmax([heard @ np.roll(speech, lag) for lag in range(-40, 41)]) == 40
        plain = Room(rate, np.ones(1, np.float32), room.noise, room.snr, np.ones(1, np.float32))
        noise = plain.recorded(np.tile(speech[rate:], 4), random) - np.tile(speech[rate:], 4)
        assert -10 * np.log10(noise.var()) == pytest.approx(room.snr, abs=0.5)
