"""Check every Triton kernel against the reference, and time the two.

    python scripts/check_gpu.py                              # on a GPU
    TRITON_INTERPRET=1 python scripts/check_gpu.py --small   # with no GPU: checks, but times only the interpreter
    python scripts/check_gpu.py --compile 80 90              # with no GPU: builds the cubins, and runs nothing

The exit status is 1 if any result differs from the reference's.
"""

import argparse
import math
import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
import torch
from torch import Tensor

from asrfeat.errors import InputError
from asrfeat.kernels import Graph, forward_backward, use, viterbi
from asrfeat.kernels.blends import Blends, score_blends
from asrfeat.kernels.codebooks import SharedMixtures, score_shared
from asrfeat.kernels.gaussians import accumulate_mixtures, score_mixtures
from asrfeat.kernels.hmm2 import FrequencyHmms, score_frames
from asrfeat.kernels.values import Mixtures, Posteriors

PATHS, SCORES = 1e-6, 1e-4  # the largest error allowed, as |found - expected| / (1 + |expected|)


class Case(NamedTuple):
    name: str
    run: Callable[[], Any]
    tolerance: float


def random_graph(states: int, arcs: int, pdfs: int) -> Graph:
    """Every state can start, loop and end. The other arcs join states at random."""
    inner = torch.arange(1, states + 1)
    fixed = [(0 * inner, inner), (inner, inner), (inner, 0 * inner + states + 1)]
    pairs = torch.cat([*(torch.stack(pair, 1) for pair in fixed), torch.randint(1, states + 1, (arcs - states, 2))])
    return Graph.of([-1, *(inner % pdfs).tolist(), -1], pairs, -3 * torch.rand(len(pairs), dtype=torch.float64))


def word_loop(words: int, length: int, pdfs: int) -> Graph:
    states = np.arange(2, 2 + words * length).reshape(words, length).tolist()
    arcs = [(0, 1), (1, 2 + words * length)]
    for word in states:
        arcs += [*zip([1, *word], [*word, 1], strict=True), *zip(word, word, strict=True)]
    weight = -torch.rand(len(arcs), dtype=torch.float64)
    return Graph.of([-1, -1, *torch.randint(pdfs, (words * length,)).tolist(), -1], arcs, weight)


def cases(device: torch.device, small: bool, dtype: torch.dtype) -> Iterator[Case]:
    """Small cases have fewer frames and pdfs, but the same blocks, so they compile to the same kernels."""

    def uniform(*shape: int) -> Tensor:
        return (0.1 + 0.8 * torch.rand(shape, dtype=dtype)).to(device)

    def mixtures(pdfs: int, size: int, dim: int) -> Mixtures:
        sizes = torch.full((pdfs,), size, device=device)
        return Mixtures(sizes, uniform(pdfs * size), 4 * uniform(pdfs * size, dim), uniform(pdfs * size, dim))

    def whole(stop: int, count: int) -> Tensor:
        return torch.randint(stop, (count,)).to(device)

    torch.manual_seed(0)
    # The sizes of the benchmark of MarkovModels.jl, whose graph is a phone trigram model. Ours is random.
    states, arcs, batch, frames = (40, 200, 2, 3) if small else (3032, 50000, 128, 700)
    graph, scores = random_graph(states, arcs, 84).to(device), uniform(batch, frames, 84).log()
    size = f"{states} states, {arcs} arcs, {batch} x {frames} frames"
    yield Case(f"forward-backward, {size}", partial(forward_backward, graph, scores), PATHS)
    yield Case(f"Viterbi, {size}", partial(viterbi, graph, scores), PATHS)

    words, length, batch, frames = (40, 2, 2, 4) if small else (2000, 15, 16, 300)
    graph, scores = word_loop(words, length, 120).to(device), 10 * uniform(batch, frames, 120).log()
    lengths, size = torch.linspace(frames / 2, frames, batch).long(), f"{words}-word loop, beam 30"
    yield Case(f"forward-backward, {size}", partial(forward_backward, graph, scores, lengths, 30.0), PATHS)
    yield Case(f"Viterbi, {size}", partial(viterbi, graph, scores, lengths, 30.0), PATHS)

    frames, pdfs, size = (5, 3, 2) if small else (50000, 1000, 16)
    gmm, features, what = mixtures(pdfs, size, 39), 4 * uniform(frames, 39), f"{frames} frames, {pdfs} pdfs"
    posteriors = Posteriors(whole(frames, 8 * frames), whole(pdfs, 8 * frames), uniform(8 * frames).double())
    yield Case(f"GMM scores, {what}", partial(score_mixtures, gmm, features), SCORES)
    yield Case(f"GMM statistics, {what}", partial(accumulate_mixtures, gmm, features, posteriors), SCORES)

    # In eighths, with variances of 1/2, distances are exact: the two sides cannot rank near ties differently.
    means, rounded = (32 * uniform(1, 3, 256, 13)).round() / 8, (8 * features).round() / 8
    shared = SharedMixtures(uniform(pdfs, 3, 256), whole(1, pdfs), means, torch.full_like(means, 0.5), 4)
    yield Case(f"semicontinuous scores, {what}", partial(score_shared, shared, rounded), SCORES)
    blends = Blends(gmm.sizes, whole(pdfs, pdfs * size), uniform(pdfs * size))
    yield Case(f"shared-mixture scores, {what}", partial(score_blends, blends, uniform(frames, pdfs).log()), SCORES)

    frames, pdfs, subvectors = (5, 3, 6) if small else (20000, 120, 12)
    hmms = FrequencyHmms(mixtures(5 * pdfs, size, 4), uniform(pdfs, 5), subvectors)
    features, what = 4 * uniform(frames, 4 * subvectors), f"{frames} frames, {pdfs} pdfs"
    yield Case(f"HMM2 sum, {what}", partial(score_frames, hmms, features), SCORES)
    yield Case(f"HMM2 best path, {what}", partial(score_frames, hmms, features, True), SCORES)


def error(found: Any, expected: Any) -> float:
    if not isinstance(found, Tensor):
        return max(map(error, found, expected))
    if not found.is_floating_point():
        return 0.0 if torch.equal(found, expected) else math.inf
    gaps = torch.where(found == expected, 0.0, (found - expected).abs() / (1 + expected.abs()))
    return float(gaps.nan_to_num(math.inf).max())


def timed(case: Case, name: str, device: torch.device) -> tuple[Any, float]:
    wait = torch.cuda.synchronize if device.type == "cuda" else lambda: None
    with use(name):
        wait()
        start = time.perf_counter()
        result = case.run()
        result = result if isinstance(result, Tensor) else tuple(result)  # arc counts are made when asked for
        wait()
    return result, time.perf_counter() - start


def check(small: bool, rounds: int, dtype: torch.dtype) -> bool:
    interpreted = os.environ.get("TRITON_INTERPRET") == "1"
    device = torch.device("cuda" if torch.cuda.is_available() and not interpreted else "cpu")
    if device.type == "cpu" and not (interpreted and small):
        raise InputError("no GPU is in use; run with TRITON_INTERPRET=1 and --small, or with --compile")
    print("Triton's interpreter: the times say nothing of a GPU" if interpreted else torch.cuda.get_device_name())
    print(f"{'':64}{'error':>9}{'triton s':>10}{'reference s':>13}{'ratio':>8}")
    passed = []
    for case in cases(device, small, dtype):
        worst, seconds = 0.0, []
        for _ in range(rounds + (not interpreted)):  # every round is checked, since a race may show only now and then
            (found, ours), (expected, theirs) = (timed(case, name, device) for name in ("triton", "reference"))
            worst = max(worst, error(found, expected))
            seconds.append((ours, theirs))
        ours, theirs = map(statistics.median, zip(*seconds[-rounds:], strict=True))  # less the round that compiled
        passed.append(worst <= case.tolerance)
        verdict = "ok" if passed[-1] else "WRONG"
        print(f"{case.name:64}{worst:9.1e}{ours:10.3f}{theirs:13.3f}{theirs / ours:8.2f}  {verdict}", flush=True)
    if not small:
        print("MarkovModels.jl publishes 2.0 s for forward-backward at the first line's sizes, on a GTX 1080")
    return all(passed)


def compiled(architecture: int, dtype: torch.dtype) -> dict[str, Any]:
    """Each kernel that the cases launch, built by Triton's own JIT from the arguments of that launch."""
    from triton.backends.compiler import GPUTarget
    from triton.runtime import JITFunction, driver

    kernels, build = {}, JITFunction.run

    def build_only(function: Any, *arguments: Any, **options: Any) -> None:
        flags = "".join(f" {key.lower()}" for key, value in options.items() if value is True)
        kernels[function.__name__ + flags] = build(function, *arguments, **options | {"warmup": True})

    target = GPUTarget("cuda", architecture, 32)
    # Triton keeps kernels by device, so each architecture poses as a device of its own.
    absent = SimpleNamespace(
        get_current_device=lambda: architecture, get_current_stream=lambda _: 0, get_current_target=lambda: target
    )
    driver.set_active(absent)
    with (
        patch.object(JITFunction, "run", build_only),
        patch("asrfeat.kernels.backend.backend", return_value="triton"),
    ):
        for case in cases(torch.device("cpu"), True, dtype):
            case.run()
    return kernels


def report(architectures: list[int], dtype: torch.dtype, keep: Path | None) -> None:
    os.environ.pop("TRITON_INTERPRET", None)
    from triton import knobs

    print(f"{'kernel':26}{'target':>7}{'registers':>11}{'shared bytes':>14}{'spill bytes':>13}")
    with tempfile.TemporaryDirectory() as scratch:
        (folder := keep or Path(scratch)).mkdir(parents=True, exist_ok=True)
        for architecture in architectures:
            for name, kernel in compiled(architecture, dtype).items():
                stem = f"{name.replace(' ', '-')}-sm_{architecture}"
                (cubin := folder / f"{stem}.cubin").write_bytes(kernel.asm["cubin"])
                for stage in ("ttir", "ptx"):
                    (folder / f"{stem}.{stage}").write_text(kernel.asm[stage])
                usage = subprocess.check_output([knobs.nvidia.cuobjdump.path, "-res-usage", cubin], text=True)
                used = {key: int(value) for key, value in re.findall(r"(\w+):(\d+)", usage)}
                spills = used["STACK"] + used["LOCAL"]
                print(f"{name:26}{f'sm_{architecture}':>7}{used['REG']:11}{kernel.metadata.shared:14}{spills:13}")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--small", action="store_true", help="sizes that the interpreter can manage")
    parser.add_argument("--double", action="store_true", help="float64 scores and features, not float32")
    parser.add_argument("--rounds", type=int, default=3, help="timed runs of each case; the median is printed")
    parser.add_argument("--compile", type=int, nargs="+", metavar="SM", help="compute capabilities, such as 80")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="with --compile: save the cubins, PTX and Triton IR")
    args = parser.parse_args()
    if args.rounds < 1:
        parser.error("--rounds must be at least 1")
    dtype = torch.float64 if args.double else torch.float32
    try:
        with use("triton"):
            if not args.compile:
                return 0 if check(args.small, args.rounds, dtype) else 1
            report(args.compile, dtype, args.keep)
    except InputError as fault:
        parser.exit(2, f"error: {fault}\n")
    return 0


if __name__ == "__main__":
    sys.exit(main())
