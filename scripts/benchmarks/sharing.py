"""Both passes of dynamic sharing against one plain decode, in CPU time: python scripts/benchmark.py sharing OUT

OUT is the folder of a run of experiment=sharing. The speech is that run's test set.
"""

import argparse
import statistics
import time
from pathlib import Path

from asrfeat.acoustic.batches import each_utterance
from asrfeat.corpus.load import load_corpus
from asrfeat.frontend.speech import extract
from asrfeat.runs.results import read_results
from asrfeat.runs.storage import load
from asrfeat.systems.system import System


def compare(out: Path, rounds: int, every: int) -> None:
    corpus = load_corpus(**read_results(out)["config"]["corpus"])
    system = load(out / "dynamic" / "model")
    frames = extract(system.frontend, corpus.test, system.sample_rate).frames.select(slice(None, None, every))
    plain = System(**{name: value for name, value in system.arguments().items() if name not in ("detector", "rules")})
    contenders = {
        "one plain decode": plain.recognise,
        "both passes": system.recognise,
        "the plain search alone": lambda speech: each_utterance(
            system.model, speech, lambda _, scores: system.decoder.decode(scores, system.search)
        ),
        "the lattice search alone": lambda speech: system.lattices(speech, system.rules.tokens, system.rules.width),
    }
    seconds = {name: list[float]() for name in contenders}
    for speech in [frames.select([0])] + [frames] * rounds:  # the first round only loads the kernels
        for name, contender in contenders.items():
            started = time.process_time()
            contender(speech)
            seconds[name].append(time.process_time() - started)
    medians = {name: statistics.median(times[1:]) for name, times in seconds.items()}
    print(f"{corpus.name}: {len(frames.values):,} frames, median of {rounds}")
    for name, median in medians.items():
        print(f"{name:26}{median:8.3f} s{median / medians['one plain decode']:7.2f} x")


def main(arguments: list[str]) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--every", type=int, default=1, metavar="N", help="take only every Nth utterance")
    compare(**vars(parser.parse_args(arguments)))
