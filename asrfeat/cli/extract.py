"""Write the features of audio files."""

import argparse
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from asrfeat.cli._files import add_audio_arguments, features_of, load_frontend, report


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", metavar="FRONTEND|MODEL", help="a front end from `asrfeat list`, or a saved system")
    add_audio_arguments(parser)
    parser.add_argument("--out", type=Path, required=True, metavar="DIR")
    parser.add_argument("--format", choices=["npy", "htk", "kaldi"], default="npy")


def main(args: argparse.Namespace) -> int:
    import numpy as np

    from asrfeat.formats.atomic import atomic_file
    from asrfeat.formats.htk import write_htk
    from asrfeat.formats.kaldi import ark_writer

    frontend, sample_rate = load_frontend(args.source, args.device)
    names, failed = output_names(args.audio, args.format == "kaldi"), False
    with ExitStack() as stack:
        if args.format == "kaldi":
            write_ark = stack.enter_context(ark_writer(args.out / "feats.ark", args.out / "feats.scp"))
        for speech in features_of(args, frontend, sample_rate):
            failed |= report(speech.skipped)
            for utterance, rows in zip(speech.utterances, speech.frames.split(), strict=False):
                name, values = names[utterance.id], rows.cpu().numpy()
                if args.format == "kaldi":
                    write_ark(name, values)
                elif args.format == "htk":
                    write_htk(args.out / f"{name}.htk", values, 1 / speech.frames.rate, frontend.htk_kind)
                else:
                    with atomic_file(args.out / f"{name}.npy", "wb") as file:
                        np.save(file, values)
    return int(failed)


def output_names(files: Sequence[str], without_spaces: bool) -> dict[str, str]:
    """Base names. Two that would clash, even on a disk that ignores case, get their folder's name and a number."""

    def plain(name: str) -> str:
        return re.sub(r"\s", "_", name) if without_spaces else name

    stems = {file: plain(Path(file).stem) for file in files}
    uses = Counter(stem.casefold() for stem in stems.values())
    names, taken = {}, {stem for stem, count in uses.items() if count == 1}
    for file, stem in stems.items():
        name = stem
        if uses[stem.casefold()] > 1:
            name = base = plain(f"{Path(file).absolute().parent.name}-{stem}")
            number = 1
            while name.casefold() in taken:
                name = f"{base}-{(number := number + 1)}"
            taken.add(name.casefold())
        names[file] = name
    return names
