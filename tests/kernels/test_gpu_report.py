"""`asrfeat gpu`, on a pretend GPU. Its kernel checks are those of the script, which `test_triton` runs."""

import sys
from importlib.machinery import ModuleSpec
from types import SimpleNamespace
from unittest.mock import Mock

import pytest
import torch

from asrfeat.api import _gpu_report as gpu_report
from asrfeat.api import _gpu_steps as gpu_steps
from asrfeat.cli import main
from asrfeat.formats.trn import write_trn
from asrfeat.kernels import trials
from scripts.counting.pretend_gpu import CUDA, PretendGpu


def test_with_no_gpu_it_says_so(monkeypatch, capsys):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    for flags, message in (([], "finds no GPU"), (["--device", "auto"], "needs a GPU"), (["--rounds", "0"], "least 1")):
        assert main(["gpu", *flags]) == 1 and message in capsys.readouterr().err


@pytest.mark.parametrize("fault", [None, "kernels", "the demo corpus", "features in the host's memory"])
def test_a_fault_is_reported_and_stops_no_other_check(interpreter, monkeypatch, capsys, fault):
    def run(experiment, corpus, folder, device, cache):
        write_trn(folder / "mono/hyp.trn", {"a": [device if fault == "the demo corpus" else "one"]})
        return SimpleNamespace(systems={"mono": {"error_rate": 1.0}}, seconds={"train": 2.0}, notes=[])

    case = Mock(side_effect=RuntimeError("ptxas\nfailed")) if fault == "kernels" else lambda: torch.ones(1)
    card = SimpleNamespace(name="Pretend", major=8, minor=9, multi_processor_count=128, total_memory=24 << 30)
    for name, value in (("get_device_properties", card), ("memory_allocated", 0), ("synchronize", None)):
        monkeypatch.setattr(torch.cuda, name, Mock(return_value=value))
    monkeypatch.setattr(trials, "cases", lambda *_: [trials.Case("a case", case, 0.0)])
    monkeypatch.setattr(gpu_report, "choose_device", lambda _: CUDA)
    monkeypatch.setattr(gpu_report, "run", run)
    monkeypatch.setattr(gpu_report, "seen_from", lambda device, rows: rows.to(device) + ("host" in str(fault)))
    monkeypatch.setattr(gpu_report, "training_steps", lambda *given: given[-1].update({"a step": 12.34}) or True)
    monkeypatch.setattr(gpu_report, "ctc_beside_torch", lambda *_: True)
    monkeypatch.setitem(sys.modules, "k2", None)
    with PretendGpu():
        assert main(["gpu", "--small"]) == (fault is not None)
    text = capsys.readouterr().out
    assert text.startswith("```\nPretend: sm_89") and text.count("\n== ") == 6 and text.count(", run 2: ") == 2
    *_, verdict, gain, fence = text.splitlines()
    assert verdict == (f"FAILED: {fault}" if fault else "every check passed") and fence == "```"
    assert gain == "beside 2 CPU threads, the GPU is 12.3 times as fast at a step"
    assert ("RuntimeError: ptxas failed" in text) == (fault == "kernels")


def test_k2_is_given_the_same_problem(monkeypatch, capsys):
    """With k2 itself where it is installed, and elsewhere with a stand-in that reads its table of arcs as k2 does."""

    def intersect_dense(fsas, dense, beam):
        source, target, label = fsas[0][:, :3].long().T
        weight, (scores, segments), last = fsas[0][:, 3].view(torch.float32).double(), dense, int(target.max())
        assert (source.diff() >= 0).all() and torch.equal(label == -1, target == last) and len(fsas) == len(segments)
        alpha = (torch.arange(last + 1) == 0).double().expand(len(scores), -1)
        for frame in scores.unbind(1):
            alpha = torch.zeros_like(alpha).index_add(1, target, alpha[:, source] * (weight + frame[:, label]).exp())
        return SimpleNamespace(get_tot_scores=lambda **_: (alpha[:, source] @ (weight.exp() * (label < 0))).log())

    if gpu_report.find_spec("k2") is None:
        calls = {"Fsa": torch.clone, "arc_sort": torch.clone, "create_fsa_vec": torch.stack}
        k2 = SimpleNamespace(**calls, DenseFsaVec=lambda *both: both, intersect_dense=intersect_dense)
        k2.__spec__ = ModuleSpec("k2", None)
        monkeypatch.setitem(sys.modules, "k2", k2)
    assert gpu_report._k2(torch.device("cpu"), True, 1) and "they differ by" in capsys.readouterr().out


def test_whole_steps_and_ctc_stay_on_the_device_and_agree(interpreter, monkeypatch, capsys):
    monkeypatch.setattr(torch.cuda, "synchronize", Mock())
    monkeypatch.setattr("asrfeat.kernels.backend._triton_runs", lambda _: False)  # the interpreter would take long
    gains = {}
    with PretendGpu() as gpu:
        assert gpu_steps.training_steps(CUDA, True, 1, gains) and gpu_steps.ctc_beside_torch(CUDA, True, 1)
    assert not gpu.faults and list(gains) == ["a Baum-Welch pass", "an LF-MMI step"]
    assert capsys.readouterr().out.count("they differ by") == 4


def test_a_wrong_ctc_loss_fails_its_check(monkeypatch):
    monkeypatch.setattr(
        gpu_steps, "ctc_loss", lambda *given, **more: 1.1 * torch.nn.functional.ctc_loss(*given, **more)
    )
    assert not gpu_steps.ctc_beside_torch(torch.device("cpu"), True, 1)
