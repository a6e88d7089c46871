"""The report of a sweep: a ranking on dev, and error against each setting."""

import math
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from asrfeat.errors import InputError
from asrfeat.formats.outputs import DRAFT_PREFIX, SET_ASIDE
from asrfeat.runs.folder import REPORT, SWEEP_MARK, start_time
from asrfeat.runs.pages import plot, write_page
from asrfeat.runs.results import FAILURE, RESULTS, SYNTHETIC, flat_settings, read_results
from asrfeat.runs.sheets import Sheet

LOG_SCALE_FROM = 30  # the ratio of the largest value of a setting to its smallest


class Point(NamedTuple):
    """The result of one system in one job of a sweep.

    Attributes:
        job: The job's folder within the sweep's.
        system: The system's name.
        settings: The job's config, under dotted keys.
        dev: The dev error rate in per cent, if there is one.
        test: The test error rate in per cent.
        interval: The 95% interval of the test error rate.
    """

    job: str
    system: str
    settings: dict[str, Any]
    dev: float | None
    test: float
    interval: list[float]


def write_sweep_report(folder: Path, out: Path) -> tuple[Sheet, list[str]]:
    """Write report.html and the ranking as sweep.* into `out`. Returns the ranking, and the jobs that it lacks."""
    jobs = _jobs(folder)
    superseded = set(filter(_is_superseded, jobs))
    points: list[Point] = []
    failed = []
    synthetic = False
    for job in jobs:
        name = job.relative_to(folder).as_posix()
        try:
            if job in superseded:
                raise InputError("it is left from an earlier sweep into this folder")
            if (job / FAILURE).is_file():
                raise InputError((job / FAILURE).read_text(encoding="utf-8", errors="replace").strip())
            results = read_results(job)
        except InputError as error:
            failed.append(f"{name}: {error}")
            continue
        settings = flat_settings(results["config"])
        synthetic = synthetic or results["synthetic"]
        for system, figures in results["systems"].items():
            points.append(
                Point(name, system, settings, figures.get("dev_error_rate"), figures["error_rate"], figures["interval"])
            )
    if not points:
        raise InputError(f"{folder}: holds no finished run" + "".join(f"\n  {job}" for job in failed))

    keys = dict.fromkeys(key for point in points for key in point.settings)
    varied = [key for key in keys if len({str(p.settings[key]) for p in points if key in p.settings}) > 1]
    points.sort(key=lambda point: math.inf if point.dev is None else point.dev)
    rows = [
        (p.job, p.system, *(str(p.settings.get(key, "")) for key in varied), p.dev, p.test, *p.interval) for p in points
    ]
    ranking = Sheet(("job", "system", *varied, "dev error %", "test error %", "95% from", "to"), rows)
    ranking.export(out / "sweep")
    write_page(
        out / REPORT,
        "sweep.html",
        title=f"A sweep of {len(jobs) - len(superseded)} jobs",
        warning=SYNTHETIC if synthetic else None,
        ranking=ranking,
        failed=failed,
        plots={key: plot(partial(_draw, points, key)) for key in varied},
    )
    return ranking, failed


def _jobs(folder: Path) -> list[Path]:
    """The folders of jobs that have finished, failed or only begun."""
    found = {path.parent for name in (RESULTS, FAILURE, ".hydra", f"{DRAFT_PREFIX}*") for path in folder.rglob(name)}
    jobs = [
        job
        for job in found - {folder}
        if not any(part == SET_ASIDE or part.startswith(DRAFT_PREFIX) for part in job.relative_to(folder).parts)
    ]
    return sorted(jobs, key=lambda path: (len(str(path)), path))


def _is_superseded(job: Path) -> bool:
    """Whether a later sweep has gone into the folder that holds this job."""
    sweep = next((parent for parent in job.parents if (parent / SWEEP_MARK).exists()), None)
    if sweep is None or not any((job / name).exists() for name in (RESULTS, FAILURE)):
        return False
    return max(start_time(job, RESULTS), start_time(job, FAILURE)) < start_time(sweep, SWEEP_MARK)


def _draw(ranked: list[Point], key: str, axes: Any) -> None:
    """Error against one setting. Each of its values shows the job that is best on dev among those with that value."""
    points = [point for point in ranked if key in point.settings]
    numeric = all(type(point.settings[key]) in (int, float) for point in points)
    for index, system in enumerate(dict.fromkeys(point.system for point in points)):
        best = {
            point.settings[key] if numeric else str(point.settings[key]): point
            for point in reversed(points)  # so that a better point replaces a worse
            if point.system == system
        }
        values = sorted(best)
        colour = f"C{index % 10}"
        axes.plot(values, [best[value].dev for value in values], "o-", color=colour, label=f"{system}, dev")
        axes.plot(values, [best[value].test for value in values], "x:", color=colour, label=f"{system}, test")
    swept = [point.settings[key] for point in points]
    if numeric and 0 < LOG_SCALE_FROM * min(swept) <= max(swept):
        axes.set_xscale("log")
    axes.set(xlabel=key, ylabel="error %, at the best job on dev")
