"""What earlier releases stored must open, whole.

The systems were trained on a quarter of the demo corpus. Never remake them: add a folder for each new format.
"""

import json
import shutil
from pathlib import Path

import pytest
import torch
from safetensors.torch import load_file

from asrfeat.cli import main
from asrfeat.corpus.demo import read_demo
from asrfeat.parts.packing import pack
from asrfeat.parts.saved import Saved
from asrfeat.runs.migrations import from_format_1
from asrfeat.runs.storage import load

FIXTURES = sorted((Path(__file__).parents[1] / "fixtures").glob("format*"))


def holds(new, old, new_tensors, old_tensors):
    """All that was stored is still there. A later release may have added arguments."""
    if isinstance(old, Saved):  # the migration has made it anew, which test_migrations.py checks
        return new["part"][0] == old.kind
    if isinstance(old, dict) and isinstance(old.get("tensor"), str):
        return torch.equal(new_tensors[new["tensor"]], old_tensors[old["tensor"]])
    if isinstance(old, dict):
        return all(key in new and holds(new[key], value, new_tensors, old_tensors) for key, value in old.items())
    if isinstance(old, list):
        return all(holds(*pair, new_tensors, old_tensors) for pair in zip(new, old, strict=True))
    return new == old


@pytest.mark.parametrize(
    "folder",
    [model.parent for fixture in FIXTURES for model in fixture.glob("*/system.json")],
    ids=lambda path: path.name,
)
def test_a_stored_system_opens_whole_and_says_the_same(folder, capsys):
    audio = read_demo().dev[0].audio
    assert main(["transcribe", str(folder), str(audio)]) == 0
    assert capsys.readouterr().out.split("\t")[1] == (folder / "said.txt").read_text()
    stored, (described, tensors) = json.loads((folder / "system.json").read_text()), pack(load(folder))
    stored_tensors = load_file(folder / "tensors.safetensors")
    migrated = from_format_1(stored["system"], stored_tensors, "cpu") if stored["format"] == 1 else stored["system"]
    assert holds(described, migrated, tensors, stored_tensors)


@pytest.mark.parametrize("fixture", FIXTURES, ids=lambda path: path.name)
def test_stored_results_give_a_report(fixture, tmp_path):
    shutil.copy(fixture / "results.json", tmp_path)
    assert main(["report", str(tmp_path)]) == 0
    for name, system in json.loads((fixture / "results.json").read_text())["systems"].items():
        assert f"<td>{name}</td><td>{system['error_rate']:.1f}</td>" in (tmp_path / "report.html").read_text()
