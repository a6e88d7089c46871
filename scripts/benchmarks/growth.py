"""How time and memory grow with ten times the frames, the states and the vocabulary."""

import time
from collections.abc import Callable
from functools import partial
from statistics import median

import torch

from asrfeat.kernels import Graph, forward_backward
from asrfeat.language.lexicon import Lexicon
from benchmarks.race import Races, measured
from benchmarks.tasks import baseline, speech


def exact_pass(frames: int, states: int) -> Callable[[], object]:
    torch.manual_seed(0)
    return partial(forward_backward, Graph.ctc(torch.randint(1, 40, [states // 2])), torch.randn(8, frames, 40))


def word_search(every: int) -> Callable[[], object]:
    """Decoding ARCTIC's test set with a loop of one word in `every` of its lexicon."""
    system = baseline("arctic")
    system = system.replace(lexicon=Lexicon({word: system.lexicon[word] for word in list(system.lexicon)[::every]}))
    _ = system.decoder  # builds the graph now, outside the timing
    return partial(system.recognise, speech("arctic", "test").frames)


def run(races: Races) -> None:
    rows = {
        "forward-backward, 1,000 to 10,000 frames of 500 states": (exact_pass(1000, 500), exact_pass(10_000, 500)),
        "forward-backward, 200 to 2,000 states on 3,000 frames": (exact_pass(3000, 200), exact_pass(3000, 2000)),
        "decoding ARCTIC, 197 to 1,968 words": (word_search(10), word_search(1)),
    }
    print("\n| ten times | seconds | times as long | MB |")
    for name, pair in rows.items():
        seconds: tuple[list[float], ...] = [], []
        for _ in range(1 + races.rounds):
            for times, work in zip(seconds, pair, strict=True):
                start = time.perf_counter()
                work()
                times.append(time.perf_counter() - start)
        small, large = (median(times[1:]) for times in seconds)  # the first round only warms up
        small_mb, large_mb = (measured(work)[1] for work in pair)
        print(f"| {name} | {small:.3g} to {large:.3g} | {large / small:.1f} | {small_mb:.0f} to {large_mb:.0f} |")
