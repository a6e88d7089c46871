import subprocess
import sys

import pytest

from asrfeat.corpus.detect import LAYOUTS, read_any
from asrfeat.corpus.layouts import PUBLIC
from asrfeat.corpus.load import load_corpus
from asrfeat.errors import InputError


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("0 7 4 2", "0 7 4 2"),
        ("1 7 4\n4 2 1", "1 7 4 4 2 1"),
        ("0 1 2\n1 2 3", "0 1 2 1 2 3"),
        ("0\t7\t4", "0 7 4"),
        ("0 800 555 1234", "0 800 555 1234"),
        ("0 7 oh two", "0 7 oh two"),
        ("1984 2001 were years\n2005 2010 too", "1984 2001 were years 2005 2010 too"),
        ("1 2 go\n3 4 stop", "1 2 go 3 4 stop"),
        ("3.5 4.5 percent", "3.5 4.5 percent"),
        ("0 16000 4 2", "4 2"),
        ("0 46797 She had.", "she had"),
        ("0 4000000 4 -12.5\n4000000 9000000 2 -80.25", "4 2"),
        ("0.250000\t0.900000\t7", "7"),
        ("0.2 0.5 go\n0.6 0.9 on", "go on"),
    ],
)
def test_digits_are_told_from_times(write, text, words):
    assert read_any(write({"a.wav": 16000, "a.lab": text})).utterances[0].words == tuple(words.split())


@pytest.mark.parametrize(
    ("folder", "stray"),
    [
        ("dr1-fvmh0", "timitdic.txt"),
        ("train/dr1/fvmh0", "doc/timitdic.txt"),
        ("ann", "utt2spk"),
        ("ann", "ann/wav.scp"),
        ("ann", "etc/an4_train.fileids"),
        ("ann", "etc/txt.done.data"),
        ("ann", "1/2/1-2.trans.txt"),
    ],
)
def test_a_layout_is_guessed_only_from_what_it_needs(write, folder, stray):
    corpus = read_any(write({f"{folder}/sa1.wav": 16000, f"{folder}/sa1.lab": "go on", stray: "x y"}))
    assert (corpus.name, [u.words for u in corpus.utterances]) == ("folder", [("go", "on")])


def test_a_layout_can_be_named(write):
    files = {"dr1-fvmh0/sa1.wav": 16000, "dr1-fvmh0/sa1.lab": "go", "dr1-fvmh0/sa1.wrd": "0 900 stop"}
    root = write(files | {"t.csv": "path,text\ndr1-fvmh0/sa1.wav,wait"})
    said = [read_any(root, layout=layout).utterances[0].words for layout in (None, "timit", "folder", "table")]
    assert said == [("stop",), ("stop",), ("go",), ("wait",)]
    with pytest.raises(InputError, match="the layout an4 needs etc/an4_train"):
        read_any(root, layout="an4")
    with pytest.raises(InputError, match="did you mean kaldi"):
        read_any(root, layout="kalid")
    assert set(LAYOUTS) == {"folder", "kaldi", "table", "lhotse", "sphinx", *PUBLIC}


def test_speakers_whose_names_nearly_agree_are_pointed_out(write, caplog):
    speakers = ["Ann", "ann.", "1-23", "12-3", "bob", "Bo B"]
    rows = "".join(f"{n}.wav,go,{speaker}\n" for n, speaker in enumerate(speakers))
    root = write({"t.csv": "path,text,speaker\n" + rows} | {f"{n}.wav": 16000 for n in range(6)})
    corpus = read_any(root)
    assert len({u.speaker for u in corpus.utterances}) == 6 and not corpus.problems
    assert sorted(doubt.split(": ", 1)[1] for doubt in corpus.doubts) == [
        f"'Ann' ({root}/t.csv:2), 'ann.' ({root}/t.csv:3)",
        f"'Bo B' ({root}/t.csv:7), 'bob' ({root}/t.csv:6)",
    ]
    assert set(caplog.messages) == set(corpus.doubts) <= set(load_corpus("table", root=root).notes)


def test_the_layouts_names_load_nothing_heavy():
    code = "import sys, asrfeat.corpus.detect; print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"numpy", "soundfile", "pooch", "regex"} & set(modules)
