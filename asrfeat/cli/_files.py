"""What the commands that take audio files share."""

import argparse
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from asrfeat.errors import InputError, unknown

if TYPE_CHECKING:
    from asrfeat.api.recordings import Recordings
    from asrfeat.frontend.base import FrontEnd
    from asrfeat.frontend.speech import Reader, Speech
    from asrfeat.systems.system import System
    from asrfeat.systems.vote import Vote


def add_device_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--device", default="auto", help="auto (the default), cpu, cuda or cuda:N")


def add_force_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--force", action="store_true", help="also replace files that asrfeat did not write, or that have been changed"
    )


def add_audio_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("audio", nargs="+", metavar="AUDIO")
    parser.add_argument("--same-speaker", action="store_true", help="normalise the files together, not each alone")
    add_device_argument(parser)


def load_system(folder: Path, device: str) -> "System":
    """A saved system. If the folder holds a vote among several, this is the member that is trusted most."""
    from asrfeat.api.recogniser import load

    return load(folder, device).system


def load_recogniser(folder: Path, device: str) -> "System | Vote":
    from asrfeat.api.recogniser import load

    return load(folder, device).saved


def load_frontend(source: str, device: str) -> tuple["FrontEnd", int | None]:
    """A named front end, or that of a saved system with its sample rate."""
    from omegaconf import OmegaConf

    from asrfeat.frontend.base import FrontEnd
    from asrfeat.runs.configs import groups, is_learnt
    from asrfeat.runs.settings import build_frontend, choose_device
    from asrfeat.runs.storage import DESCRIPTION, load, located

    named = groups()["frontend"]
    if source in named and not (Path(source) / DESCRIPTION).exists():
        if is_learnt(named[source]):
            raise InputError(f"{source} must be learnt: run experiment=custom frontend={source}, and give its model")
        return build_frontend(OmegaConf.to_object(OmegaConf.load(named[source]))), None  # type: ignore[arg-type]
    if not located(source).exists():
        raise unknown("front end or saved system", source, named)
    saved = load(located(source), choose_device(device))
    frontend = getattr(saved, "frontend", saved)
    if not isinstance(frontend, FrontEnd):
        raise InputError(f"{source}: holds no front end")
    return frontend, getattr(saved, "sample_rate", None)


def require_distinct_stems(audio: Sequence[str], out: Path, suffix: str) -> None:
    owners: dict[str, str] = {}
    for name in audio:
        if (other := owners.setdefault(Path(name).stem.casefold(), name)) != name:
            raise InputError(f"{other} and {name} would both be written to {out / Path(name).stem}{suffix}")


def report(causes: dict[str, str]) -> bool:
    """Print what went wrong, and say whether anything did."""
    for cause in causes.values():
        print(f"error: {cause}", file=sys.stderr)
    return bool(causes)


def features_of(
    args: argparse.Namespace, frontend: "FrontEnd", sample_rate: int | None, read: "Reader | None" = None
) -> Iterator["Speech"]:
    """The files in batches, with each one's name as its id. With no sample rate, each file keeps its own."""
    from asrfeat.runs.settings import choose_device

    return recordings_of(args).through(frontend, sample_rate, choose_device(args.device), read)


def recordings_of(args: argparse.Namespace) -> "Recordings":
    from asrfeat.api.recordings import Recordings

    return Recordings.of(args.audio, same_speaker=args.same_speaker)
