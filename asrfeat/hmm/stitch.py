"""New graphs from copies of compiled ones. It is far cheaper than compiling a network for each utterance."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from asrfeat.hmm.compile import NO_WORD, Compiled
from asrfeat.hmm.expansion import CERTAIN
from asrfeat.kernels.graph import Structure
from asrfeat.kernels.ragged import offsets, ranges


class Plan(NamedTuple):
    """Each graph is a run of copies, from the start of its first to the end of its last.

    A seam leads from the end of one copy to the start of another. No context is resolved across it.
    """

    sizes: Int[np.ndarray, " graphs"]  # in copies
    piece: Int[np.ndarray, " copies"]  # the compiled graph that it is a copy of
    source: Int[np.ndarray, " seams"]
    target: Int[np.ndarray, " seams"]
    grammar: Float[np.ndarray, " seams"]


def stitch(pieces: Compiled, plan: Plan) -> tuple[Compiled, Int[np.ndarray, " states"]]:
    """The graphs, and the graph that each of their states is in. A state keeps its `node` in the pieces."""
    old = pieces.structure
    sizes, seams = np.diff(old.first_state)[plan.piece], len(plan.source)
    state, first, arc = ranges(old.first_state[plan.piece], sizes), offsets(sizes), old.arcs_of(plan.piece)
    shift = np.repeat(first[:-1] - old.first_state[plan.piece], old.arc_spans(plan.piece)[1])
    states = np.diff(first[offsets(plan.sizes)])
    structure = Structure(
        states,
        old.pdf[state],
        np.concatenate([old.source[arc] + shift, first[plan.source + 1] - 1]),
        np.concatenate([old.target[arc] + shift, first[plan.target]]),
    )
    graphs = Compiled(
        structure,
        np.concatenate([pieces.transitions[arc], np.full((seams, 3), CERTAIN)]),
        np.concatenate([pieces.grammar[arc], plan.grammar]),
        np.concatenate([pieces.word[arc], np.full(seams, NO_WORD)]),
        np.concatenate([pieces.enters[arc], np.zeros(seams, bool)]),
        pieces.node[state],
        pieces.position[state],
        pieces.nodes,
        pieces.words,
    )
    return graphs, np.repeat(np.arange(len(states)), states)
