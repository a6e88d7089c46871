"""Print "file<TAB>words" for each audio file."""

import argparse
from pathlib import Path

from asrfeat.cli._files import add_audio_arguments, features_of, load_recogniser, report


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", type=Path, metavar="MODEL", help="a saved system: OUT/<system>/model")
    add_audio_arguments(parser)


def main(args: argparse.Namespace) -> int:
    system, failed = load_recogniser(args.model, args.device), False
    for speech in features_of(args, system.frontend, system.sample_rate):
        failed |= report(speech.skipped)
        for utterance, hypothesis in zip(
            speech.utterances, system.recognise(speech.frames) if speech else [], strict=True
        ):
            if hypothesis.found:
                print(utterance.id, " ".join(hypothesis.words), sep="\t")
            else:
                failed |= report({utterance.id: f"{utterance.audio}: too short for any path of the graph"})
    return int(failed)
