"""A test case for each Triton kernel, to be run on Triton and on the reference, compared and timed."""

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

from asrfeat.kernels import Graph, LatticeFreeMmi, forward_backward, use, viterbi
from asrfeat.kernels.blends import Blends, score_blends
from asrfeat.kernels.codebooks import SharedMixtures, score_shared
from asrfeat.kernels.gaussians import accumulate_mixtures, score_mixtures
from asrfeat.kernels.hmm2 import FrequencyHmms, accumulate_frames, score_frames, segment_frames
from asrfeat.kernels.shared_graph import SharedGraph
from asrfeat.kernels.values import Mixtures, Posteriors

# The largest errors allowed, as |found - expected| / (1 + |expected|).
PATHS = 1e-6
SCORES = 1e-4


class Case(NamedTuple):
    """A computation to run on both back ends.

    Attributes:
        name: what the report calls it.
        run: computes a tensor, or a tuple of results, on the current back end.
        tolerance: the largest `error` that is allowed.
    """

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
    """A loop over words of `length` left-to-right states, with random pdfs and weights. State 1 joins the words."""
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
    graph = random_graph(states, arcs, 84)
    scores = (0.1 + 0.8 * torch.rand(batch, frames, 84, dtype=dtype)).log()
    return graph.to(device), scores.to(device), f"{states} states, {arcs} arcs, {batch} x {frames} frames"


def cases(device: torch.device, small: bool, dtype: torch.dtype) -> Iterator[Case]:
    """Small cases have fewer frames and pdfs, but the same blocks, so they compile to the same kernels."""

    def uniform(*shape: int) -> Tensor:
        return (0.1 + 0.8 * torch.rand(shape, dtype=dtype)).to(device)

    def mixtures(pdfs: int, size: int, dim: int) -> Mixtures:
        sizes = torch.full((pdfs,), size, device=device)
        return Mixtures(sizes, uniform(pdfs * size), 4 * uniform(pdfs * size, dim), uniform(pdfs * size, dim))

    def integers(stop: int, count: int) -> Tensor:
        return torch.randint(stop, (count,)).to(device)

    graph, scores, title = trigram_sized(device, small, dtype)
    yield Case(f"forward-backward, {title}", partial(forward_backward, graph, scores), PATHS)
    yield Case(f"Viterbi, {title}", partial(viterbi, graph, scores), PATHS)
    yield Case(f"shared graph, {title}", partial(SharedGraph(graph).sums, scores), SCORES)

    batch, frames, pdfs = (2, 3, 84) if small else (32, 50, 1100)
    numerators = Graph.batch([Graph.ctc(row) for row in torch.randint(1, pdfs, (batch, frames // 3))])
    starts = torch.randint(frames, (len(numerators.structure.pdf), 1))
    windows = starts + torch.tensor([1 - frames, frames - 1])
    mmi = partial(LatticeFreeMmi(graph, chunks=True), numerators=numerators, windows=windows)
    outputs = uniform(2, batch, frames, pdfs).log()
    title = f"{batch} x {frames} frames, {pdfs} pdfs"
    yield Case(f"LF-MMI loss, {title}", partial(_loss_and_gradients, mmi, outputs), SCORES)

    words, length, batch, frames = (40, 2, 2, 3) if small else (2000, 15, 16, 300)
    graph = word_loop(words, length, 120).to(device)
    scores = 10 * uniform(batch, frames, 120).log()
    lengths = torch.linspace(frames / 2, frames, batch).long()
    title = f"{words}-word loop, beam 30"
    yield Case(f"forward-backward, {title}", partial(forward_backward, graph, scores, lengths, 30.0), PATHS)
    yield Case(f"Viterbi, {title}", partial(viterbi, graph, scores, lengths, 30.0), PATHS)

    labels, batch, frames = (1, 2, 2) if small else (20, 800, 200)
    graph = Graph.batch([Graph.ctc(1 + torch.randint(39, (labels,))) for _ in range(batch)]).to(device)
    scores = 10 * uniform(batch, frames, 40).log()
    title = f"{batch} transcripts, beam 30"
    lengths = torch.linspace(frames / 2, frames, batch).long()
    yield Case(f"forward-backward, {title}", partial(forward_backward, graph, scores, lengths, 30.0), PATHS)
    yield Case(f"Viterbi, {title}", partial(viterbi, graph, scores, lengths, 30.0), PATHS)

    frames, pdfs, size = (5, 3, 2) if small else (50000, 1000, 16)
    gmm = mixtures(pdfs, size, 39)
    features = 4 * uniform(frames, 39)
    title = f"{frames} frames, {pdfs} pdfs"
    posteriors = Posteriors(integers(frames, 8 * frames), integers(pdfs, 8 * frames), uniform(8 * frames).double())
    yield Case(f"GMM scores, {title}", partial(score_mixtures, gmm, features), SCORES)
    yield Case(f"GMM statistics, {title}", partial(accumulate_mixtures, gmm, features, posteriors), SCORES)

    # In eighths, with variances of 1/2, distances are exact: the two sides cannot rank near ties differently.
    means = (32 * uniform(1, 3, 256, 13)).round() / 8
    rounded = (8 * features).round() / 8
    shared = SharedMixtures(uniform(pdfs, 3, 256), integers(1, pdfs), means, torch.full_like(means, 0.5), 4)
    yield Case(f"semicontinuous scores, {title}", partial(score_shared, shared, rounded), SCORES)
    blends = Blends(gmm.sizes, integers(pdfs, pdfs * size), uniform(pdfs * size))
    yield Case(f"shared-mixture scores, {title}", partial(score_blends, blends, uniform(frames, pdfs).log()), SCORES)

    frames, pdfs, subvectors = (5, 2, 6) if small else (20000, 120, 12)
    hmms = FrequencyHmms(mixtures(5 * pdfs, size, 4), uniform(pdfs, 5), subvectors)
    features = 4 * uniform(frames, 4 * subvectors)
    title = f"{frames} frames, {pdfs} pdfs"
    yield Case(f"HMM2 sum, {title}", partial(score_frames, hmms, features), SCORES)
    yield Case(f"HMM2 best path, {title}", partial(score_frames, hmms, features, True), SCORES)
    posteriors = Posteriors(integers(frames, 3 * frames), integers(pdfs, 3 * frames), uniform(3 * frames).double())
    yield Case(f"HMM2 statistics, {title}", partial(accumulate_frames, hmms, features, posteriors), SCORES)
    # This case is in float64, since in float32 the two back ends could rank paths that nearly tie differently.
    segment = partial(segment_frames, hmms, features.double(), integers(pdfs, frames))
    yield Case(f"HMM2 segmentation, {title}", segment, 0.0)


def _loss_and_gradients(
    mmi: Callable[..., Tensor], outputs: Float[Tensor, "2 batch frames pdfs"]
) -> tuple[Tensor, ...]:
    """The gradients are those of the sum over the frames, so that they are large enough for their errors to show."""
    with torch.enable_grad():
        outputs = outputs.detach().requires_grad_()
        loss = mmi(outputs[0], second=outputs[1])
        return loss.detach(), *torch.autograd.grad(loss * outputs[0, :, :, 0].numel(), outputs)


def error(found: Any, expected: Any) -> float:
    """The largest |found - expected| / (1 + |expected|) in two results. Integers that differ give infinity."""
    if not isinstance(found, Tensor):
        return max(map(error, found, expected))
    if not found.is_floating_point():
        return 0.0 if torch.equal(found, expected) else math.inf
    gaps = torch.where(found == expected, 0.0, (found - expected).abs() / (1 + expected.abs()))
    return float(gaps.nan_to_num(math.inf).max())


def timed(run: Callable[[], Any], name: str, device: torch.device) -> tuple[Any, float]:
    """The result of `run` on the named back end, and the seconds that it took."""
    wait = partial(torch.cuda.synchronize, device) if device.type == "cuda" else lambda: None
    with use(name):
        wait()
        start = time.perf_counter()
        result = run()
        result = result if isinstance(result, Tensor) else tuple(result)  # arc counts are made when asked for
        wait()
    return result, time.perf_counter() - start


def warm_time(run: Callable[[], Any], device: torch.device, rounds: int) -> tuple[Any, float]:
    """The last result and the median seconds, on the device's usual back end, after a round that compiles."""
    results, seconds = zip(*(timed(run, "auto", device) for _ in range(rounds + 1)), strict=True)
    return results[-1], statistics.median(seconds[1:])


def check_kernels(device: torch.device, small: bool, rounds: int, dtype: torch.dtype) -> bool:
    """Print a line for each case, and say whether all were right. One that fails does not stop the others."""
    print(f"{'':64}{'error':>9}{'triton s':>10}{'reference s':>13}{'ratio':>8}")
    passed = []
    for case in cases(device, small, dtype):
        worst = 0.0
        seconds = []
        try:
            for _ in range(rounds + (device.type == "cuda")):  # all are checked, as a race may show only now and then
                found, triton_time = timed(case.run, "triton", device)
                expected, reference_time = timed(case.run, "reference", device)
                worst = max(worst, error(found, expected))
                seconds.append((triton_time, reference_time))
        except Exception as fault:  # Triton's compiler and the driver each raise their own types
            passed.append(False)
            print(f"{case.name:64}  FAILED: {brief(fault)}", flush=True)
            continue
        # On a GPU, the first round compiles the kernels, and its time is left out.
        triton_time, reference_time = map(statistics.median, zip(*seconds[-rounds:], strict=True))
        passed.append(worst <= case.tolerance)
        verdict = "ok" if passed[-1] else "WRONG"
        times = f"{triton_time:10.3f}{reference_time:13.3f}{reference_time / triton_time:8.2f}"
        print(f"{case.name:64}{worst:9.1e}{times}  {verdict}", flush=True)
    if not small:
        print("MarkovModels.jl publishes 2.0 s for forward-backward at the first line's sizes, on a GTX 1080")
    return all(passed)


def brief(fault: Exception) -> str:
    return f"{type(fault).__name__}: {' '.join(str(fault).split())[:300]}"
