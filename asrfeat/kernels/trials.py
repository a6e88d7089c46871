"""A job for every kernel, to be run on Triton and on the reference, compared and timed."""

import math
import statistics
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from asrfeat.kernels import Graph, forward_backward, use, viterbi
from asrfeat.kernels.blends import Blends, score_blends
from asrfeat.kernels.codebooks import SharedMixtures, score_shared
from asrfeat.kernels.gaussians import accumulate_mixtures, score_mixtures
from asrfeat.kernels.hmm2 import FrequencyHmms, accumulate_frames, score_frames, segment_frames
from asrfeat.kernels.shared_graph import SharedGraph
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


def trigram_sized(
    device: torch.device, small: bool, dtype: torch.dtype
) -> tuple[Graph, Float[Tensor, "batch frames pdfs"], str]:
    """The sizes of the benchmark of MarkovModels.jl, whose graph is a phone trigram model. Ours is random."""
    torch.manual_seed(0)
    states, arcs, batch, frames = (40, 200, 2, 3) if small else (3032, 50000, 128, 700)
    graph, scores = random_graph(states, arcs, 84), (0.1 + 0.8 * torch.rand(batch, frames, 84, dtype=dtype)).log()
    return graph.to(device), scores.to(device), f"{states} states, {arcs} arcs, {batch} x {frames} frames"


def cases(device: torch.device, small: bool, dtype: torch.dtype) -> Iterator[Case]:
    """Small cases have fewer frames and pdfs, but the same blocks, so they compile to the same kernels."""

    def uniform(*shape: int) -> Tensor:
        return (0.1 + 0.8 * torch.rand(shape, dtype=dtype)).to(device)

    def mixtures(pdfs: int, size: int, dim: int) -> Mixtures:
        sizes = torch.full((pdfs,), size, device=device)
        return Mixtures(sizes, uniform(pdfs * size), 4 * uniform(pdfs * size, dim), uniform(pdfs * size, dim))

    def whole(stop: int, count: int) -> Tensor:
        return torch.randint(stop, (count,)).to(device)

    graph, scores, what = trigram_sized(device, small, dtype)
    yield Case(f"forward-backward, {what}", partial(forward_backward, graph, scores), PATHS)
    yield Case(f"Viterbi, {what}", partial(viterbi, graph, scores), PATHS)
    yield Case(f"shared graph, {what}", partial(SharedGraph(graph).sums, scores), SCORES)

    words, length, batch, frames = (40, 2, 2, 3) if small else (2000, 15, 16, 300)
    graph, scores = word_loop(words, length, 120).to(device), 10 * uniform(batch, frames, 120).log()
    lengths, what = torch.linspace(frames / 2, frames, batch).long(), f"{words}-word loop, beam 30"
    yield Case(f"forward-backward, {what}", partial(forward_backward, graph, scores, lengths, 30.0), PATHS)
    yield Case(f"Viterbi, {what}", partial(viterbi, graph, scores, lengths, 30.0), PATHS)

    labels, batch, frames = (1, 2, 2) if small else (20, 800, 200)
    graph = Graph.batch([Graph.ctc(1 + torch.randint(39, (labels,))) for _ in range(batch)]).to(device)
    scores, what = 10 * uniform(batch, frames, 40).log(), f"{batch} transcripts, beam 30"
    lengths = torch.linspace(frames / 2, frames, batch).long()
    yield Case(f"forward-backward, {what}", partial(forward_backward, graph, scores, lengths, 30.0), PATHS)
    yield Case(f"Viterbi, {what}", partial(viterbi, graph, scores, lengths, 30.0), PATHS)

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

    frames, pdfs, subvectors = (5, 2, 6) if small else (20000, 120, 12)
    hmms = FrequencyHmms(mixtures(5 * pdfs, size, 4), uniform(pdfs, 5), subvectors)
    features, what = 4 * uniform(frames, 4 * subvectors), f"{frames} frames, {pdfs} pdfs"
    yield Case(f"HMM2 sum, {what}", partial(score_frames, hmms, features), SCORES)
    yield Case(f"HMM2 best path, {what}", partial(score_frames, hmms, features, True), SCORES)
    posteriors = Posteriors(whole(frames, 3 * frames), whole(pdfs, 3 * frames), uniform(3 * frames).double())
    yield Case(f"HMM2 statistics, {what}", partial(accumulate_frames, hmms, features, posteriors), SCORES)
    # Single precision could rank two paths that all but tie otherwise than the reference does, so this one is double.
    cut = partial(segment_frames, hmms, features.double(), whole(pdfs, frames))
    yield Case(f"HMM2 segmentation, {what}", cut, 0.0)


def error(found: Any, expected: Any) -> float:
    if not isinstance(found, Tensor):
        return max(map(error, found, expected))
    if not found.is_floating_point():
        return 0.0 if torch.equal(found, expected) else math.inf
    gaps = torch.where(found == expected, 0.0, (found - expected).abs() / (1 + expected.abs()))
    return float(gaps.nan_to_num(math.inf).max())


def timed(run: Callable[[], Any], name: str, device: torch.device) -> tuple[Any, float]:
    wait = partial(torch.cuda.synchronize, device) if device.type == "cuda" else lambda: None
    with use(name):
        wait()
        start = time.perf_counter()
        result = run()
        result = result if isinstance(result, Tensor) else tuple(result)  # arc counts are made when asked for
        wait()
    return result, time.perf_counter() - start


def check_kernels(device: torch.device, small: bool, rounds: int, dtype: torch.dtype) -> bool:
    """Print a line for each case, and say whether all were right. One that fails does not stop the others."""
    print(f"{'':64}{'error':>9}{'triton s':>10}{'reference s':>13}{'ratio':>8}")
    passed = []
    for case in cases(device, small, dtype):
        worst, seconds = 0.0, []
        try:
            for _ in range(rounds + (device.type == "cuda")):  # all are checked, as a race may show only now and then
                (found, ours), (expected, theirs) = (timed(case.run, name, device) for name in ("triton", "reference"))
                worst = max(worst, error(found, expected))
                seconds.append((ours, theirs))
        except Exception as fault:  # Triton's compiler and the driver each have their own
            passed.append(False)
            print(f"{case.name:64}  FAILED: {brief(fault)}", flush=True)
            continue
        ours, theirs = map(statistics.median, zip(*seconds[-rounds:], strict=True))  # less the round that compiled
        passed.append(worst <= case.tolerance)
        verdict = "ok" if passed[-1] else "WRONG"
        print(f"{case.name:64}{worst:9.1e}{ours:10.3f}{theirs:13.3f}{theirs / ours:8.2f}  {verdict}", flush=True)
    if not small:
        print("MarkovModels.jl publishes 2.0 s for forward-backward at the first line's sizes, on a GTX 1080")
    return all(passed)


def brief(fault: Exception) -> str:
    return f"{type(fault).__name__}: {' '.join(str(fault).split())[:300]}"
