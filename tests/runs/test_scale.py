"""Cached stages, resuming, sweeps, reports and several ranks, on a small copy of the demo corpus."""

import csv
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
from collections import Counter
from functools import partial
from pathlib import Path

import pytest
import soundfile
import torch

import asrfeat.frontend.speech
import asrfeat.hmm.em
import asrfeat.runs.tuning
from asrfeat.cli import main
from asrfeat.corpus.demo import read_demo
from asrfeat.formats.trn import read_trn, write_trn
from asrfeat.runs.storage import load
from asrfeat.scoring.errors import count_errors
from asrfeat.scoring.significance import bootstrap_interval

PASSES = 7  # 2 at each of three stages, and 1 in the refit
CHILD = Path(__file__).with_name("child.py")


@pytest.fixture(scope="module")
def recordings(tmp_path_factory):
    root, corpus = tmp_path_factory.mktemp("recordings"), read_demo()
    for split, utterances in (("train", corpus.train[::8]), ("dev", corpus.dev[::12]), ("test", corpus.test[::12])):
        for utterance in utterances:
            (folder := root / split / utterance.speaker).mkdir(parents=True, exist_ok=True)
            shutil.copy(utterance.audio, folder / f"{utterance.id}.flac")
            (folder / f"{utterance.id}.txt").write_text(" ".join(utterance.words))
    lines = [f"{word} {' '.join(p.phones)}\n" for word, variants in corpus.lexicon.items() for p in variants]
    (root / "lexicon.dict").write_text("".join(lines))
    return root


def arguments(root, out, *more):
    small = "training.passes=2", "model.gaussians=2", "decoding.lm_weight=5"
    where = f"hydra.{'sweep' if '-m' in more else 'run'}.dir={out}"
    return ["run", "corpus=folder", f"corpus.root={root}", f"corpus.lexicon={root}/lexicon.dict", *small, where, *more]


def outcome(folder):
    return (folder / "mono/model/tensors.safetensors").read_bytes(), (folder / "mono-bigram/hyp.trn").read_text()


@pytest.fixture(scope="module")
def plain(recordings, tmp_path_factory):
    out = tmp_path_factory.mktemp("plain")
    assert main(arguments(recordings, out, "cache=false")) == 0
    return out


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("ASRFEAT_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache" / "stages"


@pytest.fixture
def work(monkeypatch, recordings, tmp_path):
    """Run, and count the costly steps that were taken."""
    calls = Counter()
    steps = (
        (asrfeat.hmm.em, "expect"),
        (asrfeat.frontend.speech, "_local_features"),
        (asrfeat.runs.tuning, "ScoredFrames"),
    )
    for module, name in steps:
        step = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *given, name=name, step=step: calls.update([name]) or step(*given))

    def run(*more, root=recordings):
        calls.clear()
        assert main(arguments(root, tmp_path / "out", *more)) == 0
        return calls["_local_features"], calls["expect"], calls["ScoredFrames"]

    return run


def test_only_what_depends_on_a_change_is_done_again(work, recordings, plain, tmp_path):
    root = Path(shutil.copytree(recordings, tmp_path / "copy"))
    assert work(root=root) == (3, PASSES, 2)
    assert work(root=root) == (0, 0, 0) and outcome(tmp_path / "out") == outcome(plain)
    assert work("decoding.penalty=-7", root=root) == (0, 0, 2)

    audio = next(root.glob("test/*/*.flac"))
    soundfile.write(audio, soundfile.read(audio)[0][::-1], 16000)
    assert work(root=root) == (1, 0, 0)
    text = next(root.glob("train/*/*.txt"))
    text.write_text(text.read_text() + " ONE")
    assert work(root=root) == (0, PASSES, 2)


def test_repeats_reuse_what_draws_nothing(work, tmp_path):
    assert work("repeats=3") == (3, PASSES, 2)
    mono = json.loads((tmp_path / "out/results.json").read_text())["systems"]["mono"]
    assert mono["repeats"] == [mono["error_rate"]] * 3 and mono["spread"] == 0


def test_repeats_are_the_runs_of_the_next_seeds(work, tmp_path):
    def custom(*more):
        work("experiment=custom", "emission=discrete", "emission.codewords=4", *more)
        return json.loads((tmp_path / "out/results.json").read_text())["systems"]["custom"]

    both, second = custom("seed=3", "repeats=2"), custom("seed=4")["error_rate"]
    assert both["repeats"] == [both["error_rate"], second] and both["spread"] > 0
    assert both["mean_error_rate"] == pytest.approx((both["error_rate"] + second) / 2)


def test_enough_speakers_are_resampled_whole(work, tmp_path, monkeypatch):
    monkeypatch.setattr("asrfeat.stages.testing.ENOUGH_SPEAKERS", 8)
    work()
    mono, said = (
        json.loads((tmp_path / "out/results.json").read_text())["systems"]["mono"],
        read_trn(tmp_path / "out/mono/ref.trn"),
    )
    counts = count_errors(list(said.values()), list(read_trn(tmp_path / "out/mono/hyp.trn").values()))
    assert mono["interval"] == list(bootstrap_interval(counts, 0, [name.split("-")[0] for name in said]))
    assert "resampling speakers" in (tmp_path / "out/report.html").read_text()


def test_a_repeated_run_decodes_nothing(work, tmp_path, monkeypatch):
    work()
    first = json.loads((tmp_path / "out/results.json").read_text())["systems"]
    monkeypatch.setattr("asrfeat.search.graph_decoder.best_paths", lambda *_: pytest.fail("it searched again"))
    work()
    assert json.loads((tmp_path / "out/results.json").read_text())["systems"] == first


def test_damaged_entries_are_made_again_and_the_cache_clears(work, cache, plain, tmp_path, capsys):
    work()
    for number, entry in enumerate(sorted(cache.iterdir())):
        content = entry.read_bytes()
        entry.unlink()
        flipped = content[:-9] + bytes([content[-9] ^ 1]) + content[-8:]
        entry.write_bytes([flipped, content[: len(content) // 2], b""][number % 3 if "tuning" not in entry.name else 1])
    assert work() == (3, PASSES, 2) and outcome(tmp_path / "out") == outcome(plain)
    assert "is damaged" in capsys.readouterr().err
    (cache.parent / "notes.txt").write_text("mine")
    assert main(["cache"]) == 0 and "features            3 entries" in capsys.readouterr().out
    assert main(["cache", "--clear"]) == 0 and not list(cache.iterdir()) and (cache.parent / "notes.txt").exists()


def test_failing_writes_lose_nothing(work, recordings, plain, cache, tmp_path, monkeypatch, capsys):
    def full_disk(*_, **__):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr("asrfeat.runtime.cache.save_file", full_disk)
        work()
    assert outcome(tmp_path / "out") == outcome(plain) and not list(cache.iterdir())
    with monkeypatch.context() as patch:
        patch.setattr("asrfeat.runs.results.json.dump", full_disk)
        assert main(arguments(recordings, tmp_path / "out")) == 1
    assert "results.json: cannot be written: No space" in capsys.readouterr().err
    assert outcome(tmp_path / "out") == outcome(plain)
    assert work() == (0, 0, 0)


def test_a_run_that_is_killed_again_and_again_ends_the_same(work, recordings, plain, tmp_path):
    # In the second pass, then while the fifth is being cached, then between a system's files.
    for point in ("asrfeat.hmm.em.maximise:2", "asrfeat.runtime.cache.save_file:4", "safetensors.torch.save:1"):
        killed = subprocess.run(
            [sys.executable, CHILD, point, *arguments(recordings, tmp_path / "out")], capture_output=True
        )
        assert killed.returncode == -signal.SIGKILL, killed.stderr
        assert not (tmp_path / "out/results.json").exists() and not (tmp_path / "out/mono/model").exists()
    assert work() == (0, 0, 0) and outcome(tmp_path / "out") == outcome(plain)


def test_features_that_spill_to_disk_give_the_same_words(work, plain, tmp_path, monkeypatch):
    monkeypatch.setattr("asrfeat.frontend.spool.IN_MEMORY", 1000)
    monkeypatch.setattr("asrfeat.frontend.speech.FILES_A_ROUND", 7)
    work()
    assert outcome(tmp_path / "out")[1] == outcome(plain)[1]


def test_a_disk_too_full_for_features_is_named_and_the_run_resumes(work, recordings, plain, tmp_path, capsys):
    if not Path("/dev/full").exists():
        pytest.skip("there is no /dev/full")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("asrfeat.frontend.spool._scratch_file", lambda: Path("/dev/full").open("wb", 0))  # noqa: SIM115
        patch.setattr(asrfeat.runs.tuning, "_tune", partial(fills_the_disk, patch, asrfeat.runs.tuning._tune))
        assert main(arguments(recordings, tmp_path / "out")) == 1
    assert "no room for features (No space left on device)" in " ".join(capsys.readouterr().err.split())
    assert work()[:2] == (0, 1) and outcome(tmp_path / "out") == outcome(plain)


def fills_the_disk(patch, step, *given):
    patch.setattr("asrfeat.frontend.spool.IN_MEMORY", 1000)
    return step(*given)


def torchrun(*command):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    launcher = "-m", "torch.distributed.run", "--nproc-per-node=2", "--master-addr=127.0.0.1", f"--master-port={port}"
    loopback = os.environ | {"GLOO_SOCKET_IFNAME": "lo" if sys.platform == "linux" else "lo0"}
    return subprocess.run(
        [sys.executable, *launcher, *command], env=loopback, capture_output=True, text=True, timeout=600
    )


def test_two_ranks_resume_after_one_dies_and_agree_with_one(recordings, plain, tmp_path):
    died = torchrun(CHILD, "asrfeat.hmm.em.maximise:3", *arguments(recordings, tmp_path / "out"))
    assert died.returncode != 0 and "SIGKILL" in died.stderr and not (tmp_path / "out/results.json").exists()
    done = torchrun("--no-python", Path(sys.executable).with_name("asrfeat"), *arguments(recordings, tmp_path / "out"))
    assert done.returncode == 0 and done.stdout.count("the report is") == 1, done.stderr
    assert outcome(tmp_path / "out")[1] == outcome(plain)[1]
    two, one = (load(folder / "mono/model").model.state_dict() for folder in (tmp_path / "out", plain))
    torch.testing.assert_close(two, one, rtol=1e-3, atol=1e-3)


def test_a_sweep_under_two_ranks_finishes_every_job(recordings, tmp_path):
    sweep = arguments(recordings, tmp_path, "-m", "lm=transcripts", "decoding.penalty=auto,oops,-7")
    done = torchrun("--no-python", Path(sys.executable).with_name("asrfeat"), *sweep)
    assert sorted(file.parent.name for file in tmp_path.glob("*/results.json")) == ["0", "2"], done.stderr
    assert main(arguments(recordings, tmp_path / "alone", "lm=transcripts", "cache=false")) == 0
    assert (
        outcome(tmp_path / "0")[1] == outcome(tmp_path / "alone")[1]
        and "oops" in (tmp_path / "1/error.txt").read_text()
    )


def test_two_ranks_take_one_ranks_steps_on_a_network():
    done = torchrun(CHILD.with_name("child_network.py"))
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("launcher", ["joblib", "submitit_local"])
def test_a_sweep_survives_a_failed_job_and_is_ranked_on_dev(launcher, recordings, tmp_path, capsys):
    options = ["hydra.launcher.n_jobs=2"] * (launcher == "joblib")
    sweep = "-m", f"hydra/launcher={launcher}", *options, "decoding.penalty=30,oops,-20"
    assert main(arguments(recordings, tmp_path / "sweep", *sweep)) == 1
    assert main(["report", str(tmp_path / "sweep")]) == 0
    assert "no results from job 1: decoding.penalty=oops" in capsys.readouterr().out
    rows = list(csv.DictReader((tmp_path / "sweep/sweep.csv").read_text(encoding="utf-8-sig").splitlines()))
    assert sorted(row["decoding.penalty"] for row in rows) == ["-20", "-20", "30", "30"]
    dev = [float(row["dev error %"]) for row in rows]
    assert dev == sorted(dev) and dev[0] < dev[-1]
    assert (tmp_path / "sweep/report.html").read_text().count("<img") == 1
    assert r"dev error \%" in (tmp_path / "sweep/sweep.tex").read_text()


def test_optuna_minimises_the_dev_error_rate(recordings, tmp_path):
    search = "hydra/sweeper=optuna", "hydra.sweeper.n_trials=4", "hydra.sweeper.n_jobs=1", "hydra/sweeper/sampler=grid"
    assert main(arguments(recordings, tmp_path, "-m", *search, "objective=mono", "decoding.beam=choice(-1,3,250)")) == 0
    finished = [json.loads(file.read_text())["systems"]["mono"] for file in tmp_path.glob("*/results.json")]
    best = min(finished, key=lambda system: system["dev_error_rate"])
    assert len(finished) == 2 and f"beam: {best['beam']:.0f}" in (tmp_path / "optimization_results.yaml").read_text()


def test_users_text_stays_text_in_pages_and_spreadsheets(plain, tmp_path):
    word, name = "<script>alert(1)</script>", "=cmd|'x'$_{"
    for job in ("0", name):
        folder = Path(shutil.copytree(plain, tmp_path / "sweep" / job))
        results = json.loads((folder / "results.json").read_text())
        results["config"]["corpus"]["root"], results["figures"] = job + word, ["../../secret.png"]
        (folder / "results.json").write_text(json.dumps(results))
    (tmp_path / "secret.png").write_bytes(b"secret")
    write_trn(folder / "mono/ref.trn", read_trn(folder / "mono/ref.trn") | {"<b>id": [word] * 30})
    for target in (folder, tmp_path / "sweep"):
        assert main(["report", str(target)]) == 0
        page = (target / "report.html").read_text()
        assert "&lt;script&gt;" in page and "<script" not in page and "<b>" not in page
        assert page.count('src="') == page.count('src="data:')
        assert "base64,c2VjcmV0" not in page
    assert f"'{name}" in (tmp_path / "sweep/sweep.csv").read_text()
    assert r"'x'\$\_\{" in (tmp_path / "sweep/sweep.tex").read_text()


def test_a_report_has_every_part_and_a_damaged_run_is_named(plain, tmp_path, capsys):
    page, results = (plain / "report.html").read_text(), json.loads((plain / "results.json").read_text())
    parts = (
        "mono-bigram against mono",
        "Learning curves",
        "Commonest confusions",
        results["fingerprint"],
        "lm_weight: 5",
    )
    assert all(part in page for part in parts)
    assert sum(len(curve["values"]) for curve in results["curves"]) == PASSES
    (tmp_path / "results.json").write_text(json.dumps(results)[:500])
    assert (
        main(["report", str(tmp_path)]) == 1 and "results.json: is not a whole results file" in capsys.readouterr().err
    )
