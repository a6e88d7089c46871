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
    """What a lattice needs to know about a graph, beyond its states and arcs.

    Attributes:
        label: [states], the word that a null state ends, or NO_LABEL.
        due: [states], for a word's end, the part of the weight of every arc out of it that belongs to that word. It
            is added to the scores that the lattice reports for the node.
        tally: [arcs], a value that is summed along each link, such as the grammar's weight. The search ignores it.
    """

    label: Int[np.ndarray, " states"]
    due: Float[np.ndarray, " states"]
    tally: Float[np.ndarray, " arcs"]


class Links(NamedTuple):
    """One utterance's lattice. Every link runs to a later node, from the start (node 0) to the end (the last node).

    Links are sorted by target, and the best into each node comes first. With no path, there are no nodes or links.

    Attributes:
        time: [nodes], the number of frames consumed.
        label: [nodes], the word that ends at the node, or NO_LABEL.
        best: [nodes], the score of the best path from the start.
        source: [links], the node that the link leaves.
        target: [links], the node that it enters.
        arriving: [links], the score of the best path from the start that ends with this link.
        tally: [links], the sum of `Marks.tally` over the link's arcs.
        slack: [links], how far the best whole path through the link is below the best of all.
        retried: whether the beam lost every path and had to be widened.
    """

    time: Int[np.ndarray, " nodes"]
    label: Int[np.ndarray, " nodes"]
    best: Float[np.ndarray, " nodes"]
    source: Int[np.ndarray, " links"]
    target: Int[np.ndarray, " links"]
    arriving: Float[np.ndarray, " links"]
    tally: Float[np.ndarray, " links"]
    slack: Float[np.ndarray, " links"]
    retried: bool = False

    @staticmethod
    def none() -> "Links":
        ints = np.empty(0, np.int64)
        floats = np.empty(0)
        return Links(ints, ints, floats, ints, ints, floats, floats, floats)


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
    starts_and_finals = np.concatenate([structure.first_state[:-1], structure.first_state[1:] - 1])
    if (marks.label[structure.pdf >= 0] != NO_LABEL).any() or (marks.label[starts_and_finals] != NO_LABEL).any():
        raise InputError("only a null state can end a word, and not a graph's first or last")
    kernels = implementation("lattices", scores.values.device)
    return kernels.best_links(graph, marks, scores, which, tokens, wider_beams(beam), width)
