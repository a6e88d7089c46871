"""Print "file<TAB>rank<TAB>score<TAB>words" for each file's best sentences, and write its lattice as HTK's SLF."""

import argparse
from pathlib import Path

from asrfeat.cli._files import add_audio_arguments, features_of, report
from asrfeat.cli._language import add_language_arguments, load_with_language
from asrfeat.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", type=Path, metavar="MODEL", help="a saved system: OUT/<system>/model")
    add_audio_arguments(parser)
    add_language_arguments(parser)
    parser.add_argument("--out", type=Path, metavar="DIR", help="where to write NAME.lat for each file")
    parser.add_argument("--n-best", type=int, default=5, metavar="N", help="sentences to print (default: 5)")
    parser.add_argument("--tokens", type=int, default=3, choices=range(1, 65), metavar="N", help="a state (default: 3)")
    parser.add_argument("--width", type=float, default=200.0, help="keep paths this near the best score (default: 200)")


def main(args: argparse.Namespace) -> int:
    if args.n_best < 0:
        raise InputError(f"--n-best cannot be {args.n_best}")
    owners: dict[str, str] = {}
    for name in args.audio if args.out else ():
        if (other := owners.setdefault(Path(name).stem.casefold(), name)) != name:
            raise InputError(f"{other} and {name} would both be written to {args.out / Path(name).stem}.lat")
    system, failed = load_with_language(args).system, False
    for speech in features_of(args, system.frontend, system.sample_rate):
        failed |= report(speech.skipped)
        lattices = system.decoder.lattices(speech.frames, system.search, args.tokens, args.width)
        for utterance, lattice in zip(speech.utterances, lattices, strict=True):
            if not lattice.found:
                failed |= report({utterance.id: f"{utterance.audio}: too short for any path of the graph"})
            elif args.out:
                lattice.write(args.out / f"{utterance.audio.stem}.lat", utterance.id, speech.frames)
            for rank, (words, score) in enumerate(lattice.n_best(args.n_best), 1):
                print(utterance.id, rank, f"{score:.2f}", " ".join(words), sep="\t")
    return int(failed)
