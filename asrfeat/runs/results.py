"""What a run found, as results.json and as tables."""

import json
import platform
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from statistics import fmean, stdev
from typing import Any

from pydantic import BaseModel

from asrfeat.errors import InputError, unknown
from asrfeat.formats.atomic import atomic_file
from asrfeat.formats.text import read_text
from asrfeat.parts.mapped import trim_heap
from asrfeat.runs.sheets import Sheet
from asrfeat.scoring import scored
from asrfeat.scoring.errors import Counts
from asrfeat.scoring.scored import Utterances, totals
from asrfeat.scoring.significance import bootstrap_interval, paired_test

FORMAT = 1
RESULTS, FAILURE = "results.json", "error.txt"
VERSIONS = ("asrfeat", "torch", "numba", "numpy")
SYNTHETIC = "synthetic speech: these figures say nothing about real speech"


class Results:
    """What a run has found so far. `write` turns it into results.json.

    Args:
        experiment: The experiment's name.
        corpus: The corpus's name.
        synthetic: Whether the speech is synthetic, so that the figures need a warning.
        seed: Of the run, and of the resampling behind its intervals and paired tests.

    Attributes:
        systems: The figures of each system, by its name. Rates are in per cent.
        counts: Each system's errors in each test utterance.
        utterances: The same by id, with speakers and characters.
        groups: The group of each of a system's utterances, where those of a group are resampled together.
        copies: For the id of a noisy copy, the test utterance that it was made from.
        comparisons: The paired tests.
        skipped: For each split, the cause for each utterance that was left out.
        notes: Remarks for the reader of the report.
        curves: The learning curves (see `runtime.curves`).
        extra: A recipe's own keys of results.json.
        tables: A recipe's own tables, which are printed after the systems.
        seconds: The time spent in each stage.
    """

    def __init__(self, experiment: str, corpus: str, synthetic: bool, seed: int) -> None:
        self.experiment, self.corpus, self.synthetic, self.seed = experiment, corpus, synthetic, seed
        self.systems: dict[str, dict[str, Any]] = {}
        self.counts: dict[str, Sequence[Counts]] = {}
        self.utterances: dict[str, Utterances] = {}
        self.groups: dict[str, Sequence[str]] = {}
        self.copies: dict[str, str] = {}
        self.comparisons: list[dict[str, Any]] = []
        self.skipped: dict[str, dict[str, str]] = {"train": {}, "dev": {}, "test": {}}
        self.notes: list[str] = []
        self.curves: list[dict[str, Any]] = []
        self.extra: dict[str, Any] = {}
        self.tables: list[Sheet] = []
        self.seconds = {"features": 0.0, "train": 0.0, "decode": 0.0}
        self._started = self._since = time.perf_counter()
        self._stages: list[str] = []

    @contextmanager
    def timed(self, stage: str) -> Iterator[None]:
        """Count the block's time towards a stage. Where blocks nest, the innermost gets it."""
        self._charge()
        trim_heap()  # a stage seldom needs arrays of the sizes that the one before has freed
        self._stages.append(stage)
        try:
            yield
        finally:
            self._charge()
            self._stages.pop()

    def _charge(self) -> None:
        """Add the time since the last call to the innermost stage."""
        now = time.perf_counter()
        if self._stages:
            stage = self._stages[-1]
            self.seconds[stage] = self.seconds.get(stage, 0.0) + now - self._since
        self._since = now

    def add(self, name: str, counts: Sequence[Counts], **details: Any) -> None:
        """Record a system from its errors in each test utterance. `details` join its figures."""
        self.counts[name] = counts
        interval = bootstrap_interval(counts, self.seed, self.groups.get(name))
        self.systems[name] = {**totals(counts), "interval": list(interval), **details}

    def add_scored(self, name: str, utterances: Utterances, unknown_words: int | None, **details: Any) -> None:
        """The same, with the figures that need each utterance's id, speaker and characters.

        `unknown_words` counts the words of the references that the system's vocabulary lacks, if it has one.
        """
        self.utterances[name] = utterances
        self.add(name, [utterance.words for utterance in utterances.values()], **details)
        figures = self.systems[name]
        rate = None if unknown_words is None else 100 * unknown_words / max(figures["tokens"], 1)
        figures |= {"unknown_words": unknown_words, "unknown_word_rate": rate, **scored.details(utterances)}
        if copies := {copy: original for copy, original in self.copies.items() if copy in utterances}:
            figures["copies"] = copies

    def compare(self, system: str, baseline: str) -> None:
        """A paired test of two systems that were scored on the same utterances."""
        test = paired_test(self.counts[system], self.counts[baseline], self.seed, self.groups.get(system))
        self.comparisons.append({"system": system, "baseline": baseline, **test._asdict()})

    def pool(self, folds: Sequence["Results"]) -> None:
        """Add the other folds' test sets to the error rates and the paired tests, for the systems that all have."""
        all_folds = [self, *folds]
        pairs = self.comparisons
        for fold in folds:
            self.copies |= fold.copies
        self.systems = {
            name: figures for name, figures in self.systems.items() if all(name in fold.counts for fold in folds)
        }
        for name, old in self.systems.items():
            if name in self.groups:
                self.groups[name] = [group for fold in all_folds for group in fold.groups[name]]
            if name in self.utterances:
                unknown_words = [fold.systems[name]["unknown_words"] for fold in all_folds]
                utterances = {key: scored for fold in all_folds for key, scored in fold.utterances[name].items()}
                self.add_scored(name, utterances, None if None in unknown_words else sum(unknown_words))
            else:
                self.add(name, [counts for fold in all_folds for counts in fold.counts[name]])
            self.systems[name] = old | self.systems[name]
        self.comparisons = []
        for pair in pairs:
            if self.systems.keys() >= {pair["system"], pair["baseline"]}:
                self.compare(pair["system"], pair["baseline"])
        for fold in folds:
            self.skipped["test"] |= fold.skipped["test"]
        self.tables = [table._replace(title=f"{table.title or ''} (first fold)".lstrip()) for table in self.tables]
        self.notes.append(f"error rates and tests pool {len(all_folds)} folds; all else is from the first")

    def add_repeats(self, others: Sequence[Mapping[str, Mapping[str, Any]]]) -> None:
        """Add the error rates of the same run's systems under other seeds. All other figures stay the first seed's."""
        for name, figures in self.systems.items():
            rates = [systems[name]["error_rate"] for systems in (self.systems, *others) if name in systems]
            deviation = stdev(rates) if len(rates) > 1 else None
            figures |= {"repeats": rates, "mean_error_rate": fmean(rates), "spread": deviation}

    def objective(self, system: str | None) -> float | None:
        """A system's dev error rate, or the lowest of them."""
        rates = {
            name: figures["dev_error_rate"]
            for name, figures in self.systems.items()
            if figures.get("dev_error_rate") is not None
        }
        if system is not None and system not in rates:
            raise unknown("objective", system, rates)
        return rates[system] if system is not None else min(rates.values(), default=None)

    def write(self, path: Path, config: Mapping[str, Any], fingerprint: str) -> None:
        names = ("experiment", "corpus", "synthetic", "seed", "systems", "comparisons", "skipped", "notes", "curves")
        content = {"format": FORMAT, **{name: getattr(self, name) for name in names}, **self.extra}
        content |= {
            "tables": [table._replace(rows=table.text_rows())._asdict() for table in self.tables],
            "figures": sorted(file.name for file in path.parent.glob("*.png")),
            "config": config,
            "fingerprint": fingerprint,
            "versions": {"python": platform.python_version(), **{name: version(name) for name in VERSIONS}},
            "seconds": {**self.seconds, "total": time.perf_counter() - self._started},
        }
        with atomic_file(path) as file:
            json.dump(content, file, indent=2, ensure_ascii=False, allow_nan=False)


class _System(BaseModel):
    error_rate: float
    interval: tuple[float, float]
    dev_error_rate: float | None = None


class _Pair(BaseModel):
    system: str
    baseline: str
    difference: float
    interval: tuple[float, float]
    p_value: float


class _Claim(BaseModel):
    claim: str
    paper: float | None
    ours: float
    interval: tuple[float, float]
    verdict: str


class _Stored(BaseModel):
    """What the reports rely on. Only `systems` is required."""

    systems: dict[str, _System]
    experiment: str = "experiment"
    corpus: str = "a corpus"
    synthetic: bool = False
    seed: int | None = None
    comparisons: list[_Pair] = []
    claims: list[_Claim] = []
    skipped: dict[str, dict[str, str]] = {}
    notes: list[str] = []
    curves: list[dict[str, Any]] = []
    tables: list[dict[str, Any]] = []
    figures: list[str] = []
    config: dict[str, Any] = {}
    fingerprint: str = ""
    versions: dict[str, str] = {}
    seconds: dict[str, float] = {}


def read_results(folder: Path) -> dict[str, Any]:
    path = folder / RESULTS
    try:
        content = json.loads(read_text(path))
        if content["format"] != FORMAT:
            raise InputError(f"{path}: has format {content['format']}, and this release reads up to {FORMAT}")
        return _Stored.model_validate(content, strict=False).model_dump() | content
    except InputError:
        raise
    except (ValueError, TypeError, KeyError) as error:
        raise InputError(f"{path}: is not a whole results file ({' '.join(str(error).split())[:160]})") from error


def flat_settings(config: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """A config's values under dotted keys."""
    settings: dict[str, Any] = {}
    for key, value in config.items():
        settings |= flat_settings(value, f"{prefix}{key}.") if isinstance(value, Mapping) else {f"{prefix}{key}": value}
    return settings


def draw_error_rates(systems: Mapping[str, Mapping[str, Any]], axes: Any) -> None:
    axes.hlines(list(systems), *zip(*(system["interval"] for system in systems.values()), strict=True))
    axes.plot([system["error_rate"] for system in systems.values()], list(systems), "o")
    axes.set(xlabel="error % and 95% interval", xlim=(0, None), ylim=(len(systems) - 0.5, -0.5))


def summary(results: Mapping[str, Any]) -> list[Sheet]:
    title = f"{results['experiment']} on {results['corpus']}" + (f" ({SYNTHETIC})" if results["synthetic"] else "")
    sheets = [
        systems_sheet(results["systems"])._replace(title=title),
        *(Sheet(**table) for table in results["tables"]),
        pairs_sheet(results["comparisons"]),
        claims_sheet(results.get("claims", ())),
    ]
    return [sheet for sheet in sheets if sheet.rows]


def show(results: Mapping[str, Any]) -> None:
    for sheet in summary(results):
        sheet.show()
    for split, skipped in results["skipped"].items():
        if skipped:
            fate = "counted as deleted words" if split == "test" else "skipped"
            print(f"{len(skipped)} {split} utterance(s) {fate}; {RESULTS} lists them")


def systems_sheet(systems: Mapping[str, Mapping[str, Any]], paper: Mapping[str, float] | None = None) -> Sheet:
    """A row for each system. `paper` has the error rates that the paper gives, by the system's name."""
    keys = {"tokens": "tokens", "sub": "substitutions", "del": "deletions", "ins": "insertions"}  # by column
    optional = {
        "character error %": "character_error_rate",
        "dev error %": "dev_error_rate",
        "parameters": "parameters",
    }
    keys |= {column: key for column, key in optional.items() if any(key in figures for figures in systems.values())}
    if any(figures.get("spread") is not None for figures in systems.values()):
        keys = {"mean over seeds": "mean_error_rate", "standard deviation": "spread"} | keys
    rows = []
    for name, figures in systems.items():
        row = [name, figures["error_rate"], "{:.1f}-{:.1f}".format(*figures["interval"])]
        if paper:
            row.append(paper.get(name))
        rows.append(row + [figures.get(key) for key in keys.values()])
    paper_column = ["the paper's error %"] if paper else []
    return Sheet(("system", "error %", "95% interval", *paper_column, *keys), rows)


def pairs_sheet(comparisons: Sequence[Mapping[str, Any]]) -> Sheet:
    rows = [
        [
            f"{pair['system']} against {pair['baseline']}",
            f"{pair['difference']:+.1f}",
            "{:+.1f} to {:+.1f}".format(*pair["interval"]),
            f"{pair['p_value']:.3f}" if pair["p_value"] >= 0.001 else "under 0.001",
        ]
        for pair in comparisons
    ]
    return Sheet(("paired test", "points of error", "95% interval", "p"), rows)


def claims_sheet(claims: Sequence[Mapping[str, Any]]) -> Sheet:
    rows = [
        [
            claim["claim"],
            "" if claim["paper"] is None else f"{claim['paper']:+.1f}",
            f"{claim['ours']:+.1f}",
            "{:+.1f} to {:+.1f}".format(*claim["interval"]),
            claim["verdict"],
        ]
        for claim in claims
    ]
    return Sheet(("claim", "the paper's % more errors", "ours", "95% interval", "verdict"), rows)
