"""Whether a run bears out its paper. The claims and their comparisons are fixed beforehand, in papers.yaml."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml

from asrfeat.runs.results import Results
from asrfeat.scoring.errors import Counts, total
from asrfeat.scoring.significance import bootstrap_interval

SMALLEST_GAIN = 5.0  # per cent of the errors, that a claim is taken to promise where its paper gives no figure


def paper_of(experiment: str) -> dict[str, Any] | None:
    return yaml.safe_load(Path(__file__).with_name("papers.yaml").read_text(encoding="utf-8")).get(experiment)


def judged(seeds: Sequence[Results]) -> Iterator[dict[str, Any]]:
    """Each claim, on those of its pairs that were run. Effects are changes in per cent of the baselines' errors.

    The errors of all its pairs and all the seeds are pooled, and those of one speaker or utterance resampled together.
    """
    paper: Any = paper_of(seeds[0].experiment) or {}
    for claim in paper.get("claims", ()):
        pairs = {a: b for a, b in claim["pairs"].items() if all(own.systems.keys() >= {a, b} for own in seeds)}
        counts, groups = list[Counts](), list[str]()
        for own in seeds:
            for system, baseline in pairs.items():
                each = zip(own.counts[baseline], own.counts[system], strict=True)
                counts += [Counts(before.errors, after.errors) for before, after in each]
                groups += own.groups.get(system) or map(str, range(len(own.counts[system])))
        if total(counts).tokens:
            low, high = (bound - 100 for bound in bootstrap_interval(counts, seeds[0].seed, groups))
            theirs, ours = _effect(pairs, paper["error_rates"]), total(counts).error_rate - 100
            found = verdict(low, high, theirs, claim.get("margin", 0.0))
            effects = {"paper": theirs, "ours": ours, "interval": [low, high]}
            yield {"claim": claim["claim"], "pairs": pairs, **effects, "verdict": found}


def verdict(low: float, high: float, paper: float | None, margin: float) -> str:
    """A gain holds if the interval lies under zero, and fails if it rules out even half the paper's.

    A claim to do as well has a `margin`, which the interval must lie under to hold, or over to fail.
    """
    if high < margin:
        return "holds"
    return "fails" if low > (margin or (-SMALLEST_GAIN if paper is None else paper / 2)) else "undecided"


def _effect(pairs: Mapping[str, str], rates: Mapping[str, float]) -> float | None:
    if not rates.keys() >= {*pairs, *pairs.values()}:
        return None
    return 100 * (sum(rates[name] for name in pairs) / sum(rates[name] for name in pairs.values()) - 1)
