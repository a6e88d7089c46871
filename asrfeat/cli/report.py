"""Write the report of a run, rank the jobs of a sweep, or compare several runs."""

import argparse
from pathlib import Path

from asrfeat.cli._files import add_force_argument
from asrfeat.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folders", type=Path, nargs="+", metavar="RUN_OR_SWEEP", help="later runs are tested against the first"
    )
    parser.add_argument("--out", type=Path, metavar="DIR", help="by default the folder itself, if there is only one")
    add_force_argument(parser)


def main(args: argparse.Namespace) -> int:
    from asrfeat.runs.results import RESULTS

    folders = [folder.parent if folder.name == RESULTS else folder for folder in args.folders]
    for folder in folders:
        if not folder.is_dir():
            raise InputError(f"{folder}: no such folder")
        if len(folders) > 1 and not (folder / RESULTS).exists():
            raise InputError(
                f"{folder}: has no {RESULTS}, so it is no finished run; of a sweep, name the jobs' folders"
            )
    if args.out and (args.out / RESULTS).exists() and not (len(folders) == 1 and args.out.samefile(folders[0])):
        raise InputError(f"{args.out}: holds a run with a report of its own; choose another --out")
    if len(folders) > 1:
        _compare(folders, args.out, args.force)
    elif (folders[0] / RESULTS).exists():
        _report_run(folders[0], args.out or folders[0], args.force)
    else:
        _rank_sweep(folders[0], args.out or folders[0], args.force)
    return 0


def _report_run(folder: Path, out: Path, force: bool) -> None:
    from asrfeat.formats.outputs import writing_into
    from asrfeat.runs.folder import REPORT
    from asrfeat.runs.report import write_report
    from asrfeat.runs.results import RESULTS, read_results, show

    show(read_results(folder))
    command = "run" if (out / RESULTS).exists() else "report"  # in its folder, the report is one of the run's files
    with writing_into(out, command, force=force) as outputs:
        write_report(folder, outputs.draft)
    print(f"wrote {out / REPORT}")


def _rank_sweep(folder: Path, out: Path, force: bool) -> None:
    from asrfeat.formats.outputs import writing_into
    from asrfeat.runs.sweep import write_sweep_report

    with writing_into(out, "report", force=force) as outputs:
        ranking, unranked = write_sweep_report(folder, outputs.draft)
    ranking.show()
    for job in unranked:
        print(f"no results from job {job}")
    print(f"wrote report.html, sweep.csv, sweep.md and sweep.tex in {out}")


def _compare(folders: list[Path], out: Path | None, force: bool) -> None:
    from asrfeat.formats.outputs import writing_into
    from asrfeat.runs.compared_runs import compare_runs

    comparison = compare_runs(folders)
    comparison.show()
    if out:
        with writing_into(out, "report", force=force) as outputs:
            comparison.write(outputs.draft, f"A comparison of {len(folders)} runs")
        print(f"wrote report.html and its tables in {out}")
