"""Train and score the systems of an experiment."""

import argparse

from asrfeat.cli._files import add_force_argument


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("overrides", nargs="*", metavar="KEY=VALUE", help="such as experiment=baseline corpus=an4")
    parser.add_argument("-m", "--multirun", action="store_true", help="sweep over values that are separated by commas")
    add_force_argument(parser)
    parser.epilog = "`asrfeat list` shows the choices, and `asrfeat run --cfg job` every key. Hydra's flags all work."


def main(args: argparse.Namespace) -> int:
    from asrfeat.cli._hydra import launch

    launch(args.overrides, args.force)
    return 0
