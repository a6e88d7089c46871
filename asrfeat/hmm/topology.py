"""The shapes of models.

A shape is a transition matrix as HTK writes it: row and column 0 are the entry, the last are the exit, and the states
between them emit. A zero is an arc that does not exist. An arc from entry to exit makes the model skippable.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

SILENCE = "sil"
SHORT_PAUSE = "sp"


class Shape(NamedTuple):
    """The topology of one HMM.

    Attributes:
        transitions: The probabilities, with the entry first and the exit last.
        tied_to: For each state, the (model, state) whose pdf it uses. If empty, each state has a pdf of its own.
    """

    transitions: Float[np.ndarray, "states+2 states+2"]
    tied_to: tuple[tuple[str, int], ...] = ()


def left_to_right(states: int, skips: int = 0, loop: float = 0.6) -> Shape:
    """Each state loops, steps on, or jumps over up to `skips` states. No jump goes beyond the exit."""
    matrix = np.zeros((states + 2, states + 2))
    matrix[0, 1] = 1.0
    for state in range(1, states + 1):
        onward = matrix[state, state + 1 : state + 2 + skips]
        matrix[state, state] = loop
        onward[:] = (1 - loop) / len(onward)
    return Shape(matrix)


def silence() -> Shape:
    """Three states, with arcs between the first and the last in both directions to absorb noises."""
    matrix = left_to_right(3).transitions
    matrix[1, 2:4] = matrix[3, [1, 4]] = 0.2
    return Shape(matrix)


def short_pause() -> Shape:
    """One skippable state that is the middle state of silence."""
    matrix = left_to_right(1).transitions
    matrix[0, 1:] = 0.3, 0.7
    return Shape(matrix, ((SILENCE, 1),))


def with_silences(units: Iterable[str], states: int = 3) -> dict[str, Shape]:
    return {unit: left_to_right(states) for unit in units} | {SILENCE: silence(), SHORT_PAUSE: short_pause()}
