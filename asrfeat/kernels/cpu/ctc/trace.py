"""Passes over the links that the prefix search leaves."""

import math

import numpy as np
from jaxtyping import Float, Int
from numba import int64

from asrfeat.kernels.cpu.ctc.tables import NONE, Flags
from asrfeat.kernels.cpu.ngrams import END_ID, Grams, follow, helper
from asrfeat.kernels.cpu.threads import kernel

WORD_END = -1  # follows each word's tokens in a spelling


@helper
def _log_sum(first: float, second: float) -> float:
    larger = max(first, second)
    return larger + math.log1p(math.exp(-abs(first - second))) if larger > -np.inf else larger


@kernel
def end_of_sentence(grams: Grams, prefixes: np.ndarray) -> Float[np.ndarray, " prefixes"]:
    """Its log probability after each prefix."""
    scores = np.empty(len(prefixes))
    for index in range(len(prefixes)):
        scores[index] = follow(grams, int64(prefixes[index]["state"]), int64(END_ID))[0]
    return scores


@kernel
def best_path(
    links: np.ndarray, last_nodes: Int[np.ndarray, " ends"], totals: Float[np.ndarray, " ends"]
) -> tuple[Int[np.ndarray, " words"], Float[np.ndarray, " words"]]:
    """The links of the best sentence, and each one's confidence. Sentences end at `last_nodes`, with `totals`.

    A word's confidence is the summed posterior of the links that spell it and have their middle within it.
    """
    winner = 0
    for end in range(len(totals)):
        winner = end if totals[end] > totals[winner] else winner
    # `before` and `after` are log sums over paths, less the scores of the best path to the node and from it on.
    before = np.empty(len(links))
    after = np.empty(len(links))
    for node in range(len(links)):
        before[node] = 0.0 if node == 0 else -np.inf
        after[node] = -np.inf
    for end in range(len(totals)):
        after[last_nodes[end]] = _log_sum(after[last_nodes[end]], totals[end] - totals[winner])
    for index in range(len(links) - 1, 0, -1):
        link = links[index]
        if after[link["target"]] > -np.inf:
            loss = link["score"] - links[link["target"]]["score"]
            after[link["source"]] = _log_sum(after[link["source"]], loss + after[link["target"]])

    count = 0
    node = int64(last_nodes[winner])
    while node:
        count += 1
        node = int64(links[node]["source"])
    path = np.empty(count, np.int64)
    confidences = np.empty(count)
    node = int64(last_nodes[winner])
    for place in range(count - 1, -1, -1):
        path[place] = node
        confidences[place] = 0.0
        node = int64(links[node]["source"])

    place = 0
    for index in range(1, len(links) if count else 0):
        link = links[index]
        if after[link["target"]] == -np.inf:
            continue
        arriving = before[link["source"]] + link["score"] - links[link["target"]]["score"]
        before[link["target"]] = _log_sum(before[link["target"]], arriving)
        middle = (link["start"] + link["end"]) // 2
        while place > 0 and links[path[place]]["start"] > middle:
            place -= 1
        while place + 1 < count and links[path[place + 1]]["start"] <= middle:
            place += 1
        word = links[path[place]]
        if word["spelling"] == link["spelling"] and word["start"] <= middle < word["end"]:
            confidences[place] = min(confidences[place] + math.exp(arriving + after[link["target"]] - after[0]), 1.0)
    return path, confidences


@kernel
def spellings(pieces: np.ndarray, last_pieces: Int[np.ndarray, " words"]) -> Int[np.ndarray, " tokens"]:
    """The tokens of the words that end with these pieces, with WORD_END after each word."""
    size = len(last_pieces)
    for word in range(len(last_pieces)):
        piece = last_pieces[word]
        while piece != NONE:
            size += 1
            piece = pieces[piece]["before"]
    tokens = np.empty(size, np.int64)
    for word in range(len(last_pieces) - 1, -1, -1):
        size -= 1
        tokens[size] = WORD_END
        piece = last_pieces[word]
        while piece != NONE:
            size -= 1
            tokens[size] = pieces[piece]["token"]
            piece = pieces[piece]["before"]
    return tokens


@kernel
def mark_links(links: np.ndarray, needed: Flags, with_rivals: bool) -> None:
    """`needed` marks some nodes. Mark the links of the best paths to them too, or those of all paths."""
    for index in range(len(links) - 1, 0, -1):
        if needed[links[index]["target"] if with_rivals else index]:
            needed[index] = True
            needed[links[index]["source"]] = True


@kernel
def mark_followers(links: np.ndarray, follows: Flags) -> None:
    """`follows` marks a node. Mark the links between it and the nodes whose best paths pass through it."""
    for index in range(1, len(links)):
        link = links[index]
        if follows[link["source"]] and (link["target"] == index or follows[link["target"]]):
            follows[index] = True


@kernel
def mark_pieces(pieces: np.ndarray, needed: Flags) -> None:
    """`needed` marks some pieces. Mark those before them in their words too."""
    for index in range(len(pieces) - 1, -1, -1):
        if needed[index] and pieces[index]["before"] != NONE:
            needed[pieces[index]["before"]] = True
