"""CPU seconds of triphone clustering and of cross-word decoding.

python scripts/benchmark.py semicontinuous RUN/discrete-cd-pause-3cb/model [more models]

The models must come from a run on ARCTIC. They decode its dev sentences in turn, twice, and the second round counts.
"""

import time
from pathlib import Path

import numpy as np

from asrfeat.corpus.load import load_corpus
from asrfeat.frontend.speech import extract
from asrfeat.hmm.clustering import cluster
from asrfeat.runs.storage import load


def clustering() -> None:
    """Random counts of the paper's size. A few phones have most of the triphones, as in speech."""
    random = np.random.default_rng(0)
    share = 1 / np.arange(5, 58)
    phones = random.choice(53, 3000, p=share / share.sum())
    counts = random.poisson(0.2, (3000, 9, 256))
    started = time.process_time()
    cluster(counts, 350, phones.tolist())
    print(f"3,000 triphones of 53 phones into 350 clusters: {time.process_time() - started:.1f} s")


def decoding(folders: list[str]) -> None:
    corpus = load_corpus("arctic")
    contenders = []
    for folder in folders:
        system = load(folder)
        frames = extract(system.frontend, corpus.dev, system.sample_rate).frames
        started = time.process_time()
        decoder = system.decoder  # compiles the graph
        contenders.append((Path(folder).parent.name, system, frames, decoder, time.process_time() - started))
    for warmed_up in (False, True):
        for name, system, frames, decoder, compiling in contenders:
            started = time.process_time()
            system.recognise(frames)
            speed = len(frames.values) / frames.rate / (time.process_time() - started)
            if warmed_up:
                graph = f"{len(system.lexicon):,} words and {len(decoder.graphs.node):,} states"
                print(f"{name}: {speed:.0f} times faster than real time; {graph} compiled in {compiling:.1f} s")


def main(arguments: list[str]) -> None:
    clustering()
    decoding(arguments)
