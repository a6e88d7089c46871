"""The `lm` group, `corpus.lexicon`, and new words for a trained system."""

import json
from pathlib import Path

import pytest

import asrfeat
from asrfeat.cli import main
from asrfeat.corpus.demo import DATA, read_demo
from asrfeat.corpus.load import load_corpus
from asrfeat.formats.trn import read_trn
from asrfeat.language.arpa import write_ngram
from asrfeat.language.kneser_ney import estimate_ngram
from asrfeat.language.texts import Text
from asrfeat.runs.storage import load
from asrfeat.search.tree_decoder import TreeDecoder
from tests.small_demo import small_demo

DEMO, STORED = read_demo(), Path(__file__).parents[1] / "fixtures/format1"
QUICK = "model.gaussians=1", "training.passes=2"


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """Text and models from the training transcripts in lower case, and one that knows only the first dev sentence."""
    folder, text = tmp_path_factory.mktemp("lm (é)"), [[word.lower() for word in u.words] for u in DEMO.train]
    small_demo(folder)
    (folder / "text.txt").write_text("".join(" ".join(words) + "\n" for words in text))
    for name, order in (("unigram", 1), ("trigram", 3)):
        write_ngram(folder / f"{name}.arpa", estimate_ngram(Text.of(text), order))
    write_ngram(folder / "other.arpa", estimate_ngram(Text.of([["uno", "dos"]]), 2))
    return folder


@pytest.fixture
def run(run_experiment, files):
    return lambda *overrides: run_experiment(f"corpus.root={files}", *QUICK, *overrides)


def test_each_kind_of_model_beats_no_grammar(run, files):
    loop = run("experiment=custom")[1]["systems"]["custom"]
    assert run("experiment=custom", "lm=none")[1]["systems"]["custom"] == loop
    arpa = "lm=arpa", f"lm.path={files}/trigram.arpa"
    rescored = "lm=arpa", f"lm.path={files}/unigram.arpa", f"lm.rescore={files}/trigram.arpa"
    for chosen in (["lm=transcripts"], ["lm=text", f"lm.path={files}/text.txt", "lm.order=4"], arpa, rescored):
        folder, results = run("experiment=custom", *chosen)
        system = load(folder / "custom/model")
        assert results["systems"]["custom"]["error_rate"] < loop["error_rate"], chosen
        assert (system.rescoring or system.ngram).order == (4 if "lm=text" in chosen else 3)


@pytest.mark.parametrize(
    ("name", "overrides"),
    [
        ("mono", ["experiment=baseline"]),
        ("custom", ["experiment=custom", "frontend=[sat]", "context=gender", "learnt.sat.rounds=1"]),
        (
            "sc-cd-pause-2cb",
            ["experiment=semicontinuous", "semicontinuous.systems=sc-cd-pause-2cb", "semicontinuous.codewords=32"],
        ),
        ("dynamic", ["experiment=sharing", "sharing.descent.epochs=1", "sharing.curve=1", "sharing.min_count=0"]),
    ],
)
def test_experiments_take_it_and_their_systems_repeat_from_audio(run, files, name, overrides):
    folder, results = run(*overrides, "lm=arpa", f"lm.path={files}/trigram.arpa")
    system, test = asrfeat.load(folder / name / "model"), read_demo(files).test
    assert results["systems"][name]["error_rate"] < 40 and system.saved.ngram.order == 3
    own = [u for u in test if u.speaker == test[0].speaker]
    recognised = system.transcribe([u.audio for u in own], same_speaker=True)
    assert [one.text for one in recognised] == [" ".join(read_trn(folder / name / "hyp.trn")[u.id]) for u in own]


def test_tuning_decodes_dev_once(files, tmp_path, monkeypatch):
    trials, calls = TreeDecoder.trials, []
    monkeypatch.setattr(TreeDecoder, "trials", lambda *given: calls.append(given[2]) or trials(*given))
    settings = {"corpus.root": files, "model.gaussians": 1, "decoding.lm_weight": 14}
    found = asrfeat.run("custom", out=tmp_path, lm="transcripts", cache=False, overrides=settings).systems["custom"]
    assert len(calls) == 1 and found["lm_weight"] == 14 and found["max_active"] == calls[0].max_active


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        (["lm=arpa"], "needs lm.path"),
        (["lm=arpa", "lm.path={}/other.arpa"], "other.arpa: shares only 0 words"),
        (["lm=arpa", "lm.path={}/text.txt"], "not an ARPA"),
        (["lm=transcripts", "lm.rescore={}/absent"], "absent: no such file"),
        (["lm=transcripts", "experiment=articulatory"], "takes no lm"),
        (["corpus.lexicon={}/absent"], "absent: no such file"),
    ],
)
def test_a_fault_is_named_before_any_work(files, overrides, cause, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("asrfeat.runs.run.extract", lambda *_: pytest.fail("features were made"))
    assert main(["run", *(own.format(files) for own in overrides), f"hydra.run.dir={tmp_path}"]) == 1
    assert cause in capsys.readouterr().err


def test_a_phone_with_no_frames_is_named_and_spoils_nothing(run, files, tmp_path):
    for utterance in DEMO.train[::6] + DEMO.test[::12]:
        (folder := tmp_path / "corpus" / ("test" if utterance in DEMO.test else "train") / utterance.speaker).mkdir(
            parents=True, exist_ok=True
        )
        (folder / utterance.audio.name).symlink_to(utterance.audio)
        (folder / f"{utterance.id}.txt").write_text(" ".join(utterance.words))
    recognised = []
    for name, more in (("control", ""), ("unk", "<UNK> SPN\n")):
        (tmp_path / name).write_text((DATA / "lexicon.txt").read_text() + more)
        corpus = "corpus=folder", f"corpus.root={tmp_path}/corpus", f"corpus.lexicon={tmp_path / name}"
        assert main(["run", *corpus, *QUICK, f"hydra.run.dir={tmp_path}/{name}.out"]) == 0
        recognised.append(read_trn(tmp_path / f"{name}.out/mono/hyp.trn"))
    notes = json.loads((tmp_path / "unk.out/results.json").read_text())["notes"]
    assert recognised[0] == recognised[1] and any("SPN" in note and "<UNK>" in note for note in notes)


def test_any_corpus_takes_a_lexicon_in_its_own_case_and_phones(tmp_path):
    (tmp_path / "dict").write_text((DATA / "lexicon.txt").read_text().lower().replace("one w ah n", "one w aa n"))
    corpus = load_corpus("demo", lexicon=tmp_path / "dict")
    assert corpus.test[0].words == tuple(word.lower() for word in DEMO.test[0].words)
    assert corpus.lexicon["one"][0].phones == ("w", "aa", "n") and corpus.phone_map["AA"] == "aa"


@pytest.mark.parametrize("family", sorted({file.parent.name for file in STORED.glob("*/said.txt")} - {"articulatory"}))
def test_every_stored_family_decodes_with_an_ngram(family, files):
    recognised = asrfeat.load(STORED / family, lm=files / "trigram.arpa").transcribe(DEMO.dev[0].audio)
    right = sum(word.label in DEMO.dev[0].words for word in recognised.words)
    assert right >= sum(word in DEMO.dev[0].words for word in (STORED / family / "said.txt").read_text().split()) - 1


def test_a_trained_system_meets_new_words(run, files, tmp_path, capsys):
    model, utterance = run("experiment=custom", "lm=transcripts")[0] / "custom/model", DEMO.dev[0]
    capsys.readouterr()
    first, second = (" ".join(DEMO.lexicon[word][0].phones) for word in utterance.words[:2])
    (tmp_path / "dict").write_text(f"JOINED {first} {second}\n{utterance.words[0].lower()} ZH ZH ZH\nCLICK Q\n")
    assert main(["transcribe", str(model), str(utterance.audio), "--lexicon", str(tmp_path / "dict"), "--words"]) == 0
    out, err = capsys.readouterr()
    rows = [line.split("\t") for line in out.splitlines()]
    assert [row[3] for row in rows] == ["JOINED", *utterance.words[2:]] and all(0.5 < float(r[4]) <= 1 for r in rows)
    assert "lacks the phone(s) Q" in err and "CLICK" in err
    assert main(["lattice", str(model), str(utterance.audio), "--out", str(tmp_path)]) == 0
    assert " ".join(utterance.words) in capsys.readouterr().out and (tmp_path / f"{utterance.id}.lat").exists()


@pytest.mark.parametrize("order", [2, 3])
def test_an_imported_model_meets_an_lm_in_another_case(order, tmp_path):
    assert main(["mmf", "export", str(STORED / "gmm"), "--out", str(tmp_path / "mmf")]) == 0
    recognised = []
    for case in (str.upper, str.lower, str.title):
        write_ngram(tmp_path / "lm", estimate_ngram(Text.of([list(map(case, u.words)) for u in DEMO.train]), order))
        given = {
            "lexicon": DATA / "lexicon.txt",
            "arpa": tmp_path / "lm",
            "frontend": STORED / "gmm",
            "out": tmp_path / "in",
        }
        assert main(["mmf", "import", str(tmp_path / "mmf"), *(f"--{key}={path}" for key, path in given.items())]) == 0
        recognised.append(asrfeat.load(tmp_path / "in").transcribe(DEMO.dev[0].audio).text)
    assert recognised == [" ".join(DEMO.dev[0].words)] * 3 and load(tmp_path / "in").compiled == (order == 2)
