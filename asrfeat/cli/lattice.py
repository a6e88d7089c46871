"""Print "file<TAB>rank<TAB>score<TAB>words" for each file's best sentences, and write its lattice as HTK's SLF."""

import argparse
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING

from asrfeat.cli._files import add_audio_arguments, add_force_argument, features_of, report, require_distinct_stems
from asrfeat.cli._language import add_language_arguments, add_model_argument, load_with_language
from asrfeat.errors import InputError

if TYPE_CHECKING:
    from asrfeat.formats.outputs import Outputs
    from asrfeat.systems.system import System


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model_argument(parser)
    add_audio_arguments(parser)
    add_language_arguments(parser)
    parser.add_argument("--out", type=Path, metavar="DIR", help="where to write NAME.lat for each file")
    parser.add_argument("--n-best", type=int, default=5, metavar="N", help="sentences to print (default: 5)")
    parser.add_argument("--tokens", type=int, default=3, choices=range(1, 65), metavar="N", help="a state (default: 3)")
    parser.add_argument("--width", type=float, default=200.0, help="keep paths this near the best score (default: 200)")
    add_force_argument(parser)


def main(args: argparse.Namespace) -> int:
    from asrfeat.formats.outputs import writing_into

    if args.n_best < 0:
        raise InputError(f"--n-best cannot be {args.n_best}")
    if args.out:
        require_distinct_stems(args.audio, args.out, ".lat")
    system = load_with_language(args).system
    with writing_into(args.out, "lattice", force=args.force) if args.out else nullcontext() as outputs:
        faults = _search(args, system, outputs)
    return int(report(faults))


def _search(args: argparse.Namespace, system: "System", outputs: "Outputs | None") -> dict[str, str]:
    """Gives the cause for each file that failed."""
    from asrfeat.frontend.silences import Shortener
    from asrfeat.frontend.speech import read_waveform

    faults: dict[str, str] = {}
    shortener = Shortener(read_waveform)
    for speech in features_of(args, system.frontend, system.sample_rate, shortener):
        faults |= speech.skipped
        lattices = system.lattices(speech.frames, args.tokens, args.width) if speech else []
        for utterance, lattice in zip(speech.utterances, lattices, strict=True):
            if not lattice.found:
                faults[utterance.id] = f"{utterance.audio}: too short for any path of the graph"
            elif outputs:
                try:
                    with outputs.file(f"{utterance.audio.stem}.lat", utterance.audio) as path:
                        lattice.write(path, utterance.id, shortener.cuts[utterance.id].restored_end)
                except InputError as error:
                    faults[utterance.id] = str(error)
            for rank, (words, score) in enumerate(lattice.n_best(args.n_best), 1):
                print(utterance.id, rank, f"{score:.2f}", " ".join(words), sep="\t")
    if outputs:
        for audio in map(Path, faults):
            outputs.withdraw(f"{audio.stem}.lat", audio)
    return faults
