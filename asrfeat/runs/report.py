"""A run's report.html and its table of systems, made from the files that the run left."""

from collections import Counter
from functools import partial
from pathlib import Path
from typing import Any

import yaml

from asrfeat.formats.trn import read_trn
from asrfeat.runs.claims import paper_of
from asrfeat.runs.folder import REPORT
from asrfeat.runs.pages import embedded, plot, write_page
from asrfeat.runs.results import SYNTHETIC, claims_sheet, pairs_sheet, read_results, systems_sheet
from asrfeat.runs.sheets import Sheet
from asrfeat.scoring.errors import align

CONFUSIONS = 12  # shown for each system
WORST = 5  # utterances shown for each system
NOTHING = "·"  # opposite an inserted or a deleted word


def write_report(folder: Path, out: Path | None = None) -> None:
    """Write the report of the run in `folder` into the folder `out`, which is by default the same."""
    results = read_results(folder)
    paper = paper_of(results["experiment"])
    left_out = [
        f"{split} utterance {utterance} was left out: {cause}"
        for split, causes in results["skipped"].items()
        for utterance, cause in causes.items()
    ]
    facts = {"seed": results["seed"], "data fingerprint": results["fingerprint"], **results["versions"]}
    facts |= {f"seconds, {stage}": seconds for stage, seconds in results["seconds"].items()}
    measures = dict.fromkeys(curve["measure"] for curve in results["curves"])
    systems = systems_sheet(results["systems"], paper and paper["error_rates"])
    systems.export((out or folder) / "systems")
    write_page(
        (out or folder) / REPORT,
        "run.html",
        title=f"{results['experiment']} on {results['corpus']}",
        warning=SYNTHETIC if results["synthetic"] else None,
        paper=paper,
        claims=claims_sheet(results["claims"]),
        systems=systems,
        resampled=next((system.get("resampled", "utterances") for system in results["systems"].values()), ""),
        pairs=pairs_sheet(results["comparisons"]),
        tables=[Sheet(**table) for table in results["tables"]],
        notes=results["notes"] + left_out,
        plots={name: embedded((folder / name).read_bytes()) for name in results["figures"] if _inside(folder, name)},
        curves={measure: plot(partial(_draw_curves, results["curves"], measure)) for measure in measures},
        errors={name: _errors(folder / name) for name in results["systems"] if _inside(folder, f"{name}/hyp.trn")},
        provenance=Sheet(("what", "value"), list(facts.items())),
        config=yaml.safe_dump(results["config"], sort_keys=False, allow_unicode=True),
    )


def _inside(folder: Path, name: str) -> bool:
    """Whether that is a file within the folder. Someone else's results must not pull other files into the page."""
    return (folder / name).is_file() and (folder / name).resolve().is_relative_to(folder.resolve())


def _draw_curves(curves: list[dict[str, Any]], measure: str, axes: Any) -> None:
    done = 0
    for number, curve in enumerate((curve for curve in curves if curve["measure"] == measure), 1):
        values = curve["values"]
        axes.plot(range(done + 1, done + 1 + len(values)), values, ".-", label=f"stage {number}: {curve['label']}")
        done += len(values)
    axes.set(xlabel="passes over the data, in the order of training", ylabel=measure)
    axes.xaxis.get_major_locator().set_params(integer=True)


def _errors(folder: Path) -> tuple[Sheet, list[tuple[str, int, list[tuple[str, str, str]]]]]:
    """The commonest confusions, and the worst utterances word by word."""
    references = read_trn(folder / "ref.trn")
    hypotheses = read_trn(folder / "hyp.trn")
    confusions = Counter[tuple[str, str]]()
    with_errors = []
    for utterance, reference in references.items():
        words = [
            (said or NOTHING, recognised or NOTHING, _error_kind(said, recognised))
            for said, recognised in align(reference, hypotheses.get(utterance, ()))
        ]
        wrong = [(said, recognised) for said, recognised, kind in words if kind]
        confusions.update(wrong)
        if wrong:
            with_errors.append((utterance, len(wrong), words))
    rows = [(*pair, count) for pair, count in confusions.most_common(CONFUSIONS)]
    worst = sorted(with_errors, key=lambda entry: -entry[1])[:WORST]
    return Sheet(("said", "heard", "times"), rows, "Commonest confusions"), worst


def _error_kind(said: str | None, recognised: str | None) -> str:
    if said == recognised:
        return ""
    if said is None:
        return "insertion"
    return "deletion" if recognised is None else "substitution"
