from types import SimpleNamespace

import numpy as np
import pytest
import soundfile

from asrfeat.corpus.noise import Condition, Noises, active_power, handset, load_noises
from asrfeat.errors import InputError

RATE = 8000
REAL = SimpleNamespace(sample_rate=RATE, synthetic=False)
HISS = np.random.default_rng(0).normal(0, 0.05, 3 * RATE).astype(np.float32)


def tone(hertz=1000, rate=RATE):
    return (0.2 * np.sin(2 * np.pi * hertz * np.arange(rate) / rate)).astype(np.float32)


def decibels(ratio):
    return 10 * np.log10(ratio)


def folder(root, seen=HISS, rate=RATE):
    for part, samples in (("seen", seen), ("Unseen", HISS)):
        (root / part).mkdir()
        if samples is not None:
            soundfile.write(root / part / "a noise.wav", samples, rate)
    return root


@pytest.mark.parametrize("pause", [0, 1, 9])
@pytest.mark.parametrize("snr", [-5, 20])
def test_the_ratio_is_that_of_the_speech_however_long_its_pauses(snr, pause):
    speech = np.concatenate([np.resize(HISS, pause * RATE) / 50, tone()]) + np.float32(0.1)
    added = Condition({"hiss": HISS}, [snr]).apply(speech, RATE, "u") - speech
    assert decibels(tone().var() / added.var()) == pytest.approx(snr, abs=0.01)


def test_the_ratio_holds_after_the_channel():
    speech = handset(tone(300), RATE)
    added = Condition({"hiss": HISS}, [10], channel=True).apply(tone(300), RATE, "u") - speech
    assert decibels(speech.var() / added.var()) == pytest.approx(10, abs=0.05)


@pytest.mark.parametrize("rate", [8000, 16000])
def test_the_handset_has_its_stated_gains(rate):
    gains = [decibels(handset(tone(hertz, rate), rate).var() / tone().var()) for hertz in (300, 1000, 3000)]
    assert gains == pytest.approx([-8, -3, 4], abs=0.7)


def test_only_the_seed_and_the_name_settle_the_noise():
    def added(seed=0, name="u", snr=0):
        return Condition({"a": HISS, "b": -HISS}, [snr], seed).apply(tone(), RATE, name) - tone()

    np.testing.assert_allclose(added(), 10 * added(snr=20), atol=1e-6)
    assert not np.allclose(added(), added(seed=1))
    assert not np.allclose(added(), added(name="v"))
    assert not added(snr=None).any()


@pytest.mark.parametrize("length", [1, 100, RATE])
def test_digital_silence_stays_silent(length):
    silence = np.zeros(length, np.float32)
    assert active_power(silence, RATE) == 0
    assert not Condition({"hiss": HISS}, [0], channel=True).apply(silence, RATE, "u").any()


def test_the_splits_share_no_sample_of_a_seen_noise():
    noises = Noises({"ramp": np.arange(1001)}, {})
    joined = np.concatenate([noises.seen_in(split)["ramp"] for split in ("train", "dev", "test")])
    np.testing.assert_array_equal(joined, np.arange(1001))


def test_a_folder_is_read_at_the_rate_of_the_corpus(tmp_path):
    sound = load_noises(folder(tmp_path, tone(1000, 16000), 16000), REAL).seen["a noise"]
    assert (len(sound), np.abs(np.fft.rfft(sound)).argmax()) == (RATE, 1000)


@pytest.mark.parametrize(
    ("seen", "cause"),
    [(None, "seen: holds no audio"), (HISS * 0, "noise.wav: is silent"), (HISS[:80], "noise.wav: a noise must last")],
)
def test_unusable_noise_is_a_clear_error(tmp_path, seen, cause):
    with pytest.raises(InputError, match=cause):
        load_noises(folder(tmp_path, seen), REAL)


def test_only_a_synthetic_corpus_falls_back_on_generated_noise(tmp_path, monkeypatch):
    monkeypatch.setenv("ASRFEAT_DATA", str(tmp_path))
    with pytest.raises(InputError, match="noise: no such folder"):
        load_noises(None, REAL)
    with pytest.raises(InputError, match="holds no audio"):
        load_noises(tmp_path, REAL)
    made = load_noises(None, SimpleNamespace(sample_rate=RATE, synthetic=True))
    assert made.seen.keys() == load_noises("generated", REAL).seen.keys()
    assert made.seen.keys().isdisjoint(made.unseen)
