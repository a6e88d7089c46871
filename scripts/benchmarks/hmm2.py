"""Time a training pass of HMM2 against the same pass of the unfolded HMM, on the same kernels and beam.

python scripts/benchmark.py hmm2 RUN/hmm2-freq/model --corpus an4
"""

import argparse
import statistics
import time
from pathlib import Path

import numpy as np
import torch

from asrfeat.corpus.load import load_corpus
from asrfeat.frontend.speech import extract
from asrfeat.hmm.em import Schedule, expect, maximise
from asrfeat.hmm.examples import Examples
from asrfeat.hmm.unfold import unfold
from asrfeat.runs.storage import load


def main(arguments: list[str]) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("model", type=Path, help="a saved HMM2 recogniser")
    parser.add_argument("--corpus", default="demo", help="the corpus that it was trained on")
    parser.add_argument("--utterances", type=int, default=200, help="the first of the training set")
    parser.add_argument("--beam", type=float, default=200.0)
    parser.add_argument("--rounds", type=int, default=3)
    args = parser.parse_args(arguments)
    torch.set_num_threads(1)

    system = load(args.model)
    schedule = Schedule(beam=args.beam)
    speech = extract(system.frontend, load_corpus(args.corpus).train[: args.utterances], system.sample_rate)
    examples = Examples.of_words(speech, system.lexicon, system.pauses)
    model = system.model.replace(emission=system.model.emission.replace(viterbi=False))
    frames = examples.speech.frames
    contenders = {"two-level": (model, frames), "unfolded": unfold(model, frames)}
    graphs = {name: examples.compile(hmms) for name, (hmms, _) in contenders.items()}

    seconds = {name: list[float]() for name in contenders}
    likelihood = {}
    for _ in range(1 + args.rounds):  # the first round compiles the kernels
        for name, (hmms, inputs) in contenders.items():
            start = time.process_time()
            sums = expect(hmms, graphs[name], inputs, schedule)
            maximise(hmms, sums)
            seconds[name].append(time.process_time() - start)
            found = np.isfinite(sums.log_likelihood)
            likelihood[name] = sums.log_likelihood[found].sum() / frames.lengths[found].sum()

    print(f"{len(frames)} utterances, {len(frames.values)} frames, {len(model.hmms)} models, one thread")
    median = {name: statistics.median(times[1:]) for name, times in seconds.items()}
    for name in contenders:
        print(f"{name:>9}: {median[name]:.2f} CPU seconds a pass, log-likelihood {likelihood[name]:.4f} a frame")
    print(f"two-level is {median['unfolded'] / median['two-level']:.1f} times as fast")
