"""One Baum-Welch pass over AN4's training set, ours beside sphinxtrain's `bw`.

Both start from the same model (monophones with 8 Gaussians, trained here) and read the same 39 features. Our time is
the E-step and the M-step, with features and graphs in memory, as on every pass of a run. `bw`'s is its whole process,
as on every pass of its recipe, and leaves out the M-step, which is another program.
"""

import re
import struct
import tempfile
from pathlib import Path

import torch

from asrfeat.corpus.load import load_corpus
from asrfeat.emissions.gmm import Gmm
from asrfeat.frontend.base import Chain
from asrfeat.frontend.deltas import Deltas
from asrfeat.frontend.mfcc import Mfcc
from asrfeat.frontend.normalise import Normalise
from asrfeat.frontend.speech import Speech, extract
from asrfeat.hmm.acceptor import Pauses
from asrfeat.hmm.em import Schedule, expect, maximise, train
from asrfeat.hmm.examples import Examples
from asrfeat.hmm.model import AcousticModel
from asrfeat.hmm.topology import left_to_right
from asrfeat.language.lexicon import Lexicon
from benchmarks.race import CORES, Entry, Races, commands, threaded

BW = Path("/usr/lib/sphinxtrain/bw")
GAUSSIANS = 8
BEAM = 1e-90  # sphinxtrain's default, as a probability. We run with our own default, which is wider.


def write_s3(path: Path, shape: list[int], values: torch.Tensor) -> None:
    numbers = [0x11223344, *shape, values.numel()]
    path.write_bytes(
        b"s3\nversion 1.0\nendhdr\n" + struct.pack(f"<{len(numbers)}i", *numbers) + values.float().numpy().tobytes()
    )


def write_sphinx_task(folder: Path, model: AcousticModel, speech: Speech, lexicon: Lexicon) -> list[str]:
    """The model, features and transcripts in sphinxtrain's formats, and the command that reads them."""
    gmm = model.emission
    assert isinstance(gmm, Gmm)
    names = list(model.hmms)
    count = len(names)
    states = gmm.pdfs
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
    return [str(BW), *paths, *fixed.split(), "-cepdir", str(folder), "-abeam", str(BEAM), "-bbeam", "1e-10"]


def run(races: Races) -> None:
    # bw knows one pronunciation a word, one topology and no optional silence, so both sides get just that.
    corpus = load_corpus("an4")
    lexicon = Lexicon({word: variants[:1] for word, variants in corpus.lexicon.items()})
    speech = extract(Chain([Mfcc(), Deltas(), Normalise()]), corpus.train + corpus.dev, corpus.sample_rate)
    examples = Examples.of_words(speech, lexicon, Pauses(["SIL"], [None], ["SIL"]))
    frames = speech.frames
    shapes = {phone: left_to_right(3) for phone in sorted([*lexicon.phones, "SIL"])}
    model = AcousticModel.of(shapes, lambda pdfs: Gmm.flat(pdfs, frames.values, split_frames=0))
    model = train(model, examples, Schedule(), GAUSSIANS).model
    graphs = examples.compile(model)

    def ours() -> float:
        sums = expect(model, graphs, frames, Schedule())
        maximise(model, sums)
        return float(sums.log_likelihood.sum() / len(frames.values))

    with tempfile.TemporaryDirectory() as folder:
        command = write_sphinx_task(Path(folder), model, speech, lexicon)

        def theirs(parts: int) -> float:
            for part in range(parts):
                Path(folder, str(part)).mkdir(exist_ok=True)
            shares = (["-accumdir", f"{folder}/{i}", "-part", i + 1, "-npart", parts] for i in range(parts))
            logs = commands(*(command + share for share in shares))
            found = [re.findall(r"overall> \S+ (\d+) \S+ (\S+)", log)[-1] for log in logs]
            return sum(int(count) * float(mean) for count, mean in found) / len(frames.values)

        peers = [
            Entry("`bw`, one process", lambda: theirs(1)),
            Entry(f"`bw`, {CORES} processes", lambda: theirs(CORES)),
        ]
        peers *= races.present("sphinxtrain", BW)
        races.run("Baum-Welch pass, AN4", threaded("ours", ours), peers, lambda a, b: abs(a - b) < 0.05)
