"""Print "file<TAB>words" for each audio file."""

import argparse
from pathlib import Path

from asrfeat.cli._files import add_audio_arguments, recordings_of, report
from asrfeat.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", type=Path, metavar="MODEL", help="a saved system: OUT/<system>/model")
    add_audio_arguments(parser)


def main(args: argparse.Namespace) -> int:
    from asrfeat.api.recogniser import load

    failed = False
    for name, heard in load(args.model, args.device)._transcribed(recordings_of(args)):
        if isinstance(heard, InputError):
            failed |= report({name: str(heard)})
        else:
            print(name, heard.text, sep="\t")
    return int(failed)
