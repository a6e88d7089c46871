import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile
import torch

import asrfeat
from asrfeat.corpus.demo import read_demo
from asrfeat.frontend.resample import resample

STORED = Path(__file__).parents[1] / "fixtures/format1"
FIRST, SECOND = read_demo().dev[:2]


@pytest.fixture(scope="module")
def system():
    return asrfeat.load(STORED / "gmm")


def test_importing_is_light():
    code = "import sys, asrfeat, asrfeat.cli; assert not {'torch', 'numpy', 'hydra'} & sys.modules.keys()"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("folder", sorted(file.parent for file in STORED.glob("*/said.txt")), ids=lambda f: f.name)
def test_every_family_gives_words_in_order_with_their_phones(folder):
    transcript = asrfeat.load(folder).transcribe(FIRST.audio)
    assert transcript.text == str(transcript) == (folder / "said.txt").read_text().strip()
    times = [time for word in transcript.words for time in (word.start, word.end)]
    assert times == sorted(times) and set(times) <= {time for p in transcript.phones for time in (p.start, p.end)}


def test_paths_arrays_and_tensors_give_the_same(system):
    (samples, rate), expected = soundfile.read(FIRST.audio), system.transcribe(str(FIRST.audio))
    whole, stereo = soundfile.read(FIRST.audio, dtype="int16")[0], np.stack([samples, samples])
    for given in (
        samples,
        whole,
        whole.astype(np.int32) << 16,
        torch.tensor(samples, requires_grad=True),
        stereo,
        stereo.T,
    ):
        assert system.transcribe(given, rate).words == system.transcribe((given, rate)).words == expected.words
    assert system.transcribe(resample(torch.tensor(samples).float(), rate, 44100), rate=44100).text == expected.text
    several = system.transcribe([SECOND.audio, (samples, rate), SECOND.audio])
    assert [transcript.words for transcript in several[1:]] == [expected.words, system.transcribe(SECOND.audio).words]
    assert system.transcribe([]) == []
    torch.testing.assert_close(system.features(samples, rate), system.features([FIRST.audio])[0])
    assert system.features(FIRST.audio).shape == ((len(samples) - 400) // 160 + 1, 39)


def test_alignment_takes_text_as_people_write_it(system):
    text = " ".join(FIRST.words).capitalize() + "."
    right, other = system.align([FIRST.audio, FIRST.audio], [text, "one two"])
    assert right.text + "." == text and other.text == "one two"
    assert right.words == system.align(FIRST.audio, text).words
    assert [word.end for word in right.words] == pytest.approx([word.end for word in FIRST.word_times], abs=0.08)


def test_results_show_themselves_and_can_be_sent_to_another_process(system):
    transcript = pickle.loads(pickle.dumps(system.transcribe(*soundfile.read(FIRST.audio))))
    assert transcript._repr_png_().startswith(b"\x89PNG") and f"{transcript.words[-1].end:.2f}" in repr(transcript)


@pytest.mark.parametrize(
    ("audio", "cause"),
    [
        ("absent.wav", "absent.wav"),
        (np.zeros(8000), "need their rate"),
        ((np.zeros(8000), 16), "the rate 16"),
        ((np.zeros(0), 16000), "shape"),
        ((np.zeros(100), 16000), "shorter than one frame"),
        ((np.full(8000, np.nan), 16000), "NaN"),
        ((np.full(8000, 3000.0), 16000), "32768"),
        ((np.zeros(8000, np.int64), 16000), "int64"),
        ([FIRST.audio, 3], "not a int"),
    ],
)
def test_bad_audio_is_an_exception_with_the_cause(system, audio, cause):
    with pytest.raises(asrfeat.InputError, match=cause):
        system.transcribe(audio)


def test_texts_must_match_the_recordings(system):
    with pytest.raises(asrfeat.InputError, match="each of the 2"):
        system.align([FIRST.audio, SECOND.audio], "one")


def test_a_lattice_holds_the_words_and_their_rivals():
    system = asrfeat.load(Path(__file__).parents[1] / "fixtures/format1/gmm")
    said = read_demo().dev[0]
    transcript, lattice = system.transcribe(said.audio), system.lattice(said.audio, tokens=3, width=200)
    assert " ".join(lattice.words) == transcript.text and len(lattice.n_best(10)) == 10
    assert lattice.oracle_errors(lattice.n_best(10)[-1].words) == 0
    assert all(0 < word.confidence <= 1 for word in transcript.words)
    with pytest.raises(asrfeat.InputError, match="too short"):
        system.lattice(torch.randn(500) / 10, 16000)
