import pytest
import torch
from omegaconf import OmegaConf

from asrfeat.cli import main
from asrfeat.corpus.load import load_corpus
from asrfeat.errors import InputError
from asrfeat.formats.trn import read_trn
from asrfeat.frontend.speech import extract
from asrfeat.language import arpabet, spanish
from asrfeat.recipes.semicontinuous.models import SILENCES, shapes
from asrfeat.recipes.semicontinuous.report import at_paper_size
from asrfeat.recipes.semicontinuous.settings import Settings
from asrfeat.runs.configs import CONF
from asrfeat.runs.settings import build
from asrfeat.runs.storage import load

SYSTEMS = ["discrete-ci-2cb", "sc-cd-pause-2cb", "sc-cd-rules-pause-2cb", "sc-ci-auto-2cb"]
SYSTEMS += ["discrete-ci-pauseonly-2cb", "discrete-ci-mergeonly-2cb", "sc-cd-paper-2cb"]
CUT_DOWN = (
    "experiment=semicontinuous",
    f"semicontinuous.systems=[{','.join(SYSTEMS)}]",
    "semicontinuous.codewords=32",
    "semicontinuous.clusters=80",
    "semicontinuous.top=4",
    "training.passes=2",
    "training.refit_passes=1",
    "decoding.penalty=-10",
)


def settings(**changes):
    values = OmegaConf.to_container(OmegaConf.load(CONF / "experiment/semicontinuous.yaml").semicontinuous)
    return build(Settings, values | changes, "semicontinuous")


@pytest.mark.parametrize(
    ("row", "counts"),
    [
        ("discrete-ci", [86_520, 129_528]),
        ("sc-ci", [97_784, 146_424]),
        ("sc-cd", [633_899, 949_035]),
        ("sc-cd-rules", [667_691, 999_723]),
    ],
)
def test_models_of_the_papers_sizes_have_its_parameter_counts(row, counts):
    assert [at_paper_size(design).parameter_count for design in settings(systems=row).designs()] == counts


def test_the_default_systems_fill_the_papers_tables_and_their_empty_cells():
    rows = [f"{emission}-ci{pause}" for emission in ("discrete", "sc") for pause in ("", "-paper", "-pause")]
    rows += ["discrete-cd", "discrete-cd-paper", "discrete-cd-pause", "sc-cd", "sc-cd-auto", "sc-cd-rules"]
    assert [design.name for design in settings().designs()] == [f"{row}-{n}cb" for row in rows for n in (2, 3)]


def test_the_rules_give_every_spanish_and_english_phone_one_of_four_classes():
    classes = [listed.split() for listed in settings().common_rules.values()]
    assert len(classes) == 4
    assert {*spanish.PHONES, *arpabet.VOWELS, *arpabet.CONSONANTS, *SILENCES} <= {p for own in classes for p in own}


def test_only_the_interword_unit_may_last_one_frame():
    assert [name for name, shape in shapes(["a"]).items() if shape.transitions[1, -1]] == [SILENCES[1]]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"systems": ["sc-cx"]}, "'sc-cx' is not of the form"),
        ({"systems": ["discrete-cd-auto"]}, "no Gaussians"),
        ({"systems": ["sc-ci-4cb"]}, "streams=3"),
        ({"systems": []}, "semicontinuous.systems"),
        ({"top": 0}, "semicontinuous.top=0"),
        ({"common_rules": {"one": "a m", "two": "m"}}, "puts m in more than one"),
    ],
)
def test_a_bad_setting_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        settings(**changes).designs()


def test_a_run_on_demo(run_experiment):
    folder, results = run_experiment(*CUT_DOWN)
    systems, found = results["systems"], results["semicontinuous"]
    assert list(systems) == SYSTEMS
    assert systems["sc-cd-rules-pause-2cb"]["error_rate"] < systems["discrete-ci-2cb"]["error_rate"] < 60
    assert systems["sc-cd-rules-pause-2cb"]["parameters"] - systems["sc-cd-pause-2cb"]["parameters"] == 3 * 2 * 32 * 22
    assert found["triphones"]["pause-2cb"]["clusters"] == 80 < found["triphones"]["pause-2cb"]["occurring"]
    assert 0 < found["pauses"]["2cb"]["pauses"] < found["pauses"]["2cb"]["gaps"] / 2
    assert len(found["classes"]["sc-ci-auto-2cb"]) == 4
    assert ("sc-cd-rules-pause-2cb", "sc-cd-pause-2cb") in [
        (c["system"], c["baseline"]) for c in results["comparisons"]
    ]
    assert (folder / "errors.png").read_bytes().startswith(b"\x89PNG")


def test_the_papers_system_assimilates_only_in_training(run_experiment):
    folder, results = run_experiment(*CUT_DOWN)
    papers, ours = (load(folder / f"sc-cd-{gaps}-2cb/model") for gaps in ("paper", "pause"))
    assert torch.equal(papers.model.emission.weights, ours.model.emission.weights)
    assert ours.pauses.assimilate and not papers.pauses.assimilate and None in papers.pauses.between
    assert ("sc-cd-pause-2cb", "sc-cd-paper-2cb") in [(c["system"], c["baseline"]) for c in results["comparisons"]]


def test_pauses_and_assimilation_can_each_stand_alone(run_experiment):
    folder, results = run_experiment(*CUT_DOWN)
    found = [load(folder / f"discrete-ci{gaps}-2cb/model").pauses for gaps in ("", "-pauseonly", "-mergeonly")]
    assert [(None in own.between, own.assimilate) for own in found] == [(False, False), (True, False), (True, "only")]
    assert [claim["claim"] for claim in results["claims"]] == ["The pauses alone help", "The assimilation alone helps"]


@pytest.mark.parametrize("name", ["discrete-ci-2cb", "sc-cd-rules-pause-2cb"])
def test_a_saved_system_says_what_the_run_said(run_experiment, capsys, name):
    folder, _ = run_experiment(*CUT_DOWN)
    system, test, in_run = load(folder / name / "model"), load_corpus("demo").test, read_trn(folder / name / "hyp.trn")
    hypotheses = system.recognise(extract(system.frontend, test, system.sample_rate).frames)
    assert [own.words for own in hypotheses] == [tuple(in_run[u.id]) for u in test]
    (alone,) = system.recognise(extract(system.frontend, test[:1], system.sample_rate).frames)
    capsys.readouterr()
    assert main(["transcribe", str(folder / name / "model"), str(test[0].audio)]) == 0
    assert tuple(capsys.readouterr().out.split("\t")[1].split()) == alone.words
