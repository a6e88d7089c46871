"""Telling real pauses from the interword units that an alignment is forced to place (Ferreiros and Pardo)."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from annotated_types import Ge, Gt
from jaxtyping import Bool, Float
from scipy.ndimage import binary_dilation

from asrfeat.search.state_path import StatePath

DIGITAL_SILENCE = 0.0  # dB: no more than one step of 16-bit audio, so zeros, a constant or dither
OVERLAP = 3  # frames on either side of a silent one, whose windows may be silent in part


@dataclass(frozen=True)
class PauseRule:
    """A pause has more than `frames` frames that are under the utterance's least level plus `decibels`."""

    frames: Annotated[int, Ge(0)] = 3
    decibels: Annotated[float, Gt(0)] = 20.0

    def quiet(self, level: Float[np.ndarray, " frames"]) -> Bool[np.ndarray, " frames"]:
        """Digital silence is quiet, but does not set the least level: no room's noise is within 20 dB of it."""
        recorded = level[~binary_dilation(level <= DIGITAL_SILENCE, iterations=OVERLAP)]
        return level < (recorded.min() if len(recorded) else DIGITAL_SILENCE) + self.decibels

    def paused(self, alignment: StatePath, level: Float[np.ndarray, " frames"], interword: str) -> list[bool]:
        """For each interword unit of the alignment, whether it is a pause."""
        quiet = self.quiet(level)
        return [int(quiet[start:end].sum()) > self.frames for start, end, unit in alignment.units if unit == interword]
