"""Write the articulatory features of each audio file as a TextGrid."""

import argparse
import math
from pathlib import Path
from typing import TYPE_CHECKING

from asrfeat.cli._files import add_audio_arguments, features_of, report
from asrfeat.cli.extract import output_names
from asrfeat.errors import InputError

if TYPE_CHECKING:
    from asrfeat.search.tiers import Extractor


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", type=Path, metavar="MODEL", help="from experiment=articulatory: OUT/tiers-cd/model")
    add_audio_arguments(parser)
    parser.add_argument("--out", type=Path, required=True, metavar="DIR")
    parser.add_argument("--merge", action="store_true", help="join equal neighbours into one interval")
    parser.add_argument("--beam", type=float, help="prune the search, to save time and memory on long recordings")
    parser.add_argument("--figure", action="store_true", help="also draw the tiers under the spectrogram, as a PNG")
    parser.add_argument(
        "--span", type=float, nargs=2, metavar=("START", "END"), help="the seconds to draw (default: the first 4)"
    )


def main(args: argparse.Namespace) -> int:
    from asrfeat.formats.textgrid import write_textgrid
    from asrfeat.frontend.speech import read_waveform
    from asrfeat.runs.tier_figure import SECONDS, draw_tiers
    from asrfeat.search.tiers import timed

    start, end = args.span or (0.0, SECONDS)
    if not 0 <= start <= end - 0.01 < math.inf:
        raise InputError(f"--span {start:g} {end:g}: expected a start of 0 or more, and an end at least 0.01 s later")
    if args.beam is not None and not args.beam > 0:
        raise InputError(f"--beam {args.beam:g}: the beam must be positive")
    extractor = _extractor(args.model, args.device)
    extractor = extractor if args.beam is None else extractor.with_beam(args.beam)

    names, rate, failed = output_names(args.audio, False), extractor.sample_rate, False
    for speech in features_of(args, extractor.frontend, rate):
        failed |= report(speech.skipped)
        recognised = extractor.recognise(speech.frames) if speech else {}
        for row, utterance in enumerate(speech.utterances):
            if not all(hypotheses[row].found for hypotheses in recognised.values()):
                failed |= report({utterance.id: f"{utterance.audio}: too short for any path of the graph"})
                continue
            waveform = read_waveform(utterance, rate)
            duration, name = len(waveform) / rate, names[utterance.id]
            tiers = {tier: timed(found[row], speech.frames, duration, args.merge) for tier, found in recognised.items()}
            write_textgrid(args.out / f"{name}.TextGrid", tiers, duration)
            if start >= duration:
                failed |= report({name: f"{utterance.audio}: ends at {duration:g} s, before --span, so is not drawn"})
            elif args.figure or args.span:
                draw_tiers(args.out / f"{name}.png", waveform, rate, tiers, (start, end))
    return int(failed)


def _extractor(folder: Path, device: str) -> "Extractor":
    from asrfeat.runs.settings import choose_device
    from asrfeat.runs.storage import load
    from asrfeat.search.tiers import Extractor

    saved = load(folder, choose_device(device))
    if not isinstance(saved, Extractor):
        raise InputError(
            f"{folder}: holds a saved {getattr(saved, 'kind', 'value')}, not a set of tiers; "
            "experiment=articulatory saves those in OUT/tiers-<system>/model"
        )
    return saved
