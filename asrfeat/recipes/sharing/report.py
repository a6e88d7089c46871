"""The paper's tables and figure, and the traces and lattices of the test utterances."""

from collections.abc import Mapping, Sequence
from typing import Any

from asrfeat.formats.atomic import atomic_file
from asrfeat.frontend.speech import Speech
from asrfeat.language.realisations import Realisation
from asrfeat.runs.run import Run
from asrfeat.runs.sheets import table
from asrfeat.systems.dynamic import TwoPasses


def report_spe(run: Run, scores: Mapping[str, Any]) -> None:
    """Table 1."""
    majority = scores["majority"]
    rows = [(name, value, majority["features"][name]) for name, value in scores["features"].items()]
    rows += [(name.replace("_", " "), scores[name], majority[name]) for name in ("average", "all_correct")]
    run.results.extra["spe"] = scores
    title = f"SPE features on {scores['frames']:,} dev frames"
    run.results.tables.append(table("feature", "correct %", "commoner value %", rows=rows, title=title))


def report_curve(
    run: Run, sharings: Sequence[Realisation], error_rates: Sequence[float], chosen: int, alone: Sequence[float] = ()
) -> None:
    """Figure 4. `error_rates` starts with no sharings, and so does `alone`, which has each by itself."""
    from matplotlib.figure import Figure

    listed = [sharing._asdict() for sharing in sharings]
    run.results.extra["static"] = {"sharings": listed, "dev_error_rates": error_rates, "chosen": chosen}
    run.results.extra["static"] |= {"alone": alone} if alone else {}
    names = ["none", *(f"{sharing.phoneme} → {sharing.phone}" for sharing in sharings)]
    evidence = [(None, None), *((sharing.occurrences, 100 * sharing.probability) for sharing in sharings)]
    rows = [
        (f"{n} {names[n]}", *evidence[n], *(f"{rates[n]:.2f}" for rates in (error_rates, alone) if rates))
        for n in range(len(names))
    ]
    title = f"Static sharings in turn: {chosen} kept"
    run.results.tables.append(
        table("added", "count", "P(s|b) %", "dev error %", *["alone"] * bool(alone), rows=rows, title=title)
    )

    figure = Figure(figsize=(6.4, 3.4), layout="constrained")
    axes = figure.subplots()
    axes.axhline(error_rates[0], color="grey", linestyle="--", label="baseline")
    axes.plot(error_rates, marker="o", markersize=4, label="static")
    if alone:
        axes.plot(alone, "x", label="each alone")
    axes.plot(chosen, error_rates[chosen], "o", markersize=11, fillstyle="none", color="black", label="chosen")
    axes.set_xticks(range(len(names)), [f"{name}  {n}" for n, name in enumerate(names)], rotation=90, parse_math=False)
    axes.set(xlabel="sharings, the likeliest first", ylabel="word errors on dev (%)")
    axes.legend()
    with atomic_file(run.folder / "static-sharings.png", "wb") as file:
        figure.savefig(file, format="png", dpi=100)


def report_passes(run: Run, test: Speech, passes: Sequence[TwoPasses], name: str) -> None:
    with atomic_file(run.folder / name / "trace.txt") as file:
        for utterance, found in zip(test.utterances, passes, strict=True):
            file.write("\n  ".join([utterance.id, *found.trace()]) + "\n")

    lattices = {u.id: found.lattice for u, found in zip(test.utterances, passes, strict=True)}
    said = [u for u in run.corpus.test if u.words]
    errors = sum(lattices[u.id].oracle_errors(u.words) if u.id in lattices else len(u.words) for u in said)
    figures = run.results.extra[name] = {
        "oracle_error_rate": 100 * errors / sum(len(u.words) for u in said),
        "links_an_utterance": sum(len(lattice.links.source) for lattice in lattices.values()) / len(lattices),
        "borrowing_phonemes": sum(len(found.borrowings) for found in passes),
        "tested_phonemes": sum(found.phonemes for found in passes),
        "changed_utterances": sum(found.hypothesis.words != found.lattice.words for found in passes),
        "empty_lattices": sum(not lattice.intervals() for lattice in lattices.values()),
        "unaligned_words": sum(found.unaligned for found in passes),
    }
    rows = [(key.replace("_", " "), value) for key, value in figures.items()]
    run.results.tables.append(table(f"{name} sharing", "test", rows=rows))
