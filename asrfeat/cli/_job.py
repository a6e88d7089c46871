"""One job of `asrfeat run`, in whichever process a launcher puts it."""

import logging
import pkgutil
import traceback
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any, cast

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from asrfeat import recipes
from asrfeat.cli._log import logging_to_console
from asrfeat.cli._process import is_first_rank, prepare
from asrfeat.errors import InputError, unknown
from asrfeat.runs.configs import groups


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
            return _run(
                cast(dict[str, Any], OmegaConf.to_container(config, resolve=True, throw_on_missing=True)), folder
            )
    except Exception as error:
        if hydra.mode == RunMode.MULTIRUN:  # Hydra goes on with the sweep
            with suppress(OSError):
                cause = str(error) if isinstance(error, InputError) else traceback.format_exc()
                (folder / FAILURE).write_text(cause + "\n", encoding="utf-8")
        elif isinstance(error, InputError):
            raise Stop from error
        raise


def _run(config: dict[str, Any], folder: Path) -> float | None:
    from asrfeat import curves, ranks
    from asrfeat.cache import caching
    from asrfeat.kernels.backend import backend, use
    from asrfeat.runs.report import write_report
    from asrfeat.runs.results import RESULTS, read_results, show
    from asrfeat.runs.run import Run
    from asrfeat.runs.settings import checked, choose_device

    name, device = config["experiment"], choose_device(config["device"])
    if name not in (module.name for module in pkgutil.iter_modules(recipes.__path__)):
        raise unknown("recipe", name, groups()["experiment"])
    if config["learnt"] and name != "custom":
        raise InputError(f"frontend={next(iter(config['learnt']))} must be learnt, which needs experiment=custom")
    cached = checked(config["cache"], bool, "cache")
    with use(config["kernels"]), caching(cached, backend(device), device.type), ranks.joined(device):
        run, earlier = Run(config, folder), folder / f"{RESULTS}.old"
        if (folder / RESULTS).exists():  # it describes systems that are about to be replaced
            (folder / RESULTS).replace(earlier)
        with curves.collecting(run.results.curves):
            import_module(f"{recipes.__name__}.{name}").recipe(run)
    if is_first_rank():
        run.results.write(folder / RESULTS, config, run.data_fingerprint())
        earlier.unlink(missing_ok=True)
        show(read_results(folder))
        print(f"the report is {write_report(folder)}")
    return run.results.objective(config["objective"])
