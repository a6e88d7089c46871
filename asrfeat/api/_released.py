"""Released names that the package itself no longer needs. `asrfeat._moved` leads here."""

from collections.abc import Callable

from asrfeat.corpus.change import PhoneChange
from asrfeat.hmm.compile import Compiled
from asrfeat.recipes.sharing.controlled import KnownChange
from asrfeat.runs.run import Run
from asrfeat.runtime.cache import Entry
from asrfeat.search.decoder import packed_paths, unpacked_paths
from asrfeat.search.hypothesis import Hypothesis
from asrfeat.stages.surface import repaired_corpus


class Controlled(KnownChange):
    """It replaces the run's corpus."""

    def __init__(self, run: Run, change: PhoneChange) -> None:
        super().__init__(run, change)
        run.corpus, self.run = self.run.corpus, run


def repair_labels(run: Run) -> None:
    run.corpus = repaired_corpus(run)


def kept(entry: Entry, graphs: Compiled, search: Callable[[], list[Hypothesis]]) -> list[Hypothesis]:
    """The paths that a search of `graphs` finds, from the stage cache if they are there."""
    found = entry.get(lambda: packed_paths([(hypothesis.path, hypothesis.gender) for hypothesis in search()]))
    return [Hypothesis(graphs, *pair) for pair in unpacked_paths(found)]
