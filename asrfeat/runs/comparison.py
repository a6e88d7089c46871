"""Systems side by side, whichever run or toolkit they come from, with paired tests that match utterances by id."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from asrfeat.corpus.listing import first_few
from asrfeat.formats.atomic import atomic_file
from asrfeat.runs.folder import REPORT
from asrfeat.runs.pages import plot, write_page
from asrfeat.runs.results import FORMAT, draw_error_rates, pairs_sheet, systems_sheet
from asrfeat.runs.sheets import Sheet
from asrfeat.scoring.scored import ENOUGH_SPEAKERS, Utterances, details, totals
from asrfeat.scoring.significance import bootstrap_interval, paired_test

COMPARISON = "comparison.json"


class Entrant(NamedTuple):
    """One system of a comparison.

    Attributes:
        name: heads its row.
        utterances: its errors.
        figures: what its run recorded, such as its dev error rate and its interval.
    """

    name: str
    utterances: Utterances
    figures: Mapping[str, Any] = {}

    @property
    def groups(self) -> list[str] | None:
        """What the utterances are resampled in, in the order of their ids: speakers if there are enough."""
        names = sorted(self.utterances)
        speakers = [self.utterances[name].speaker for name in names]
        if ENOUGH_SPEAKERS <= len(set(speakers)) < len(names):
            return speakers
        copied_from = self.figures.get("copies")
        return [copied_from.get(name, name) for name in names] if copied_from else None

    def all_figures(self) -> dict[str, Any]:
        counts = [self.utterances[name].words for name in sorted(self.utterances)]
        interval = self.figures.get("interval") or bootstrap_interval(counts, groups=self.groups)
        return {**self.figures, **totals(counts), "interval": list(interval), **details(self.utterances)}


def mismatch(first: Entrant, second: Entrant) -> str | None:
    """How their test sets differ, if they do."""
    for one, other in ((first, second), (second, first)):
        if extra := one.utterances.keys() - other.utterances.keys():
            return f"{len(extra)} utterance(s) of {one.name} are not in {other.name}: {first_few(extra)}"
    changed = [
        name for name, scored in first.utterances.items() if scored.reference != second.utterances[name].reference
    ]
    return f"the references of {len(changed)} utterance(s) differ: {first_few(changed)}" if changed else None


def paired(system: Entrant, baseline: Entrant) -> dict[str, Any]:
    """Both must have the same test set."""
    names = sorted(baseline.utterances)
    before = [baseline.utterances[name].words for name in names]
    # Alternatives let one reference count another number of words for each system.
    after = [system.utterances[name].words.out_of(counts.tokens) for name, counts in zip(names, before, strict=True)]
    groups = baseline.groups or system.groups
    return {"system": system.name, "baseline": baseline.name, **paired_test(after, before, groups=groups)._asdict()}


class Comparison:
    """The figures and the tables of some systems.

    Args:
        entrants: in the order of the rows.
        pairs: each is a system and the baseline that it is tested against.
        settings: those that differ between the systems' runs.
        notes: for the reader.
    """

    def __init__(
        self,
        entrants: Sequence[Entrant],
        pairs: Sequence[tuple[Entrant, Entrant]],
        settings: Sheet | None = None,
        notes: Sequence[str] = (),
    ) -> None:
        self.systems = {entrant.name: entrant.all_figures() for entrant in entrants}
        self.comparisons = [paired(*pair) for pair in pairs]
        self.settings = settings or Sheet((), [])
        self.notes = list(notes)

    def show(self) -> None:
        for sheet in (self.settings, systems_sheet(self.systems), pairs_sheet(self.comparisons)):
            if sheet.rows:
                sheet.show()
        for note in self.notes:
            print(note)

    def write(self, out: Path, title: str) -> None:
        systems, pairs = systems_sheet(self.systems), pairs_sheet(self.comparisons)
        systems.export(out / "systems")
        pairs.export(out / "pairs")
        settings = {row[0]: dict(zip(self.settings.columns[1:], row[1:], strict=True)) for row in self.settings.rows}
        content = {"format": FORMAT, "systems": self.systems, "comparisons": self.comparisons, "settings": settings}
        with atomic_file(out / COMPARISON) as file:
            json.dump(content | {"notes": self.notes}, file, indent=2)
        write_page(
            out / REPORT,
            "comparison.html",
            title=title,
            warning=None,
            notes=self.notes,
            settings=self.settings,
            systems=systems,
            pairs=pairs,
            speakers=self._speakers(),
            plots={"error rates": plot(lambda axes: draw_error_rates(self.systems, axes))},
        )

    def _speakers(self) -> Sheet:
        by_system = [figures["speakers"] for figures in self.systems.values()]
        speakers = sorted({speaker for by_speaker in by_system for speaker in by_speaker})
        rows = [
            [speaker, *(by_speaker.get(speaker, {}).get("error_rate") for by_speaker in by_system)]
            for speaker in speakers
        ]
        return Sheet(("speaker", *self.systems), rows)


def distinct_names(paths: Sequence[Path]) -> list[str]:
    """The fewest last parts of the paths that tell them apart. A path that is given again gets a number."""
    absolute = [path.absolute() for path in paths]
    depth = 1
    while len({path.parts[-depth:] for path in absolute}) < len(set(absolute)):
        depth += 1
    names = [Path(*path.parts[-depth:]).as_posix() for path in absolute]
    return [name if names.index(name) == place else f"{name} ({place + 1})" for place, name in enumerate(names)]
