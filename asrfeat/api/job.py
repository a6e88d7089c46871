"""One run, from its composed config to the files in its folder."""

import logging
import os
import pkgutil
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any

import torch
from annotated_types import Ge

from asrfeat import recipes
from asrfeat.errors import InputError, unknown
from asrfeat.kernels.backend import backend, use
from asrfeat.runs import report
from asrfeat.runs.claims import judged
from asrfeat.runs.configs import groups
from asrfeat.runs.results import RESULTS, Results
from asrfeat.runs.run import Run
from asrfeat.runs.settings import checked, choose_device
from asrfeat.runtime import curves, ranks
from asrfeat.runtime.cache import caching
from asrfeat.runtime.precision import without_tf32

log = logging.getLogger(__name__)
LOCAL = "corpus", "lm", "device"  # keys whose values may differ between machines


def run_job(config: dict[str, Any], folder: Path) -> Run:
    """`folder` must be empty: see `run_folder`.

    Under torchrun, give every rank but the first a scratch folder: they all write the same.
    """
    try:
        return _run_job(config, folder)
    except (torch.OutOfMemoryError, InputError) as error:
        full = any(isinstance(fault, torch.OutOfMemoryError) for fault in (error, error.__cause__))
        if not full or choose_device(config["device"]).type == "cpu":
            raise
        if os.environ.get("WORLD_SIZE", "1") != "1":  # the other ranks cannot be told to start again
            raise InputError("the job does not fit in the GPU's memory; use device=cpu") from error
    note = "the job does not fit in the GPU's memory, so it is run again on the CPU"
    log.warning("%s", note)
    return _run_job(config | {"device": "cpu", "kernels": "auto"}, folder, note)


def _run_job(config: dict[str, Any], folder: Path, *notes: str) -> Run:
    name = config["experiment"]
    device = choose_device(config["device"])
    if name not in (module.name for module in pkgutil.iter_modules(recipes.__path__)):
        raise unknown("recipe", name, groups()["experiment"])
    if config["learnt"] and name not in ("custom", "phones", "sharing", "neural"):
        raise InputError(f"frontend={next(iter(config['learnt']))} must be learnt, which needs experiment=custom")
    cached = checked(config["cache"], bool, "cache")
    repeats = checked(config.get("repeats", 1), Annotated[int, Ge(1)], "repeats")
    with use(config["kernels"]), without_tf32(), ranks.joined(device), caching(cached, backend(device), device.type):
        common_settings = repr([value for key, value in config.items() if key not in LOCAL])
        if len(set(ranks.gather(common_settings))) > 1:
            raise InputError("the ranks were given different settings; a search under torchrun needs a fixed seed")
        run = Run(config, folder)
        run.results.notes += notes
        _follow_folds(run)
        others = [_repeat(run, (run.seed + number) % 2**32) for number in range(1, repeats)]
        data = run.data_fingerprint()
    run.results.add_repeats([results.systems for results in others])
    run.results.extra["claims"] = list(judged([run.results, *others]))
    run.results.write(folder / RESULTS, config, data)
    report.write_report(folder)
    return run


def _follow_folds(first: Run) -> None:
    _follow_recipe(first)
    if first.folds > 1:
        first.results.pool([_fold(first, part) for part in range(1, first.folds)])


def _fold(first: Run, part: int) -> Results:
    log.info("fold %d of %d", part + 1, first.folds)
    _follow_recipe(run := Run(first.config, first.folder / "folds" / str(part + 1), part))
    return run.results


def _follow_recipe(run: Run) -> None:
    with curves.collecting(run.results.curves, run.folder / "tensorboard"):
        import_module(f"{recipes.__name__}.{run.config['experiment']}").recipe(run)


def _repeat(first: Run, seed: int) -> Results:
    """A stage's key holds the seed only if the stage is given it, so the cache spares those that draw nothing.

    The results are not kept apart, or a report would take each repeat for a job of a sweep.
    """
    log.info("again, with seed=%d", seed)
    _follow_folds(run := Run({**first.config, "seed": seed}, first.folder / "repeats" / str(seed)))
    return run.results
