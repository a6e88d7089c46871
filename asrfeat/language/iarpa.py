"""IRSTLM's intermediate form of ARPA, in which an n-gram's probability still lacks its share of the back-off mass."""

import numpy as np
from jaxtyping import Float, Int

from asrfeat.language.ngram import Section

Grams = Int[np.ndarray, "grams length"]


def interpolated(sections: list[Section]) -> list[Section]:
    """Add to each probability the back-off weight of its history, times the probability of the shorter n-gram."""
    done = sections[:1]
    for grams, score, backoff in sections[1:]:
        share = _backoff(done, grams[:, :-1]) + _log_probability(done, grams[:, 1:])
        done.append(Section(grams, np.logaddexp(score, share).clip(max=0).astype(score.dtype), backoff))
    return done


def _log_probability(sections: list[Section], grams: Grams) -> Float[np.ndarray, " grams"]:
    listed, scores, _ = sections[grams.shape[1] - 1]
    rows = _rows(listed, grams)
    found = np.append(scores, -np.inf)[rows]
    if grams.shape[1] > 1 and len(pruned := grams[rows < 0]):
        found[rows < 0] = _backoff(sections, pruned[:, :-1]) + _log_probability(sections, pruned[:, 1:])
    return found


def _backoff(sections: list[Section], histories: Grams) -> Float[np.ndarray, " grams"]:
    listed, _, backoffs = sections[histories.shape[1] - 1]
    return np.append(backoffs, 0.0)[_rows(listed, histories)]


def _rows(listed: Grams, wanted: Grams) -> Int[np.ndarray, " grams"]:
    """Where each wanted n-gram is listed, or -1."""
    as_bytes = np.dtype((np.void, 4 * listed.shape[1]))
    keys, sought = (np.ascontiguousarray(grams, np.int32).view(as_bytes).ravel() for grams in (listed, wanted))
    if not len(keys):
        return np.full(len(sought), -1)
    order = keys.argsort()
    rows = order[keys[order].searchsorted(sought).clip(max=len(keys) - 1)]
    return np.where(keys[rows] == sought, rows, -1)
