"""How much of each hot kernel's floating-point arithmetic is in vector instructions, on x86."""

import platform
import re

import numba
import torch

from asrfeat.emissions.gmm import Gmm
from asrfeat.kernels import Graph, forward_backward
from asrfeat.kernels.cpu import bands, dense, gaussians, trellis
from asrfeat.kernels.values import Posteriors
from benchmarks.race import Races

ARITHMETIC = re.compile(r"^\s+v?(?:fn?m(?:add|sub)\d+|add|sub|mul|div|max|min)([ps])[sd]\s(.*)", re.MULTILINE)


def run(_: Races) -> None:
    if platform.machine() != "x86_64":
        return print("the assembly check knows only x86")
    # Call each kernel once, so that Numba knows the types of its arguments.
    features = torch.randn(20, 3)
    rows = torch.arange(20)
    complete = Graph.of([-1, *[0] * 6, -1], [(a, b) for a in range(7) for b in range(1, 8) if (a, b) != (0, 7)])
    for graph, beam in ((Graph.ctc([1]), 50.0), (Graph.ctc([1]), torch.inf), (complete, torch.inf)):
        forward_backward(graph, features[None], beam=beam)
    Gmm.flat(1, features).accumulate(features, Posteriors(rows, 0 * rows, torch.ones(20).double()))
    print("\n| kernel | vector instructions | scalar | widest register |")
    for kernel in (gaussians._accumulate, trellis.forward, trellis.backward, bands._sum, dense._recur):
        signature = kernel.signatures[0]  # cached code cannot be read, so it is compiled again
        found = ARITHMETIC.findall(numba.njit(signature, error_model="numpy")(kernel.py_func).inspect_asm(signature))
        kinds = [kind for kind, _ in found]  # "p" for a packed (vector) instruction, "s" for a scalar one
        widest = max(re.findall("[xyz]mm", " ".join(text for _, text in found)))
        name = f"{kernel.__module__.rpartition('.')[2]}.{kernel.__name__}"
        print(f"| `{name}` | {kinds.count('p')} | {kinds.count('s')} | {widest} |")
