"""From acceptors of units to the state graphs that kernels run on."""

from collections.abc import Sequence
from dataclasses import dataclass, field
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
from asrfeat.kernels.uploads import uploaded

NO_WORD = -1
MOST_EDGES = 1_000_000  # of one acceptor; a loop of all CMUdict's words has under half as many


@dataclass(frozen=True)
class Compiled:
    """State graphs, with what each state and arc stands for. They serve any model with the same HMMs and context.

    Attributes:
        structure: The states and arcs of all the graphs.
        transitions: The three transitions whose product is an arc's probability: the exit from a model (or a step
            inside it), a skip over a model, and the entry into a model. Any of them may be CERTAIN.
        grammar: The arc's log probability in the acceptor.
        word: The index in `words` of the word that ended just before the arc, or NO_WORD.
        enters: Whether the arc starts a new unit.
        node: The index in `nodes` of the copy of a model that a state belongs to.
        position: The state's number within its model, from 0.
        nodes: The (unit, model) of each copy of a model, or None for a junction, which is one null state.
        words: The words that the arcs name.
    """

    structure: Structure
    transitions: Int[np.ndarray, "arcs 3"]
    grammar: Float[np.ndarray, " arcs"]
    word: Int[np.ndarray, " arcs"]
    enters: Bool[np.ndarray, " arcs"]
    node: Int[np.ndarray, " states"]
    position: Int[np.ndarray, " states"]
    nodes: list[tuple[str, str] | None]
    words: list[str]
    _uploaded: dict[tuple[str, torch.device], Tensor] = field(
        default_factory=dict, init=False, repr=False, compare=False
    )

    def graph(self, model: AcousticModel, lm_weight: float = 1.0, penalty: float = 0.0) -> Graph:
        """With the model's transitions, the acceptors' weights scaled, and `penalty` added for each word."""
        device = model.transitions.device
        logs = torch.cat([model.transitions.log(), model.transitions.new_zeros(1)])  # the last is CERTAIN's
        ends_word = self._on(device, "word") != NO_WORD
        language = lm_weight * self._on(device, "grammar") + penalty * ends_word.double()
        return Graph(self.structure, logs[self._on(device, "transitions")].sum(1) + language)

    def transition_counts(
        self, model: AcousticModel, arc: Int[Tensor, " entries"], count: Float[Tensor, " entries"]
    ) -> Float[Tensor, " transitions"]:
        """The counts of the model's transitions, from those of some arcs."""
        size = len(model.transitions)
        used = self._on(count.device, "transitions")[arc] % (size + 1)  # CERTAIN becomes `size`
        return count.new_zeros(size + 1).index_add(0, used.flatten(), count.repeat_interleave(3))[:size]

    def _on(self, device: torch.device, name: str) -> Tensor:
        """One of the arrays, which goes to a GPU only once."""
        if (name, device) not in self._uploaded:
            self._uploaded[name, device] = uploaded(getattr(self, name), device)
        return self._uploaded[name, device]


class _Table:
    """Some rows of whole numbers for each model, to be copied out for each node that uses the model.

    Model m has the rows `blocks[block_of[m]]`, and by default `blocks[m]`.
    """

    def __init__(self, blocks: Sequence[Sequence[tuple[int, ...]]], columns: int, block_of: Any = slice(None)) -> None:
        counts = np.array([len(block) for block in blocks])
        self.counts = counts[block_of]
        self.first = offsets(counts)[:-1][block_of]
        self.rows = np.array([row for block in blocks for row in block], dtype=np.int64).reshape(-1, columns)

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
    matrices: dict[tuple[int, int], int] = {}  # with tied states, many models share one transition matrix
    matrix_of = [0]
    for hmm in hmms:
        states.append(list(enumerate(hmm.pdfs)))
        matrix_of.append(matrices.setdefault((hmm.first_transition, hmm.width), len(entries)))
        if matrix_of[-1] < len(entries):
            continue
        last = hmm.width - 1  # row 0 is the entry, and this column is the exit
        cells = np.flatnonzero(exists[hmm.span]).tolist()
        arcs = [(*divmod(cell, hmm.width), hmm.first_transition + cell) for cell in cells]
        entries.append([(j - 1, number) for i, j, number in arcs if i == 0 and 0 < j < last])
        exits.append([(i - 1, number) for i, j, number in arcs if 0 < i < last and j == last])
        inner.append([(i - 1, j - 1, number) for i, j, number in arcs if 0 < i < last and 0 < j < last])
    return _Table(states, 2), _Table(entries, 2, matrix_of), _Table(exits, 2, matrix_of), _Table(inner, 3, matrix_of)


def compile_graphs(
    model: AcousticModel, acceptors: Sequence[Acceptor], genders: Sequence[Gender | None] | None = None
) -> Compiled:
    """One graph for each acceptor, for a speaker of the gender beside it."""
    if (edges := max(len(acceptor.edges) for acceptor in acceptors)) > MOST_EDGES:
        raise InputError(
            f"an acceptor has {edges:,} edges, past the limit of {MOST_EDGES:,}; use fewer words or bigrams"
        )
    genders = genders or [None] * len(acceptors)
    expanded = expand_all(acceptors, model.context, genders, model.skips)
    if missing := set(expanded.models) - model.hmms.keys():
        raise unknown("model", missing.pop(), model.hmms)
    states, entries, exits, inner = _tables([model.hmms[name] for name in expanded.models], model.has_transition)

    # Every node gets the states and the inner arcs of its model.
    first_node = offsets(expanded.sizes)
    first_state = offsets(states.counts[expanded.model])
    node, position, pdf = states.copies(expanded.model)
    inner_node, inner_source, inner_target, inner_transition = inner.copies(expanded.model)

    # A link becomes an arc from every exit of its source to every entry of its target.
    link, exit_position, exit_transition = exits.copies(expanded.model[expanded.source])
    pair, entry_position, entry_transition = entries.copies(expanded.model[expanded.target[link]])
    link, exit_position, exit_transition = link[pair], exit_position[pair], exit_transition[pair]

    def arcs(within: np.ndarray | float, between: np.ndarray) -> np.ndarray:
        """A value for each arc: first for those within nodes, and then for those between them."""
        return np.concatenate([np.broadcast_to(within, len(inner_node)), between])

    structure = Structure(
        np.diff(first_state[first_node]),
        pdf,
        arcs(first_state[inner_node] + inner_source, first_state[expanded.source[link]] + exit_position),
        arcs(first_state[inner_node] + inner_target, first_state[expanded.target[link]] + entry_position),
    )
    transitions = np.stack(
        [arcs(inner_transition, exit_transition), arcs(CERTAIN, expanded.skip[link]), arcs(CERTAIN, entry_transition)],
        axis=1,
    )
    return Compiled(
        structure,
        transitions=transitions.astype(np.int32),
        grammar=arcs(0.0, expanded.weight[link]),
        word=arcs(NO_WORD, expanded.word[link]).astype(np.int32),
        enters=arcs(False, entry_transition != CERTAIN),
        node=node.astype(np.int32),
        position=position.astype(np.int32),
        nodes=expanded.nodes,
        words=expanded.words,
    )
