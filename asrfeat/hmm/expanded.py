"""Many acceptors with their contexts resolved, as arrays.

The nodes and links are exactly those of `expansion.expand`, which is the plain form and has an example. That asks the
`Context` for a model at every edge and for every pair of neighbours. Here Python sees each distinct question once:

1. The edges of all the acceptors become columns of numbers.
2. A kernel finds the neighbours that can stand before and after each node.
3. A kernel lists the cases. A case is (left, unit, right, variant), and a variant is a gender and a place in the word.
4. Python asks the `Context` for the model of each distinct case.
5. A kernel builds the nodes and links from those models.

So in a thousand transcripts that hold "cat", K-AE+T is a thousand cases in step 3, and one call in step 4.
"""

import math
from collections.abc import Mapping, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from asrfeat.corpus.records import Gender
from asrfeat.hmm.acceptor import Acceptor
from asrfeat.hmm.assimilation import assimilated
from asrfeat.hmm.context import Context, Independent
from asrfeat.hmm.expansion import CERTAIN
from asrfeat.kernels.cpu.contexts import NONE, Edges, cases_of, expand, neighbours
from asrfeat.kernels.ragged import offsets


class Expanded(NamedTuple):
    """Graphs of models, whose nodes are numbered through all the acceptors.

    Attributes:
        nodes: The (unit, model) of each node, or None for a junction, which takes no time.
        sizes: How many nodes each acceptor has become.
        model: 0 for a junction, or else 1 + the index of the node's model in `models`.
        models: The names of the models that are used.
        source: The node that a link leaves.
        target: The node that it enters.
        weight: Its log probability.
        word: The index in `words` of the word that ends on it, or -1.
        skip: The entry-to-exit transition of a model that it passes over, or CERTAIN.
        words: The words that the links name.
    """

    nodes: list[tuple[str, str] | None]
    sizes: Int[np.ndarray, " acceptors"]
    model: Int[np.ndarray, " nodes"]
    models: list[str]
    source: Int[np.ndarray, " links"]
    target: Int[np.ndarray, " links"]
    weight: Float[np.ndarray, " links"]
    word: Int[np.ndarray, " links"]
    skip: Int[np.ndarray, " links"]
    words: list[str]


def expand_all(
    acceptors: Sequence[Acceptor], context: Context, genders: Sequence[Gender | None], skips: Mapping[str, int]
) -> Expanded:
    """Each acceptor is for the gender beside it. `skips` has the entry-to-exit transition of each skippable unit."""
    acceptors = [assimilated(acceptor) if acceptor.assimilate else acceptor for acceptor in acceptors]
    edge_counts = [len(acceptor.edges) for acceptor in acceptors]
    first_node = offsets([acceptor.nodes for acceptor in acceptors])

    # Step 1. NONE is -1, so the last item of a table over the units serves the edges that have no unit.
    all_edges = chain.from_iterable(acceptor.edges for acceptor in acceptors)
    source, target, unit_names, weight, word_names = list(zip(*all_edges, strict=True)) or [()] * 5
    units, edge_unit = _numbered(unit_names)
    words, edge_word = _numbered(word_names)
    around = sorted({context.neighbour(unit) for unit in (None, *units)})
    seen_as = np.array([around.index(context.neighbour(unit)) for unit in (*units, None)])
    unit_skip = np.array([*(skips.get(unit, CERTAIN) for unit in units), CERTAIN])
    node_shift = np.repeat(first_node[:-1], edge_counts)
    edges = Edges(
        np.array(source, np.int64) + node_shift,
        np.array(target, np.int64) + node_shift,
        edge_unit,
        np.array(weight, np.float64),
        edge_word,
        unit_skip[edge_unit],
        seen_as[edge_unit],
    )

    # Step 2.
    outside = seen_as[NONE]
    sides = neighbours(edges, first_node, len(around), outside, isinstance(context, Independent))

    # Step 3. A case is coded as its flat index in an array of this shape.
    variants, edge_variant = _variants(acceptors, context, genders)
    shape = len(around), max(len(units), 1), len(around), len(variants)
    distinct_cases, case_index = _distinct(cases_of(edges, sides, edge_variant, shape), math.prod(shape))

    # Step 4. A label is the number of a (unit, model).
    labels: dict[tuple[str, str], int] = {}
    distinct_labels = []
    columns = (column.tolist() for column in np.unravel_index(distinct_cases, shape))
    for left, unit, right, variant in zip(*columns, strict=True):
        placed_context, gender = variants[variant]
        name = placed_context.model(around[left], units[unit], around[right], gender)
        distinct_labels.append(labels.setdefault((units[unit], name), len(labels)))
    case_label = np.array(distinct_labels, np.int64)[case_index]

    # Step 5. A junction's label is NONE, so it takes the last item of a table over the labels.
    node_label, sizes, links, link_weight = expand(edges, offsets(edge_counts), first_node, sides, case_label, outside)
    link_source, link_target, link_word, link_skip = links
    models = {name: number for number, name in enumerate(dict.fromkeys(name for _, name in labels), 1)}
    used_words = np.unique(link_word[link_word != NONE])
    return Expanded(
        nodes=np.fromiter([*labels, None], object)[node_label].tolist(),
        sizes=sizes,
        model=np.array([*(models[name] for _, name in labels), 0])[node_label],
        models=list(models),
        source=link_source,
        target=link_target,
        weight=link_weight,
        word=np.where(link_word == NONE, NONE, np.searchsorted(used_words, link_word)),
        skip=link_skip,
        words=[words[word] for word in used_words],
    )


def _variants(
    acceptors: Sequence[Acceptor], context: Context, genders: Sequence[Gender | None]
) -> tuple[list[tuple[Context, Gender | None]], Int[np.ndarray, " edges"]]:
    """Every pair of (the context at a place in the word, a gender), and each edge's index among those pairs."""
    distinct_genders = list(dict.fromkeys(genders))
    places = context.places
    variants = [(context.at(place), gender) for gender in distinct_genders for place in range(places)]
    edge_counts = [len(acceptor.edges) for acceptor in acceptors]
    edge_variant = places * np.repeat([distinct_genders.index(gender) for gender in genders], edge_counts)
    if places > 1:
        for first_edge, acceptor in zip(offsets(edge_counts), acceptors, strict=False):
            placed_edges = first_edge + np.fromiter(acceptor.places, np.int64)
            edge_variant[placed_edges] += np.fromiter(acceptor.places.values(), np.int64)
    return variants, edge_variant


def _numbered(names: Sequence[str | None]) -> tuple[list[str], Int[np.ndarray, " names"]]:
    """The distinct names in order, and each name's index among them. None gets NONE."""
    distinct = sorted(name for name in set(names) if name is not None)
    number = {None: NONE} | {name: index for index, name in enumerate(distinct)}
    return distinct, np.fromiter(map(number.__getitem__, names), np.int64, len(names))


def _distinct(codes: Int[np.ndarray, " codes"], limit: int) -> tuple[np.ndarray, np.ndarray]:
    """`np.unique` with its inverse, for codes under `limit`. Where they are dense, it counts them and does not sort."""
    if limit > 8 * len(codes):
        return np.unique(codes, return_inverse=True)
    occurs = np.bincount(codes, minlength=limit) > 0
    return np.flatnonzero(occurs), (np.cumsum(occurs) - 1)[codes]
