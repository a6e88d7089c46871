"""Print "file<TAB>words" for each audio file."""

import argparse
from pathlib import Path

from asrfeat.cli._files import add_audio_arguments, recordings_of, report
from asrfeat.cli._language import add_language_arguments, load_with_language
from asrfeat.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", type=Path, metavar="MODEL", help="a saved system: OUT/<system>/model")
    add_audio_arguments(parser)
    add_language_arguments(parser)
    parser.add_argument(
        "--words", action="store_true", help="print file, start, end, word and confidence for each word"
    )


def main(args: argparse.Namespace) -> int:
    failed = False
    for name, transcript in load_with_language(args)._transcribed(recordings_of(args)):
        if isinstance(transcript, InputError):
            failed |= report({name: str(transcript)})
        elif getattr(args, "words", False):
            for word in transcript.words:
                confidence = "" if word.confidence is None else f"{word.confidence:.2f}"
                print(name, f"{word.start:.2f}", f"{word.end:.2f}", word.label, confidence, sep="\t")
        else:
            print(name, transcript.text, sep="\t")
    return int(failed)
