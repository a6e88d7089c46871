"""Write the report of a run, or rank the jobs of a sweep."""

import argparse
from pathlib import Path

from asrfeat.cli._files import add_force_argument
from asrfeat.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="RUN_OR_SWEEP")
    add_force_argument(parser)


def main(args: argparse.Namespace) -> int:
    from asrfeat.formats.outputs import writing_into
    from asrfeat.runs.folder import REPORT
    from asrfeat.runs.report import write_report
    from asrfeat.runs.results import RESULTS, read_results, show
    from asrfeat.runs.sweep import write_sweep_report

    folder = args.folder.parent if args.folder.name == RESULTS else args.folder
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder")
    if (folder / RESULTS).exists():
        show(read_results(folder))
        with writing_into(folder, "run", force=args.force) as outputs:  # the report is one of the run's files
            write_report(folder, outputs.draft)
        print(f"wrote {folder / REPORT}")
        return 0
    with writing_into(folder, "report", force=args.force) as outputs:
        ranking, unranked = write_sweep_report(folder, outputs.draft)
    ranking.show()
    for job in unranked:
        print(f"no results from job {job}")
    print(f"wrote report.html, sweep.csv and sweep.tex in {folder}")
    return 0
