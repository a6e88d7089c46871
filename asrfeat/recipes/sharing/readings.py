"""The readings of dynamic sharing that the paper allows, and the threshold that dev chooses for each."""

from collections.abc import Sequence
from typing import NamedTuple

from asrfeat.frontend.speech import Speech
from asrfeat.recipes.sharing.settings import Settings
from asrfeat.recipes.sharing.static import error_rate
from asrfeat.runs.run import Run
from asrfeat.runs.sheets import table
from asrfeat.search.lattice import Lattice
from asrfeat.systems.dynamic import DynamicSharing, SharingRules, TwoPasses
from asrfeat.systems.similarity import Pooling


class Reading(NamedTuple):
    """One way to take the paper's section 4.

    Attributes:
        pooling: of the features in equation 3.
        is_tuned: whether dev chooses T_match. Otherwise it is the paper's.
        neighbours: whether a phoneme's neighbours share too, under triphones.
    """

    pooling: Pooling
    is_tuned: bool
    neighbours: bool = False


READINGS = {
    "dynamic": Reading("mean", is_tuned=False),
    "dynamic-mean": Reading("mean", is_tuned=True),
    "dynamic-product": Reading("product", is_tuned=True),
    "dynamic-neighbours": Reading("mean", is_tuned=True, neighbours=True),
}


def borrowing_share(passes: Sequence[TwoPasses]) -> float:
    """The percentage of the phonemes that were tested, in all the lattices' words, that borrow from another phone."""
    return 100 * sum(len(found.borrowings) for found in passes) / max(sum(found.phonemes for found in passes), 1)


def tuned_rules(
    run: Run, settings: Settings, system: DynamicSharing, names: Sequence[str], dev: Speech
) -> dict[str, tuple[SharingRules, float]]:
    """The rules of each named reading, with their dev error rate. Of equally good thresholds, the lowest is taken."""
    lattices: list[Lattice] = []
    activations = system.detector(dev.frames)
    chosen = {}
    rows = []
    for name in names:
        pooling, is_tuned, neighbours = READINGS[name]
        trials = []
        for threshold in sorted(settings.thresholds[pooling]) if is_tuned else [settings.match]:
            rules = system.rules.replace(threshold=threshold, pooling=pooling, neighbours=neighbours)
            with run.results.timed("decode"):
                passes = system.replace(rules=rules).two_passes(dev.frames, activations, lattices)
            lattices = [found.lattice for found in passes]
            rate = error_rate(dev, [found.hypothesis.words for found in passes])
            trials.append((rules, rate))
            rows.append((name, f"{threshold:g}", borrowing_share(passes), f"{rate:.2f}"))
        chosen[name] = min(trials, key=lambda trial: trial[1])
    columns = "reading", "T_match", "% of phonemes that borrow", "dev error %"
    run.results.tables.append(table(*columns, rows=rows, title="Dynamic sharing on dev"))
    return chosen
