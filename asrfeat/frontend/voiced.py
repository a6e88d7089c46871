"""Normalisation from the loud frames alone, so that the amount of silence does not affect it."""

from typing import Annotated, Literal

from annotated_types import Ge, Gt
from jaxtyping import Float
from torch import Tensor

from asrfeat.errors import InputError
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

    def counted(self, rows: Float[Tensor, "frames dim"]) -> Float[Tensor, "counted dim"]:
        if self.energy >= rows.shape[1]:
            raise InputError(f"energy is said to be in column {self.energy}, and the frames have {rows.shape[1]}")
        energy = rows[:, self.energy]
        peak = energy.topk(min(LOUDEST_FRAMES, len(energy))).values[-1:]
        return rows[energy >= peak - NEPERS * self.decibels]
