"""Check the GPU kernels, time the demo corpus on the GPU and the CPU, and print a report to paste into an issue."""

import argparse

from asrfeat.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--device", default="cuda", help="cuda (the default) or cuda:N")
    parser.add_argument("--small", action="store_true", help="tiny kernel checks, whose times mean little")
    parser.add_argument("--rounds", type=int, default=3, help="timed runs of each kernel; the median is printed")


def main(args: argparse.Namespace) -> int:
    if args.rounds < 1:
        raise InputError("--rounds must be at least 1")
    from asrfeat.api._gpu_report import report

    return 0 if report(args.device, args.small, args.rounds) else 1
