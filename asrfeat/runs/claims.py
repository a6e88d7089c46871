"""Whether a run bears out its paper. The claims and their comparisons are fixed beforehand, in papers.yaml."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml

from asrfeat.runs.results import Results
from asrfeat.scoring.errors import Counts, total
from asrfeat.scoring.significance import bootstrap_interval

SMALLEST_GAIN = 5.0  # per cent of the errors: the gain that a claim is taken to promise if its paper gives no figure
NO_VERDICT = "no_verdict"  # the key of a system's figures that says why its claims get none


def paper_of(experiment: str) -> dict[str, Any] | None:
    return yaml.safe_load(Path(__file__).with_name("papers.yaml").read_text(encoding="utf-8")).get(experiment)


def judged(seeds: Sequence[Results]) -> Iterator[dict[str, Any]]:
    """A verdict on each claim of the paper, from those of its pairs (system, baseline) that were run.

    An effect is a change in per cent of the baselines' errors. The errors of all the claim's pairs and all the seeds
    are pooled, and those of one speaker or utterance are resampled together.
    """
    paper: Any = paper_of(seeds[0].experiment) or {}
    for claim in paper.get("claims", ()):
        pairs = {
            system: baseline
            for system, baseline in claim["pairs"].items()
            if all(results.systems.keys() >= {system, baseline} for results in seeds)
        }
        # The baseline's errors stand as the tokens, so the "error rate" is the system's errors in per cent of those.
        counts: list[Counts] = []
        groups: list[str] = []
        for results in seeds:
            for system, baseline in pairs.items():
                paired = zip(results.counts[baseline], results.counts[system], strict=True)
                counts += [Counts(before.errors, after.errors) for before, after in paired]
                groups += results.groups.get(system) or map(str, range(len(results.counts[system])))
        if total(counts).tokens:
            low, high = (bound - 100 for bound in bootstrap_interval(counts, seeds[0].seed, groups))
            paper_effect = _effect(pairs, paper["error_rates"])
            judgement = verdict(low, high, paper_effect, claim.get("margin", 0.0))
            if all(utterance.tokens == utterance.errors for utterance in counts):
                judgement = "not tested"  # the baseline has met itself, as when dev keeps no sharing
            if any(NO_VERDICT in results.systems[system] for results in seeds for system in pairs):
                judgement = "no verdict"
            yield {
                "claim": claim["claim"],
                "pairs": pairs,
                "paper": paper_effect,
                "ours": total(counts).error_rate - 100,
                "interval": [low, high],
                "verdict": judgement,
            }


def verdict(low: float, high: float, paper: float | None, margin: float) -> str:
    """A claimed gain holds if the effect's interval lies under zero, and fails if it rules out half the paper's gain.

    A sure gain of under half the paper's meets both, and then holds: the claim is of a gain, and the corpus is another.
    A claim to do no worse than the baseline has a `margin`. The interval must lie under it to hold, or over it to fail.
    """
    if high < margin:
        return "holds"
    least_gain = -SMALLEST_GAIN if paper is None else paper / 2
    return "fails" if low > (margin or least_gain) else "undecided"


def _effect(pairs: Mapping[str, str], rates: Mapping[str, float]) -> float | None:
    if not rates.keys() >= {*pairs, *pairs.values()}:
        return None
    return 100 * (sum(rates[name] for name in pairs) / sum(rates[name] for name in pairs.values()) - 1)
