"""Speech that is in two splits is found by its sound."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
import soundfile
from scipy.signal import resample_poly

import asrfeat
from asrfeat.cli import main
from asrfeat.corpus.copies import find_copies
from asrfeat.corpus.demo import read_demo
from asrfeat.corpus.load import load_corpus
from asrfeat.corpus.records import Utterance
from asrfeat.corpus.screening import sounds_of, without_leaks
from asrfeat.errors import InputError

DEMO = read_demo()
QUICK = {"model.gaussians": 1, "training.passes": 2, "decoding.penalty": -15, "decoding.lm_weight": 5}
FORMS = {
    "wav": lambda samples: (samples, 16000),
    "quiet.flac": lambda samples: (-0.3 * samples + 0.01, 16000),
    "padded.wav": lambda samples: (np.pad(samples, 5000), 16000),
    "stereo.aiff": lambda samples: (np.stack([samples, samples], 1), 16000),
    "44k.wav": lambda samples: (resample_poly(samples, 441, 160), 44100),
    "8k.wav": lambda samples: (resample_poly(samples, 1, 2), 8000),
    "mp3": lambda samples: (samples, 16000),
}


def copies(utterances, originals):
    found = find_copies(utterances, originals, sounds_of(utterances, originals))
    return {name: original.id for name, original in found.items()}


@pytest.mark.parametrize("form", FORMS)
def test_a_copy_is_found_in_any_form(corpora, tmp_path, form):
    test = load_corpus("an4", root=corpora / "an4").test[::6]
    copied = [Utterance(f"copy{n}", tmp_path / f"{n}.{form}", (), "someone") for n in range(len(test))]
    for copy, original in zip(copied, test, strict=True):
        soundfile.write(copy.audio, *FORMS[form](soundfile.read(original.audio)[0]))
    assert copies(copied, test) == {copy.id: original.id for copy, original in zip(copied, test, strict=True)}


def test_one_speakers_takes_of_one_word_are_no_copies(corpora):
    corpus = load_corpus("fsdd", root=corpora / "fsdd")
    takes = [u for u in corpus.train + corpus.dev + corpus.test if u.speaker in ("jackson", "nicolas")]
    assert len(takes) == 1000 and copies(takes, takes) == {}


def test_parts_of_one_recording_are_copies_where_they_overlap():
    def part(name, span, speaker="ann"):
        return Utterance(name, DEMO.train[0].audio, (), speaker, span=span)

    parts = [
        part("before", (0, 0.5)),
        part("shifted", (0.6, 1.3)),
        part("whole", None),
        part("aside", (0.6, 0.8), "bob"),
    ]
    assert copies(parts, [part("test", (0.5, 1.1))]) == {"shifted": "test", "whole": "test"}


def test_dev_is_kept_from_training_and_a_split_of_only_copies_is_refused():
    def again(utterances):
        return tuple(replace(utterance, id=f"again-{utterance.id}") for utterance in utterances)

    corpus = replace(DEMO, train=DEMO.train[:3] + again(DEMO.dev[:1]), dev=DEMO.dev[:2], test=DEMO.test[:2])
    sounds = sounds_of(corpus.train, corpus.dev, corpus.test, again(corpus.test))
    assert without_leaks(corpus, sounds)[0].train == DEMO.train[:3]
    with pytest.raises(InputError, match="the train set has no speech of its own"):
        without_leaks(replace(corpus, train=again(corpus.test)), sounds)


def test_test_files_in_train_change_no_figure_and_check_names_them(tmp_path, capsys):
    for split, utterances in (("train", DEMO.train[::7]), ("test", DEMO.test[::9])):
        for utterance in utterances:
            (folder := tmp_path / "in" / split / utterance.speaker).mkdir(parents=True, exist_ok=True)
            shutil.copy(utterance.audio, folder)
            extra = " zebra" * (utterance is DEMO.test[0])  # a copy must not bring its words either
            (folder / f"{utterance.audio.stem}.txt").write_text(" ".join(utterance.words) + extra)

    def run(name):
        return asrfeat.run("custom", "folder", tmp_path / name, {"corpus.root": tmp_path / "in", **QUICK})

    honest = run("honest")
    assert main(["check", str(tmp_path / "in")]) == 0
    shutil.copytree(tmp_path / "in/test", tmp_path / "in/train", dirs_exist_ok=True)
    leaky = run("leaky")
    for figures in (leaky.systems["custom"], honest.systems["custom"]):  # a name that two files have gets its folders
        figures["utterances"] = list(figures["utterances"].values())
    assert leaky.systems == honest.systems
    assert sum(map(len, leaky.skipped.values())) == len(DEMO.test[::9]) == 13
    assert "zebra" not in json.dumps(list(asrfeat.load(tmp_path / "leaky/custom/model").system.lexicon))
    assert main(["check", str(tmp_path / "in")]) == 1
    assert capsys.readouterr().out.count("which is in the test set") == 13
