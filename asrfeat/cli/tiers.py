"""Write the articulatory features of each audio file as a TextGrid."""

import argparse
import math
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from asrfeat.cli._files import add_audio_arguments, add_force_argument, recordings_of, report
from asrfeat.cli.extract import output_names
from asrfeat.corpus.records import Interval
from asrfeat.errors import InputError

if TYPE_CHECKING:
    from torch import Tensor

    from asrfeat.formats.outputs import Outputs

SUFFIXES = ".TextGrid", ".png"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "model",
        type=Path,
        metavar="MODEL",
        help="english, universal, or from experiment=articulatory: OUT/tiers-cd/model",
    )
    add_audio_arguments(parser)
    parser.add_argument("--out", type=Path, metavar="DIR", help="(default: here, where no file is then replaced)")
    parser.add_argument("--merge", action="store_true", help="join equal neighbours into one interval")
    parser.add_argument("--beam", type=float, help="prune the search, to save time and memory on long recordings")
    parser.add_argument("--figure", action="store_true", help="also draw the tiers under the spectrogram, as a PNG")
    parser.add_argument(
        "--span", type=float, nargs=2, metavar=("START", "END"), help="the seconds to draw (default: the first 4)"
    )
    add_force_argument(parser)


def main(args: argparse.Namespace) -> int:
    from asrfeat.formats.outputs import writing_into
    from asrfeat.runs.tier_figure import SECONDS

    start, end = args.span or (0.0, SECONDS)
    if not 0 <= start <= end - 0.01 < math.inf:
        raise InputError(f"--span {start:g} {end:g}: expected a start of 0 or more, and an end at least 0.01 s later")
    if args.beam is not None and not args.beam > 0:
        raise InputError(f"--beam {args.beam:g}: the beam must be positive")
    names = output_names(args.audio, False)
    failed = False
    with writing_into(args.out or Path(), "tiers", force=args.force) as outputs:
        for audio, found in _recognised(args):
            if isinstance(found, InputError):
                failed |= report({audio: str(found)})
                for suffix in SUFFIXES if args.out else ():
                    outputs.withdraw(names[audio] + suffix, Path(audio))
                continue
            try:
                _write(args, outputs, names[audio], found, (start, end))
            except InputError as error:
                failed |= report({audio: str(error)})
    return int(failed)


class _Tiers(NamedTuple):
    audio: Path
    waveform: "Tensor"
    rate: int
    tiers: dict[str, list[Interval]]


def _recognised(args: argparse.Namespace) -> Iterator[tuple[str, _Tiers | InputError]]:
    """Yield each file's name, as it was given, with its tiers or its error."""
    from asrfeat.api.tiers import TierRecogniser
    from asrfeat.runs.settings import choose_device

    recordings = recordings_of(args)
    recogniser = TierRecogniser(args.model, choose_device(args.device), args.beam)
    for utterance, tiers, rate in recogniser.recognised(recordings, args.merge):
        if isinstance(tiers, InputError):
            yield utterance.id, tiers
        else:
            yield utterance.id, _Tiers(utterance.audio, recordings.read(utterance, rate), rate, tiers)


def _write(args: argparse.Namespace, outputs: "Outputs", name: str, found: _Tiers, span: tuple[float, float]) -> None:
    from asrfeat.formats.textgrid import write_textgrid
    from asrfeat.runs.tier_figure import draw_tiers

    grid, figure = (name + suffix for suffix in SUFFIXES)
    drawn = args.figure or args.span
    for file in (grid, figure) if drawn else (grid,):
        if args.out is None and not args.force and Path(file).exists():
            raise InputError(f"{file}: exists already; give --out DIR")
    duration = len(found.waveform) / found.rate
    with outputs.file(grid, found.audio) as path:
        write_textgrid(path, found.tiers, duration)
    if span[0] >= duration:
        raise InputError(f"{found.audio}: ends at {duration:g} s, before --span, so is not drawn")
    if drawn:
        with outputs.file(figure, found.audio) as path:
            draw_tiers(path, found.waveform, found.rate, found.tiers, span)
