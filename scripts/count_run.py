"""Count what the training of a run asks of a GPU of 16 GiB, with no GPU.

    python scripts/count_run.py experiment=custom 'frontend=[lda,sat]' context=trees emission=lfmmi corpus=...

The arguments are those of `asrfeat run`, and the experiment is `custom` or `neural`. The run stops where it would tune
its trained system. `counting.metered_gpu` says what stands in for the device. Nothing here is timed on a GPU.
"""

import os
import sys
import tempfile
from collections import defaultdict
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pkgutil import resolve_name
from typing import Any
from unittest.mock import patch

import numpy as np
import torch

os.environ["TRITON_INTERPRET"] = "1"  # so that the pretend GPU is given the Triton back end

from counting.metered_gpu import MeteredGpu, Reading

from asrfeat.cli import main as asrfeat

# The functions whose calls are metered, by the name that they are called under.
STEPS = {
    "features": ["asrfeat.runs.run.Run.features"],
    "EM": ["asrfeat.runs.run.train"],
    "fMLLR": ["asrfeat.stages.frontends.adapt", "asrfeat.systems.adaptation.adapt"],
    "a network's step": ["asrfeat.nets.trainer._step"],
    "the LF-MMI loss": ["asrfeat.kernels.mmi.LatticeFreeMmi.forward"],
}


class Trained(BaseException):
    """Ends the run."""


def stop(*_: Any) -> None:
    raise Trained


def count(overrides: list[str]) -> None:
    gpu = MeteredGpu()
    costs = defaultdict[str, list[np.ndarray]](list)
    compiled = defaultdict[Any, list[int]](list)  # the utterances of each part, by the model's context
    batches = list[int]()

    def metered(step: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any, **options: Any) -> Any:
            before = gpu.reading()
            result = function(*arguments, **options)
            costs[step].append(np.subtract(gpu.reading(), before))
            return result

        return call

    def watched(name: str, note: Callable[..., None]) -> Any:
        function = resolve_name(name)
        return patch(name, lambda *arguments: note(*arguments) or function(*arguments))

    def note_graphs(model: Any, acceptors: Any, _: Any) -> None:
        compiled[model.context].append(len(acceptors))

    with ExitStack() as stack, suppress(Trained):
        for step, names in STEPS.items():
            for name in names:
                stack.enter_context(patch(name, metered(step, resolve_name(name))))
        stack.enter_context(watched("asrfeat.hmm.examples.compile_graphs", note_graphs))
        stack.enter_context(watched("asrfeat.hmm.em.sum_paths", lambda _, __, rows, *___: batches.append(len(rows))))
        stack.enter_context(patch("asrfeat.stages.word_task.word_recogniser", stop))
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        with gpu:
            sys.exit(asrfeat(["run", *overrides, "cache=false", f"hydra.run.dir={folder}"]))

    print("| step | calls | launches a call | waits a call | CPU s | the host's share |\n|---|--:|--:|--:|--:|--:|")
    for step in filter(costs.get, STEPS):
        usual, total = Reading(*np.median(costs[step], 0)), Reading(*np.sum(costs[step], 0))
        counts = f"{len(costs[step])} | {usual.launches:,.0f} | {usual.waits:,.0f}"
        print(f"| {step} | {counts} | {total.seconds:.1f} | {1 - total.device_seconds / total.seconds:.0%} |")
    print("Launches and waits are the medians of the calls.")
    print(f"EM's batches have a median of {np.median(batches):.0f} utterances, and at most {max(batches)}.")
    print("Graphs of transcripts that were compiled, for each context:", *map(sum, compiled.values()))
    print(*sorted(gpu.faults) or ["Nothing mixed the devices."], sep="\n")


if __name__ == "__main__":
    torch.set_num_threads(1)
    count(sys.argv[1:])
