"""Normalisation by the loud frames alone, so that the amount of silence has no say."""

from typing import Annotated, Literal

from annotated_types import Ge, Gt
from jaxtyping import Float
from torch import Tensor

from asrfeat.errors import InputError
from asrfeat.frontend.normalise import Normalise

NEPERS = 0.2303  # of log energy, in a decibel
LOUDEST_FRAMES = 10  # a shorter burst does not set the peak


class SpeechNormalise(Normalise, kind="speech_normalise"):
    """Takes the moments from the frames whose log energy, in column `energy`, is within `decibels` of the peak."""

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
        self.energy, self.decibels = energy, decibels

    def counted(self, rows: Float[Tensor, "frames dim"]) -> Float[Tensor, "counted dim"]:
        if self.energy >= rows.shape[1]:
            raise InputError(f"energy is said to be in column {self.energy}, and the frames have {rows.shape[1]}")
        energy = rows[:, self.energy]
        peak = energy.topk(min(LOUDEST_FRAMES, len(energy))).values[-1:]
        return rows[energy >= peak - NEPERS * self.decibels]
