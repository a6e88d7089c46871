"""What the commands that recognise words share."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from asrfeat.api.recogniser import Recogniser

SETTINGS = "lm", "lexicon", "rescore", "lm_weight", "penalty", "beam", "hotwords", "hotword_weight"


def add_model_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "model",
        type=Path,
        metavar="MODEL",
        help="a saved system, OUT/<system>/model; or a CTC model of transformers, as hf:NAME or a folder",
    )


def add_language_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--lm", type=Path, metavar="FILE", help="an ARPA model, in place of the system's own")
    parser.add_argument("--lexicon", type=Path, metavar="FILE", help="pronunciations to use before the system's own")
    parser.add_argument("--rescore", type=Path, metavar="FILE", help="a larger ARPA model for the lattices")
    for flag in ("--lm-weight", "--penalty", "--beam"):
        parser.add_argument(flag, type=float, help="in place of the system's own")
    parser.add_argument("--hotwords", type=Path, metavar="FILE", help="words and phrases to favour, one on each line")
    parser.add_argument("--hotword-weight", type=float, help="their bonus for each letter")


def load_with_language(args: argparse.Namespace) -> "Recogniser":
    from asrfeat.api.recogniser import load

    settings: dict[str, Any] = {name: getattr(args, name, None) for name in SETTINGS}
    return load(args.model, args.device, **settings)
