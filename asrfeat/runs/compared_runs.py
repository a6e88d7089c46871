"""Finished runs, read back for a comparison."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from asrfeat.errors import InputError
from asrfeat.formats.trn import read_trn
from asrfeat.runs.comparison import Comparison, Entrant, distinct_names, mismatch
from asrfeat.runs.results import RESULTS, SYNTHETIC, flat_settings, read_results
from asrfeat.runs.sheets import Sheet
from asrfeat.scoring.scored import Scored, Utterances, score

Systems = dict[str, Entrant]  # by their names within a run


def compare_runs(folders: Sequence[Path]) -> Comparison:
    """Each later run's systems are tested against the first run's."""
    names = distinct_names(folders)
    results = dict(zip(names, map(read_results, folders), strict=True))
    first, *later = (_systems(name, folder, results[name]) for name, folder in zip(names, folders, strict=True))
    pairs = []
    for name, systems in zip(names[1:], later, strict=True):
        baselines = {system: _baseline(system, entrant, first) for system, entrant in systems.items()}
        if not any(baselines.values()):
            cause = mismatch(next(iter(first.values())), next(iter(systems.values())))
            raise InputError(f"{name} and {names[0]} have different test sets, so they cannot be compared: {cause}")
        pairs += [(systems[system], baseline) for system, baseline in baselines.items() if baseline]
    entrants = [entrant for systems in (first, *later) for entrant in systems.values()]
    notes = [SYNTHETIC] if any(run_results["synthetic"] for run_results in results.values()) else []
    return Comparison(entrants, pairs, _differing_settings(results), notes)


def _baseline(name: str, entrant: Entrant, candidates: Systems) -> Entrant | None:
    """The system of the same name or, with none, the best on dev of those that have the same test set."""
    alike = {system: other for system, other in candidates.items() if not mismatch(other, entrant)}
    return alike.get(name) or min(alike.values(), key=_dev_error_rate, default=None)


def _dev_error_rate(entrant: Entrant) -> float:
    rate = entrant.figures.get("dev_error_rate")
    return math.inf if rate is None else rate


def _systems(run: str, folder: Path, results: Mapping[str, Any]) -> Systems:
    if not results["systems"]:
        raise InputError(f"{folder}: its run scored no system")
    return {
        system: Entrant(f"{run}: {system}", _utterances(folder, system, figures), figures)
        for system, figures in results["systems"].items()
    }


def _utterances(folder: Path, system: str, figures: Mapping[str, Any]) -> Utterances:
    """Results that lack each utterance's counts are scored again, from the transcripts that the run left."""
    if "utterances" in figures:
        try:
            return {name: Scored.from_json(stored) for name, stored in figures["utterances"].items()}
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            raise InputError(f"{folder / RESULTS}: the counts of the utterances of '{system}' are damaged") from error
    utterances: Utterances = {}
    for fold in (folder, *sorted(folder.glob("folds/[0-9]*"))):
        utterances |= score(read_trn(fold / system / "ref.trn"), read_trn(fold / system / "hyp.trn"), {})
    if sum(utterance.words.tokens for utterance in utterances.values()) != figures.get("tokens"):
        raise InputError(f"{folder / system}: its ref.trn is not the one that {RESULTS} was counted on")
    return utterances


def _differing_settings(results: Mapping[str, Mapping[str, Any]]) -> Sheet:
    """A key that only some runs have is empty for the others."""
    settings = [flat_settings(run_results["config"]) for run_results in results.values()]
    keys = dict.fromkeys(key for run_settings in settings for key in run_settings)
    rows = [
        [key, *(str(run_settings[key]) if key in run_settings else "" for run_settings in settings)] for key in keys
    ]
    return Sheet(("setting", *results), [row for row in rows if len(set(row[1:])) > 1], "Settings that differ")
