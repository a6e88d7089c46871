"""What a run found, as results.json and as a table."""

import json
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.table import Table

from asrfeat.formats.atomic import atomic_file
from asrfeat.scoring.errors import Counts, total
from asrfeat.scoring.significance import bootstrap_interval, paired_test

FORMAT = 1
SYNTHETIC = "synthetic speech: these figures say nothing about real speech"


class Results:
    def __init__(self, experiment: str, corpus: str, synthetic: bool, seed: int) -> None:
        self.experiment, self.corpus, self.synthetic, self.seed = experiment, corpus, synthetic, seed
        self.systems: dict[str, dict[str, Any]] = {}
        self.counts: dict[str, Sequence[Counts]] = {}
        self.comparisons: list[dict[str, Any]] = []
        self.skipped: dict[str, dict[str, str]] = {"train": {}, "dev": {}, "test": {}}
        self.notes: list[str] = []
        self.extra: dict[str, Any] = {}  # a recipe's own keys of results.json
        self.tables: list[Table] = []  # a recipe's own tables, printed after the systems
        self.seconds = {"features": 0.0, "train": 0.0, "decode": 0.0}
        self._started = self._since = time.perf_counter()
        self._stages: list[str] = []

    @contextmanager
    def timed(self, stage: str) -> Iterator[None]:
        """Count the block's time towards a stage. Where blocks nest, the innermost gets it."""
        self._charge()
        self._stages.append(stage)
        try:
            yield
        finally:
            self._charge()
            self._stages.pop()

    def _charge(self) -> None:
        now = time.perf_counter()
        for stage in self._stages[-1:]:
            self.seconds[stage] = self.seconds.get(stage, 0.0) + now - self._since
        self._since = now

    def add(self, name: str, counts: Sequence[Counts], **details: Any) -> None:
        summed, self.counts[name] = total(counts), counts
        fields = ("error_rate", "tokens", "substitutions", "deletions", "insertions", "correct", "accuracy")
        self.systems[name] = {field: getattr(summed, field) for field in fields}
        self.systems[name] |= {"interval": list(bootstrap_interval(counts, seed=self.seed)), **details}

    def compare(self, system: str, baseline: str) -> None:
        """A paired test of two systems that were scored on the same utterances."""
        test = paired_test(self.counts[system], self.counts[baseline], seed=self.seed)
        self.comparisons.append({"system": system, "baseline": baseline, **test._asdict()})

    def write(self, path: Path) -> None:
        names = ("experiment", "corpus", "synthetic", "seed", "systems", "comparisons", "skipped", "notes")
        seconds = {**self.seconds, "total": time.perf_counter() - self._started}
        content = {"format": FORMAT, **{name: getattr(self, name) for name in names}, **self.extra, "seconds": seconds}
        with atomic_file(path) as file:
            json.dump(content, file, indent=2, ensure_ascii=False, allow_nan=False)

    def show(self) -> None:
        console = Console(markup=False, highlight=False, emoji=False)
        if not console.is_terminal:
            console.width = 160
        console.print(f"{self.experiment} on {self.corpus}" + (f" ({SYNTHETIC})" if self.synthetic else ""))
        columns = "error %", "95% interval", "tokens", "sub", "del", "ins", "dev error %", "parameters"
        console.print(table("system", *columns, rows=[_row(*system) for system in self.systems.items()]))
        for extra in self.tables:
            console.print(extra)
        for pair in self.comparisons:
            low, high = pair["interval"]
            verdict = f"{pair['difference']:+.1f} points ({low:+.1f} to {high:+.1f}), p = {pair['p_value']:.3f}"
            console.print(f"{pair['system']} against {pair['baseline']}: {verdict}")
        for split, skipped in self.skipped.items():
            if skipped:
                fate = "counted as deleted words" if split == "test" else "skipped"
                console.print(f"{len(skipped)} {split} utterance(s) {fate}; results.json lists them")


def table(*columns: str, rows: Sequence[Sequence[object]], title: str | None = None) -> Table:
    """A name on the left, then numbers. Floats get one decimal."""
    drawn = Table(title=title, title_justify="left")
    for index, column in enumerate(columns):
        drawn.add_column(column, justify="right" if index else "left", overflow="fold")
    for row in rows:
        drawn.add_row(
            *("" if cell is None else f"{cell:.1f}" if isinstance(cell, float) else str(cell) for cell in row)
        )
    return drawn


def _row(name: str, system: dict[str, Any]) -> list[object]:
    rest = ("tokens", "substitutions", "deletions", "insertions", "dev_error_rate", "parameters")
    return [name, system["error_rate"], "{:.1f}-{:.1f}".format(*system["interval"]), *map(system.get, rest)]
