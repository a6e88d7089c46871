"""Running a recipe under Hydra, with its launchers and sweepers."""

import os
import sys
import tempfile
import time
from collections.abc import Sequence
from typing import cast
from unittest.mock import patch

import hydra
from hydra.errors import HydraException
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException

from asrfeat.cli._job import Stop, job
from asrfeat.cli._optuna import Search
from asrfeat.errors import InputError
from asrfeat.runs.composing import as_override as _quoted
from asrfeat.runs.composing import explained
from asrfeat.runs.configs import CONF
from asrfeat.runtime.launch import is_first_rank

SWEEP = ("-m", "--multirun")


def launch(arguments: Sequence[str], force: bool) -> None:
    started = time.time_ns()

    sweeping = any(flag in arguments for flag in SWEEP)
    given = [_quoted(argument, sweeping) for argument in arguments if argument not in (*SWEEP, "--force")]
    search = Search(given)
    given = [*search.overrides, *given]

    def task(config: DictConfig) -> float | None:
        return job(config, force, started, resumed=search.resumed)

    if not is_first_rank():
        # It goes through the same steps as the first rank, and what it writes is thrown away.
        scratch = tempfile.TemporaryDirectory()
        given += [_quoted(f"hydra.{kind}.dir={scratch.name}", False) for kind in ("run", "sweep")]
    command = ["asrfeat run", *["--multirun"] * sweeping, *given]
    # Hydra reads its arguments from sys.argv, and lets errors through only with this variable set.
    with patch.object(sys, "argv", command), patch.dict(os.environ, HYDRA_FULL_ERROR="1"), search.running():
        try:
            hydra.main(str(CONF), "config", version_base="1.3")(task)()
        except Stop as stop:
            raise cast(InputError, stop.__cause__) from None
        except (HydraException, OmegaConfBaseException) as error:
            raise explained(error) from None
        except OSError as error:
            if error.filename is None:
                raise
            raise InputError(f"{error.filename}: {error.strerror}") from None
