"""From networks of units to the state graphs that kernels run on."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from asrfeat.corpus.records import Gender
from asrfeat.errors import InputError, unknown
from asrfeat.hmm.acceptor import Acceptor
from asrfeat.hmm.expanded import expand_all
from asrfeat.hmm.expansion import CERTAIN
from asrfeat.hmm.model import AcousticModel, Hmm
from asrfeat.kernels.graph import Graph, Structure
from asrfeat.kernels.ragged import offsets, ranges

NO_WORD = -1
MOST_EDGES = 1_000_000  # of one network; a loop of all CMUdict's words has under half as many


@dataclass(frozen=True)
class Compiled:
    """State graphs, with what each state and arc stands for. They serve any model with the same HMMs and context."""

    structure: Structure
    transitions: Int[np.ndarray, "arcs 3"]  # whose product is the arc's probability: an exit, a skip and an entry
    grammar: Float[np.ndarray, " arcs"]  # log probability from the network
    word: Int[np.ndarray, " arcs"]  # the word that ended before this arc, or NO_WORD
    enters: Bool[np.ndarray, " arcs"]  # the arc starts a new unit
    node: Int[np.ndarray, " states"]  # index into `nodes`
    position: Int[np.ndarray, " states"]  # within its model
    nodes: list[tuple[str, str] | None]  # (unit, model)
    words: list[str]

    def graph(self, model: AcousticModel, lm_weight: float = 1.0, penalty: float = 0.0) -> Graph:
        """With the model's transitions, the network's weights scaled, and `penalty` added for each word."""
        device = model.transitions.device
        logs = torch.cat([model.transitions.log(), model.transitions.new_zeros(1)])  # the last is CERTAIN's
        language = torch.as_tensor(lm_weight * self.grammar + penalty * (self.word != NO_WORD), device=device)
        return Graph(self.structure, logs[torch.as_tensor(self.transitions, device=device)].sum(1) + language)

    def transition_counts(
        self, model: AcousticModel, arc: Int[Tensor, " entries"], count: Float[Tensor, " entries"]
    ) -> Float[Tensor, " transitions"]:
        size = len(model.transitions)
        used = torch.as_tensor(self.transitions, device=count.device)[arc] % (size + 1)
        return count.new_zeros(size + 1).index_add(0, used.flatten(), count.repeat_interleave(3))[:size]


class _Table:
    """Some rows of whole numbers for each model, to be copied out for each node that uses the model."""

    def __init__(self, rows: Sequence[Sequence[tuple[int, ...]]], columns: int, which: Any = slice(None)) -> None:
        counts = np.array([len(own) for own in rows])
        self.counts, self.first = counts[which], offsets(counts)[:-1][which]
        self.rows = np.array([row for own in rows for row in own], dtype=np.int64).reshape(-1, columns)

    def copies(self, models: Int[np.ndarray, " items"]) -> tuple[np.ndarray, ...]:
        """For each row of each item's model: the item, then the row's columns."""
        counts = self.counts[models]
        return np.repeat(np.arange(len(models)), counts), *self.rows[ranges(self.first[models], counts)].T


def _tables(hmms: Sequence[Hmm], exists: Bool[np.ndarray, " transitions"]) -> tuple[_Table, ...]:
    """States (position, pdf), entries and exits (position, transition) and inner arcs (from, to, transition).

    Model 0 is a junction, and the HMMs follow it.
    """
    states, entries, exits = [[(0, Graph.NULL)]], [[(0, CERTAIN)]], [[(0, CERTAIN)]]
    inner: list[list[tuple[int, int, int]]] = [[]]
    matrices, which = dict[tuple[int, int], int](), [0]  # tied states make many models of one matrix
    for hmm in hmms:
        states.append(list(enumerate(hmm.pdfs)))
        which.append(matrices.setdefault((hmm.first_transition, hmm.width), len(entries)))
        if which[-1] < len(entries):
            continue
        last, found = hmm.width - 1, np.flatnonzero(exists[hmm.span]).tolist()
        arcs = [(*divmod(cell, hmm.width), hmm.first_transition + cell) for cell in found]
        entries.append([(j - 1, number) for i, j, number in arcs if i == 0 and 0 < j < last])
        exits.append([(i - 1, number) for i, j, number in arcs if 0 < i < last and j == last])
        inner.append([(i - 1, j - 1, number) for i, j, number in arcs if 0 < i < last and 0 < j < last])
    return _Table(states, 2), _Table(entries, 2, which), _Table(exits, 2, which), _Table(inner, 3, which)


def compile_graphs(
    model: AcousticModel, acceptors: Sequence[Acceptor], genders: Sequence[Gender | None] | None = None
) -> Compiled:
    """One graph for each network, for a speaker of the gender beside it."""
    if (edges := max(len(acceptor.edges) for acceptor in acceptors)) > MOST_EDGES:
        raise InputError(f"a network has {edges:,} edges, past the limit of {MOST_EDGES:,}; use fewer words or bigrams")
    exists = (model.transitions > 0).cpu().numpy()
    tees = {name: hmm.first_transition + hmm.width - 1 for name, hmm in model.hmms.items()}
    skips = {name: number for name, number in tees.items() if exists[number]}
    genders = genders or [None] * len(acceptors)
    nodes, sizes, model_of, used, source, target, weight, word, skip, words = expand_all(
        acceptors, model.context, genders, skips
    )
    for name in set(used) - model.hmms.keys():
        raise unknown("model", name, model.hmms)
    states, entries, exits, inner = _tables([model.hmms[name] for name in used], exists)
    first_node, first_state = offsets(sizes), offsets(states.counts[model_of])
    node, position, pdf = states.copies(model_of)

    # A link becomes an arc from every exit of its source to every entry of its target.
    link, leave, leaving = exits.copies(model_of[source])
    pair, enter, entering = entries.copies(model_of[target[link]])
    link, leave, leaving = link[pair], leave[pair], leaving[pair]
    owner, inner_source, inner_target, staying = inner.copies(model_of)

    def arcs(within: np.ndarray | float, between: np.ndarray) -> np.ndarray:
        return np.concatenate([np.broadcast_to(within, len(owner)), between])

    structure = Structure(
        np.diff(first_state[first_node]),
        pdf,
        arcs(first_state[owner] + inner_source, first_state[source[link]] + leave),
        arcs(first_state[owner] + inner_target, first_state[target[link]] + enter),
    )
    transitions = np.stack([arcs(staying, leaving), arcs(CERTAIN, skip[link]), arcs(CERTAIN, entering)], axis=1)
    grammar, ended, enters = arcs(0.0, weight[link]), arcs(NO_WORD, word[link]), arcs(False, entering != CERTAIN)
    transitions, ended, node, position = (array.astype(np.int32) for array in (transitions, ended, node, position))
    return Compiled(structure, transitions, grammar, ended, enters, node, position, nodes, words)
