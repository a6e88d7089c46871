import dataclasses
import functools
import json
import os
from pathlib import Path

import pytest
import torch
from hypothesis import settings

from asrfeat.cli import main
from asrfeat.kernels.backend import PACKAGES, interpreter_fault, use

# These tests run on the CPU, and Triton reads its switch on import. test_on_gpu.py gives its processes the GPU back.
GPU_ENVIRONMENT = json.loads(
    os.environ.setdefault(
        "ASRFEAT_TEST_GPU",  # so that pytest's workers know it too
        json.dumps({"TRITON_INTERPRET": None, "CUDA_VISIBLE_DEVICES": os.environ.get("CUDA_VISIBLE_DEVICES")}),
    )
)
os.environ |= {"TRITON_INTERPRET": "1", "CUDA_VISIBLE_DEVICES": ""}
settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")

SHARED = Path(os.environ.get("ASRFEAT_SHARED", Path(__file__).resolve().parents[2] / "shared"))


def folder_or_skip(name, what):
    if not (SHARED / name).is_dir():
        pytest.skip(f"{what} not found in {SHARED / name}; set ASRFEAT_SHARED")
    return SHARED / name


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Tests neither read nor fill the user's cache."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ASRFEAT_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(autouse=True)
def kernels_on_two_threads(request):
    threads = torch.get_num_threads()
    if request.path.parent.name in ("kernels", "search"):
        torch.set_num_threads(2)
    yield
    torch.set_num_threads(threads)


@pytest.fixture(scope="session")
def corpora():
    return folder_or_skip("corpora", "real speech")


@pytest.fixture(scope="session")
def shared():
    """The folder that holds `awkward` and `reported`: inputs that users of other tools bring."""
    return folder_or_skip("reported", "users' inputs").parent


@pytest.fixture(scope="session")
def htk():
    return folder_or_skip("htk-reference", "HTK's outputs")


@pytest.fixture(params=["reference", "numba"])
def backend(request):
    """Run the test once on each back end that is quick on a CPU."""
    with use(request.param):
        yield request.param


@pytest.fixture(params=list(PACKAGES))
def every_backend(request):
    """Triton too, under its interpreter. That takes many milliseconds a frame, so keep the sizes tiny."""
    if request.param == "triton":
        request.getfixturevalue("interpreter")
    with use(request.param):
        yield request.param


@pytest.fixture
def interpreter(monkeypatch):
    """Triton's interpreter. It sets itself up again at every call within a kernel, and once a launch is enough."""
    module, done = pytest.importorskip("triton.runtime.interpreter"), {}
    if fault := interpreter_fault():
        pytest.skip(fault)
    set_up, start = module._patch_lang, module.GridExecutor.__call__

    def set_up_once(function):
        if function.__module__ not in done:
            done[function.__module__] = set_up(function)
        return done[function.__module__]

    def launch(*arguments, **options):
        done.clear()
        return start(*arguments, **options)

    # A third of its time goes on overflow checks that only a debug build looks at, and on a table of types.
    builder = module.interpreter_builder
    monkeypatch.setattr(builder, "options", dataclasses.replace(builder.options, sanitize_overflow=False))
    types, find_type = {}, module._get_np_dtype

    def numpy_type(kind):
        name = "pointer" if kind.scalar.is_ptr() else kind.scalar.name
        return types[name] if name in types else types.setdefault(name, find_type(kind))

    monkeypatch.setattr(module, "_get_np_dtype", numpy_type)
    monkeypatch.setattr(module, "_patch_lang", set_up_once)
    monkeypatch.setattr(module.GridExecutor, "__call__", launch)
    return module


@pytest.fixture(scope="session")
def run_experiment(tmp_path_factory):
    """`asrfeat run` with some overrides, once for the whole test run. Gives the output folder and its results."""

    @functools.cache
    def run(*overrides):
        folder = tmp_path_factory.mktemp("run")
        assert main(["run", *overrides, f"hydra.run.dir={folder}"]) == 0
        return folder, json.loads((folder / "results.json").read_text())

    return run
