"""Write the report of a run, or rank the jobs of a sweep."""

import argparse
from pathlib import Path

from asrfeat.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="RUN_OR_SWEEP")


def main(args: argparse.Namespace) -> int:
    from asrfeat.runs.report import write_report
    from asrfeat.runs.results import RESULTS, read_results, show
    from asrfeat.runs.sweep import write_sweep_report

    folder = args.folder.parent if args.folder.name == RESULTS else args.folder
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder")
    if (folder / RESULTS).exists():
        show(read_results(folder))
        print(f"wrote {write_report(folder)}")
        return 0
    ranking, failed = write_sweep_report(folder)
    ranking.show()
    for job in failed:
        print(f"no results from job {job}")
    print(f"wrote report.html, sweep.csv and sweep.tex in {folder}")
    return 0
