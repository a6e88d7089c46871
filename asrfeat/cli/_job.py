"""One job of `asrfeat run`, in whichever process a launcher puts it."""

import logging
import traceback
from contextlib import suppress
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig

from asrfeat.cli._log import logging_to_console
from asrfeat.cli._process import prepare
from asrfeat.errors import InputError
from asrfeat.runs.composing import resolved
from asrfeat.runtime.launch import is_first_rank


class Stop(BaseException):
    """Carries an error past Hydra, which would print a line of its own for any Exception."""


def job(config: DictConfig) -> float | None:
    """Returns the dev error rate, which is what a search over settings minimises."""
    from asrfeat.runs.results import FAILURE

    prepare()
    hydra = HydraConfig.get()
    folder = Path(hydra.runtime.output_dir)
    try:
        (folder / FAILURE).unlink(missing_ok=True)
        with logging_to_console(logging.INFO if is_first_rank() else logging.ERROR):
            return _run(resolved(config), folder)
    except Exception as error:
        if hydra.mode == RunMode.MULTIRUN:  # Hydra goes on with the sweep
            with suppress(OSError):
                cause = str(error) if isinstance(error, InputError) else traceback.format_exc()
                (folder / FAILURE).write_text(cause + "\n", encoding="utf-8")
        elif isinstance(error, InputError):
            raise Stop from error
        raise


def _run(config: dict[str, Any], folder: Path) -> float | None:
    from asrfeat.api.job import run_job
    from asrfeat.runs.results import read_results, show

    run = run_job(config, folder)
    if is_first_rank():
        show(read_results(folder))
        print(f"the report is {folder / 'report.html'}")
    return run.results.objective(config["objective"])
