"""What each kind of pruning loses against the exact pass."""

import time

import numpy as np

from asrfeat.hmm.em import Schedule, expect, train
from asrfeat.hmm.examples import Examples
from benchmarks.race import Races
from benchmarks.tasks import baseline, error_rate, speech


def training() -> None:
    system = baseline("an4")
    test = speech("an4", "test")
    examples = Examples.of_words(speech("an4", "train"), system.lexicon, system.pauses)
    graphs = examples.compile(system.model)
    frames = examples.speech.frames
    totals = []
    print(
        "\n| training beam, AN4 | seconds a pass | log-likelihood lost a frame | occupancy lost | WER % after 2 more |"
    )
    for beam in (None, 250.0, 150.0, 100.0, 50.0):
        start = time.perf_counter()
        sums = expect(system.model, graphs, frames, Schedule(beam=beam))
        seconds = time.perf_counter() - start
        total = sums.log_likelihood.sum() / len(frames.values)
        totals.append(total)
        retrained = system.replace(model=train(system.model, examples, Schedule(passes=2, beam=beam)).model)
        rate = error_rate(test, [found.words for found in retrained.recognise(test.frames)])
        lost = abs(1 - float(sums.occupancy.sum()) / len(frames.values))
        print(f"| {beam or 'exact'} | {seconds:.2f} | {totals[0] - total:.4f} | {lost:.0e} | {rate:.2f} |")


def decoding(corpus: str) -> None:
    system = baseline(corpus)
    test = speech(corpus, "test")
    _ = system.decoder  # builds the graph now, outside the timing; every beam shares it
    scores = []
    print(f"\n| decoding beam, {corpus} | seconds | score lost a frame | best paths missed | WER % |")
    for beam in (None, 250.0, 200.0, 150.0, 100.0):
        pruned = system.replace(search=system.search.replace(beam=beam))
        start = time.perf_counter()
        hypotheses = pruned.recognise(test.frames)
        seconds = time.perf_counter() - start
        rate = error_rate(test, [hypothesis.words for hypothesis in hypotheses])
        scores.append(np.array([hypothesis.score for hypothesis in hypotheses]))
        lost = scores[0] - scores[-1]
        figures = f"{lost.sum() / len(test.frames.values):.4f} | {(lost > 1e-6).sum()} of {len(test)} | {rate:.2f}"
        print(f"| {beam or 'exact'} | {seconds:.2f} | {figures} |")


def run(_: Races) -> None:
    training()
    decoding("an4")
    decoding("arctic")
