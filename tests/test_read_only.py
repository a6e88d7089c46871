"""An install that cannot be written to, with no home. A file in a folder's place stops root as well."""

import importlib.util
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numba
import pytest

import asrfeat
from asrfeat.runtime.jit import private_folder


@pytest.fixture
def kernel_of_a_read_only_module(tmp_path, monkeypatch):
    (tmp_path / "__pycache__").touch()
    (tmp_path / "m.py").write_text(
        "from asrfeat.kernels.cpu.threads import kernel\n@kernel\ndef twice(x): return 2 * x"
    )
    for name in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(tmp_path / "__pycache__/home"))
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))

    def load():
        spec = importlib.util.spec_from_file_location("m", tmp_path / "m.py")
        spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
        return module.twice

    return load


def test_kernels_are_kept_among_the_temporary_files(kernel_of_a_read_only_module):
    assert kernel_of_a_read_only_module()(4) == 8
    assert list(Path(private_folder()).rglob("*.nbc")) and numba.config.CACHE_DIR == ""


def test_a_folder_that_others_can_fill_is_not_trusted(kernel_of_a_read_only_module, tmp_path):
    (shared := tmp_path / f"asrfeat-compiled-{os.getuid()}").mkdir()
    shared.chmod(0o777)
    assert kernel_of_a_read_only_module()(4) == 8
    assert not list(shared.iterdir())


def test_no_kernel_asks_numba_for_a_cache_itself():
    files = [file for file in Path(asrfeat.__file__).parent.rglob("*.py") if "cache=True" in file.read_text("utf-8")]
    assert [file.name for file in files] == ["jit.py"], "use threads.kernel or jit.kept"


def test_the_command_finds_other_libraries_a_place_too(tmp_path):
    (tmp_path / "file").touch()
    code = "import os; from asrfeat.cli._process import prepare; prepare(); print(os.environ['TRITON_CACHE_DIR'])"
    plain = {name: value for name, value in os.environ.items() if name != "TRITON_CACHE_DIR"}
    homeless = plain | {"HOME": str(tmp_path / "file/home"), "TMPDIR": str(tmp_path)}
    done = subprocess.run([sys.executable, "-c", code], env=homeless, capture_output=True, text=True, check=True)
    assert done.stdout.strip() == str(tmp_path / f"asrfeat-compiled-{os.getuid()}/triton")
