"""Write the features of audio files."""

import argparse
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from asrfeat.cli._files import add_audio_arguments, add_force_argument, features_of, load_frontend, report
from asrfeat.errors import InputError

if TYPE_CHECKING:
    from asrfeat.formats.outputs import Outputs
    from asrfeat.frontend.speech import Speech

ARCHIVE, SCRIPT = "feats.ark", "feats.scp"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", metavar="FRONTEND|MODEL", help="a front end from `asrfeat list`, or a saved system")
    add_audio_arguments(parser)
    parser.add_argument("--out", type=Path, required=True, metavar="DIR")
    parser.add_argument("--format", choices=["npy", "htk", "kaldi"], default="npy")
    add_force_argument(parser)


def main(args: argparse.Namespace) -> int:
    from asrfeat.formats.outputs import writing_into

    frontend, sample_rate = load_frontend(args.source, args.device)
    names = output_names(args.audio, args.format == "kaldi")
    batches = features_of(args, frontend, sample_rate)
    with writing_into(args.out, "extract", force=args.force) as outputs:
        if args.format == "kaldi":
            failed = _write_archive(outputs, batches, names)
        else:
            failed = _write_files(outputs, batches, names, args.format, frontend.htk_kind)
    return int(failed)


def _write_archive(outputs: "Outputs", batches: Iterable["Speech"], names: Mapping[str, str]) -> bool:
    """Write one Kaldi archive with its script file, and return whether any recording failed."""
    from asrfeat.formats.kaldi import ark_writer

    outputs.require_free(ARCHIVE)
    outputs.require_free(SCRIPT)
    failures = 0
    with ark_writer(outputs.path(ARCHIVE), outputs.path(SCRIPT), outputs.folder / ARCHIVE) as write:
        for speech in batches:
            report(speech.skipped)
            failures += len(speech.skipped)
            for utterance, rows in zip(speech.utterances, speech.frames.split(), strict=False):
                write(names[utterance.id], rows.cpu().numpy())
        if failures == len(names):
            raise InputError(f"no recording could be read, so {outputs.folder / ARCHIVE} is not written")
    return failures > 0


def _write_files(
    outputs: "Outputs", batches: Iterable["Speech"], names: Mapping[str, str], suffix: str, htk_kind: str
) -> bool:
    """Write a file for each recording, and return whether any recording failed."""
    import numpy as np

    from asrfeat.formats.atomic import atomic_file
    from asrfeat.formats.htk import write_htk

    failed = False
    for speech in batches:
        failed |= report(speech.skipped)
        for audio in speech.skipped:
            outputs.withdraw(f"{names[audio]}.{suffix}", Path(audio))
        for utterance, rows in zip(speech.utterances, speech.frames.split(), strict=False):
            try:
                with outputs.file(f"{names[utterance.id]}.{suffix}", utterance.audio) as path:
                    if suffix == "htk":
                        write_htk(path, rows.cpu().numpy(), 1 / speech.frames.rate, htk_kind)
                    else:
                        with atomic_file(path, "wb") as file:
                            np.save(file, rows.cpu().numpy())
            except InputError as error:
                failed |= report({utterance.id: str(error)})
    return failed


def output_names(files: Sequence[str], without_spaces: bool) -> dict[str, str]:
    """The base name of each file's output.

    Names that would clash, even on a disk that ignores case, get their folder's name and, if need be, a number.
    """

    def plain(name: str) -> str:
        return re.sub(r"\s", "_", name) if without_spaces else name

    stems = {file: plain(Path(file).stem) for file in files}
    uses = Counter(stem.casefold() for stem in stems.values())
    names = {}
    taken = {stem for stem, count in uses.items() if count == 1}
    for file, stem in stems.items():
        name = stem
        if uses[stem.casefold()] > 1:
            name = base = plain(f"{Path(file).absolute().parent.name}-{stem}")
            number = 1
            while name.casefold() in taken:
                number += 1
                name = f"{base}-{number}"
            taken.add(name.casefold())
        names[file] = name
    return names
