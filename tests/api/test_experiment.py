import json
import subprocess
import sys

import pytest
import torch

import asrfeat
from tests.small_demo import small_demo

QUICK = {"model.gaussians": 1, "training.passes": 1, "decoding.lm_weight": 5, "decoding.penalty": -10.0}
PROGRAM = """
import dataclasses, sys, hydra, asrfeat
from hydra.core.config_store import ConfigStore
from hydra.core.hydra_config import HydraConfig

@dataclasses.dataclass
class Config:
    root: str = ""

ConfigStore.instance().store("config", Config)

@hydra.main(config_path=None, config_name="config", version_base="1.3")
def main(config):
    results = asrfeat.run(out="out", overrides={QUICK} | {"corpus.root": config.root})
    print(list(results.systems), HydraConfig.get().job.name, hydra.compose("config", ["root=again"]).root)

main()
"""


@pytest.fixture
def root(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (folder := tmp_path / "Größe, it's (small)").mkdir()
    small_demo(folder)
    return folder


def test_runs_follow_each_other_and_match_the_command(root, run_experiment):
    state, overrides = torch.get_rng_state(), QUICK | {"corpus.root": root}
    first, second = asrfeat.run(overrides=overrides), asrfeat.run("custom", frontend=["plp"], overrides=overrides)
    assert torch.equal(state, torch.get_rng_state()) and "plp" in second.config["frontend"]
    assert first.systems == json.loads((first.folder / "results.json").read_text())["systems"]
    assert first.systems == run_experiment(*(f"{key}={value}" for key, value in overrides.items()))[1]["systems"]
    assert f"{first.systems['mono']['error_rate']:.1f}" in repr(first) and "synthetic" in repr(first)
    assert "data:image/png" in first._repr_html_() and (first.folder / "report.html").exists()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"corpus": "an5"}, "did you mean an4"),
        ({"overrides": {"model.gausians": 2}}, "did you mean model.gaussians"),
        ({"overrides": ["model.gaussians=0"]}, "model.gaussians=0"),
        ({"out": __file__}, "is in the way"),
    ],
)
def test_errors_are_exceptions(root, arguments, cause):
    with pytest.raises(asrfeat.InputError, match=cause):
        asrfeat.run(**arguments)


def test_inside_another_hydra_program(tmp_path):
    (tmp_path / "mine.py").write_text(PROGRAM.replace("{QUICK}", repr(QUICK)))
    root = small_demo(tmp_path).removeprefix("corpus.")
    done = subprocess.run([sys.executable, "mine.py", root], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout.endswith("['mono', 'mono-bigram'] mine again\n"), done.stderr
