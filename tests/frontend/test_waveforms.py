"""Digital silence, a constant offset and channels that cancel change neither words nor times."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import soundfile

import asrfeat
from asrfeat.cli import main
from asrfeat.corpus.demo import read_demo
from asrfeat.corpus.records import Interval
from asrfeat.corpus.waveforms import digital_silences, without_offset
from asrfeat.formats.textgrid import read_textgrid
from asrfeat.frontend.cuts import Cuts

DEMO, RATE = read_demo(), 16000
SAID = DEMO.dev[0]
SAMPLES = np.trim_zeros(soundfile.read(SAID.audio, dtype="float32")[0])  # or padding would take these zeros with it
TEXT = " ".join(SAID.words)
MODEL = Path(__file__).parents[1] / "fixtures/format1/gmm"
RANDOM = np.random.default_rng(0)
SILENCES = {
    "zeros": np.zeros(8000, np.float32),
    "short": np.zeros(800, np.float32),
    "constant": np.full(8000, 8 / 32768, np.float32),  # as A-law has no zero
    "dither": (RANDOM.integers(-1, 2, 8000) / 32768).astype(np.float32),
}


@pytest.fixture(scope="module")
def system():
    return asrfeat.load(MODEL)


def times(transcript):
    return np.array([(word.start, word.end) for word in transcript.words])


def both(system, audio, rate=RATE):
    return system.transcribe(audio, rate), system.align(audio, TEXT, rate)


@pytest.mark.parametrize("silence", SILENCES)
def test_padding_only_moves_the_times(system, silence):
    padded = np.concatenate([SILENCES[silence], SAMPLES, SILENCES[silence]])
    for plain, transcript in zip(both(system, SAMPLES), both(system, padded), strict=True):
        assert transcript.text == plain.text != ""
        np.testing.assert_allclose(times(transcript), times(plain) + len(SILENCES[silence]) / RATE, atol=0.011)


def test_no_word_takes_the_zeros_between_two_words(system):
    for number, word in enumerate(SAID.word_times[1:], 1):
        gapped = np.insert(SAMPLES, round(word.start * RATE), np.zeros(RATE))
        plain, transcript = system.align(SAMPLES, TEXT, RATE), system.align(gapped, TEXT, RATE)
        expected = times(plain) + (np.arange(len(SAID.words)) >= number)[:, None]
        np.testing.assert_allclose(times(transcript), expected, atol=0.011)
        assert {word.start for word in transcript.words} <= {phone.start for phone in transcript.phones}


@pytest.mark.parametrize("silence", ["zeros", "constant", "dither"])
def test_silence_alone_has_no_words(system, silence):
    nothing, speech = system.transcribe([np.tile(SILENCES[silence], 6), SAMPLES], RATE, same_speaker=True)
    assert nothing.words == () and speech.words == system.transcribe(SAMPLES, RATE).words
    with pytest.raises(asrfeat.InputError, match="digital silence"):
        system.align(SILENCES[silence], TEXT, RATE)


def test_faint_speech_is_not_taken_for_dither():
    assert len(digital_silences(SAMPLES / 1000, RATE)) == 0
    assert digital_silences(np.pad(SAMPLES / 1000, (1234, 0)), RATE).tolist() == [[0, 1234]]


def test_tiers_and_lattices_keep_the_recordings_times(tmp_path):
    soundfile.write(tmp_path / "plain.wav", SAMPLES, RATE)
    soundfile.write(tmp_path / "padded.wav", np.pad(SAMPLES, RATE), RATE)
    files = str(tmp_path / "plain.wav"), str(tmp_path / "padded.wav"), "--out", str(tmp_path / "out")
    assert main(["tiers", "english", *files]) == main(["lattice", str(MODEL), *files]) == 0
    plain, padded = (read_textgrid(tmp_path / f"out/{name}.TextGrid")["manner"] for name in ("plain", "padded"))
    assert padded[0][0] == 0 and padded[-1][1] == pytest.approx(len(SAMPLES) / RATE + 2)
    spoken = [[(start, label) for start, _, label in tier if label != "sil"] for tier in (plain, padded)]
    assert spoken[1] == [(pytest.approx(start + 1), label) for start, label in spoken[0]] != []
    plain, padded = (
        [float(field[2:]) for field in (tmp_path / f"out/{name}.lat").read_text().split() if field.startswith("t=")]
        for name in ("plain", "padded")
    )
    assert padded == pytest.approx([time and time + 1 for time in plain])


def test_two_rounds_of_cuts_are_undone_together():
    cuts = Cuts.of(
        np.array([[0.0, 1.0], [5.0, 7.0]]), np.array([[1.0, 2.0]])
    )  # the second is 2 to 3 s of the recording
    restored = [cuts.restored(Interval(start, start + 1, ""))[:2] for start in (0, 1, 2, 3)]
    assert restored == [(1, 2), (3, 4), (4, 5), (7, 8)]


def test_a_run_on_padded_audio_and_labels_gives_the_same_system(tmp_path, monkeypatch):
    def padded(utterance):
        soundfile.write(
            audio := tmp_path / utterance.audio.name, np.pad(soundfile.read(utterance.audio)[0], 8000), RATE
        )
        phones = tuple(Interval(start + 0.5, end + 0.5, label) for start, end, label in utterance.phone_times)
        return replace(utterance, audio=audio, phone_times=phones)

    splits = {"train": DEMO.train[::8], "dev": DEMO.dev[::12], "test": DEMO.test[::8]}
    soundfile.write(tmp_path / "nothing.wav", np.zeros(RATE), RATE)
    nothing = replace(DEMO.train[1], audio=tmp_path / "nothing.wav")
    changed = {name: tuple(map(padded, split)) for name, split in splits.items()}
    changed["train"] += (nothing,)
    results = []
    for name, parts in (("plain", splits), ("padded", changed)):
        monkeypatch.setattr("asrfeat.runs.run.load_corpus", lambda parts=parts, **_: replace(DEMO, **parts))
        settings = {"training.start": "labels", "model.gaussians": 1, "training.passes": 2, "decoding.penalty": -15}
        results.append(asrfeat.run("custom", out=tmp_path / name, overrides=settings))
    assert results[1].systems["custom"]["error_rate"] == results[0].systems["custom"]["error_rate"] < 30
    assert results[1].curves[0]["values"] == pytest.approx(results[0].curves[0]["values"], rel=1e-3)
    assert "digital silence" in results[1].skipped["train"][nothing.id]


@pytest.mark.parametrize(
    "changed",
    [
        np.stack([SAMPLES, -SAMPLES]),
        np.stack([SAMPLES + 0.3, 0.3 - SAMPLES], 1),
        np.stack([0 * SAMPLES + 0.2, SAMPLES], 1),
        SAMPLES + 0.2,
        np.pad(SAMPLES - 0.05, (0, 8000)),
    ],
    ids=["opposite", "opposite with an offset", "one dead channel", "offset", "offset and padding"],
)
def test_an_array_and_a_file_give_the_plain_audios_words_and_times(system, tmp_path, changed):
    soundfile.write(file := tmp_path / "a.wav", changed.T if len(changed) == 2 else changed, RATE, "FLOAT")
    for plain, array, read in zip(both(system, SAMPLES), both(system, changed), both(system, file), strict=True):
        assert array.words == read.words and array.text == plain.text
        np.testing.assert_allclose(times(array), times(plain), atol=0.011)


def test_a_drift_is_no_offset():
    drifting = SAMPLES + np.linspace(0, 0.02, len(SAMPLES), dtype=np.float32)
    assert without_offset(drifting, RATE) is drifting and without_offset(SAMPLES, RATE) is SAMPLES
