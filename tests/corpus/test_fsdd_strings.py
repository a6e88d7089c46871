import numpy as np
import pytest
import soundfile

from asrfeat.corpus.fsdd import DIGITS
from asrfeat.corpus.load import load_corpus
from asrfeat.formats.audio import read_audio

TAKES = {"test": [0], "dev": [5], "train": [10, 11]}


def pitch(speaker, digit, take):
    return 200 + 1500 * (speaker == "theo") + 140 * digit + 10 * take


@pytest.fixture
def root(tmp_path, monkeypatch):
    """Each recording is a tone whose pitch says which one it is."""
    monkeypatch.setenv("ASRFEAT_CACHE", str(tmp_path / "cache"))
    (tmp_path / "recordings").mkdir()
    for speaker in ("lucas", "theo"):
        for digit in range(10):
            for take in (0, 5, 10, 11):
                tone = 0.3 * np.sin(2 * np.pi * pitch(speaker, digit, take) * np.arange(800) / 8000)
                soundfile.write(tmp_path / f"recordings/{digit}_{speaker}_{take}.wav", tone, 8000)
    return tmp_path


def test_every_recording_is_said_once_at_its_stated_time_and_stays_in_its_split(root):
    corpus = load_corpus("fsdd_strings", root=root)
    for split, takes in TAKES.items():
        found_digits = []
        for string in getattr(corpus, split):
            assert 1 <= len(string.words) <= 7
            assert string.words == tuple(time.label for time in string.word_times)
            for start, end, word in string.word_times:
                spectrum = np.abs(np.fft.rfft(read_audio(string.audio, (start, end)).samples))
                found_digits.append((string.speaker, DIGITS.index(word), 10 * spectrum.argmax()))
        expected = [(s, d, pitch(s, d, take)) for s in ("lucas", "theo") for d in range(10) for take in takes]
        assert sorted(found_digits) == expected


def test_the_seed_settles_the_strings_and_a_damaged_cache_is_mended(root):
    first = load_corpus("fsdd_strings", root=root)
    whole = first.test[0].audio.read_bytes()
    first.test[0].audio.write_bytes(whole[:100])
    assert load_corpus("fsdd_strings", root=root) == first
    assert first.test[0].audio.read_bytes() == whole
    assert load_corpus("fsdd_strings", root=root, seed=1).train != first.train


def test_a_bad_recording_is_named_and_left_out(root):
    (root / "recordings/3_theo_10.wav").write_bytes(b"")
    corpus = load_corpus("fsdd_strings", root=root)
    assert sum(len(string.words) for string in corpus.train) == 39
    assert "3_theo_10.wav: the file is empty" in corpus.notes[0]
