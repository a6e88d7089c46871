"""Normalisation from the loud frames alone, so that the amount of silence does not affect it."""

from typing import Annotated, Literal

import torch
from annotated_types import Ge, Gt
from jaxtyping import Bool, Float
from torch import Tensor

from asrfeat.errors import InputError
from asrfeat.frontend.frames import Frames
from asrfeat.frontend.normalise import Normalise

NEPERS = 0.2303  # one decibel, as a difference of natural log energy
LOUDEST_FRAMES = 10  # a shorter burst does not set the peak


class SpeechNormalise(Normalise, kind="speech_normalise"):
    """Takes the mean and variance only from the frames that are nearly as loud as their utterance's peak.

    Args:
        by, variance, prior_frames, prior: as in `Normalise`.
        energy: the column that holds the log energy.
        decibels: how far under the peak a frame may be and still count.
    """

    def __init__(
        self,
        by: Literal["speaker", "utterance"] = "speaker",
        variance: bool = True,
        prior_frames: Annotated[float, Ge(0)] = 100.0,
        prior: Float[Tensor, "2 dim"] | None = None,
        energy: Annotated[int, Ge(0)] = 12,
        decibels: Annotated[float, Gt(0)] = 30.0,
    ) -> None:
        super().__init__(by, variance, prior_frames, prior)
        self.energy = energy
        self.decibels = decibels

    def counted(self, frames: Frames) -> Bool[Tensor, " frames"]:
        if self.energy >= frames.dim:
            raise InputError(f"energy is said to be in column {self.energy}, and the frames have {frames.dim}")
        return torch.cat([self._is_loud(rows[:, self.energy]) for rows in frames.split()])

    def _is_loud(self, energy: Float[Tensor, " frames"]) -> Bool[Tensor, " frames"]:
        peak = energy.topk(min(LOUDEST_FRAMES, len(energy))).values[-1:]
        return energy >= peak - NEPERS * self.decibels
