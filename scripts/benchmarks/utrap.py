"""How many times faster than real time each front end runs, in CPU time on one thread, from waveforms in memory."""

import time
from statistics import median

import torch

from asrfeat.corpus.demo import read_demo
from asrfeat.frontend.affine import Affine
from asrfeat.frontend.bark import BarkBands
from asrfeat.frontend.base import Chain, FrontEnd
from asrfeat.frontend.deltas import Deltas
from asrfeat.frontend.frames import Frames
from asrfeat.frontend.patterns import windowed_dct
from asrfeat.frontend.plp import Plp
from asrfeat.frontend.speech import read_waveform
from asrfeat.nets.mlp import Mlp
from asrfeat.nets.tandem import Tandem
from asrfeat.nets.trap import Trap

ROUNDS, UTTERANCES, PHONES = 7, 60, 34


def extractor(classes: int, bank: int | None) -> FrontEnd:
    """Of the sizes used on AN4. The weights are random, which does not change the work."""
    trap = Trap(windowed_dct(101, 50), Mlp.random(50, 101, classes, bank=bank))
    return Chain([BarkBands(), trap, Tandem(Mlp.random(15 * classes, 200, PHONES)), Affine(torch.eye(PHONES))])


@torch.no_grad()
def main(_arguments: list[str]) -> None:
    torch.set_num_threads(1)
    corpus = read_demo()
    audio = Frames.of([read_waveform(u, corpus.sample_rate) for u in corpus.train[:UTTERANCES]], corpus.sample_rate)
    contenders = {"plp": Chain([Plp(), Deltas()]), "trap": extractor(7, 15), "utrap": extractor(9, None)}
    times: dict[str, list[float]] = {name: [] for name in contenders}
    for _ in range(ROUNDS):
        for name, frontend in contenders.items():
            started = time.process_time()
            frontend(audio)
            times[name].append(time.process_time() - started)
    seconds = len(audio.values) / audio.rate
    print(f"{seconds:.0f} s of audio at {audio.rate} Hz; medians of {ROUNDS} rounds")
    for name, spent in times.items():
        print(f"{name:6}{seconds / median(spent):6.0f} x real time")
