"""One Baum-Welch pass over AN4's training set, ours beside sphinxtrain's `bw`.

    python scripts/benchmark_baum_welch.py [--rounds 5]

Both start from the same model (monophones with 8 Gaussians, trained here) and read the same 39 features. Their
likelihoods are compared before anything is timed. Our time is the E-step and the M-step, with features and graphs in
memory, as they are on every pass of a run; `bw`'s is its whole process, as on every pass of its recipe, and leaves
out the M-step, which is another program. Needs Debian's sphinxtrain package.
"""

import argparse
import re
import statistics
import struct
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch

from asrfeat.cli._process import prepare
from asrfeat.corpus.load import load_corpus
from asrfeat.emissions.gmm import Gmm
from asrfeat.frontend.base import Chain
from asrfeat.frontend.deltas import Deltas
from asrfeat.frontend.mfcc import Mfcc
from asrfeat.frontend.normalise import Normalise
from asrfeat.frontend.speech import Speech, extract
from asrfeat.hmm.em import Schedule, expect, maximise, train
from asrfeat.hmm.examples import Examples
from asrfeat.hmm.model import AcousticModel
from asrfeat.hmm.network import Pauses
from asrfeat.hmm.topology import left_to_right
from asrfeat.language.lexicon import Lexicon

BW = Path("/usr/lib/sphinxtrain/bw")
GAUSSIANS = 8
BEAM = 1e-90  # sphinxtrain's own, as a probability; ours is run at its default, which is wider


def write_s3(path: Path, shape: list[int], values: torch.Tensor) -> None:
    numbers = [0x11223344, *shape, values.numel()]
    path.write_bytes(
        b"s3\nversion 1.0\nendhdr\n" + struct.pack(f"<{len(numbers)}i", *numbers) + values.float().numpy().tobytes()
    )


def write_sphinx_task(folder: Path, model: AcousticModel, speech: Speech, lexicon: Lexicon) -> list[str]:
    """The model, features and transcripts in sphinxtrain's formats, and the command that reads them."""
    names, gmm = list(model.hmms), model.emission
    count, states = len(names), gmm.pdfs
    sizes = {"base": count, "tri": 0, "state_map": 4 * count, "tied_state": states, "tied_ci_state": states}
    lines = ["0.3", *(f"{size} n_{name}" for name, size in {**sizes, "tied_tmat": count}.items())]
    for index, (name, hmm) in enumerate(model.hmms.items()):
        lines.append(f"{name} - - - {'filler' if name == 'SIL' else 'n/a'} {index} {' '.join(map(str, hmm.pdfs))} N")
    texts = {
        "moddeffn": lines,
        "dictfn": [f"{word} {' '.join(variants[0].phones)}" for word, variants in lexicon.items()],
        "fdictfn": ["<s> SIL", "</s> SIL", "<sil> SIL"],
        "ctlfn": [u.id for u in speech.utterances],
        "lsnfn": [f"<s> {' '.join(u.words)} </s> ({u.id})" for u in speech.utterances],
    }
    for name, text in texts.items():
        (folder / name).write_text("\n".join(text) + "\n")
    write_s3(folder / "meanfn", [states, 1, GAUSSIANS, 39], gmm.means)
    write_s3(folder / "varfn", [states, 1, GAUSSIANS, 39], gmm.variances)
    write_s3(folder / "mixwfn", [states, 1, GAUSSIANS], gmm.weights)
    write_s3(folder / "tmatfn", [count, 3, 4], torch.stack([model.matrix(name)[1:4, 1:] for name in names]))
    for utterance, rows in zip(speech.utterances, speech.frames.split(), strict=True):
        (folder / f"{utterance.id}.mfc").write_bytes(struct.pack("<i", rows.numel()) + rows.numpy().tobytes())
    options = {name: folder / name for name in (*texts, "meanfn", "varfn", "mixwfn", "tmatfn")}
    fixed = f"-ts2cbfn .cont. -cepext mfc -feat 39 -ceplen 39 -cmn none -agc none -topn {GAUSSIANS} -timing no"
    paths = [part for name, path in options.items() for part in (f"-{name}", str(path))]
    folders = ["-cepdir", str(folder), "-accumdir", str(folder)]
    return [str(BW), *paths, *fixed.split(), *folders, "-abeam", str(BEAM), "-bbeam", "1e-10"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rounds", type=int, default=5)
    rounds = parser.parse_args().rounds
    if not BW.exists():
        sys.exit(f"sphinxtrain is absent: there is no {BW}")
    prepare()

    # bw knows one pronunciation a word, one topology and no optional silence, so both sides get just that.
    corpus, cores = load_corpus("an4"), torch.get_num_threads()
    lexicon = Lexicon({word: variants[:1] for word, variants in corpus.lexicon.items()})
    speech = extract(Chain([Mfcc(), Deltas(), Normalise()]), corpus.train + corpus.dev, corpus.sample_rate)
    examples, frames = Examples.of_words(speech, lexicon, Pauses(["SIL"], [None], ["SIL"])), speech.frames
    shapes = {phone: left_to_right(3) for phone in sorted([*lexicon.phones, "SIL"])}
    model = AcousticModel.of(shapes, lambda pdfs: Gmm.flat(pdfs, frames.values, split_frames=0))
    model = train(model, examples, Schedule(), GAUSSIANS).model
    graphs = examples.compile(model)

    def ours(threads: int, schedule: Schedule = Schedule()) -> float:  # noqa: B008
        torch.set_num_threads(threads)
        maximise(model, sums := expect(model, graphs, frames, schedule))
        return float(sums.log_likelihood.sum() / len(frames.values))

    with tempfile.TemporaryDirectory() as folder:
        command = write_sphinx_task(Path(folder), model, speech, lexicon)

        def theirs() -> float:
            done = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, check=True)
            return float(re.findall(r"overall> \S+ (\d+) \S+ (\S+)", done.stdout)[-1][1])

        exact, pruned, peer = ours(cores, Schedule(beam=None)), ours(cores), theirs()
        print(f"{len(speech)} utterances, {len(frames.values)} frames, {model.emission.pdfs} states")
        print(f"log-likelihood a frame: exact {exact:.4f}, ours with its beam {pruned:.4f}, bw {peer:.4f}")
        if not np.allclose([pruned, peer], exact, atol=0.05):
            sys.exit("the likelihoods disagree, so the work is not the same")
        contenders: dict[str, Callable[[], float]] = {"bw, one process": theirs, "ours, 1 thread": lambda: ours(1)}
        if cores > 1:
            contenders[f"ours, {cores} threads"] = lambda: ours(cores)
        seconds: dict[str, list[float]] = {name: [] for name in contenders}
        for _ in range(rounds):
            for name, contender in contenders.items():
                start = time.perf_counter()
                contender()
                seconds[name].append(time.perf_counter() - start)
    for name, times in seconds.items():
        middle = statistics.median(times)
        ratio = statistics.median(seconds["bw, one process"]) / middle
        print(f"{name:18} {middle:6.2f} s ({min(times):.2f} to {max(times):.2f})  {ratio:5.1f} times bw")


if __name__ == "__main__":
    main()
