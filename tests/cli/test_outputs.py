"""No command destroys work, and none mixes old results with new."""

import csv
import json
import os
import shutil
import threading
from pathlib import Path

import kaldiio
import numpy as np
import pytest
import soundfile

import asrfeat
from asrfeat.cli import main
from asrfeat.corpus.demo import read_demo
from asrfeat.formats.textgrid import read_textgrid, write_textgrid
from tests.small_demo import small_demo

FIXTURES = Path(__file__).parents[1] / "fixtures/format1"
MODEL, SAID = FIXTURES / "gmm", read_demo().dev
QUICK = "model.gaussians=1", "training.passes=1", "decoding.penalty=-15", "decoding.lm_weight=5"


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    return small_demo(tmp_path_factory.mktemp("demo"), train=12, dev=12, test=24)


def command(*arguments):
    return main([str(argument) for argument in arguments])


def files(folder):
    return {path.relative_to(folder): path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def recordings(folder, **utterances):
    Path(folder).mkdir(exist_ok=True)
    for name, utterance in utterances.items():
        shutil.copy(utterance.audio, f"{folder}/{name}.flac")
        Path(f"{folder}/{name}.txt").write_text(" ".join(utterance.words))
    return folder


def words(grid):
    return tuple(label for _, _, label in read_textgrid(grid)["words"])


def test_corrections_survive_aligning_again(capsys):
    align = "align", MODEL, recordings("in", a=SAID[0], b=SAID[1]), "--out", "out"
    assert command(*align) == 0
    write_textgrid("out/a.TextGrid", {"words": [(0, 1, "corrected")]}, 1)
    recordings("in", b=SAID[2])
    assert command(*align) == 1 and "a.TextGrid: it has been changed" in capsys.readouterr().err
    assert words("out/a.TextGrid") == ("corrected",) and words("out/b.TextGrid") == SAID[2].words
    assert command(*align, "--force") == 0 and words("out/a.TextGrid") == SAID[0].words


def test_two_corpora_with_one_name_do_not_overwrite_each_other(capsys):
    for form in ("textgrid", "ctm"):
        assert command("align", MODEL, recordings("first", a=SAID[0]), "--out", "out", "--format", form) == 0
    before = files("out")
    assert command("align", MODEL, recordings("second", a=SAID[1]), "--out", "out") == 1
    assert "it was made from" in capsys.readouterr().err and files("out") == before
    assert command("align", MODEL, "second", "--out", "out", "--format", "ctm") == 0
    assert Path("out/set-aside/1/words.ctm").read_bytes() == before[Path("words.ctm")]


@pytest.mark.parametrize("linked", [False, True])
def test_a_transcript_beside_its_audio_survives(linked):
    Path("in").mkdir()
    Path("in/a.flac").symlink_to(SAID[0].audio) if linked else shutil.copy(SAID[0].audio, "in/a.flac")
    write_textgrid("in/a.TextGrid", {"text": [(0, 1, " ".join(SAID[0].words[:2]))]}, 1)
    before = files("in")
    assert command("align", MODEL, "in", "--out", "in") == 1
    assert command("tiers", "english", "in/a.flac", "--out", "in") == 1
    assert files("in") == before


@pytest.mark.parametrize("spoilt", ["a.flac", "a.txt"])
def test_an_utterance_that_now_fails_loses_its_old_textgrid(spoilt, capsys):
    align = "align", MODEL, recordings("in", a=SAID[0], b=SAID[1], gone=SAID[2]), "--out", "out"
    assert command(*align) == 0
    Path("in", spoilt).write_bytes(b"\0\1\2")
    for file in Path("in").glob("gone.*"):
        file.unlink()
    assert command(*align) == 1 and "set aside in out/set-aside/1: a.TextGrid\n" in capsys.readouterr().err
    assert sorted(grid.stem for grid in Path("out").glob("*.TextGrid")) == ["b", "gone"]


@pytest.mark.parametrize(
    "arguments",
    [
        ("align", MODEL, "in", "--format", "ctm"),
        ("align", MODEL, "in"),
        ("extract", "mfcc", "in/a.flac", "--format", "kaldi"),
        ("extract", "mfcc", "in/a.flac"),
        ("lattice", MODEL, "in/a.flac"),
    ],
    ids=lambda arguments: f"{arguments[0]}-{arguments[-1]}",
)
def test_when_every_input_fails_the_earlier_output_stays(arguments):
    recordings("in", a=SAID[0])
    assert command(*arguments, "--out", "out") == command(*arguments, "--out", "out") == 0
    before = files("out")
    Path("in/a.flac").write_bytes(b"")
    assert command(*arguments, "--out", "out") == 1 and files("out") == before


def test_features_of_a_file_that_now_fails_are_set_aside_and_kaldis_own_are_kept():
    recordings("in", a=SAID[0], b=SAID[1])
    extract = "extract", "mfcc", "in/a.flac", "in/b.flac", "--out"
    assert command(*extract, "out") == command(*extract, "out", "--format", "kaldi") == 0
    np.testing.assert_array_equal(kaldiio.load_scp("out/feats.scp")["a"], np.load("out/a.npy"))
    Path("in/a.flac").write_bytes(b"")
    assert command(*extract, "out") == 1 and [file.name for file in Path("out").glob("*.npy")] == ["b.npy"]
    Path("in/feats.scp").write_text("from Kaldi")
    assert command(*extract, "in", "--format", "kaldi") == 1 and Path("in/feats.scp").read_text() == "from Kaldi"


def test_ctm_names_each_speakers_channel():
    left, right = (soundfile.read(utterance.audio)[0] for utterance in SAID[:2])
    stereo = np.zeros((max(len(left), len(right)), 2))
    stereo[: len(left), 0], stereo[: len(right), 1] = left, right
    Path("in").mkdir()
    soundfile.write("in/call.wav", stereo, 16000)
    tiers = {"Bo": [(0, len(right) / 16000, " ".join(SAID[1].words))]}
    tiers["Ann"] = [(0, len(left) / 16000, " ".join(SAID[0].words))]
    write_textgrid("in/call.TextGrid", tiers, len(stereo) / 16000)
    assert command("align", MODEL, "in", "--out", "out", "--format", "ctm", "--per-recording") == 0
    lines = [line.split() for line in Path("out/words.ctm").read_text().splitlines()]
    expected = [("call", channel, word) for channel, said in zip("12", SAID, strict=False) for word in said.words]
    assert [(name, channel, word) for name, channel, _, _, word in lines] == expected


def test_htks_files_survive_export_and_import(capsys):
    shutil.copytree(MODEL, "model")
    assert command("mmf", "export", "model", "--out", "model/system.json", "--force") == 1
    assert command("mmf", "export", "model", "--out", "model/said.txt") == 1 and files("model") == files(MODEL)
    assert command("mmf", "export", "model", "--out", "model/hmmdefs") == 0
    lexicon = read_demo().lexicon
    Path("model/dict").write_text("".join(f"{word} {' '.join(lexicon[word][0].phones)}\n" for word in lexicon))
    before = {name: data for name, data in files("model").items() if name.parts[0] != ".asrfeat"}
    back = "mmf", "import", "model/hmmdefs", "--lexicon", "model/dict", "--frontend", MODEL, "--out", "model"
    assert command(*back, "--sample-rate", 8000) == 1 and "is for 16000 Hz" in capsys.readouterr().err
    assert command(*back) == 0
    assert set(before.values()) <= set(files("model").values())
    assert Path("model/hmmdefs").exists() and Path("model/dict").exists() and asrfeat.load("model/set-aside/1")


def test_a_text_is_not_replaced_by_a_language_model():
    Path("a.txt").write_text("one two\n")
    Path("b.txt").write_text("two three\n")
    assert command("lm", "--out", "a.txt", "b.txt") == 1 and Path("a.txt").read_text() == "one two\n"
    assert command("lm", "--out", "m.arpa", "a.txt") == command("lm", "--out", "m.arpa", "b.txt") == 0
    assert command("lm", "--out", "a.txt", "b.txt", "--force") == 0
    assert Path("a.txt").read_text() == Path("m.arpa").read_text() and "three" in Path("a.txt").read_text()


@pytest.mark.parametrize("lines_before", [0, 30])
def test_a_pipe_gives_the_model_that_a_file_gives(lines_before, monkeypatch):
    monkeypatch.setattr("asrfeat.formats.large_text.BLOCK", 64)
    text = ("one two\n" * lines_before + "un café noir\n" + "three four\n" * 3000).encode("cp1252")
    Path("text").write_bytes(text)
    os.mkfifo("pipe")
    threading.Thread(target=Path("pipe").write_bytes, args=[text], daemon=True).start()
    assert command("lm", "pipe", "--out", "piped.arpa") == command("lm", "text", "--out", "file.arpa") == 0
    assert Path("piped.arpa").read_bytes() == Path("file.arpa").read_bytes()
    assert "café" in Path("piped.arpa").read_text()


def test_a_run_keeps_a_users_files_and_sets_another_run_aside_whole(demo, capsys):
    Path("out").mkdir()
    Path("out/results.json").write_text("mine")
    run = "run", demo, *QUICK, "hydra.run.dir=out"
    assert command(*run) == 0 and "results.json" in capsys.readouterr().err
    Path("out/mono/model/notes.txt").write_text("mine too")
    assert command(*run, "seed=1") == 0
    assert files("out/set-aside") == {Path("1/results.json"): b"mine"} and Path("out/mono/model/notes.txt").exists()
    assert command(*run, "experiment=custom") == 0
    assert [file.parts[1] for file in Path("out").glob("*/model/system.json")] == ["custom"]
    assert json.loads(Path("out/set-aside/2/results.json").read_text())["seed"] == 1
    assert asrfeat.load("out/set-aside/2/mono/model") and command("report", "out/set-aside/2") == 0
    Path("out/results.json").write_text("mine again")
    assert command(*run, "experiment=custom", "--force") == 0 and not Path("out/set-aside/3").exists()


def test_a_run_that_has_no_record_is_set_aside_whole(demo):
    assert command("run", demo, *QUICK, "hydra.run.dir=out") == 0
    shutil.rmtree("out/.asrfeat")
    before = files("out")
    assert command("run", demo, *QUICK, "experiment=custom", "hydra.run.dir=out") == 0
    assert files("out/set-aside/1") == before and not Path("out/mono").exists()


def test_a_run_that_fails_or_is_interrupted_changes_nothing(demo, monkeypatch):
    run = "run", demo, *QUICK, "hydra.run.dir=out"
    assert command(*run) == 0
    before = files("out")
    assert command(*run, "model.states=0") == 1 and files("out") == before

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("asrfeat.runs.results.Results.compare", interrupt)  # both systems are saved by then
    assert command(*run, "model.states=2") == 130 and files("out") == before


def test_runs_in_the_same_second_get_folders_of_their_own(monkeypatch):
    folders = []

    def note_folder(_, draft):
        folders.append(draft.parents[1])
        raise asrfeat.InputError("that is enough")

    # In this order: imported after the other patch, `experiment` would keep the stub for good.
    monkeypatch.setattr("asrfeat.api.experiment.run_job", note_folder)
    monkeypatch.setattr("asrfeat.api.job.run_job", note_folder)
    for _ in range(4):
        assert command("run") == 1
        with pytest.raises(asrfeat.InputError):
            asrfeat.run()
    assert len(set(folders)) == 8 and len({folder.name[:19] for folder in folders}) < 8


def test_a_sweep_is_not_ranked_with_an_earlier_one(demo, capsys):
    def ranked_seeds():
        assert command("report", "sweep") == 0
        return sorted(
            row["seed"] for row in csv.DictReader(Path("sweep/sweep.csv").read_text("utf-8-sig").splitlines())
        )

    sweep = "run", "-m", "experiment=custom", demo, *QUICK, "hydra.sweep.dir=sweep"
    assert command(*sweep, "seed=1,2,3") == 0 and ranked_seeds() == ["1", "2", "3"]
    assert command(*sweep, "seed=4,5") == 0 and not Path("sweep/report.html").exists()
    assert ranked_seeds() == ["4", "5"] and "job 2: it is left from an earlier sweep" in capsys.readouterr().out
    assert command("run", "experiment=custom", demo, *QUICK, "seed=6", "hydra.run.dir=sweep/2") == 0
    assert ranked_seeds() == ["4", "5", "6"]
