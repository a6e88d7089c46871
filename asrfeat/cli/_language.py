"""What the commands that recognise words share."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from asrfeat.api.recogniser import Recogniser

SETTINGS = "lm", "lexicon", "rescore", "lm_weight", "penalty", "beam"


def add_language_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--lm", type=Path, metavar="FILE", help="an ARPA model, in place of the system's own")
    parser.add_argument("--lexicon", type=Path, metavar="FILE", help="pronunciations to use before the system's own")
    parser.add_argument("--rescore", type=Path, metavar="FILE", help="a larger ARPA model for the lattices")
    for flag in ("--lm-weight", "--penalty", "--beam"):
        parser.add_argument(flag, type=float, help="in place of the system's own")


def load_with_language(args: argparse.Namespace) -> "Recogniser":
    from asrfeat.api.recogniser import load

    return load(args.model, args.device, **{name: getattr(args, name, None) for name in SETTINGS})
