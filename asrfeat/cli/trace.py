"""Show, for each audio file, which phones the words of a dynamic-sharing system borrowed from."""

import argparse
from pathlib import Path

from asrfeat.cli._files import add_audio_arguments, features_of, load_system, report
from asrfeat.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", type=Path, metavar="MODEL", help="OUT/dynamic/model of experiment=sharing")
    add_audio_arguments(parser)


def main(args: argparse.Namespace) -> int:
    from asrfeat.frontend.silences import Shortener
    from asrfeat.frontend.speech import read_waveform
    from asrfeat.systems.dynamic import DynamicSharing

    system = load_system(args.model, args.device)
    failed = False
    if not isinstance(system, DynamicSharing):
        raise InputError(f"{args.model}: has no dynamic sharing to trace; use OUT/dynamic/model of experiment=sharing")
    shortener = Shortener(read_waveform)
    for speech in features_of(args, system.frontend, system.sample_rate, shortener):
        failed |= report(speech.skipped)
        for utterance, passes in zip(speech.utterances, system.two_passes(speech.frames), strict=True):
            if passes.hypothesis.found:
                print(utterance.id, *passes.trace(shortener.cuts[utterance.id]), sep="\n  ")
            else:
                failed |= report({utterance.id: f"{utterance.audio}: too short for any path of the graph"})
    return int(failed)
