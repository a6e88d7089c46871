"""State graphs for models with no context, built in arrays.

Resolving contexts is most of what `compile_graphs` costs, and with monophones it would be most of what aligning costs.
The graphs here have the same paths, with the same weights.
"""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Int

from asrfeat.corpus.records import Gender
from asrfeat.hmm.compile import NO_WORD, Compiled, _tables, compile_graphs
from asrfeat.hmm.context import Independent
from asrfeat.hmm.expansion import CERTAIN
from asrfeat.hmm.model import AcousticModel
from asrfeat.hmm.network import Network
from asrfeat.kernels.graph import Structure
from asrfeat.kernels.ragged import offsets


def graphs_of(
    model: AcousticModel, networks: Sequence[Network], genders: Sequence[Gender | None] | None = None
) -> Compiled:
    """By the general compiler, if there are contexts, units that may be skipped, or phones that may merge."""
    if not isinstance(model.context, Independent) or any(network.assimilate for network in networks):
        return compile_graphs(model, networks, genders)
    exists, names = (model.transitions > 0).cpu().numpy(), [None, *model.hmms]
    sources, targets, units, weights, words = zip(*(edge for n in networks for edge in n.edges), strict=True)
    skippable = {name for name, hmm in model.hmms.items() if exists[hmm.first_transition + hmm.width - 1]}
    if not set(units) <= set(names) - skippable:
        return compile_graphs(model, networks, genders)
    vocabulary = sorted(set(words) - {None})
    unit, word = _numbered(units, names), _numbered(words, [None, *vocabulary]) + NO_WORD

    # Items are the networks' nodes, which become junctions, and then their edges, which become models.
    first_node, sizes = offsets([n.nodes for n in networks]), [len(n.edges) for n in networks]
    source, target = (np.array(ends) + np.repeat(first_node[:-1], sizes) for ends in (sources, targets))
    nodes, edge, spoken = int(first_node[-1]), np.arange(len(unit)), unit > 0
    degrees = [np.bincount(ends, np.where(spoken, 1, 2), nodes) for ends in (source, target)]
    passed = (degrees[0] == 1) & (degrees[1] == 1)  # it only leads from one model to the next
    before = np.zeros(nodes, np.int64)
    before[target] = edge
    direct, leaving = passed[source], spoken & ~passed[target]
    link_from = np.r_[np.where(direct, nodes + before[source], source), nodes + edge[leaving]]
    link_to = np.r_[np.where(spoken, nodes + edge, target), target[leaving]]
    link_word = np.r_[np.where(direct, word[before[source]], np.where(spoken, NO_WORD, word)), word[leaving]]
    link_weight = np.r_[weights, np.zeros(leaving.sum())]

    owner = np.r_[np.repeat(np.arange(len(networks)), np.diff(first_node)), np.repeat(np.arange(len(networks)), sizes)]
    rank = np.r_[np.full(nodes, 2), np.ones(len(unit), np.int64)]
    rank[first_node[:-1] + Network.START], rank[first_node[:-1] + Network.FINAL] = 0, 3
    kept = np.flatnonzero(np.r_[~passed, spoken])
    kept = kept[np.argsort(4 * owner[kept] + rank[kept], kind="stable")]
    model_of, place = np.r_[np.zeros(nodes, np.int64), unit][kept], np.zeros(len(owner), np.int64)
    place[kept] = np.arange(len(kept))
    link_from, link_to = place[link_from], place[link_to]

    states, entries, exits, inner = _tables(list(model.hmms.values()), exists)
    first, (item, position, pdf) = offsets(states.counts[model_of]), states.copies(model_of)
    link, exit_state, exit_number = exits.copies(model_of[link_from])
    pair, entry_state, entry_number = entries.copies(model_of[link_to[link]])
    home, state, next_state, number = inner.copies(model_of)
    link, none = link[pair], np.full(len(home), CERTAIN)
    structure = Structure(
        np.bincount(owner[kept][item]),
        pdf,
        np.r_[first[home] + state, first[link_from[link]] + exit_state[pair]],
        np.r_[first[home] + next_state, first[link_to[link]] + entry_state],
    )
    entering = np.r_[none, entry_number]
    transitions = np.stack([np.r_[number, exit_number[pair]], np.full_like(entering, CERTAIN), entering], axis=1)
    grammar, ended = np.r_[np.zeros(len(home)), link_weight[link]], np.r_[np.full(len(home), NO_WORD), link_word[link]]
    labels = [None if name is None else (name, name) for name in names]
    listed = list(map(labels.__getitem__, model_of.tolist()))
    return Compiled(structure, transitions, grammar, ended, entering != CERTAIN, item, position, listed, vocabulary)


def _numbered(values: Sequence[str | None], names: Sequence[str | None]) -> Int[np.ndarray, " values"]:
    return np.fromiter(map({name: n for n, name in enumerate(names)}.__getitem__, values), np.int64, len(values))
