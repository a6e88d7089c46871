"""A compiled graph in the form that lattices need, where a word ends at a state and not on an arc.

Each arc that ends a word (a word arc) is cut in two at a new null state, its word end. Word arcs share a word end in
one of two ways, so that a lattice gets few nodes for a word. Here they have the weights x and y, and E is the word end:

    fan-out: they leave one state           fan-in: they enter one null state

        a -x-> c    =>   a -0-> E -x-> c        a -x-> c    =>   a -x-> E -0-> c
        a -y-> d                E -y-> d        b -y-> c         b -y-> E

Each weight stays whole, on the side where the arcs differ. So sums are rounded, and the beam prunes, exactly as in the
graph without word ends. A word arc that shares with no other is a fan-out of one.
"""

import numpy as np
import torch
from jaxtyping import Bool, Int

from asrfeat.hmm.compile import NO_WORD, Compiled
from asrfeat.hmm.model import AcousticModel
from asrfeat.kernels.graph import Graph, Structure
from asrfeat.kernels.lattices import NO_LABEL, Marks


def with_word_ends(graphs: Compiled, model: AcousticModel, lm_weight: float, penalty: float) -> tuple[Graph, Marks]:
    """The graph with a word end on every word arc, in which each path keeps its score.

    The marks give each word end its word, and their tally is the acceptor's weight before it is scaled.
    """
    old = graphs.structure
    weight = graphs.graph(model, lm_weight, penalty).weight
    old_weights = weight.detach().cpu().numpy()
    word_arcs = old.order[graphs.word[old.order] != NO_WORD]
    other_arcs = np.flatnonzero(graphs.word == NO_WORD)
    source, target = old.source[word_arcs], old.target[word_arcs]
    word, grammar = graphs.word[word_arcs], graphs.grammar[word_arcs]

    # Group the word arcs by (source, word), or in a fan-in by (target, word). Each group gets one word end.
    source_key = source * len(graphs.words) + word
    target_key = target * len(graphs.words) + word
    fans_in = _is_unique(source_key) & ~_is_unique(target_key) & (old.pdf[target] < 0)
    group_key = np.where(fans_in, -1 - target_key, source_key)
    _, first_arc, group = np.unique(group_key, return_index=True, return_inverse=True)
    is_first = first_arc[group] == np.arange(len(word_arcs))

    # In a fan-out the weights come after the word end, but part of them is the word's cost: the exit from its last
    # model, the penalty, and the best grammar weight of the group. The lattice is told of that part as `due`.
    best_grammar = np.full(len(first_arc), -np.inf)
    np.maximum.at(best_grammar, group, grammar)
    word_grammar = np.where(fans_in, grammar, best_grammar[group])
    log_transitions = np.append(model.transitions.detach().log().cpu().numpy(), 0.0)  # the last is CERTAIN's
    log_exit = log_transitions[graphs.transitions[word_arcs, 0]]
    due = np.where(fans_in, 0.0, log_exit + lm_weight * word_grammar + penalty)

    # Word ends are first numbered after all the old states. They then move to just before their graph's final state,
    # in the order of their arcs, so that ties break as they do without them.
    old_states = len(old.pdf)
    word_end = old_states + group
    graph_of_group = np.searchsorted(old.first_state, source[first_arc], side="right") - 1
    final_state = old.first_state[graph_of_group + 1] - 1
    fraction = (1 + first_arc) / (1 + len(word_arcs))
    state_order = np.argsort(np.concatenate([np.arange(old_states), final_state - 1 + fraction]))
    renumbered = np.empty_like(state_order)
    renumbered[state_order] = np.arange(len(state_order))

    # The new arcs are the other arcs, those into word ends, and those out of them. A group's common half is made once.
    arc_in = fans_in | is_first
    arc_out = ~fans_in | is_first
    structure = Structure(
        np.diff(old.first_state) + np.bincount(graph_of_group, minlength=len(old.first_state) - 1),
        np.concatenate([old.pdf, np.full(len(first_arc), Graph.NULL)])[state_order],
        renumbered[np.concatenate([old.source[other_arcs], source[arc_in], word_end[arc_out]])],
        renumbered[np.concatenate([old.target[other_arcs], word_end[arc_in], target[arc_out]])],
    )
    weight_in = np.where(fans_in, old_weights[word_arcs], 0)
    weight_out = np.where(fans_in, 0, old_weights[word_arcs])
    weights = np.concatenate([old_weights[other_arcs], weight_in[arc_in], weight_out[arc_out]])
    marks = Marks(
        np.concatenate([np.full(old_states, NO_LABEL), word[first_arc]])[state_order],
        np.concatenate([np.zeros(old_states), due[first_arc]])[state_order],
        np.concatenate([graphs.grammar[other_arcs], word_grammar[arc_in], (grammar - word_grammar)[arc_out]]),
    )
    return Graph(structure, torch.as_tensor(weights, device=weight.device)), marks


def _is_unique(keys: Int[np.ndarray, " items"]) -> Bool[np.ndarray, " items"]:
    _, group, counts = np.unique(keys, return_inverse=True, return_counts=True)
    return counts[group] == 1
