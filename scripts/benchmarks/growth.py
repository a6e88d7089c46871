"""How time and memory grow with ten times the frames, the states and the vocabulary."""

import time
from collections.abc import Callable
from functools import partial
from statistics import median

import torch

from asrfeat.hmm.acceptor import word_loop
from asrfeat.kernels import Graph, forward_backward
from asrfeat.language.lexicon import Lexicon
from asrfeat.search.graph_decoder import GraphDecoder
from benchmarks.race import Races, measured
from benchmarks.tasks import baseline, speech


def exact_pass(frames: int, states: int) -> Callable[[], object]:
    torch.manual_seed(0)
    return partial(forward_backward, Graph.ctc(torch.randint(1, 40, [states // 2])), torch.randn(8, frames, 40))


def word_search(every: int) -> Callable[[], object]:
    system = baseline("arctic")
    acceptor = word_loop(Lexicon({word: system.lexicon[word] for word in list(system.lexicon)[::every]}), system.pauses)
    frames = speech("arctic", "test").frames
    return partial(GraphDecoder(system.model, acceptor).decode, frames, system.search)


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
                start, _ = time.perf_counter(), work()
                times.append(time.perf_counter() - start)
        (small, large), (less, more) = (median(own[1:]) for own in seconds), (measured(work)[1] for work in pair)
        print(f"| {name} | {small:.3g} to {large:.3g} | {large / small:.1f} | {less:.0f} to {more:.0f} |")
