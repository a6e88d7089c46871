"""Many networks with their contexts resolved, as arrays. Their nodes and links are exactly those of `expand`."""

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
    """Nodes are numbered through all the networks."""

    nodes: list[tuple[str, str] | None]  # (unit, model), or None for a junction
    sizes: Int[np.ndarray, " networks"]
    model: Int[np.ndarray, " nodes"]  # 0 for a junction, or else 1 + its place in `models`
    models: list[str]
    source: Int[np.ndarray, " links"]
    target: Int[np.ndarray, " links"]
    weight: Float[np.ndarray, " links"]
    word: Int[np.ndarray, " links"]  # its place in `words`, or -1
    skip: Int[np.ndarray, " links"]
    words: list[str]


def expand_all(
    acceptors: Sequence[Acceptor], context: Context, genders: Sequence[Gender | None], skips: Mapping[str, int]
) -> Expanded:
    """Python sees each distinct unit, word and triphone once."""
    acceptors = [assimilated(acceptor) if acceptor.assimilate else acceptor for acceptor in acceptors]
    counts, first_node = (
        [len(acceptor.edges) for acceptor in acceptors],
        offsets([acceptor.nodes for acceptor in acceptors]),
    )
    source, target, unit, weight, word = (
        list(zip(*chain.from_iterable(n.edges for n in acceptors), strict=True)) or [()] * 5
    )
    (units, unit_of), (words, word_of) = _numbered(unit), _numbered(word)
    around = sorted({context.neighbour(own) for own in (None, *units)})
    seen_as = np.array([around.index(context.neighbour(own)) for own in (*units, None)])  # NONE is the last
    skip = np.array([*(skips.get(own, CERTAIN) for own in units), CERTAIN])[unit_of]
    shift = np.repeat(first_node[:-1], counts)
    ends = (np.array(own, np.int64) + shift for own in (source, target))
    edges = Edges(*ends, unit_of, np.array(weight, np.float64), word_of, skip, seen_as[unit_of])  # type: ignore[call-arg]
    sides = neighbours(edges, first_node, len(around), seen_as[NONE], isinstance(context, Independent))

    distinct, places = list(dict.fromkeys(genders)), context.places
    kinds = [(context.at(own), gender) for gender in distinct for own in range(places)]
    shape = len(around), max(len(units), 1), len(around), len(kinds)
    variant = places * np.repeat([distinct.index(own) for own in genders], counts)
    for first, acceptor in zip(offsets(counts), acceptors if places > 1 else (), strict=False):
        variant[first + np.fromiter(acceptor.places, np.int64)] += np.fromiter(acceptor.places.values(), np.int64)
    cases, case = _distinct(cases_of(edges, sides, variant, shape), math.prod(shape))
    number = dict[tuple[str, str], int]()
    chosen = [
        number.setdefault((units[u], kinds[k][0].model(around[a], units[u], around[b], kinds[k][1])), len(number))
        for a, u, b, k in zip(*(own.tolist() for own in np.unravel_index(cases, shape)), strict=True)
    ]
    kind, sizes, links, weights = expand(
        edges, offsets(counts), first_node, sides, np.array(chosen, np.int64)[case], seen_as[NONE]
    )
    models = {name: place for place, name in enumerate(dict.fromkeys(name for _, name in number), 1)}
    model = np.array([*(models[name] for _, name in number), 0])[kind]
    nodes = np.fromiter([*number, None], object)[kind].tolist()
    used = np.unique(links[2][links[2] != NONE])
    word_of = np.where(links[2] == NONE, NONE, np.searchsorted(used, links[2]))
    return Expanded(
        nodes, sizes, model, list(models), links[0], links[1], weights, word_of, links[3], [words[w] for w in used]
    )


def _numbered(names: Sequence[str | None]) -> tuple[list[str], Int[np.ndarray, " names"]]:
    distinct = sorted(name for name in set(names) if name is not None)
    number = {None: NONE} | {name: place for place, name in enumerate(distinct)}
    return distinct, np.fromiter(map(number.__getitem__, names), np.int64, len(names))


def _distinct(codes: Int[np.ndarray, " codes"], limit: int) -> tuple[np.ndarray, np.ndarray]:
    """`np.unique` with its inverse, with no sort where the codes are dense."""
    if limit > 8 * len(codes):
        return np.unique(codes, return_inverse=True)
    occurs = np.bincount(codes, minlength=limit) > 0
    return np.flatnonzero(occurs), (np.cumsum(occurs) - 1)[codes]
