"""Which phones a phoneme may borrow from, by how well their features match the speech (Lee and Wellekens, 4.5)."""

from typing import Literal

import numpy as np
from jaxtyping import Bool, Float, Int

Pooling = Literal["mean", "product"]
SMALLEST_SIMILARITY = 1e-6  # of a frame, so that a wholly wrong one has a logarithm


def similarities(
    activations: Float[np.ndarray, "frames features"],
    targets: Bool[np.ndarray, "phones features"],
    start: Int[np.ndarray, " segments"],
    end: Int[np.ndarray, " segments"],
    pooling: Pooling = "mean",
) -> Float[np.ndarray, "segments phones"]:
    """The measure of similarity between each stretch of frames and each phone.

    Equation 3 prints a mean over the features. Its text calls them independent, which suggests their product.
    """
    if pooling == "mean":
        distance = targets.sum(1) + activations @ (1.0 - 2.0 * targets.T)  # |target - activation| is linear in [0, 1]
        logs = np.log(np.maximum(1 - distance / targets.shape[1], SMALLEST_SIMILARITY))
    else:
        present, absent = (np.log(np.maximum(p, SMALLEST_SIMILARITY)) for p in (activations, 1 - activations))
        logs = present @ targets.T + absent @ ~targets.T
    sums = np.concatenate([np.zeros((1, len(targets))), logs.cumsum(0)])
    return np.exp((sums[end] - sums[start]) / (end - start)[:, None])  # equation 2


def word_similarities(
    similarity: Float[np.ndarray, "segments phones"],
    allowed: Bool[np.ndarray, "segments phones"],
    frames: Int[np.ndarray, " segments"],
    word: Int[np.ndarray, " segments"],
) -> Float[np.ndarray, " segments"]:
    """Equation 4, for the word of each segment: the similarity of the best path through its graph of phones."""
    best = np.log(similarity.max(1, where=allowed, initial=0.0))
    return np.exp(np.bincount(word, frames * best)[word] / np.bincount(word, frames)[word])


def sharing_weights(
    similarity: Float[np.ndarray, "segments phones"],
    allowed: Bool[np.ndarray, "segments phones"],
    phoneme: Int[np.ndarray, " segments"],
    word_similarity: Float[np.ndarray, " segments"],
    threshold: float,
) -> Float[np.ndarray, "segments phones"]:
    """P(s|b). A phone gets a share if its word passes the threshold, and it passes both that and the phoneme itself."""
    itself = phoneme[:, None] == np.arange(similarity.shape[1])
    to_beat = np.maximum(similarity[itself], threshold)[:, None]
    shares = similarity * (itself | (allowed & (similarity > to_beat) & (word_similarity > threshold)[:, None]))
    return shares / shares.sum(1, keepdims=True)
