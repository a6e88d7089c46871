"""What is particular to the Triton back end. The suites of the families test it too, through `every_backend`."""

import math
import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch

from asrfeat.cli import main
from asrfeat.errors import InputError
from asrfeat.kernels import Graph, forward_backward, trials, use, viterbi
from asrfeat.kernels.backend import backend, implementation, triton_fault
from asrfeat.kernels.blends import Blends, score_blends
from asrfeat.kernels.codebooks import SharedMixtures, score_shared
from asrfeat.kernels.gaussians import score_mixtures
from asrfeat.kernels.hmm2 import FrequencyHmms, accumulate_frames, score_frames, segment_frames
from asrfeat.kernels.mmi import LatticeFreeMmi
from asrfeat.kernels.paths import best_paths, sum_paths
from asrfeat.kernels.values import Mixtures, Posteriors, Scores
from tests.kernels.races import Races

ROOT = Path(__file__).parents[2]
SCRIPT, CPU = ROOT / "scripts" / "check_gpu.py", torch.device("cpu")
SOURCE = "".join(file.read_text() for file in (ROOT / "asrfeat" / "kernels" / "cuda").glob("*.py"))
LOOP = Graph.of(
    [-1, 0, 1, -1], [(0, 1), (0, 2), (1, 1), (1, 3), (2, 2), (2, 3), (3, 1), (3, 2)], torch.arange(-8, 0) / 4
)


@pytest.fixture(autouse=True)
def on_triton(interpreter):
    torch.manual_seed(0)
    with use("triton"):
        yield


def agrees(function, *arguments):
    with use("reference"):
        expected = function(*arguments)
    found = function(*arguments)
    if function is forward_backward:
        found, expected = [*found], [*expected]
    torch.testing.assert_close(found, expected, rtol=1e-5, atol=1e-5)


def mixtures(pdfs, dim):
    sizes = torch.randint(1, 3, (pdfs,))
    count = int(sizes.sum())
    return Mixtures(sizes, torch.rand(count), torch.randn(count, dim), 0.2 + torch.rand(count, dim))


def test_more_pdfs_and_frames_than_one_block():
    agrees(score_mixtures, mixtures(37, 2), torch.randn(67, 2))


def test_blends():
    sizes, table = torch.randint(1, 4, (37,)), 50 * torch.randn(5, 67).T
    table[:, 0] = -math.inf
    agrees(score_blends, Blends(sizes, torch.randint(5, (sizes.sum(),)), torch.rand(sizes.sum())), table)


@pytest.mark.parametrize(("codewords", "top"), [(1, None), (5, None), (5, 9), (37, 1), (37, 4), (130, 3)])
def test_semicontinuous_scores(codewords, top):
    means = 2 * torch.randn(3, 2, codewords, 2)
    means[:, :, -1] = means[:, :, 0]  # a tie
    groups = torch.tensor([2, 0, 2, 0, 0])  # and a group with no pdf
    shared = SharedMixtures(torch.rand(5, 2, codewords) + 1e-7, groups, means, torch.ones_like(means), top)
    agrees(score_shared, shared, torch.cat([3 * torch.randn(18, 6), 300 * torch.randn(1, 6)]))


@pytest.mark.parametrize("best", [False, True])
@pytest.mark.parametrize(("loops", "subvectors", "pdfs"), [("0", 1, 2), ("011", 4, 2), ("10010", 6, 7)])
def test_the_pass_along_frequency(loops, subvectors, pdfs, best):
    stay = torch.rand(pdfs, len(loops)) * torch.tensor([int(loop) for loop in loops])
    hmms = FrequencyHmms(mixtures(stay.numel(), 2), stay, subvectors)
    agrees(score_frames, hmms, torch.randn(2 * subvectors, 33 if pdfs == 2 else 1).T, best)


@pytest.mark.parametrize(
    ("loops", "subvectors", "frames"), [("0", 1, 3), ("011", 4, 40), ("10010", 9, 3), ("11", 2, 0)]
)
def test_statistics_and_best_paths_along_frequency(loops, subvectors, frames):
    stay = torch.rand(2, len(loops)) * torch.tensor([int(loop) for loop in loops])
    hmms, features = FrequencyHmms(mixtures(stay.numel(), 3), stay, subvectors), torch.randn(frames, 3 * subvectors)
    pdf = (torch.arange(frames) == 1).long()  # of 40 frames, more than one run has the first
    agrees(accumulate_frames, hmms, features, Posteriors(torch.randperm(frames), pdf, torch.rand(frames).double()))
    agrees(segment_frames, hmms, features, pdf)


def test_what_has_no_twin_falls_back():
    modules = [
        getattr(implementation(family, CPU), name).__module__
        for family, name in [("hmm2", "score_frames"), ("codebooks", "quantise"), ("lattices", "best_links")]
    ]
    assert modules == [f"asrfeat.kernels.{name}" for name in ("cuda.hmm2", "reference.codebooks", "cpu.lattices")]


def test_a_batch_is_cut_to_fit_the_memory(monkeypatch):
    monkeypatch.setattr("asrfeat.kernels.cuda.paths.spare_bytes", lambda _: 300)
    for search in (forward_backward, viterbi):
        agrees(search, LOOP, torch.randn(3, 2, 2), torch.tensor([2, 1, 1]))


def test_posteriors_under_the_floor_are_left_out():
    scores = Scores(torch.tensor([[0.0, -9.0], [0.0, 0.0]]), np.array([2]))
    agrees(lambda: sum_paths(LOOP, scores, np.zeros(1, int), floor=0.01).posteriors)


def test_offsets_past_2_to_the_31(tmp_path, monkeypatch):
    """The scores, history and occupancies lie that far into files, of which only a page or two is ever written."""
    from asrfeat.kernels.cuda import paths

    def far(name, tail):
        (tmp_path / name).touch()
        size = 2**31 + tail.numel()
        os.truncate(tmp_path / name, size * tail.element_size())
        whole = torch.from_file(str(tmp_path / name), shared=True, size=size, dtype=tail.dtype)
        (tmp_path / name).unlink()
        whole[2**31 :] = tail.flatten()
        return whole.view(-1, *tail.shape[1:])

    scores = torch.randn(3, 2)
    batch = paths.Batch(LOOP, Scores(scores, np.array([3])), np.zeros(1, int), [math.inf])
    room = batch.allocate
    batch.table, occupancies = far("scores", scores), far("occupancies", torch.zeros(3, 2).double())
    batch.jobs[:, paths.trellis.FIRST_FRAME.value] += 2**30
    monkeypatch.setattr(batch, "allocate", lambda *size: (room(*size)[0] + 2**31, far("room", room(*size)[1])))
    counts, (path,) = batch.count(slice(1), 0.0, occupancies), batch.trace(slice(1))
    with use("reference"):
        expected = forward_backward(LOOP, scores[None])
        assert path.tolist() == best_paths(LOOP, Scores(scores, np.array([3])), np.zeros(1, int))[0].arcs.tolist()
    torch.testing.assert_close(occupancies[-3:].float(), expected.pdfs[0])
    torch.testing.assert_close(counts[2**31 :].float(), expected.arcs[LOOP.structure.order])


def test_the_barriers_leave_no_race_and_each_is_needed(interpreter, monkeypatch):
    from asrfeat.kernels.cuda import paths, teams

    graph = Graph.of([-1, 0, 1, -1], [(0, 1), (0, 2), (1, 1), (1, 2), (1, 3), (2, 2), (2, 3)])
    # The first utterance is pruned, and the second is tried at every beam. The third shares a program with the first.
    task = graph, Scores(torch.tensor([0.0, -9.0]).expand(3, 2), np.array([2, 0, 1])), np.zeros(3, int), [1.0, math.inf]
    monkeypatch.setattr(teams, "PROGRAMS", 2)
    hmms, frame = FrequencyHmms(mixtures(2, 1), torch.tensor([[0.5, 0.5]]), 3), torch.arange(2)
    shared = LatticeFreeMmi(graph).denominator
    runs = {
        "trellis": (
            lambda: paths.Batch(*task).count(slice(2), 0.0, torch.zeros(3, 2).double()),
            lambda: paths.Batch(*task).trace(slice(2)),
        ),
        "beam": (lambda: teams.Search(*task).count(0.0), lambda: teams.Search(*task).trace()),
        "shared_graph": (lambda: shared.sums(torch.zeros(2, 3, 2), torch.tensor([3, 2])),),
        "hmm2": (lambda: accumulate_frames(hmms, torch.randn(2, 3), Posteriors(frame, 0 * frame, torch.ones(2))),),
    }

    def watch(without, *runs):
        with monkeypatch.context() as patches:
            races = Races(interpreter, patches, without)
            for run in runs:
                run()
        return races

    races = watch(None, *(run for own in runs.values() for run in own))
    assert not races.found and len(races.barriers) == SOURCE.count("tl.debug_barrier()")
    for file, line in races.barriers:
        assert watch((file, line), runs[Path(file).stem][0]).found, f"the barrier at {file}:{line} prevents no race"


def python(*arguments):
    """In a process that does not use the interpreter."""
    environment = {name: value for name, value in os.environ.items() if name != "TRITON_INTERPRET"}
    done = subprocess.run([sys.executable, *map(str, arguments)], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_every_kernel_compiles_for_sm_80_and_sm_90(tmp_path):
    report = python(SCRIPT, "--compile", 80, 90, "--keep", tmp_path)
    print(report)
    kernels = re.findall(r"@kernel\ndef ([a-z]\w+)", SOURCE)
    for target in ("sm_80", "sm_90"):
        assert {file.name.split("-")[0] for file in tmp_path.glob(f"*-{target}.cubin")} == set(kernels)
    for cubin in tmp_path.glob("*.cubin"):
        ir, ptx = (cubin.with_suffix(suffix).read_text() for suffix in (".ttir", ".ptx"))
        assert cubin.read_bytes().startswith(b"\x7fELF")
        assert not re.search(r"arith\.muli .*i32", ir), "a 32-bit product could overflow"
        assert not re.search(r"\bw?g?mma\.|\.tf32|\.b?f16", ptx), "reduced precision"
        assert "ld.global.nc" not in ptx, "a load through the read-only cache could miss another thread's store"
    assert re.search(r"^backward .*\b\d{3}\b.* \d+ +\d+ +\d+$", report, re.MULTILINE), "its float64 was not counted"
    for line in report.splitlines()[1:]:
        registers, shared, spills = map(int, line.split()[-3:])
        assert not line.startswith("beam") or sum(map(int, line.split()[-4].split("+"))) <= 30, "float64 instructions"
        assert registers > 0 and shared <= 48 * 1024 and spills <= 64, line


def test_the_gpu_script_checks_every_case(monkeypatch, capsys):
    script = runpy.run_path(str(SCRIPT))
    monkeypatch.setattr(sys, "argv", ["check_gpu.py", "--small", "--rounds", "1"])
    assert script["main"]() == 0
    assert capsys.readouterr().out.count("  ok\n") == 16
    for wrong in (1.1, math.nan, -math.inf):
        assert trials.error((torch.tensor([0.0, wrong]),), (torch.tensor([0.0, 1.0]),)) > trials.SCORES


def test_triton_is_imported_only_when_chosen():
    code = """if True:
        import sys, torch, asrfeat.recipes.baseline
        from asrfeat.kernels import Graph, viterbi
        viterbi(Graph.ctc([1]), torch.zeros(1, 2, 2))
        print("triton" in sys.modules)"""
    assert python("-c", code) == "False\n"


def test_auto_takes_triton_on_cuda_if_it_is_there(monkeypatch):
    with use("auto"):
        assert [backend(torch.device(name)) for name in ("cpu", "cuda", "mps")] == ["numba", "triton", "reference"]
        monkeypatch.setitem(sys.modules, "triton", None)
        assert backend(torch.device("cuda")) == "reference"


@pytest.mark.parametrize(
    ("setting", "missing", "message"),
    [
        ("device=cuda", "gpu", "finds no GPU"),
        ("kernels=triton", "gpu", "needs a GPU"),
        ("kernels=triton", "triton", "not installed"),
    ],
)
def test_a_missing_gpu_or_triton_is_a_one_line_error(setting, missing, message, monkeypatch, capsys, tmp_path):
    monkeypatch.delenv("TRITON_INTERPRET")
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    if missing == "triton":
        monkeypatch.setitem(sys.modules, "triton", None)
    assert main(["run", setting, f"hydra.run.dir={tmp_path}"]) != 0
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


def test_what_a_kernel_could_not_survive_is_refused():
    gmm = mixtures(2, 2)
    with pytest.raises(InputError, match="add up"):
        score_mixtures(gmm._replace(sizes=gmm.sizes + 1), torch.zeros(1, 2))
    with pytest.raises(InputError, match="NaN"):
        best_paths(LOOP, Scores(torch.full((2, 2), math.nan), np.array([2])), np.zeros(1, int))


def test_an_interpreter_that_cannot_work_is_named(monkeypatch):
    monkeypatch.setattr("asrfeat.kernels.backend.version", {"triton": "3.6.0", "numpy": "2.5.1"}.get)
    monkeypatch.setattr("asrfeat.kernels.backend.triton_fault", triton_fault.__wrapped__)
    with pytest.raises(InputError, match=r"Triton 3\.6 .* NumPy 2\.5"):
        forward_backward(LOOP, torch.zeros(1, 2, 2))


def test_a_shared_graph_takes_two_launches_whatever_its_frames(monkeypatch):
    from asrfeat.kernels.cuda import shared_graph

    launched, launch = [], shared_graph.launch
    monkeypatch.setattr(shared_graph, "launch", lambda *given: launched.append(given[0]) or launch(*given))
    LatticeFreeMmi(Graph.ctc([1])).denominator.sums(torch.randn(1, 6, 2))
    assert launched == [shared_graph.shared_forward, shared_graph.shared_backward]
