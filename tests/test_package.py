"""The package as a whole: its layers, its configs and its wheel."""

import ast
import re
import zipfile
from pathlib import Path

import pytest
from hatchling.builders.wheel import WheelBuilder
from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf

from asrfeat.runs.configs import CONF, groups
from asrfeat.runs.settings import DecodingSettings, ModelSettings, TrainingSettings, build, build_frontend

ROOT = Path(__file__).parents[1]
LAYERS = (
    *("parts", "runtime", "kernels", "formats", "language", "corpus", "frontend", "scoring", "acoustic"),
    *("emissions", "hmm", "nets", "search", "systems", "alignment", "phonetics"),
    *("runs", "stages", "recipes", "api", "cli"),
)


def test_everything_is_in_a_layer():
    found = {path.stem for path in (ROOT / "asrfeat").iterdir() if not path.name.startswith("__")}
    assert found - {*LAYERS, "py"} == {"errors"}


def test_only_the_stage_wrappers_open_cache_entries():
    users = {file.name for file in (ROOT / "asrfeat").rglob("*.py") if "cache import Entry" in file.read_text("utf-8")}
    assert users == {"stage.py"}


def test_the_search_knows_nothing_of_the_cache_or_the_ranks():
    for file in (ROOT / "asrfeat/search").glob("*.py"):
        assert set(re.findall(r"from asrfeat\.runtime\S* import (.*)", file.read_text("utf-8"))) <= {"progress"}, file


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_no_later_one(layer):
    later = tuple(f"asrfeat.{name}." for name in LAYERS[LAYERS.index(layer) + 1 :])
    for file in (ROOT / "asrfeat" / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                assert not any(f"{prefix}{alias.name}.".startswith(later) for alias in node.names), file


@pytest.mark.parametrize("override", [f"{group}={name}" for group, names in groups().items() for name in names])
def test_every_config_composes_and_checks(override):
    experiment = "neural" if override.startswith(("encoder", "criterion")) else "custom"
    custom = [] if override.startswith("experiment") else [f"experiment={experiment}"]
    with initialize_config_dir(str(CONF), version_base="1.3"):
        config = OmegaConf.to_container(compose("config", [override, *custom]), resolve=True)
    for kind, key in ((ModelSettings, "model"), (TrainingSettings, "training"), (DecodingSettings, "decoding")):
        build(kind, config[key], key)
    assert len(build_frontend(config["frontend"]).stages) == len(config["frontend"])


@pytest.mark.parametrize("name", ["tdnnf", "conformer", "pretrained"])
def test_a_preset_for_a_gpu_only_changes_the_values_of_its_encoder(name):
    with initialize_config_dir(str(CONF), version_base="1.3"):
        usual, large = (compose("config", ["experiment=neural", f"encoder={size}{name}"]) for size in ("", "gpu/"))
    assert large.neural.batch_seconds > usual.neural.by_preset.large.batch_seconds and large.encoder != usual.encoder
    assert OmegaConf.merge(usual, large) == large  # which refuses a key that the usual one lacks


def test_the_wheel_holds_the_configs_and_all_data(tmp_path):
    with zipfile.ZipFile(next(WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"]))) as wheel:
        sizes = {entry.filename: entry.file_size for entry in wheel.infolist()}
    files = [file for file in (ROOT / "asrfeat").rglob("*") if file.is_file() and "__pycache__" not in file.parts]
    expected = {file.relative_to(ROOT).as_posix() for file in files}
    assert expected | {f"asrfeat/{file.relative_to(ROOT).as_posix()}" for file in CONF.rglob("*.yaml")} <= sizes.keys()
    assert 0 < sum(size for name, size in sizes.items() if "demo_data" in name) < 8e6


@pytest.mark.parametrize("experiment", groups()["experiment"])
def test_exact_decoding_wins_over_an_experiments_own_beam(experiment):
    with initialize_config_dir(str(CONF), version_base="1.3"):
        for corpus in ("demo", "arctic", "librispeech"):
            chosen = [f"experiment={experiment}", f"corpus={corpus}"]
            assert compose("config", chosen).decoding.beam > 0
            assert compose("config", [*chosen, "decoding=exact"]).decoding.beam is None
