"""The aligner: its boundaries and its speed beside the Montreal Forced Aligner's, loose texts, and wrong ones.

    python scripts/benchmark.py alignment boundaries TIMIT [--mfa MODEL.zip]
    python scripts/benchmark.py alignment speed LIBRISPEECH_SUBSET [--mfa MODEL.zip] [--minutes 60] [--rounds 3]
    python scripts/benchmark.py alignment growth LIBRISPEECH_SUBSET [--minutes 60]
    python scripts/benchmark.py alignment loose LIBRISPEECH_SUBSET [--noise FOLDER] [--minutes 60]
    python scripts/benchmark.py alignment doubt CORPUS... [--minutes 60]

Each takes --model, which is english by default. `mfa` must be on PATH. It gets the same audio, words and pronunciations
as we do, in a dictionary with no other words, and as many jobs as we have threads.
"""

import argparse
import statistics
import tempfile
from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np
import soundfile
import torch

import asrfeat
from asrfeat.corpus.detect import read_any
from asrfeat.corpus.records import Interval, Utterance
from asrfeat.corpus.timit import PHONE_MAP
from asrfeat.corpus.vocabulary import pronounce, words_of
from asrfeat.formats.textgrid import read_textgrid
from asrfeat.frontend.speech import read_waveform
from asrfeat.scoring.boundaries import boundary_errors, merged
from benchmarks import loose_texts
from benchmarks.loose_texts import RATE, first_minutes
from benchmarks.race import THREADS, Entry, Races, commands, measured, threaded
from benchmarks.tasks import ASRFEAT

NEAR = 0.0201  # seconds; a little over 20 ms, so that an error of exactly two frames counts despite rounding
REGIONS = {"all": "12345678", "dr1 to dr5": "12345", "dr6 to dr8": "678"}
Grids = dict[str, dict[str, list[Interval]]]


def lay_out(folder: Path, utterances: Sequence[Utterance], rate: int = RATE) -> Path:
    """WAV files and their words, in a folder for each speaker, and a dictionary beside those."""
    for utterance in utterances:
        path = folder / "corpus" / utterance.speaker / f"{utterance.id}.wav"
        path.parent.mkdir(parents=True, exist_ok=True)
        soundfile.write(path, read_waveform(utterance, rate).numpy(), rate, "PCM_16")
        path.with_suffix(".lab").write_text(" ".join(utterance.words))
    lexicon = pronounce(words_of(utterances))[0]
    (folder / "words.dict").write_text("".join(f"{w}\t{' '.join(p.phones)}\n" for w in lexicon for p in lexicon[w]))
    return folder


def ours(model: str, folder: Path) -> Path:
    out = tempfile.mkdtemp(dir=folder)
    commands([*ASRFEAT, "align", model, folder / "corpus", "--lexicon", folder / "words.dict", "--out", out])
    return Path(out)


def theirs(model: Path, folder: Path) -> Path:
    out, root = (tempfile.mkdtemp(dir=folder) for _ in range(2))
    inputs = folder / "corpus", folder / "words.dict", model
    jobs = torch.get_num_threads()
    commands(["mfa", "align", "-j", jobs, *inputs, out], MFA_ROOT_DIR=root, OMP_NUM_THREADS=1, OPENBLAS_NUM_THREADS=1)
    return Path(out)


def grids(folder: Path) -> Grids:
    return {
        path.stem: {name: [Interval(a, b, text.lower()) for a, b, text in tier] for name, tier in tiers.items()}
        for path, tiers in ((path, read_textgrid(path)) for path in folder.rglob("*.TextGrid"))
    }


def labelled(utterance: Utterance) -> dict[str, list[Interval]]:
    """TIMIT's words and phones. A closure joins its stop or affricate; pauses and glottal stops are dropped."""
    given = list(utterance.phone_times or ())
    for i, (closure, release) in enumerate(pairwise(given)):
        if (closure.label, release.label) in (("tcl", "ch"), ("dcl", "jh")):
            given[i] = closure._replace(label=release.label.upper())
    phones = [phone for phone in merged(given, PHONE_MAP) if phone.label != "sil"]
    tiers = {"words": utterance.word_times or (), "phones": phones}
    return {name: [span._replace(label=span.label.lower()) for span in tier] for name, tier in tiers.items()}


def boundaries(args: argparse.Namespace, scratch: Path) -> None:
    utterances = read_any(args.corpus[0]).utterances
    print("aligner | speakers | words | % within 20 ms | mean ms | phones | % within 20 ms | mean ms")
    for rate in (RATE, RATE // 2):
        folder = lay_out(scratch / str(rate), utterances, rate)
        found = {args.model: grids(ours(args.model, folder))}
        found |= {"MFA": grids(theirs(args.mfa, folder))} if args.mfa else {}
        for name, aligned in found.items():
            for group, regions in REGIONS.items():
                chosen = [u for u in utterances if u.id in aligned and _region(u) in regions]
                cells = []
                for tier in ("words", "phones"):
                    pairs = [(labelled(u)[tier], aligned[u.id][tier]) for u in chosen]
                    errors = np.array([error for pair in pairs for error in boundary_errors(*pair)])
                    cells += [f"{len(errors):,}", f"{100 * (errors <= NEAR).mean():.1f}", f"{1000 * errors.mean():.1f}"]
                print(f"{name}, {rate // 1000} kHz", group, *cells, sep=" | ", flush=True)


def _region(utterance: Utterance) -> str:
    return next(part[2] for part in reversed(utterance.audio.parent.parts) if part.lower().startswith("dr"))


def agree(our_folder: Path, their_folder: Path) -> bool:
    """Both align at least 98% of the utterances, and their word boundaries differ by a median of under 30 ms."""
    our_grids = grids(our_folder)
    their_grids = grids(their_folder)
    both = our_grids.keys() & their_grids.keys()
    either = our_grids.keys() | their_grids.keys()
    errors = [error for name in both for error in boundary_errors(our_grids[name]["words"], their_grids[name]["words"])]
    return len(both) >= 0.98 * len(either) and statistics.median(errors) < 0.03


def speed(args: argparse.Namespace, scratch: Path) -> None:
    folder = lay_out(scratch, first_minutes(args.corpus[0], args.minutes))
    races = Races(args.rounds)
    peers = [Entry("MFA", partial(theirs, args.mfa, folder), jobs) for jobs in THREADS] if args.mfa else []
    races.run(f"`align`, {args.minutes:g} minutes", threaded("ours", partial(ours, args.model, folder)), peers, agree)
    races.summarise()


def growth(args: argparse.Namespace, scratch: Path) -> None:
    """One recording, with every tenth sentence left out of its text."""
    print("minutes | seconds | MB")
    for minutes in (args.minutes / 4, args.minutes / 2, args.minutes):
        parts = first_minutes(args.corpus[0], minutes)
        path = scratch / "joined.wav"
        soundfile.write(path, torch.cat([read_waveform(part, RATE) for part in parts]).numpy(), RATE, "PCM_16")
        words = tuple(word for number, part in enumerate(parts) if number % 10 for word in part.words)
        folder = lay_out(scratch / str(minutes), [Utterance("joined", path, words, "all")])
        (seconds, _), megabytes = measured(Entry("ours", partial(ours, args.model, folder)).timed)
        print(f"{minutes:g} | {seconds:.1f} | {megabytes:.0f}", flush=True)


def main(arguments: list[str]) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("what", choices=["boundaries", "speed", "growth", "loose", "doubt"])
    parser.add_argument("corpus", type=Path, nargs="+")
    parser.add_argument("--model", default="english")
    parser.add_argument("--mfa", type=Path, metavar="MODEL.zip")
    parser.add_argument("--noise", type=Path, metavar="FOLDER")
    parser.add_argument("--minutes", type=float, default=60.0)
    parser.add_argument("--rounds", type=int, default=3)
    args = parser.parse_args(arguments)
    if args.what == "loose":
        loose_texts.loose(asrfeat.load(args.model).system, first_minutes(args.corpus[0], args.minutes), args.noise)
    elif args.what == "doubt":
        loose_texts.doubt(asrfeat.load(args.model).system, args.corpus, args.minutes)
    else:
        with tempfile.TemporaryDirectory() as scratch:
            {"boundaries": boundaries, "speed": speed, "growth": growth}[args.what](args, Path(scratch))
