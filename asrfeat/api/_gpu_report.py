"""The report of `asrfeat gpu`. It is printed as it goes, so that a crash still leaves the part before it."""

import platform
import statistics
import tempfile
import time
from collections.abc import Callable
from functools import partial
from importlib import import_module, metadata
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from asrfeat.api._gpu_steps import ctc_beside_torch, training_steps
from asrfeat.api.experiment import run
from asrfeat.errors import InputError
from asrfeat.formats.trn import read_trn
from asrfeat.frontend.spool import seen_from
from asrfeat.kernels import Graph, forward_backward, use
from asrfeat.kernels.backend import backend
from asrfeat.kernels.trials import SCORES, brief, check_kernels, error, trigram_sized, warm_time
from asrfeat.runs.devices import choose_device

SAME_WORDS = 0.9  # the share of test utterances that must agree; devices round differently, so near ties go either way
K2_BATCH = 4  # its lattice keeps every arc at every frame: 36 million for each utterance
K2_ERROR = 100 * SCORES  # it keeps scores in single precision


def report(name: str, small: bool, rounds: int) -> bool:
    """Run the checks on the device of that name, and return whether all of them passed."""
    if (device := choose_device(name)).type != "cuda":
        raise InputError(f"the report needs a GPU, and the device is {device}")
    gains: dict[str, float] = {}
    checks: dict[str, Callable[[], bool]] = {
        "kernels": partial(_kernels, device, small, rounds),
        "features in the host's memory": partial(_host_memory, device),
        "the demo corpus": partial(_demo, device),
        "training steps": partial(training_steps, device, small, rounds, gains),
        "CTC beside torch": partial(ctc_beside_torch, device, small, rounds),
        "k2": partial(_k2, device, small, rounds),
    }
    print("```", *_machine(device), sep="\n")
    failed = []
    for title, check in checks.items():
        print(f"\n== {title}", flush=True)
        try:
            passed = check()
        except Exception as fault:  # whatever it is, it belongs in the report
            passed = False
            print(f"FAILED: {brief(fault)}")
        if not passed:
            failed.append(title)
    print(f"\nFAILED: {', '.join(failed)}" if failed else "\nevery check passed", _gain(gains), "```", sep="\n")
    return not failed


def _gain(gains: dict[str, float]) -> str:
    if not gains:
        return "what the GPU gains could not be measured"
    listed = " and ".join(f"{gain:.1f} times as fast at {step}" for step, gain in gains.items())
    return f"beside {torch.get_num_threads()} CPU threads, the GPU is {listed}"


def _machine(device: torch.device) -> list[str]:
    def version(package: str) -> str:
        try:
            return f"{package} {metadata.version(package)}"
        except metadata.PackageNotFoundError:
            return f"no {package}"

    card = torch.cuda.get_device_properties(device)
    size = f"{card.multi_processor_count} multiprocessors, {card.total_memory / 2**30:.0f} GiB"
    return [
        f"{card.name}: sm_{card.major}{card.minor}, {size}; CUDA {torch.version.cuda}",
        f"{platform.platform()}, {torch.get_num_threads()} CPU threads, Python {platform.python_version()}",
        ", ".join(map(version, ("asrfeat", "torch", "triton", "numba", "k2"))),
    ]


def _kernels(device: torch.device, small: bool, rounds: int) -> bool:
    with use("triton"):
        backend(device)  # names the cause, if Triton cannot run at all
    return check_kernels(device, small, rounds, torch.float32)


def _host_memory(device: torch.device) -> bool:
    """Whether the GPU can read features from the host's memory without copying them."""
    rows = torch.randn(1 << 16, 39)
    before = torch.cuda.memory_allocated(device)
    seen = seen_from(device, rows)
    taken = torch.cuda.memory_allocated(device) - before
    same = torch.equal((2 * seen).cpu(), 2 * rows)
    print(f"read {'rightly' if same else 'WRONGLY'}, with {max(taken, 0)} bytes of the GPU's memory")
    return same and taken < rows.nbytes


def _demo(device: torch.device) -> bool:
    """Each device runs twice, since the first run compiles. The two on the GPU must agree."""
    words: dict[tuple[str, int], list[object]] = {}
    with tempfile.TemporaryDirectory() as scratch:
        for name in ("cpu", str(device)):
            for turn in (1, 2):
                folder = Path(scratch, str(len(words)))
                start = time.perf_counter()
                results = run("baseline", "demo", folder, device=name, cache=False)
                seconds = time.perf_counter() - start
                systems = results.systems
                words[name, turn] = [
                    hypothesis for system in systems for hypothesis in read_trn(folder / system / "hyp.trn").values()
                ]
                stages = ", ".join(f"{stage} {spent:.1f}" for stage, spent in results.seconds.items())
                errors = ", ".join(f"{system} {figures['error_rate']:.1f}%" for system, figures in systems.items())
                print(f"{name}, run {turn}: {seconds:.1f} s ({stages}); errors: {errors}", flush=True)
                for note in results.notes:
                    if "GPU" in note:
                        raise InputError(note)
    on_gpu = words[str(device), 2]
    repeatable = on_gpu == words[str(device), 1]
    same = statistics.mean(a == b for a, b in zip(on_gpu, words["cpu", 2], strict=True))
    print(f"the same words as on the CPU: {same:.0%} of utterances; in both runs on the GPU: {repeatable}")
    return same >= SAME_WORDS and repeatable


def _k2(device: torch.device, small: bool, rounds: int) -> bool:
    if find_spec("k2") is None:
        print("not installed, so not timed")
        return True
    graph, scores, description = trigram_sized(device, small, torch.float32)
    scores = scores[:K2_BATCH]

    def ours() -> tuple[Tensor, Tensor]:
        found = forward_backward(graph, scores)
        return found.log_likelihood, found.pdfs

    results, seconds = zip(*(warm_time(work, device, rounds) for work in (ours, _on_k2(graph, scores))), strict=True)
    print(f"forward-backward, {len(scores)} utterances of the {description}")
    print(f"asrfeat {seconds[0]:.3f} s, k2 {seconds[1]:.3f} s; they differ by {error(*results):.1e}")
    return error(*results) <= K2_ERROR


def _on_k2(graph: Graph, scores: Float[Tensor, "batch frames pdfs"]) -> Callable[[], tuple[Tensor, Tensor]]:
    """The same forward-backward in k2, for a graph whose only null states are its first and last.

    An arc's label is its target's pdf. That is -1 into the last state, as k2 requires.
    """
    k2 = import_module("k2")
    structure = graph.structure
    batch, frames, _ = scores.shape
    bits = graph.weight.float().cpu().numpy().view(np.int32)
    arcs = np.stack([structure.source, structure.target, structure.pdf[structure.target], bits], 1)[structure.order]
    fsa = k2.arc_sort(k2.Fsa(torch.from_numpy(arcs.astype(np.int32))))
    fsas = k2.create_fsa_vec([fsa] * batch).to(scores.device)
    segments = torch.tensor([[row, 0, frames] for row in range(batch)], dtype=torch.int32)

    def work() -> tuple[Tensor, Tensor]:
        given = scores.detach().requires_grad_()
        lattice = k2.intersect_dense(fsas, k2.DenseFsaVec(given, segments), 1000.0)
        totals = lattice.get_tot_scores(log_semiring=True, use_double_scores=True)
        return totals.detach(), torch.autograd.grad(totals.sum(), given)[0]

    return work
