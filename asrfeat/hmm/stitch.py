"""New graphs from copies of compiled ones. It is far cheaper than compiling an acceptor for each utterance.

Say that the compiled pieces are 0: "yes", 1: "no" and 2: a pause. Then the plan

    sizes = [2, 3]    piece = [0, 2, 2, 1, 2]    source = [0, 2, 3]    target = [1, 3, 4]

makes five copies, numbered from 0 through both graphs, and joins them with three seams:

    graph 0:  yes -> pause             (copies 0 and 1)
    graph 1:  pause -> no -> pause     (copies 2, 3 and 4)
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from asrfeat.hmm.compile import NO_WORD, Compiled
from asrfeat.hmm.expansion import CERTAIN
from asrfeat.kernels.graph import Structure
from asrfeat.kernels.ragged import offsets, ranges


class Plan(NamedTuple):
    """Each graph is a run of copies, from the start state of its first to the final state of its last.

    A seam is an arc from the final state of one copy to the start state of another. No context is resolved across it.

    Attributes:
        sizes: How many copies each graph has.
        piece: The compiled graph that each copy is made from.
        source: The copy that a seam leaves.
        target: The copy that it enters.
        grammar: Its log probability.
    """

    sizes: Int[np.ndarray, " graphs"]
    piece: Int[np.ndarray, " copies"]
    source: Int[np.ndarray, " seams"]
    target: Int[np.ndarray, " seams"]
    grammar: Float[np.ndarray, " seams"]


def stitch(pieces: Compiled, plan: Plan) -> tuple[Compiled, Int[np.ndarray, " states"]]:
    """The graphs, and the graph that each of their states is in. A state keeps its `node` in the pieces."""
    old = pieces.structure
    copy_sizes = np.diff(old.first_state)[plan.piece]
    first_state = offsets(copy_sizes)  # of each copy, in the new numbering
    graph_sizes = np.diff(first_state[offsets(plan.sizes)])

    # The state or arc of the pieces that each new one is a copy of, and how far each arc's states have moved.
    old_state = ranges(old.first_state[plan.piece], copy_sizes)
    old_arc = old.arcs_of(plan.piece)
    _, arc_counts = old.arc_spans(plan.piece)
    shift = np.repeat(first_state[:-1] - old.first_state[plan.piece], arc_counts)

    # The seams come after all the copied arcs.
    seams = len(plan.source)
    seam_source = first_state[plan.source + 1] - 1
    seam_target = first_state[plan.target]
    structure = Structure(
        graph_sizes,
        old.pdf[old_state],
        np.concatenate([old.source[old_arc] + shift, seam_source]),
        np.concatenate([old.target[old_arc] + shift, seam_target]),
    )
    graphs = Compiled(
        structure,
        np.concatenate([pieces.transitions[old_arc], np.full((seams, 3), CERTAIN)]),
        np.concatenate([pieces.grammar[old_arc], plan.grammar]),
        np.concatenate([pieces.word[old_arc], np.full(seams, NO_WORD)]),
        np.concatenate([pieces.enters[old_arc], np.zeros(seams, bool)]),
        pieces.node[old_state],
        pieces.position[old_state],
        pieces.nodes,
        pieces.words,
    )
    return graphs, np.repeat(np.arange(len(graph_sizes)), graph_sizes)
