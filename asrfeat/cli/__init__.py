"""The `asrfeat` command.

Each module here whose name has no leading underscore is a subcommand, with `add_arguments(parser)` and `main(args)`.
They import torch only inside `main`, so that help is quick.
"""

import argparse
import io
import os
import pkgutil
import sys
from collections.abc import Sequence
from importlib import import_module

from asrfeat.cli._log import logging_to_console
from asrfeat.cli._process import prepare
from asrfeat.errors import InputError


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="asrfeat", description="HMM speech recognition experiments.")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name in (found.name for found in pkgutil.iter_modules(__path__) if not found.name.startswith("_")):
        module = import_module(f"{__name__}.{name}")
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        module.add_arguments(command)
        command.set_defaults(main=module.main)
    args, others = parser.parse_known_args(arguments)
    if hasattr(args, "overrides"):  # `run` leaves its flags to Hydra, in their own order
        _, *args.overrides = sys.argv[1:] if arguments is None else arguments
    elif others:
        parser.error(f"unrecognized arguments: {' '.join(others)}")

    prepare()
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Words may have letters that the output's encoding lacks, and file names may have bytes that are not UTF-8.
        sys.stdout.reconfigure(errors="surrogateescape" if sys.stdout.encoding == "utf-8" else "backslashreplace")
    try:
        with logging_to_console():
            return args.main(args)
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # as in `asrfeat transcribe ... | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
