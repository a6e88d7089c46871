"""Count what the CUDA path would do on real jobs, with no GPU, and estimate its time from that.

    asrfeat run corpus=an4 hydra.run.dir=out/an4 && asrfeat run corpus=arctic hydra.run.dir=out/arctic
    python scripts/count_gpu.py out/an4 out/arctic

The host's code runs as it would, and the kernels are replayed: see `counting`. Nothing here is timed on a GPU.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
import torch
from check_gpu import float64_in_loops
from counting.replay import ARGUMENTS, FOLLOW, MERGE, PRUNE, replay
from counting.tally import Tally
from torch import Tensor

from asrfeat.corpus.load import load_corpus
from asrfeat.emissions.hmm2 import Hmm2
from asrfeat.frontend.frames import Frames
from asrfeat.frontend.speech import Speech, extract
from asrfeat.hmm.em import POSTERIOR_FLOOR
from asrfeat.hmm.examples import Examples
from asrfeat.hmm.model import AcousticModel
from asrfeat.kernels.graph import Graph
from asrfeat.kernels.paths import best_paths, sum_paths
from asrfeat.kernels.values import Posteriors, Scores
from asrfeat.runs.storage import load

SPARE = 12 << 30  # the bytes that the search may take: half of a card of 24 GB
TRAINING_BEAM, ALIGNING_BEAM = 100.0, 400.0
# For each card: float32 instructions, float64 instructions and bytes, all a second. The makers count a multiply-add as
# two operations, so the first two are half of their FLOPS.
CARDS = {"A100": (9.75e12, 4.85e12, 1.555e12), "RTX 4090": (41.3e12, 0.645e12, 1.008e12)}
STEP_SECONDS = 1e-6  # assumed: a pass is a chain of some five reads of the L2 cache, each waiting for the one before
THREAD_BYTES = 128  # assumed: four sectors of memory for a thread's work in a pass


class Job(NamedTuple):
    name: str
    model: AcousticModel
    graph: Graph
    frames: Frames
    beam: float
    summing: bool = False

    def run(self, scores: Scores) -> Any:
        """The total score of each utterance."""
        which = np.arange(len(self.frames)) % len(self.graph)
        if self.summing:
            return sum_paths(self.graph, scores, which, self.beam, POSTERIOR_FLOOR).log_likelihood
        return [path.score for path in best_paths(self.graph, scores, which, self.beam)]


class Launch(NamedTuple):
    """One launch of the forward kernel. Each array has a row for each team: the utterances that share a program."""

    steps: np.ndarray
    busy: np.ndarray
    live: np.ndarray
    frames: np.ndarray
    lanes: int


def jobs(an4: Path, arctic: Path) -> Iterator[Job]:
    for name, folder in (("AN4", an4), ("ARCTIC", arctic)):
        system = load(folder / "mono-bigram/model")
        corpus = load_corpus(name.lower())
        model, search = system.model, system.search
        train = extract(system.frontend, [*corpus.train, *corpus.dev], system.sample_rate)
        test = extract(system.frontend, corpus.test, system.sample_rate)
        examples = Examples.of_words(train, system.lexicon, system.pauses)
        graph = examples.compile(model).graph(model)
        yield Job(f"{name} EM", model, graph, examples.speech.frames, TRAINING_BEAM, True)
        graph = system.decoder.graphs.graph(model, search.lm_weight, search.penalty)
        yield Job(f"{name} bigram", model, graph, test.frames, search.beam)

    # One utterance of an hour, made by repeating ARCTIC's sentences with no break.
    rows = np.tile(np.arange(len(train)), 9)
    sentences = train.select(rows[: np.searchsorted(train.frames.lengths[rows].cumsum(), 360_000) + 1].tolist())
    words = tuple(word for utterance in sentences.utterances for word in utterance.words)
    joined = replace(sentences.utterances[0], words=words)
    hour = Speech((joined,), Frames.of([sentences.frames.values], sentences.frames.rate))
    graph = Examples.of_words(hour, system.lexicon, system.pauses).compile(model).graph(model)
    yield Job("an hour aligned", model, graph, hour.frames, ALIGNING_BEAM)


def counted(run: Callable[[], Any]) -> tuple[Any, Tally, list[Launch]]:
    """Call `run` on the Triton back end, replaying the kernels. Of its result, only the total scores are right."""
    tally = Tally()
    launches = []

    def launch(function: Any, grid: Any, *arguments: Any, **constants: Any) -> None:
        tally.launches += 1
        given = dict(zip(function.arg_names, arguments, strict=False))
        with torch._C.DisableTorchFunction(), torch._C._DisableTorchDispatch():
            if function.__name__ == "beam_backtrace":
                given["lengths"].zero_()
            elif function.__name__ == "beam_forward":
                lanes = 1 << constants["BITS"]
                arrays = [given[name].numpy() for name in ARGUMENTS]
                steps, busy, live = replay(*arrays, given["stages"], constants["SUM"], lanes)
                launches.append(Launch(steps, busy, live, frames=arrays[0][:, 2], lanes=lanes))

    with ExitStack() as stack:
        stack.enter_context(patch("asrfeat.kernels.backend.backend", return_value="triton"))
        stack.enter_context(patch("asrfeat.kernels.cuda.teams.spare_bytes", return_value=SPARE))
        for module in ("teams", "hmm2"):
            stack.enter_context(patch(f"asrfeat.kernels.cuda.{module}.launch", launch))
        stack.enter_context(tally)
        return run(), tally, launches


def figures(job: Job, cubins: Path) -> dict[str, str]:
    scores = job.model.table(job.frames)
    # Detaching the table inside the count makes the tally include its memory.
    totals, tally, launches = counted(lambda: job.run(scores._replace(values=scores.values.detach())))
    job.run(job.model.scores(job.frames))  # compiles the CPU's kernels, and lays out the graphs
    start = time.process_time()
    expected = job.run(job.model.scores(job.frames))
    seconds = time.process_time() - start
    np.testing.assert_allclose(totals, expected, rtol=1e-5)

    lanes = launches[0].lanes
    frames = len(scores.values)
    float64 = np.array(float64_in_loops(cubins / f"beam_forward{'-sum' * job.summing}-{lanes}-sm_89.cubin"))
    steps, busy, live, longest = (np.concatenate(column) for column in list(zip(*launches, strict=True))[:4])
    passes = np.ones(4)
    if job.summing:  # the backward kernel takes one step for each of `_merge`'s
        float64[MERGE] += sum(float64_in_loops(cubins / f"beam_backward-{lanes}-sm_89.cubin"))
        passes[MERGE] += 1
    chain = sum((launch.steps @ passes).max() for launch in launches)
    sizes = np.diff(job.graph.structure.first_state), job.graph.structure.arc_spans(np.arange(len(job.graph)))[1]
    states, arcs = (np.average(np.resize(size, len(job.frames)), weights=job.frames.lengths) for size in sizes)
    found = {
        "utterances": f"{len(job.frames):,}",
        "frames": f"{frames:,}",
        "beam": f"{job.beam:.0f}",
        "states of a graph": f"{states:,.0f}",
        "live states a frame": f"{live.sum() / frames:,.1f}",
        "visited / live": f"{busy[:, PRUNE].sum() / live.sum():.2f}",
        "arcs of a graph": f"{arcs:,.0f}",
        "arcs followed a frame": f"{busy[:, FOLLOW].sum() / frames:,.0f}",
        "programs x threads": f"{len(launches[0].steps)} x {lanes}",
        "busy lanes": f"{(busy @ passes).sum() / (steps @ passes).sum() / lanes:.0%}",
        "float64 instructions, a thread and a frame": f"{(steps @ float64).sum() / longest.sum():,.0f}",
        "launches": f"{tally.launches}",
        "of the forward kernel": f"{len(launches)}",
        "waits": f"{tally.waits}",
        "copies to the device": f"{tally.uploads}",
        "peak MB, with the scores": f"{tally.peak / 1e6:,.0f}",
        "ms on one CPU core, measured": f"{1e3 * seconds:,.0f}",
    }
    for card, (single, double, bandwidth) in CARDS.items():
        bounds = {
            "Gaussians": 3 * frames * job.model.emission.means.numel() / single,
            "float64": lanes * (steps @ float64).sum() / double,
            "memory": THREAD_BYTES * (busy @ passes).sum() / bandwidth,
        }
        found |= {f"ESTIMATE, {card}: ms for {name}": f"{1e3 * bound:,.1f}" for name, bound in bounds.items()}
        search = max(bounds["float64"], bounds["memory"], chain * STEP_SECONDS)
        found[f"ESTIMATE, {card}: ms in all"] = f"{1e3 * (bounds['Gaussians'] + search):,.0f}"
    return found | {"ESTIMATE, either: ms of the longest program's waiting": f"{1e3 * chain * STEP_SECONDS:,.0f}"}


def hmm2_statistics(frames: int) -> Tally:
    features: Tensor = torch.randn(frames, 48)
    emission = Hmm2.flat(120, features, 12)
    frame = torch.arange(frames)
    posteriors = Posteriors(frame, frame % 120, torch.ones(frames).double())
    return counted(lambda: emission.accumulate(features, posteriors))[1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    for name in ("an4", "arctic"):
        parser.add_argument(name, type=Path, help="the folder of a baseline run on that corpus")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as cubins, torch.no_grad():
        build = [sys.executable, Path(__file__).with_name("check_gpu.py"), "--compile", "89", "--keep", cubins]
        subprocess.run(build, check=True, stdout=subprocess.DEVNULL)
        columns = {job.name: figures(job, Path(cubins)) for job in jobs(args.an4, args.arctic)}
    print("|", "", "|", " | ".join(columns), "|\n|---|" + "--:|" * len(columns))
    for row in next(iter(columns.values())):
        print("|", row, "|", " | ".join(column[row] for column in columns.values()), "|")
    for frames in (72, 100_000):
        tally = hmm2_statistics(frames)
        print(f"HMM2's statistics of {frames:,} frames: {tally.launches} launches, {tally.waits} waits")


if __name__ == "__main__":
    main()
