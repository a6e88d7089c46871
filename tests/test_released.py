"""Whatever a program could use in a release must still be there. `released.py` made the fixture; never remake it."""

import dataclasses
import json
import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

from asrfeat._moved import MOVED
from tests.released import find, flags, keys, parameters

ROOT = Path(__file__).parents[1]
RELEASED = json.loads((ROOT / "tests/fixtures/released.json").read_text())


def accepts(new, old):
    """Every call that fitted the old parameters fits the new."""
    new, old = new.split(), old.split()
    placed = [[name.rstrip("=") for name in own if name[0] != "*"] for own in (new, old)]
    required = [{name.lstrip("*") for name in own if name[-1] != "="} for own in (new, old)]
    every = [{name.strip("*=") for name in own} for own in (new, old)]
    return placed[0][: len(placed[1])] == placed[1] and required[0] <= required[1] and every[0] >= every[1]


def test_a_changed_signature_is_noticed():
    assert accepts("a b= c= *d=", "a b=") and accepts("a= b", "a *b")
    assert not any(accepts(new, "a b=") for new in ("a", "a b", "b= a=", "a b= c", "a *b="))


def test_every_name_is_there_and_takes_the_same_arguments():
    for module, names in RELEASED["names"].items():
        import_module(module)
        for name, old in names.items():
            owner, _, member = name.rpartition(".")
            if owner and dataclasses.is_dataclass(kind := find(module, owner)) and member in kind.__dataclass_fields__:
                continue
            found = find(module, name)
            assert old is None or accepts(parameters(found), old), f"{module}.{name}"


def test_every_config_key_flag_and_script_is_there():
    for choice, old in RELEASED["keys"].items():
        assert set(old.split()) <= keys(choice), choice
    for command, old in RELEASED["flags"].items():
        assert set(old) <= flags(command), command
    assert all((ROOT / "scripts" / name).is_file() for name in RELEASED["scripts"])


def test_an_old_script_name_runs_its_study():
    done = subprocess.run([sys.executable, ROOT / "scripts/benchmark_scale.py", "?"], capture_output=True, text=True)
    assert "[cache] [ranks]" in done.stderr


@pytest.mark.parametrize(("old", "new"), MOVED.items())
def test_an_old_name_is_the_new_object(old, new):
    (host, _, name), (path, _, attribute), scope = f"asrfeat.{old}".rpartition("."), new.partition(":"), {}
    exec(f"from {host} import {name} as found", scope)
    if attribute:
        assert scope["found"] is find(f"asrfeat.{path}", attribute)
    else:
        assert scope["found"] is import_module(f"asrfeat.{old}") is import_module(f"asrfeat.{path}")
        assert scope["found"].__spec__.name == f"asrfeat.{path}"


def test_new_code_uses_the_new_names():
    old = re.compile(r"asrfeat\.(" + "|".join(map(re.escape, MOVED)) + r")\b")
    files = [*ROOT.glob("asrfeat/**/*.py"), *ROOT.glob("scripts/**/*.py"), *ROOT.glob("docs/*.md")]
    assert [file for file in files if old.search(file.read_text(encoding="utf-8"))] == []
