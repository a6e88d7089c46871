"""Write the articulatory features of each audio file as a TextGrid."""

import argparse
import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from asrfeat.cli._files import add_audio_arguments, recordings_of, report
from asrfeat.cli.extract import output_names
from asrfeat.corpus.records import Interval
from asrfeat.errors import InputError

if TYPE_CHECKING:
    from asrfeat.api.recordings import Recordings
    from asrfeat.search.tiers import Extractor


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "model", type=Path, metavar="MODEL", help="english, or from experiment=articulatory: OUT/tiers-cd/model"
    )
    add_audio_arguments(parser)
    parser.add_argument("--out", type=Path, metavar="DIR", help="(default: here, where no file is then replaced)")
    parser.add_argument("--merge", action="store_true", help="join equal neighbours into one interval")
    parser.add_argument("--beam", type=float, help="prune the search, to save time and memory on long recordings")
    parser.add_argument("--figure", action="store_true", help="also draw the tiers under the spectrogram, as a PNG")
    parser.add_argument(
        "--span", type=float, nargs=2, metavar=("START", "END"), help="the seconds to draw (default: the first 4)"
    )


def main(args: argparse.Namespace) -> int:
    from asrfeat.formats.textgrid import write_textgrid
    from asrfeat.frontend.silences import Shortener
    from asrfeat.frontend.speech import read_waveform
    from asrfeat.runs.settings import choose_device
    from asrfeat.runs.tier_figure import SECONDS, draw_tiers
    from asrfeat.search.tiers import timed

    start, end = args.span or (0.0, SECONDS)
    if not 0 <= start <= end - 0.01 < math.inf:
        raise InputError(f"--span {start:g} {end:g}: expected a start of 0 or more, and an end at least 0.01 s later")
    if args.beam is not None and not args.beam > 0:
        raise InputError(f"--beam {args.beam:g}: the beam must be positive")
    names, failed = output_names(args.audio, False), False
    for extractor, recordings in _by_band(args):
        extractor = extractor if args.beam is None else extractor.with_beam(args.beam)
        rate, shortener = extractor.sample_rate, Shortener(recordings.read)
        for speech in recordings.through(extractor.frontend, rate, choose_device(args.device), shortener):
            failed |= report(speech.skipped)
            recognised = extractor.recognise(speech.frames) if speech else {}
            for row, utterance in enumerate(speech.utterances):
                if not all(hypotheses[row].found for hypotheses in recognised.values()):
                    failed |= report({utterance.id: f"{utterance.audio}: too short for any path of the graph"})
                    continue
                waveform, name = read_waveform(utterance, rate), names[utterance.id]
                duration = len(waveform) / rate
                heard = duration - shortener.removed(utterance)
                spans = {
                    tier: timed(found[row], speech.frames, heard, args.merge) for tier, found in recognised.items()
                }
                tiers = {
                    tier: [shortener.restored(utterance, Interval(*x)) for x in own] for tier, own in spans.items()
                }
                grid, figure = ((args.out or Path()) / f"{name}.{suffix}" for suffix in ("TextGrid", "png"))
                if args.out is None and (grid.exists() or ((args.figure or args.span) and figure.exists())):
                    failed |= report({name: f"{grid if grid.exists() else figure}: exists already; give --out DIR"})
                    continue
                write_textgrid(grid, tiers, duration)
                if start >= duration:
                    failed |= report(
                        {name: f"{utterance.audio}: ends at {duration:g} s, before --span, so is not drawn"}
                    )
                elif args.figure or args.span:
                    draw_tiers(figure, waveform, rate, tiers, (start, end))
    return int(failed)


def _by_band(args: argparse.Namespace) -> Iterator[tuple["Extractor", "Recordings"]]:
    """A packaged model has tiers of their own for the audio that has only the telephone band."""
    from asrfeat.alignment.aligner import is_narrow
    from asrfeat.runs.storage import located

    recordings, folders = recordings_of(args), [located(args.model, part) for part in ("tiers", "narrowband-tiers")]
    wide, narrow = _extractor(folders[0], args.device), set()
    for utterance in recordings.utterances if folders[1] != folders[0] else ():
        with suppress(InputError):  # named when its turn comes
            if is_narrow(recordings.read(utterance, wide.sample_rate), wide.sample_rate):
                narrow.add(utterance.id)
    if rest := [u for u in recordings.utterances if u.id not in narrow]:
        yield wide, replace(recordings, utterances=rest)
    if narrow:
        some = [u for u in recordings.utterances if u.id in narrow]
        yield _extractor(folders[1], args.device), replace(recordings, utterances=some)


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
