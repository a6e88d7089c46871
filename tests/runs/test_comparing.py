"""`asrfeat report RUN RUN`, `asrfeat score`, and stored studies."""

import csv
import json
import random
import re
import shutil
import subprocess

import pytest

from asrfeat.cli import main
from asrfeat.errors import InputError
from asrfeat.formats.ctm import write_ctm
from asrfeat.formats.transcripts import read_transcripts
from asrfeat.formats.trn import read_trn, write_trn
from asrfeat.runs.sheets import Sheet
from asrfeat.scoring.errors import Costs, count_character_errors, count_errors
from tests.small_demo import small_demo

QUICK = "model.gaussians=1", "training.passes=1", "training.refit_passes=0"


@pytest.fixture(scope="module")
def corpus(tmp_path_factory):
    return small_demo(tmp_path_factory.mktemp("demo"))


@pytest.fixture(scope="module")
def runs(run_experiment, corpus):
    """The second's penalty makes it insert words."""
    return [run_experiment(corpus, *QUICK, f"decoding.penalty={penalty}") for penalty in (-20, 60)]


def compared(out, command, *arguments):
    assert main([command, *map(str, arguments), "--out", str(out)]) == 0
    return json.loads((out / "comparison.json").read_text())


def edited(folder, target, change):
    shutil.copytree(folder, target)
    results = json.loads((target / "results.json").read_text())
    for system in results["systems"].values():
        change(system)
    (target / "results.json").write_text(json.dumps(results))
    return target


def test_results_count_characters_unknown_words_speakers_and_utterances(runs):
    folder, results = runs[1]
    mono = results["systems"]["mono"]
    said, heard = read_trn(folder / "mono/ref.trn"), read_trn(folder / "mono/hyp.trn")
    spelt = ([list(" ".join(words)) for words in side.values()] for side in (said, heard))
    characters = count_errors(*spelt, Costs(1, 1, 1))
    expected = 100 * sum(counts.errors for counts in characters) / sum(counts.tokens for counts in characters)
    assert mono["character_error_rate"] == pytest.approx(expected) and expected > 0
    assert mono["unknown_word_rate"] == 0
    assert list(mono["utterances"]) == list(said)
    assert set(mono["speakers"]) == {name.partition("-")[0] for name in said}
    for key in ("tokens", "insertions"):
        assert mono[key] == sum(counts[key] for counts in mono["speakers"].values())
        assert mono[key] == sum(counts[key] for counts in mono["utterances"].values())
    assert all((folder / f"systems.{suffix}").is_file() for suffix in ("csv", "md", "tex"))


def test_characters_by_hand():
    assert count_character_errors([["the", "cat"], [], ["{ a / the }"]], [["thecats"], ["x"], ["a"]]) == [
        (7, 2),
        (0, 1),
        (1, 0),
    ]


def test_runs_are_compared_by_the_ids_of_their_utterances(runs, tmp_path):
    (first, before), (second, after) = runs
    found = compared(tmp_path / "a", "report", first, second)
    assert found["settings"] == {"decoding.penalty": {first.name: "-20", second.name: "60"}}
    pair, _ = pairs = found["comparisons"]
    difference = after["systems"]["mono"]["error_rate"] - before["systems"]["mono"]["error_rate"]
    assert pair["difference"] == pytest.approx(difference) and pair["interval"][0] > 0
    with (tmp_path / "a/systems.csv").open(encoding="utf-8-sig") as file:
        assert [row["system"] for row in csv.DictReader(file)][::2] == [f"{run.name}: mono" for run in (first, second)]
    assert "decoding.penalty" in (tmp_path / "a/report.html").read_text()

    def reverse(mono):
        mono["utterances"] = dict(reversed(mono["utterances"].items()))

    def as_released(mono):
        for key in ("utterances", "speakers", "character_error_rate"):
            del mono[key]

    for change in (reverse, as_released):
        other = edited(second, tmp_path / change.__name__ / second.name, change)
        assert compared(tmp_path / "b", "report", first, other)["comparisons"] == pairs


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda mono: mono["utterances"].popitem(), "different test sets.*are not in"),
        (lambda mono: mono["utterances"]["f12-01"].update(reference="0"), "references of 1 .*f12-01"),
        (lambda mono: mono["utterances"]["f12-01"].pop("tokens"), "damaged"),
    ],
)
def test_runs_on_other_test_sets_are_refused(runs, tmp_path, capsys, change, reason):
    other = edited(runs[1][0], tmp_path / "other", change)
    assert main(["report", str(runs[0][0]), str(other), "--out", str(tmp_path / "out")]) == 1
    assert re.search(reason, capsys.readouterr().err)
    assert not (tmp_path / "out").exists()


def test_a_comparison_does_not_take_the_place_of_a_runs_report(runs, capsys):
    assert main(["report", str(runs[0][0]), str(runs[1][0]), "--out", str(runs[0][0])]) == 1
    assert "holds a run" in capsys.readouterr().err


def random_transcripts(seed):
    draw = random.Random(seed)
    return {f"s{n % 3}-{n:02}": draw.choices(["a", "B", "b", "c", "1"], k=draw.randint(1, 9)) for n in range(30)}


def test_every_format_gives_the_same_counts(tmp_path):
    write_trn(tmp_path / "ref.trn", random_transcripts(0))
    heard = random_transcripts(1)
    write_trn(tmp_path / "trn", dict(reversed(heard.items())))
    write_trn(tmp_path / "sphinx", heard)
    (tmp_path / "sphinx").write_text((tmp_path / "sphinx").read_text().upper().replace(")", " -1234)"))
    (tmp_path / "text").write_text("".join(f"{name}\t{' '.join(words)}\r\n" for name, words in heard.items()), "utf-16")
    write_ctm(tmp_path / "ctm", {name: [(n, n + 1, w) for n, w in enumerate(words)] for name, words in heard.items()})
    lines = [line.replace(" 1 ", " A ", 1) + " 0.9" for line in (tmp_path / "ctm").read_text().splitlines()]
    (tmp_path / "ctm").write_text("\n".join([";; a comment", *reversed(lines)]))
    found = compared(
        tmp_path / "out", "score", *(tmp_path / name for name in ("ref.trn", "trn", "sphinx", "text", "ctm"))
    )
    first, *others = found["systems"].values()
    assert first["error_rate"] > 50 and others == [first] * 3
    assert list(first["speakers"]) == ["s0", "s1", "s2"]
    assert [pair["p_value"] for pair in found["comparisons"]] == [1] * 3
    strict = compared(tmp_path / "out", "score", tmp_path / "ref.trn", tmp_path / "trn", "--case-sensitive")
    assert strict["systems"]["trn"]["error_rate"] > first["error_rate"]


@pytest.mark.skipif(not shutil.which("sctk"), reason="NIST's sctk is not installed")
def test_the_counts_are_sclites(tmp_path):
    write_trn(tmp_path / "ref.trn", random_transcripts(2) | {"s0-x": ["{ a / b c / @ }", "d"]})
    write_trn(tmp_path / "hyp.trn", random_transcripts(3) | {"s0-x": ["b", "c", "e"]})
    command = "sctk sclite -r ref.trn trn -h hyp.trn trn -i rm -o rsum stdout"
    printed = subprocess.run(command.split(), cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    _, tokens, _, *errors = map(int, re.findall(r"\d+", re.search(r"\| Sum .*", printed)[0]))
    ours = compared(tmp_path / "out", "score", tmp_path / "ref.trn", tmp_path / "hyp.trn")["systems"]["hyp.trn"]
    assert [ours[key] for key in ("tokens", "substitutions", "deletions", "insertions")] == [tokens, *errors[:3]]


def test_a_missing_utterance_is_deleted_and_a_strange_one_refused(tmp_path, capsys):
    (tmp_path / "ref").write_text("u1 4 7 1 9\nu2 2 2 2 2\n")
    (tmp_path / "hyp").write_text("u1 4 7 1 9\n")
    assert compared(tmp_path / "out", "score", tmp_path / "ref", tmp_path / "hyp")["systems"]["hyp"]["deletions"] == 4
    assert "u2" in capsys.readouterr().err
    assert main(["score", str(tmp_path / "hyp"), str(tmp_path / "ref")]) == 1
    assert "not in the reference: u2" in capsys.readouterr().err


def test_a_ctm_has_channels_and_alternatives(tmp_path):
    lines = (
        "r A 1.0 .2 so",
        "r B 0.1 .2 yes",
        "r A * * <ALT_BEGIN>",
        "r A 2.0 .2 ok",
        "r A * * <ALT>",
        "r A 2.0 .2 okay",
    )
    (tmp_path / "a.ctm").write_text("\n".join([*lines, "r A * * <ALT_END>", "r A 0.5 .1 and"]))
    assert read_transcripts(tmp_path / "a.ctm") == {"r": ("and", "so", "{ ok / okay }"), "r-2": ("yes",)}


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("a (u1)\nb (u2)\nc\n", ":3: the line does not end in an utterance id"),
        ("r 1 0.1 0.2 a\nr 1 0.3 0.2 b\nr 1 0.5 c\n", ":3: a CTM line has"),
        ("u1 a\nu1 b\n", ":2: the utterance 'u1' is listed twice"),
    ],
)
def test_a_faulty_line_is_named(tmp_path, text, reason):
    (tmp_path / "file").write_text(text)
    with pytest.raises(InputError, match=reason):
        read_transcripts(tmp_path / "file")


def test_a_cell_is_no_markdown(tmp_path):
    Sheet(("name", "%"), [["a|b <i>\n*c* [d](e)", 1.25]]).write_markdown(tmp_path / "t.md")
    assert (tmp_path / "t.md").read_text().splitlines()[2] == r"| a\|b \<i\> \*c\* \[d\](e) | 1.2 |"


def search(corpus, folder, *more):
    sweeper = "hydra/sweeper=optuna", "hydra.sweeper.n_jobs=1", f"hydra.sweeper.storage='sqlite:///{folder}/study.db'"
    return main(["run", "-m", corpus, *QUICK, *sweeper, f"hydra.sweep.dir={folder}/sweep", *more])


def test_a_stored_study_goes_on_and_keeps_its_first_trials(corpus, tmp_path, capsys):
    space = "hydra.sweeper.n_trials=1", "decoding.penalty=interval(-30,0)"
    assert search(corpus, tmp_path, *space) == 0
    first = (tmp_path / "sweep/0/results.json").read_bytes()
    assert search(corpus, tmp_path, *space) == 0
    assert (tmp_path / "sweep/0/results.json").read_bytes() == first
    assert main(["report", str(tmp_path / "sweep")]) == 0
    assert sorted(re.findall(r"^\| (\d) \| mono \|", (tmp_path / "sweep/sweep.md").read_text(), re.MULTILINE)) == [
        "0",
        "1",
    ]
    assert search(corpus, tmp_path, space[0], "decoding.penalty=choice(1,2)") == 1
    assert "searched other values" in capsys.readouterr().err


def test_a_search_that_cannot_work_says_why(corpus, tmp_path, capsys):
    space = "hydra.sweeper.n_trials=2", "decoding.beam=choice(-1,-2)"
    assert search(corpus, tmp_path, *space) == 1
    assert "all 2 trials of the search failed" in capsys.readouterr().err
    assert search(corpus, tmp_path / "missing", *space, f"hydra.sweep.dir={tmp_path}/other") == 1
    assert "storage cannot be opened" in capsys.readouterr().err
