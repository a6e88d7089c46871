"""The paper's tables beside the run's, and the paired tests behind its claims."""

from collections.abc import Iterator, Sequence

import torch

from asrfeat.emissions.discrete import Discrete
from asrfeat.emissions.semicontinuous import Semicontinuous
from asrfeat.emissions.tables import Smoothing
from asrfeat.formats.atomic import atomic_file
from asrfeat.hmm.model import AcousticModel
from asrfeat.hmm.triphones import Triphones, with_triphones
from asrfeat.kernels.codebooks import Codebook
from asrfeat.language.spanish import PHONES
from asrfeat.recipes.semicontinuous.models import SILENCES, shapes
from asrfeat.recipes.semicontinuous.settings import Design
from asrfeat.runs.run import Run
from asrfeat.runs.sheets import table

# The paper's figures, by the number of codebooks.
PARAMETERS = {  # Tables 1 and 2
    "discrete-ci": {2: 86_520, 3: 129_528},
    "sc-ci": {2: 97_784, 3: 146_424},
    "sc-cd": {2: 633_899, 3: 949_035},
    "sc-cd-auto": {2: 667_691, 3: 999_723},
    "sc-cd-rules": {2: 667_691, 3: 999_723},
}
ACCURACY = {  # Table 3
    "discrete-ci": {2: 56.3, 3: 59.6},
    "discrete-ci-paper": {2: 59.1, 3: 61.6},
    "sc-ci": {2: 63.3, 3: 66.6},
    "sc-ci-paper": {2: 67.5, 3: 68.9},
    "discrete-cd": {2: 66.0},
    "sc-cd": {2: 73.0, 3: 77.6},
    "sc-cd-auto": {2: 74.3, 3: 79.0},
    "sc-cd-rules": {2: 75.0, 3: 80.0},
}
ONE_SPEAKER = {"discrete-cd": {2: 74.3}, "discrete-cd-paper": {2: 78.1}}  # Table 4


def report(run: Run, designs: Sequence[Design]) -> None:
    """Add the paired tests and the paper's tables to the run's results, and draw the error rates."""
    results = run.results
    for design in designs:
        for simpler in _one_step_simpler(design):
            if simpler in designs:
                results.compare(design.name, simpler.name)

    sizes = [
        (
            design.name,
            PARAMETERS[design.row].get(design.codebooks),
            at_paper_size(design).parameter_count,
            results.systems[design.name]["parameters"],
        )
        for design in designs
        if design.row in PARAMETERS
    ]
    results.extra["semicontinuous"]["parameters_at_paper_size"] = {name: count for name, _, count, _ in sizes}
    if sizes:
        heads = "system", "paper", "ours at its sizes", "this run"
        results.tables.append(table(*heads, rows=sizes, title="Tables 1 and 2: parameters"))

    accuracy = {(design.row, design.codebooks): results.systems[design.name]["accuracy"] for design in designs}
    rows = list(dict.fromkeys(design.row for design in designs))
    codebook_counts = sorted({design.codebooks for design in designs})
    columns = "system", *(f"{source} {count}cb" for count in codebook_counts for source in ("paper", "this run"))
    for number, paper, shown in ((3, ACCURACY, rows), (4, ONE_SPEAKER, [row for row in rows if row in ONE_SPEAKER])):
        cells = [
            [row, *(cell for n in codebook_counts for cell in (paper.get(row, {}).get(n), accuracy.get((row, n))))]
            for row in shown
        ]
        if cells:
            title = f"Table {number}: word accuracy % (the paper's corpus is another)"
            results.tables.append(table(*columns, rows=cells, title=title))
    _draw(run, designs, rows, codebook_counts)


def at_paper_size(design: Design) -> AcousticModel:
    """An untrained model with 56 units, codebooks of 256 x 11, 350 generalised triphones and 4 classes."""
    codebook = Codebook(torch.zeros(design.codebooks, 256, 11), torch.ones(design.codebooks, 11))
    model = AcousticModel.of(shapes(PHONES), lambda pdfs: Discrete.flat(pdfs, codebook, Smoothing()))
    if design.semicontinuous:
        tables = model.emission
        assert isinstance(tables, Discrete)
        ones = torch.ones(4 if design.classes else 1, *codebook.centres.shape)
        groups = torch.zeros_like(tables.parents)
        model = model.replace(
            emission=Semicontinuous(ones, ones, codebook.variances, groups, tables.weights, Smoothing())
        )
    if design.triphones:
        names = {(str(n), PHONES[0], ""): str(n) for n in range(350 - len(SILENCES))}
        model = with_triphones(model, Triphones.of(names, SILENCES))
    return model


def _one_step_simpler(design: Design) -> Iterator[Design]:
    """The designs that differ from this one by a single refinement, and so serve as its baselines."""
    if design.gaps:
        yield design._replace(pause=False, crossed=False, only_in_training=False)
    if design.gaps == "pause" and not design.only_in_training:
        yield design._replace(only_in_training=True)
    if design.classes:
        yield design._replace(classes=None)
    if not (design.gaps or design.classes):
        if design.triphones:
            yield design._replace(triphones=False)
        if design.semicontinuous:
            yield design._replace(semicontinuous=False)
        yield design._replace(codebooks=design.codebooks - 1)


def _draw(run: Run, designs: Sequence[Design], rows: Sequence[str], codebook_counts: Sequence[int]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 1.4 + 0.34 * len(rows)), layout="constrained")
    axes = figure.subplots()
    for place, count in enumerate(codebook_counts):
        systems = {
            rows.index(design.row): run.results.systems[design.name] for design in designs if design.codebooks == count
        }
        offset = 0.5 * (place - (len(codebook_counts) - 1) / 2) / len(codebook_counts)
        heights = [row + offset for row in systems]
        lows, highs = zip(*(system["interval"] for system in systems.values()), strict=True)
        error_rates = [system["error_rate"] for system in systems.values()]
        axes.hlines(heights, lows, highs, color=f"C{place}")
        axes.plot(error_rates, heights, "o", color=f"C{place}", label=f"{count}cb")
    axes.set_yticks(range(len(rows)), rows)
    axes.set(xlabel="word errors % and 95% interval", ylim=(len(rows) - 0.5, -0.5))
    axes.set_title(run.corpus.name + " (synthetic speech)" * run.corpus.synthetic)
    axes.grid(axis="x", alpha=0.3)
    axes.legend()
    with atomic_file(run.folder / "errors.png", "wb") as file:
        figure.savefig(file, format="png", dpi=90)
