"""Token passing with several tokens in a state, which leaves a lattice (Young et al., The HTK Book).

Some null states end a word. A token remembers the last such state that it passed, and a state keeps its best tokens
that differ in that word. At a word's end the tokens become the links into one new node, and only the best goes on.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from asrfeat.errors import InputError
from asrfeat.kernels.backend import implementation
from asrfeat.kernels.graph import Graph
from asrfeat.kernels.paths import check_search, wider_beams
from asrfeat.kernels.values import Scores

NO_LABEL = -1


class Marks(NamedTuple):
    label: Int[np.ndarray, " states"]  # the word that a null state ends, or NO_LABEL
    due: Float[np.ndarray, " states"]  # what is the word's to pay, of the weight of every arc out of its end
    tally: Float[np.ndarray, " arcs"]  # summed along each link, with no effect on the search


class Links(NamedTuple):
    """Every link runs to a later node, from the start (node 0) to the end (the last). With no path there are none.

    Links are sorted by target, and the best into each node comes first.
    """

    time: Int[np.ndarray, " nodes"]  # frames consumed
    label: Int[np.ndarray, " nodes"]
    best: Float[np.ndarray, " nodes"]  # the score of the best path from the start
    source: Int[np.ndarray, " links"]
    target: Int[np.ndarray, " links"]
    arriving: Float[np.ndarray, " links"]  # the score of the best path from the start that ends with this link
    tally: Float[np.ndarray, " links"]
    slack: Float[np.ndarray, " links"]  # how far the best whole path through it is below the best of all
    retried: bool = False

    @staticmethod
    def none() -> "Links":
        whole, real = np.empty(0, np.int64), np.empty(0)
        return Links(whole, whole, real, whole, whole, real, real, real)


def best_links(
    graph: Graph,
    marks: Marks,
    scores: Scores,
    which: Int[np.ndarray, " batch"],
    tokens: int = 3,
    beam: float = math.inf,
    width: float = math.inf,
) -> list[Links]:
    """The links whose slack is at most `width`. The beam acts as in `best_paths`, on each state's best token."""
    check_search(graph, scores, which, beam)
    structure = graph.structure
    if tokens < 1 or not width >= 0:
        raise InputError(f"a lattice needs at least one token and a width of at least 0, not {tokens} and {width}")
    if {marks.label.shape, marks.due.shape} != {structure.pdf.shape} or marks.tally.shape != structure.source.shape:
        raise InputError("a lattice needs a label for each state and a tally for each arc")
    edges = np.concatenate([structure.first_state[:-1], structure.first_state[1:] - 1])
    if (marks.label[structure.pdf >= 0] != NO_LABEL).any() or (marks.label[edges] != NO_LABEL).any():
        raise InputError("only a null state can end a word, and not a graph's first or last")
    kernels = implementation("lattices", scores.values.device)
    return kernels.best_links(graph, marks, scores, which, tokens, wider_beams(beam), width)
