"""A compiled graph in the form that lattices need, where a word ends at a state and not on an arc."""

import numpy as np
import torch
from jaxtyping import Int

from asrfeat.hmm.compile import NO_WORD, Compiled
from asrfeat.hmm.model import AcousticModel
from asrfeat.kernels.graph import Graph, Structure
from asrfeat.kernels.lattices import NO_LABEL, Marks


def with_word_ends(graphs: Compiled, model: AcousticModel, lm_weight: float, penalty: float) -> tuple[Graph, Marks]:
    """Every path keeps its score, but passes a new null state as each word ends. The tally is the network's weight.

    The arcs of a word that lead to one null state share an end, and so do those that leave one state. Each weight stays
    whole, on the side of the end where the arcs differ, so that sums round, and the beam prunes, exactly as before.
    """
    old, weight = graphs.structure, graphs.graph(model, lm_weight, penalty).weight
    ending, plain = old.order[graphs.word[old.order] != NO_WORD], np.flatnonzero(graphs.word == NO_WORD)
    word, grammar, total = graphs.word[ending], graphs.grammar[ending], weight.detach().cpu().numpy()
    leaves, enters = (state[ending] * len(graphs.words) + word for state in (old.source, old.target))
    merges = _is_unique(leaves) & ~_is_unique(enters) & (old.pdf[old.target[ending]] < 0)
    _, first, end = np.unique(np.where(merges, -1 - enters, leaves), return_index=True, return_inverse=True)
    leads = first[end] == np.arange(len(ending))

    # Of arcs that fan out, the word owns what they all have: the exit from its last model, and their best weight.
    common = np.full(len(first), -np.inf)
    np.maximum.at(common, end, grammar)
    exits = np.append(model.transitions.detach().log().cpu().numpy(), 0.0)[graphs.transitions[ending, 0]]
    own_grammar = np.where(merges, grammar, common[end])
    due = np.where(merges, 0.0, exits + lm_weight * own_grammar + penalty)

    # The ends go just before their graph's final state, in the order of their arcs, so that ties break as before.
    owner = np.searchsorted(old.first_state, old.source[ending[first]], side="right") - 1
    places = np.concatenate([np.arange(len(old.pdf)), old.first_state[owner + 1] - 2 + (1 + first) / (1 + len(ending))])
    order = np.argsort(places)
    number = np.empty_like(order)
    number[order] = np.arange(len(order))
    into, out_of, end = merges | leads, ~merges | leads, end + len(old.pdf)
    structure = Structure(
        np.diff(old.first_state) + np.bincount(owner, minlength=len(old.first_state) - 1),
        np.concatenate([old.pdf, np.full(len(first), Graph.NULL)])[order],
        number[np.concatenate([old.source[plain], old.source[ending[into]], end[out_of]])],
        number[np.concatenate([old.target[plain], end[into], old.target[ending[out_of]]])],
    )
    weights = np.concatenate(
        [total[plain], np.where(merges, total[ending], 0)[into], np.where(merges, 0, total[ending])[out_of]]
    )
    tally = np.concatenate([graphs.grammar[plain], own_grammar[into], (grammar - own_grammar)[out_of]])
    label = np.concatenate([np.full(len(old.pdf), NO_LABEL), word[first]])[order]
    marks = Marks(label, np.concatenate([np.zeros(len(old.pdf)), due[first]])[order], tally)
    return Graph(structure, torch.as_tensor(weights, device=weight.device)), marks


def _is_unique(keys: Int[np.ndarray, " items"]) -> np.ndarray:
    _, group, counts = np.unique(keys, return_inverse=True, return_counts=True)
    return counts[group] == 1
