"""The links of a CTC search, as a word lattice."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Float, Int

from asrfeat.kernels.cpu.ctc.stream import Trace
from asrfeat.kernels.cpu.words.rescoring import sweep
from asrfeat.kernels.lattices import NO_LABEL, Links
from asrfeat.search.hypothesis import Clock
from asrfeat.search.lattice import Lattice
from asrfeat.search.options import SearchOptions


@dataclass(frozen=True)
class CtcLattice(Lattice):
    """A link's score may also hold the bonus of a hot phrase, which is neither acoustic nor the language model's.

    Attributes:
        summed: each link's share of the log of the sum over a text's alignments.
    """

    summed: Float[np.ndarray, " links"]

    @cached_property
    def acoustic(self) -> Float[np.ndarray, " links"]:
        return self.summed


def ctc_lattice(
    trace: Trace,
    frames: int,
    labels: Callable[[Trace, Int[np.ndarray, " words"]], list[str]],
    options: SearchOptions,
    clock: Clock,
    width: float | None,
) -> CtcLattice:
    """The paths within `width` of the best. `labels` gives the words of some of the trace's links."""
    words = trace.links[1:]
    end = len(trace.links)  # the last node
    source = np.append(words["source"], trace.last_nodes)
    target = np.append(words["target"], np.full(len(trace.totals), end)).astype(np.int32)
    arriving = np.append(words["score"], trace.totals)
    language = np.append(words["language"], trace.language)
    best = np.append(trace.links["score"], trace.totals.max())
    acoustic_so_far = trace.links["score"] - trace.links["added"]
    acoustic = arriving - np.append(words["added"], trace.added) - acoustic_so_far[source]

    order = np.lexsort((-arriving, target))
    _, after = sweep(source[order], target[order], (arriving - best[source])[order], False)
    slack = best[end] - arriving - after[target]
    kept = order[np.isfinite(slack[order]) & (slack[order] <= (math.inf if width is None else width) + 1e-6)]
    nodes = np.union1d(0, target[kept])
    vocabulary, label = np.unique(np.array(labels(trace, nodes[1:-1]), object), return_inverse=True)
    links = Links(
        time=np.append(trace.links["end"], frames)[nodes],
        label=np.concatenate([[NO_LABEL], label, [NO_LABEL]]),
        best=best[nodes],
        source=np.searchsorted(nodes, source[kept]),
        target=np.searchsorted(nodes, target[kept]),
        arriving=arriving[kept],
        tally=language[kept],
        slack=slack[kept],
    )
    return CtcLattice(links, vocabulary.tolist(), options.lm_weight, options.penalty, clock, acoustic[kept])
