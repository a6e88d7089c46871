from collections import Counter
from dataclasses import replace
from types import SimpleNamespace

import pytest

from asrfeat.cli import main
from asrfeat.corpus.demo import read_demo
from asrfeat.corpus.records import Interval
from asrfeat.corpus.timit import PHONE_MAP, read_timit
from asrfeat.runs.results import read_results
from asrfeat.runs.storage import load
from asrfeat.stages.surface import as_units, repaired_corpus
from tests.small_demo import small_demo

QUICK = (
    *("experiment=sharing", "model.gaussians=2", "training.passes=2", "training.refit_passes=0"),
    *("decoding.lm_weight=14", "decoding.penalty=-10", "sharing.hidden=50", "sharing.descent.epochs=3"),
)
DEMO = read_demo()
AUDIO = [str(utterance.audio) for utterance in DEMO.test[:2]]


@pytest.fixture(scope="module")
def controlled(run_experiment):
    every = "sharing.systems=[baseline,static,dynamic,ceiling]"
    return run_experiment(*QUICK, "sharing.change={phoneme:N,phone:S,share:0.5}", every)


def test_dynamic_sharing_finds_a_known_change_and_lowers_the_error(controlled):
    folder, results = controlled
    changed, unchanged = (found["flagged"] / found["occurrences"] for found in results["controlled"].values())
    assert changed > 0.15 and changed > 5 * unchanged
    errors = {name: system["error_rate"] for name, system in results["systems"].items()}
    assert results["dynamic"]["oracle_error_rate"] <= errors["dynamic"] < errors["baseline"] - 1
    assert " N + " in (folder / "dynamic/trace.txt").read_text()
    assert len(results["comparisons"]) == 6
    assert results["claims"][0]["verdict"] == "holds" and "Static sharing helps" in (folder / "report.html").read_text()


def test_true_features_flag_more_of_the_change_and_nothing_else(controlled):
    detected, true = (controlled[1][key] for key in ("controlled", "controlled_ceiling"))
    assert true["changed"]["flagged"] >= detected["changed"]["flagged"] and true["unchanged"]["flagged"] == 0


def test_a_stronger_baseline_shares_in_context_under_an_ngram(run_experiment, tmp_path):
    strong = "context=trees", "context.min_frames=40", "frontend=lda", "lm=transcripts", "sharing.surface=recogniser"
    chosen = "sharing.systems=[baseline,static,dynamic,dynamic-product,dynamic-neighbours,ceiling]", "sharing.curve=2"
    chosen += "sharing.alone=true", "sharing.thresholds={mean:[0.5,1.0],product:[0.003]}"
    folder, results = run_experiment(*QUICK, small_demo(tmp_path, 3), *strong, *chosen, "sharing.min_count=1")
    assert all(system["error_rate"] < 20 for system in results["systems"].values())
    curve, alone = (results["static"][key] for key in ("dev_error_rates", "alone"))
    assert len(alone) == 3 and alone[:2] == curve[:2] and curve[0] == results["systems"]["baseline"]["dev_error_rate"]
    assert results["dynamic"]["borrowing_phonemes"] > 0 and load(folder / "dynamic/model").model.context.kind == "trees"
    mean, product = (results["systems"][name] for name in ("dynamic", "dynamic-product"))
    assert 0 < product["borrowing"] < mean["borrowing"] < 100
    saved = load(folder / "dynamic-product/model").rules
    assert (saved.pooling, saved.threshold) == ("product", product["match"]) == ("product", 0.003)
    assert load(folder / "dynamic-neighbours/model").rules.neighbours
    assert results["claims"][-1]["verdict"] == "no verdict"  # of the ceiling, whose labels are a synthesiser's


def test_static_sharing_learns_the_change_from_the_labels(controlled):
    folder, results = controlled
    (sharing,) = results["static"]["sharings"]
    assert (sharing["phoneme"], sharing["phone"], sharing["probability"]) == ("N", "S", pytest.approx(0.5, abs=0.1))
    without, with_it = results["static"]["dev_error_rates"]
    assert with_it < without == results["systems"]["baseline"]["dev_error_rate"]
    assert load(folder / "static/model").parameter_count == results["systems"]["baseline"]["parameters"] + 6
    assert (folder / "static-sharings.png").read_bytes().startswith(b"\x89PNG")


def test_the_network_beats_guessing(controlled):
    spe = controlled[1]["spe"]
    assert len(spe["features"]) == 15
    assert spe["average"] > spe["majority"]["average"] + 10 and spe["average"] > spe["all_correct"] > 30


@pytest.mark.parametrize("system", ["static", "dynamic"])
def test_saved_systems_transcribe(controlled, capsys, system):
    assert main(["transcribe", str(controlled[0] / system / "model"), *AUDIO]) == 0
    assert capsys.readouterr().out.splitlines()[0] == f"{AUDIO[0]}\t{' '.join(DEMO.test[0].words)}"


def test_the_trace_command(controlled, capsys):
    assert main(["trace", str(controlled[0] / "dynamic/model"), AUDIO[0], "missing.wav"]) == 1
    out, err = capsys.readouterr()
    assert f"second pass: {' '.join(DEMO.test[0].words)}" in out and "missing.wav: no such file" in err
    assert main(["trace", str(controlled[0] / "static/model"), *AUDIO]) == 1
    assert "has no dynamic sharing" in capsys.readouterr().err


def test_the_lattice_command(controlled, capsys, tmp_path):
    command = ["lattice", str(controlled[0] / "baseline/model")]
    assert main([*command, *AUDIO, "--out", str(tmp_path), "--n-best", "2", "--width", "400"]) == 0
    rows = [line.split("\t") for line in capsys.readouterr().out.splitlines()]
    assert [row[:2] for row in rows] == [[name, rank] for name in AUDIO for rank in "12"]
    assert rows[0][3] == " ".join(DEMO.test[0].words) != rows[1][3]
    assert f"W={DEMO.test[0].words[0]}\n" in (tmp_path / f"{DEMO.test[0].id}.lat").read_text()
    assert main([*command, "a/x.wav", "b/x.flac", "--out", str(tmp_path)]) == 1
    assert "would both be written" in capsys.readouterr().err
    assert main([*command, "missing.wav"]) == 1


def test_a_recogniser_can_give_the_surface_phones(run_experiment):
    _, results = run_experiment(*QUICK, "sharing.surface=recogniser", "sharing.systems=[static]", "sharing.curve=2")
    assert "model-labelled" in results["surface"]["source"] and results["surface"]["dev_error_rate"] < 40
    assert len(results["static"]["sharings"]) == 2 and list(results["systems"]) == ["static"]


def test_a_phone_missing_from_the_table_is_named(tmp_path, capsys):
    (tmp_path / "table.txt").write_text("phone silence\nsil +\nAA -\n")
    assert main(["run", *QUICK, f"sharing.table={tmp_path / 'table.txt'}", f"hydra.run.dir={tmp_path}"]) == 1
    assert "table.txt: has no row for the phone(s) AE, AH" in capsys.readouterr().err


def test_labels_are_repaired_and_counted():
    def stretched(utterance, seconds):
        labels = tuple(label._replace(end=label.end + seconds) for label in utterance.phone_times)
        return replace(utterance, phone_times=labels)

    first, second = DEMO.train[:2]
    corpus, skipped = replace(DEMO, train=(stretched(first, 0.005), stretched(second, 9)), dev=()), Counter()
    run = SimpleNamespace(corpus=corpus, results=SimpleNamespace(extra={}), note=print)
    run.skip = lambda _, causes: skipped.update(causes.keys())
    repaired = repaired_corpus(run)
    assert run.results.extra["repaired_labels"] == {"overlapping": len(first.phone_times) - 1, "overlong": 1}
    assert skipped == {second.id: 1} and repaired.train[1].phone_times is None


def test_timits_closures_join_their_releases():
    labels = ["h#", "q", "tcl", "t", "dcl", "jh", "kcl", "tcl", "t", "ix", "ih"]
    units = as_units([Interval(i, i + 1, label) for i, label in enumerate(labels)], PHONE_MAP)
    assert units == ((0, 2, "sil"), (2, 4, "T"), (4, 6, "JH"), (6, 7, "K"), (7, 9, "T"), (9, 10, "IH"), (10, 11, "IH"))


def test_timit_has_forty_phones_with_the_schwa(corpora):
    folded, kept = (read_timit(corpora / "timit-sample", schwa=schwa) for schwa in (False, True))
    assert set(kept.lexicon.phones) == {*folded.lexicon.phones, "AX"} and len(kept.lexicon.phones) == 40
    assert (folded.phone_map["ax-h"], kept.phone_map["ax-h"]) == ("AH", "AX")


def test_static_sharing_that_keeps_nothing_is_the_baseline_itself(tmp_path, monkeypatch):
    monkeypatch.setattr("asrfeat.recipes.sharing.choose_static", lambda *_: ({}, 0.0))
    task = *QUICK, small_demo(tmp_path), "sharing.systems=[baseline,static]", "lm=transcripts", "context=trees"
    assert main(["run", *task, f"hydra.run.dir={tmp_path}/out"]) == 0
    assert load(tmp_path / "out/static/model").model.emission.kind == "gmm"
    assert [claim["verdict"] for claim in read_results(tmp_path / "out")["claims"]] == ["not tested"]
