"""What Hydra's sweeper for Optuna lacks: a stored study goes on where it stopped, and failures are explained."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any
from unittest.mock import patch

from asrfeat.errors import InputError

STUDY = "asrfeat"  # the name of a stored study, unless it is given one


class Search:
    """A command's search with Optuna, if it has one.

    Attributes:
        resumed: whether the study had trials before this command.
    """

    def __init__(self, overrides: Sequence[str]) -> None:
        self._wanted = "hydra/sweeper=optuna" in overrides and find_spec("optuna") is not None
        self._limits_failures = any("max_failure_rate" in override for override in overrides)
        self._study: Any = None
        self.resumed = False

    def __getstate__(self) -> dict[str, Any]:
        """A launcher sends it to the jobs' processes, which have no use for the study."""
        return vars(self) | {"_study": None}

    @property
    def overrides(self) -> list[str]:
        """By default, one failed trial would end the search."""
        return ["hydra.sweeper.max_failure_rate=1.0"] if self._wanted and not self._limits_failures else []

    @contextmanager
    def running(self) -> Iterator[None]:
        if not self._wanted:
            yield
            return
        from hydra_plugins.hydra_optuna_sweeper._impl import OptunaSweeperImpl

        hydras_sweep = OptunaSweeperImpl.sweep

        def sweep(sweeper: Any, arguments: list[str]) -> None:
            with self._opening_study(sweeper), self._explaining_failure(sweeper):
                hydras_sweep(sweeper, arguments)

        # Optuna's grid stops the study at its last point, which raises under Hydra's sweeper if that trial has failed.
        with patch.object(OptunaSweeperImpl, "sweep", sweep), patch("optuna.study.Study.stop"):
            yield

    @contextmanager
    def _opening_study(self, sweeper: Any) -> Iterator[None]:
        """Jobs are numbered as their trials are, so that none takes the folder of an earlier one."""
        import optuna

        create_study = optuna.create_study

        def opened(**settings: Any) -> Any:
            if settings["storage"] is None:
                self._study = create_study(**settings)
            else:
                self._study = _stored_study(create_study, settings | {"study_name": settings["study_name"] or STUDY})
            sweeper.job_idx = len(self._study.trials)
            self.resumed = sweeper.job_idx > 0
            return self._study

        with patch("optuna.create_study", opened):
            yield

    @contextmanager
    def _explaining_failure(self, sweeper: Any) -> Iterator[None]:
        try:
            yield
        except ValueError as error:
            if self._study is None:
                raise
            if "Distribution" in str(error) or "distribution" in str(error):
                raise InputError(
                    f"the stored study searched other values ({error}); give another hydra.sweeper.study_name"
                ) from None
            trials = self._study.trials
            if any(trial.value is not None for trial in trials):
                raise
            raise InputError(
                f"all {len(trials)} trials of the search failed. Each job's error.txt under {sweeper.sweep_dir} has "
                "the cause; a job without one had no dev error rate to minimise"
            ) from None


def _stored_study(create_study: Any, settings: dict[str, Any]) -> Any:
    import sqlalchemy

    if os.environ.get("WORLD_SIZE", "1") != "1":
        raise InputError("under torchrun every rank would add trials to a stored study; leave out its storage")
    if not sqlalchemy.__version__.startswith("1."):
        raise InputError('Optuna 2 cannot store a study with SQLAlchemy 2; pip install ".[sweeps]" gives one that can')
    try:
        return create_study(**settings)
    except (sqlalchemy.exc.SQLAlchemyError, ImportError, RuntimeError) as error:
        cause = str(error).splitlines()[0]
        raise InputError(f"hydra.sweeper.storage cannot be opened ({cause}); one is sqlite:///study.db") from None
