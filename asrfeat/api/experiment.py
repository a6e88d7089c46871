"""Running an experiment from Python."""

import os
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from datetime import datetime
from functools import partial
from html import escape
from pathlib import Path
from typing import Any

import torch

from asrfeat.api.job import run_job
from asrfeat.errors import InputError
from asrfeat.runs.composing import composed, written
from asrfeat.runs.folder import run_folder
from asrfeat.runs.pages import plot
from asrfeat.runs.results import draw_error_rates, read_results, summary
from asrfeat.runtime.launch import is_first_rank


class Outcome(Mapping[str, Any]):
    """The contents of a run's results.json, by key or as attributes: `systems`, `comparisons`, `notes` and the rest.

    Args:
        folder: The run's output folder.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._content = read_results(folder)

    def __getitem__(self, key: str) -> Any:
        return self._content[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._content)

    def __len__(self) -> int:
        return len(self._content)

    def __getattr__(self, name: str) -> Any:
        if name not in vars(self).get("_content", ()):
            raise AttributeError(f"the results have no '{name}'")
        return self._content[name]

    def __repr__(self) -> str:
        return "\n".join(sheet.text() for sheet in summary(self))

    def _repr_html_(self) -> str:
        image = plot(partial(draw_error_rates, self["systems"]))
        return f'<pre>{escape(repr(self))}</pre><img alt="error rates" src="{image}">'


def run(
    experiment: str = "baseline",
    corpus: str = "demo",
    out: str | os.PathLike[str] | None = None,
    overrides: Mapping[str, Any] | Sequence[str] = (),
    *,
    force: bool = False,
    **settings: Any,
) -> Outcome:
    """Train and score an experiment's systems, and write to `out` what `asrfeat run` would.

    `overrides` maps the command's keys to Python values, or lists its arguments. A key with no dot may be a keyword.
    With `force`, files in `out` that are in the way are replaced, and not set aside.
    """
    pairs = {"experiment": experiment, "corpus": corpus, **settings}
    if isinstance(overrides, Mapping):
        pairs |= dict(overrides)
        overrides = ()
    listed = [overrides] if isinstance(overrides, str) else list(overrides)
    named = {argument.partition("=")[0] for argument in listed}
    arguments = [f"{key}={written(value)}" for key, value in pairs.items() if key not in named]
    config = composed([*arguments, *listed])
    try:
        with ExitStack() as stack, torch.random.fork_rng([]):  # the caller's random state is left as it was
            if is_first_rank():
                folder = _new_folder(config) if out is None else Path(out).expanduser()
            else:
                folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            with run_folder(folder, force) as draft:
                run_job(config, draft)
            return Outcome(folder)
    except OSError as error:
        if error.filename is None:
            raise
        raise InputError(f"{error.filename}: {error.strerror}") from error


def _new_folder(config: Mapping[str, Any]) -> Path:
    """A new output folder, named in the same way as by `hydra.run.dir`."""
    task = f"{config['experiment']}-{config['corpus']['name']}"
    return Path("outputs", task, f"{datetime.now():%Y-%m-%d_%H-%M-%S_%f}")
