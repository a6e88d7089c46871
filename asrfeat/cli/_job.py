"""One job of `asrfeat run`, in whichever process a launcher puts it."""

import logging
import traceback
from pathlib import Path

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from asrfeat.cli._log import logging_to_console
from asrfeat.cli._process import prepare
from asrfeat.errors import InputError
from asrfeat.formats.atomic import atomic_file
from asrfeat.runs.composing import resolved
from asrfeat.runtime.launch import is_first_rank


class Stop(BaseException):
    """Carries an error past Hydra, which would print a line of its own for any Exception."""


def job(config: DictConfig, force: bool, started: int, resumed: bool = False) -> float | None:
    """Returns the dev error rate, which is what a search over settings minimises.

    `started` is when the command began, in nanoseconds. A `resumed` sweep adds to the one in its folder.
    """
    from asrfeat.runs.folder import mark_sweep, note_failure

    prepare()
    hydra = HydraConfig.get()
    folder = Path(hydra.runtime.output_dir)
    sweeping = hydra.mode == RunMode.MULTIRUN
    with logging_to_console(logging.INFO if is_first_rank() else logging.ERROR):
        try:
            objective = _run(config, folder, force, started)
        except Exception as error:
            if sweeping:  # Hydra goes on with the other jobs
                note_failure(folder, str(error) if isinstance(error, InputError) else traceback.format_exc(), started)
            elif isinstance(error, InputError):
                raise Stop from error
            raise
        if sweeping and not resumed:
            mark_sweep(Path(hydra.runtime.cwd, hydra.sweep.dir), started)
    return objective


def _run(config: DictConfig, folder: Path, force: bool, started: int) -> float | None:
    from asrfeat.api.job import run_job
    from asrfeat.runs.folder import REPORT, run_folder
    from asrfeat.runs.results import read_results, show

    with run_folder(folder, force, started) as draft:
        run = run_job(resolved(config, HydraConfig.get().overrides.task), draft)
        _write_hydras_files(config, draft / ".hydra")
    if is_first_rank():
        show(read_results(folder))
        print(f"the report is {folder / REPORT}")
    return run.results.objective(config["objective"])


def _write_hydras_files(config: DictConfig, folder: Path) -> None:
    hydra = HydraConfig.get()
    if hydra.output_subdir is None:
        for name, content in {"config": config, "hydra": {"hydra": hydra}, "overrides": hydra.overrides.task}.items():
            with atomic_file(folder / f"{name}.yaml") as file:
                file.write(OmegaConf.to_yaml(content))
