"""Choosing a device and a back end, and going on where a GPU is too old, too small or cannot be shared."""

import json
import subprocess
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest
import torch

from asrfeat.api import job
from asrfeat.emissions.codebook import cell_sums
from asrfeat.errors import InputError
from asrfeat.frontend import spool
from asrfeat.frontend.frames import Frames
from asrfeat.kernels import backend, use
from asrfeat.kernels.codebooks import Codebook
from asrfeat.language.bigram import estimate_bigram
from asrfeat.runs import devices
from asrfeat.runs.composing import composed
from asrfeat.runs.settings import DecodingSettings
from asrfeat.runs.storage import load
from asrfeat.runs.tuning import tune
from asrfeat.search.graph_decoder import GraphDecoder
from scripts.counting.pretend_gpu import CUDA, PretendGpu


@pytest.fixture
def two_gpus(monkeypatch):
    """The second is too old for the wheel."""

    def ones(size, device):
        if device.index == 1:
            raise RuntimeError("CUDA error: no kernel image is available for execution on the device\nmore")
        return torch.zeros(size)

    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    monkeypatch.setattr(torch, "ones", ones)
    yield
    devices._fault.cache_clear()
    devices._warn_once.cache_clear()


def as_rank(monkeypatch, rank, ranks):
    for name, value in (("WORLD_SIZE", ranks), ("LOCAL_WORLD_SIZE", ranks), ("LOCAL_RANK", rank)):
        monkeypatch.setenv(name, str(value))


def test_a_gpu_is_tried_before_it_is_taken(two_gpus, monkeypatch, caplog):
    assert [str(devices.choose_device(name)) for name in ("auto", "cuda:0", "cpu")] == ["cuda", "cuda:0", "cpu"]
    for name, message in (("cuda:1", "no kernel image"), ("cuda:2", "finds 2 GPU"), ("cuda:", "unknown device")):
        with pytest.raises(InputError, match=message):
            devices.choose_device(name)
    as_rank(monkeypatch, 1, 2)
    assert {devices.choose_device("auto").type for _ in range(2)} == {"cpu"}
    assert caplog.text.count("no kernel image") == 1


@pytest.mark.parametrize(("name", "ranks", "cause"), [("auto", 3, "finds 2 GPU"), ("cuda:0", 2, "is one GPU")])
def test_every_rank_refuses_to_share_a_gpu(two_gpus, monkeypatch, name, ranks, cause):
    for rank in range(ranks):
        as_rank(monkeypatch, rank, ranks)
        with pytest.raises(InputError, match=f"needs a GPU of its own.*{cause}"):
            devices.choose_device(name)


@pytest.mark.parametrize(("compiler", "message"), [("no-such-cc", "there is none"), ("sh", "Python's headers")])
def test_auto_goes_on_where_triton_cannot_build(interpreter, monkeypatch, caplog, compiler, message):
    from asrfeat.kernels.cuda import probe

    probe.probe(torch.device("cpu"))
    monkeypatch.delenv("TRITON_INTERPRET")
    monkeypatch.setenv("CC", compiler)
    monkeypatch.setattr(probe, "probe", Mock(side_effect=subprocess.CalledProcessError(1, compiler)))
    device = torch.device("cuda", 50 + len(compiler))  # what is found of a device is remembered
    assert [backend.backend(device) for _ in range(2)] == ["reference"] * 2
    assert caplog.text.count(message) == 1
    with use("triton"), pytest.raises(InputError, match=message):
        backend.backend(device)


@pytest.mark.parametrize("wrapped", [False, True])
def test_a_job_that_does_not_fit_is_run_again_on_the_cpu(two_gpus, monkeypatch, tmp_path, wrapped):
    def recipe(run):
        if run.device.type == "cuda":
            if wrapped:
                raise InputError("one utterance") from torch.OutOfMemoryError()
            raise torch.OutOfMemoryError
        run.results.notes.append(backend.backend(run.device))

    monkeypatch.setattr("asrfeat.recipes.baseline.recipe", recipe)
    monkeypatch.setattr(job.report, "write_report", Mock())
    job.run_job(composed(["kernels=reference"]), tmp_path)
    *_, note, kernels = json.loads((tmp_path / "results.json").read_text())["notes"]
    assert "run again on the CPU" in note and kernels == "numba"


def test_features_that_do_not_fit_stay_on_the_host(monkeypatch, caplog):
    """All but the GPU's view of the memory, which `asrfeat gpu` checks."""
    rows, shown = torch.randn(40, 3), Mock(side_effect=lambda device, whole: whole.to(device))
    monkeypatch.setattr(spool, "IN_MEMORY", 0)
    monkeypatch.setattr(spool, "seen_from", shown)
    for name in ("memory_reserved", "memory_allocated"):
        monkeypatch.setattr(torch.cuda, name, lambda _: 0)
    for free, calls in ((4 * rows.nbytes, 0), (rows.nbytes, 1)):
        monkeypatch.setattr(torch.cuda, "mem_get_info", lambda _, free=free: (free, free))
        with PretendGpu() as gpu:
            joined = spool.concatenated(rows.to(CUDA).split(7))
            assert joined.device == CUDA and torch.equal(joined.cpu(), rows) and not gpu.faults
        assert shown.call_count == calls == caplog.text.count("do not fit on the GPU")


def test_pinned_rows_are_described_in_place_and_outlive_the_kernels(monkeypatch):
    rows, wait = torch.randn(4, 3), Mock()
    monkeypatch.setattr(torch.cuda, "synchronize", wait)
    runtime = Mock(**{"cudaHostRegister.return_value": 0, "cudaError.success": 0})
    monkeypatch.setattr(torch.cuda, "cudart", lambda: runtime)
    monkeypatch.setattr(torch.cuda, "_cudart", runtime)
    pinned = spool._Pinned(rows, CUDA)
    runtime.cudaHostRegister.assert_called_once_with(rows.data_ptr(), 48, 3)
    described = [pinned.__cuda_array_interface__[key] for key in ("data", "shape", "typestr", "strides")]
    assert described == [(rows.data_ptr(), False), (4, 3), "<f4", None] and not wait.called
    del pinned
    wait.assert_called_once_with(CUDA)
    runtime.cudaHostUnregister.assert_called_once_with(rows.data_ptr())


def test_k_means_sums_on_a_gpu_do_not_depend_on_their_order():
    x = 100 * torch.randn(5000, 2, 3, generator=torch.Generator().manual_seed(0))
    x[:, 0, 0] = 0.0

    def sums(x, device):
        codebook = Codebook(centres.to(device), torch.ones(2, 3, device=device))
        with use("reference"):
            return cell_sums(codebook, x.flatten(1).to(device), x.to(device))[1][0].cpu()

    centres = x[:4].transpose(0, 1)
    with PretendGpu() as gpu:
        found, backwards = sums(x, CUDA), sums(x.flip(0), CUDA)
    assert torch.equal(found, backwards) and not gpu.faults
    assert not torch.equal(sums(x, "cpu"), sums(x.flip(0), "cpu"))
    torch.testing.assert_close(found, sums(x.double(), "cpu").float(), rtol=1e-7, atol=0)


@pytest.mark.parametrize("bigram", [False, True])
def test_tuning_on_a_gpu_takes_a_ladder_at_once_and_chooses_as_the_cpu_does(monkeypatch, bigram):
    def opened(device):
        system = load(Path(__file__).parents[1] / "fixtures/format1/gmm", device)
        words = list(system.lexicon)
        return system.replace(
            ngram=estimate_bigram([words[:2], words[1:4]], words) if bigram else None, compiled=bigram
        )

    system = opened("cpu")
    means, generator = system.model.emission.means, torch.Generator().manual_seed(0)
    values = means[torch.randint(len(means), (12,), generator=generator)].repeat_interleave(3, 0)
    frames, said = Frames(values, np.array([21, 15]), ("a", "b"), 100.0), [list(system.lexicon)[:2]] * 2
    settings = DecodingSettings(150.0, "auto", "auto", widen=False)
    expected, sizes, together = tune(system, frames, said, settings), [], GraphDecoder.words_at_settings

    def counted(decoder, scores, searches):
        sizes.append(len(searches))
        return together(decoder, scores, searches)

    monkeypatch.setattr(GraphDecoder, "words_at_settings", counted)
    with PretendGpu() as gpu, use("reference"):
        found = tune(opened(CUDA), frames.with_values(values.to(CUDA)), said, settings)
    assert found.search.arguments() == expected.search.arguments() and found[1:] == expected[1:] and any(found.words)
    assert not gpu.faults and sizes[0] == 15 and len(sizes) in ((2, 3, 4) if bigram else (1,))
