"""Passes over a word lattice. Its links are sorted by target, and each leads to a later node."""

import numpy as np
from jaxtyping import Float, Int
from numba import int64

from asrfeat.kernels.cpu.ngrams import END_ID, Grams, follow
from asrfeat.kernels.cpu.threads import kernel

Ends = Int[np.ndarray, " links"]
Weights = Float[np.ndarray, " links"]


@kernel
def sweep(source: Ends, target: Ends, weight: Weights, summing: bool) -> Float[np.ndarray, "2 nodes"]:
    """The best or the summed score from the start to each node, and from each node to the end."""
    totals = np.full((2, target[-1] + 1), -np.inf)
    totals[0, 0] = totals[1, -1] = 0.0
    for step in range(2 * len(source)):
        side = step // len(source)
        link = 2 * len(source) - 1 - step if side else step
        come, go = (target[link], source[link]) if side else (source[link], target[link])
        new = totals[side, come] + weight[link]
        totals[side, go] = np.logaddexp(totals[side, go], new) if summing else max(totals[side, go], new)
    return totals


@kernel
def best_links(source: Ends, target: Ends, weight: Weights) -> Int[np.ndarray, " steps"]:
    """In order. Of equal links into a node, the first wins."""
    best = np.full(target[-1] + 1, -np.inf)
    into = np.zeros(target[-1] + 1, np.int64)
    best[0] = 0.0
    path = [0][:0]  # an empty list whose type Numba can infer
    node = int64(target[-1])
    for link in range(len(source)):
        new = best[source[link]] + weight[link]
        if new > best[target[link]] + 1e-6:
            best[target[link]], into[target[link]] = new, link
    while node:
        path.append(into[node])
        node = int64(source[into[node]])
    return np.array(path[::-1])


@kernel
def with_histories(source: Ends, target: Ends, word: Int[np.ndarray, " nodes"], grams: Grams) -> tuple[np.ndarray, ...]:
    """A copy of each node for each state of another model that reaches it. The last node's word must be END_ID.

    Gives each copy's node and state, and each new link's old link, source, target and log probability.
    """
    node = [0]
    state = [grams.start]
    first = np.ones(len(word) + 1, np.int64)
    first[0] = 0
    old, sources, targets, scores = [0][:0], [0][:0], [0][:0], [0.0][:0]  # empty lists whose types Numba can infer
    for link in range(len(source)):
        into = int64(target[link])
        for copy in range(first[source[link]], first[source[link] + 1]):
            score, after = follow(grams, state[copy], int64(word[into]))
            after = after if word[into] != END_ID else 0
            found = first[into]
            while found < len(node) and state[found] != after:
                found += 1
            if found == len(node):
                node.append(into)
                state.append(after)
            old.append(link)
            sources.append(copy)
            targets.append(found)
            scores.append(score)
        first[into + 1] = len(node)
    return np.array(node), np.array(state), np.array(old), np.array(sources), np.array(targets), np.array(scores)
