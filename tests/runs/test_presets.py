"""preset=auto, small and large, on a cut of the demo corpus."""

import pytest

import asrfeat
from asrfeat.errors import InputError
from asrfeat.parts.fingerprint import fingerprint
from asrfeat.runs.configs import read_option
from asrfeat.runs.storage import load
from tests.small_demo import small_demo

TASK = "experiment=custom", "frontend=[lda,sat]", "context=trees", "lm=transcripts", "model.gaussians=2"
TASK += "learnt.lda.dim=12", "context.min_frames=20", "context.states=200", "training.passes=1"
LARGE = "preset.monophone_hours=0.015", "preset.lda_hours=0.02"  # of the cut's 0.026


@pytest.fixture(scope="module")
def run(tmp_path_factory, run_experiment):
    corpus = small_demo(tmp_path_factory.mktemp("demo"))

    def run(*overrides):
        folder, results = run_experiment(*TASK, corpus, *overrides)
        system = load(folder / "custom/model")
        return results, system, fingerprint(system)

    return run


def test_the_files_have_the_same_keys():
    auto, small, large = (read_option("preset", name).keys() for name in ("auto", "small", "large"))
    assert small == large == auto - {"large_from_hours"}


def test_each_preset_builds_its_own_system(run):
    results, system, _ = run("preset=small")
    assert results["preset"] == "small" and results["systems"]["custom"]["error_rate"] < 14
    assert [stage.kind for stage in system.frontend] == ["mfcc", "deltas", "normalise", "splice", "affine", "fmllr"]

    results, system, _ = run("preset=large", *LARGE)
    stages = list(system.frontend)
    assert results["preset"] == "large" and results["systems"]["custom"]["error_rate"] < 14
    assert stages[0].kind == "htk_statics" and [stage.kind for stage in stages[-4:]] == [
        "splice",
        "affine",
        "fmllr",
        "fmllr",
    ]
    assert list(stages[-4].offsets) == list(range(-4, 5))


def test_auto_follows_the_hours_and_keeps_the_users_keys(run):
    results, _, weights = run("preset.large_from_hours=0.03")
    assert (results["preset"], weights) == ("small", run("preset=small")[2])
    results, _, weights = run("preset.large_from_hours=0.02", *LARGE)
    assert (results["preset"], weights) == ("large", run("preset=large", *LARGE)[2])


@pytest.mark.parametrize(
    "change", ["monophone_hours=null", "lda_hours=null", "fixed_alignment=false", "word_places=false"]
)
def test_a_key_that_leaves_the_stages_alone_still_changes_the_model(run, change):
    kept = [setting for setting in LARGE if change.partition("=")[0] not in setting]
    assert run("preset=large", *kept, f"preset.{change}")[2] != run("preset=large", *LARGE)[2]


def test_a_wrong_value_is_named(tmp_path):
    with pytest.raises(InputError, match=r"preset\.denominator_order=7"):
        asrfeat.run(out=tmp_path, overrides=[small_demo(tmp_path), "preset.denominator_order=7"])
