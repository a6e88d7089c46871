"""What needs a real GPU. Each test is a process of its own, since this one has Triton's interpreter and sees no GPU."""

import json
import os
import subprocess
import sys

import pytest

from asrfeat.runs.configs import groups
from tests.conftest import GPU_ENVIRONMENT
from tests.recipes import (
    test_articulatory,
    test_custom,
    test_hmm2,
    test_ipa_corpora,
    test_neural,
    test_phones,
    test_semicontinuous,
    test_sharing,
    test_utrap,
)

TINY = "model.gaussians=2", "training.passes=2"
SMALL_RUNS = {
    "aligner": TINY,
    "articulatory": test_articulatory.QUICK,
    "baseline": TINY,
    "combined": (
        *test_custom.QUICK,
        "combined.ideas=[]",
        "combined.speeds=[1.1]",
        "combined.emissions.hybrid.hidden=32",
    ),
    "custom": (*test_custom.QUICK, "frontend=[lda,sat]", "context=trees", "emission=bmmi", "lm=transcripts"),
    "hmm2": test_hmm2.SMALL,
    "neural": (*test_neural.QUICK, *test_neural.SMALLER["tdnnf"]),
    "phones": test_phones.QUICK,
    "semicontinuous": test_semicontinuous.CUT_DOWN,
    "sharing": test_sharing.QUICK,
    "universal": (*test_ipa_corpora.TINY_NETWORK, "decoding.lm_weight=5", "decoding.penalty=0"),
    "utrap": (*test_utrap.QUICK, *test_utrap.CLEAN),
    "utrap_noise": (*test_utrap.QUICK, *test_utrap.NOISE),
}
in_ipa = test_ipa_corpora.in_ipa


def python(*arguments):
    environment = {name: value for name, value in (os.environ | GPU_ENVIRONMENT).items() if value is not None}
    return subprocess.run([sys.executable, *arguments], env=environment, capture_output=True, text=True, check=False)


@pytest.fixture(scope="module")
def gpu():
    if python("-c", "import sys, torch; sys.exit(not torch.cuda.is_available())").returncode:
        pytest.skip("there is no GPU")
    return "cuda"


def test_every_experiment_has_a_small_run():
    assert SMALL_RUNS.keys() == set(groups()["experiment"])


def test_the_kernels_and_the_training_steps_agree_with_their_references(gpu):
    done = python("-m", "asrfeat", "gpu", "--device", gpu, "--rounds", "1")
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize("experiment", SMALL_RUNS)
def test_an_experiment_runs_to_its_end_on_the_gpu(gpu, request, tmp_path, experiment):
    corpus = [request.getfixturevalue("in_ipa")] if experiment == "universal" else []
    overrides = dict.fromkeys([f"experiment={experiment}", *SMALL_RUNS[experiment], *corpus])
    done = python("-m", "asrfeat", "run", *overrides, f"device={gpu}", "cache=false", f"hydra.run.dir={tmp_path}")
    assert done.returncode == 0, done.stderr
    results = json.loads((tmp_path / "results.json").read_text())
    assert not any("GPU" in note for note in results["notes"]) and "kernels=reference" not in done.stderr
    assert list(tmp_path.glob("**/system.json"))
    if experiment not in ("aligner", "universal"):  # which recognise nothing
        assert min(system["error_rate"] for system in results["systems"].values()) < 60
