"""A run's output folder: the files of one run appear there together, and never mix with an earlier run's."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from asrfeat.errors import InputError
from asrfeat.formats.atomic import atomic_file
from asrfeat.formats.outputs import read_record, writing_into
from asrfeat.runs.results import FAILURE, RESULTS, read_results

REPORT = "report.html"
SWEEP_MARK = ".sweep"  # its entry in the record says when the latest sweep into a folder began


@contextmanager
def run_folder(folder: Path, force: bool = False, started: int | None = None) -> Iterator[Path]:
    """An empty folder, whose files move to `folder` if the block succeeds.

    `started` is when the command began, in nanoseconds. The jobs of a sweep share it.
    """
    with writing_into(folder, "run", force=force, origin=str(started or time.time_ns()), whole=True) as outputs:
        yield outputs.draft
        if RESULTS not in outputs.earlier:
            outputs.displace(_unrecorded_run(folder))
        if (folder / FAILURE).exists():
            outputs.displace([FAILURE])  # or a sweep's report would take this job for a failed one


def _unrecorded_run(folder: Path) -> list[str]:
    """The files of a run that the record does not know, such as one that was copied here."""
    try:
        results = read_results(folder)
    except InputError:
        return []
    names = {RESULTS, REPORT, FAILURE, ".hydra", "aligner", "folds", "repeats"}
    names.update(results["systems"], results["figures"])
    return [path.name for path in folder.iterdir() if path.name in names or path.match("tiers-*")]


def note_failure(folder: Path, cause: str, started: int) -> None:
    """Leave the cause for the report of a sweep. Earlier results in the folder stay."""
    with (
        suppress(InputError),
        writing_into(folder, "run --multirun", origin=str(started)) as outputs,
        atomic_file(outputs.path(FAILURE)) as file,
    ):
        print(cause, file=file)


def mark_sweep(folder: Path, started: int) -> None:
    """Record when this sweep began. The jobs and the report of an earlier sweep there then no longer count."""
    if start_time(folder, SWEEP_MARK) < started:
        with writing_into(folder, "report", origin=str(started), whole=True) as outputs:
            outputs.path(SWEEP_MARK).touch()


def start_time(folder: Path, name: str) -> int:
    """When the command began that wrote this file, in nanoseconds. It is 0 if the record does not say."""
    written = read_record(folder).get(name)
    return int(written.origin) if written and written.origin.isdecimal() else 0
