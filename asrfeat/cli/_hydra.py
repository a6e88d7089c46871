"""Running a recipe under Hydra, with Hydra's complaints turned into short errors that list the choices."""

import os
import pkgutil
import re
import sys
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import Any, cast
from unittest.mock import patch

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException, MissingConfigException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from asrfeat import recipes
from asrfeat.errors import InputError, unknown
from asrfeat.runs.configs import CONF, groups

PATH_KEYS = re.compile(r"\+*[\w.]+\.(root|lexicon|dir|table|folder|noise|rules|file)")


class _Stop(BaseException):
    """Carries an error past Hydra, which would print a line of its own for any Exception."""


def launch(arguments: Sequence[str]) -> None:
    sweeping = "-m" in arguments or "--multirun" in arguments
    command = ["asrfeat run", *(_quoted(argument, sweeping) for argument in arguments)]
    # Hydra reads its arguments from sys.argv, and lets errors through only with this variable set.
    with patch.object(sys, "argv", command), patch.dict(os.environ, HYDRA_FULL_ERROR="1"):
        try:
            hydra.main(str(CONF), "config", version_base="1.3")(job)()
        except _Stop as stop:
            raise cast(InputError, stop.__cause__) from None
        except (HydraException, OmegaConfBaseException) as error:
            raise _explained(error) from None
        except OSError as error:
            if error.filename is None:
                raise
            raise InputError(f"{error.filename}: {error.strerror}") from None


def job(config: DictConfig) -> None:
    try:
        _run(config)
    except InputError as error:
        if HydraConfig.get().mode == RunMode.MULTIRUN:
            raise  # Hydra goes on with the sweep, and says which job failed
        raise _Stop from error


def _run(config: DictConfig) -> None:
    from asrfeat.kernels import use
    from asrfeat.runs.run import Run

    values = cast(dict[str, Any], OmegaConf.to_container(config, resolve=True, throw_on_missing=True))
    names = [module.name for module in pkgutil.iter_modules(recipes.__path__)]
    if values["experiment"] not in names:
        raise unknown("recipe", values["experiment"], groups()["experiment"])
    folder = Path(HydraConfig.get().runtime.output_dir)
    with use(values["kernels"]):
        run = Run(values, folder)
        (folder / "results.json").unlink(missing_ok=True)  # an older one would describe systems that get replaced
        import_module(f"{recipes.__name__}.{values['experiment']}").recipe(run)
    run.results.write(folder / "results.json")
    run.results.show()
    print(f"results are in {folder}")


def _quoted(argument: str, sweeping: bool) -> str:
    """Hydra's grammar refuses brackets, commas and most alphabets in a bare value, and paths have them all."""
    key, _, value = argument.partition("=")
    if not PATH_KEYS.fullmatch(key) or value in ("", "null") or value[0] in "'\"" or (sweeping and "," in value):
        return argument
    return key + "='" + re.sub(r"(\\*)('|$)", lambda found: 2 * found[1] + (found[2] and "\\'"), value) + "'"


def _explained(error: Exception) -> InputError:
    text = str(error)
    if isinstance(error, MissingConfigException) and error.missing_cfg_file and error.options:
        group, _, option = error.missing_cfg_file.rpartition("/")
        return unknown(group, option, error.options)
    cause = error.__cause__
    if isinstance(cause, OmegaConfBaseException) and isinstance(cause.parent_node, DictConfig):
        parent, _, _ = str(cause.full_key).rpartition(".")
        prefix = f"{parent}." if parent else ""
        if cause.key not in cause.parent_node:
            return unknown("key", cause.full_key, (prefix + str(key) for key in cause.parent_node))
    return InputError(f"in the settings: {text.strip()}")
