"""How loud each frame is."""

from jaxtyping import Float
from torch import Tensor

from asrfeat.frontend.spectrum import TINY, Analysis


class Level(Analysis, kind="level"):
    """Each window's power about its mean, [frames, 1], in dB above the power of one step of 16-bit audio.

    Args:
        window, shift: as in `Analysis`.
    """

    def __init__(self, window: float = 0.025, shift: float = 0.01) -> None:
        super().__init__(window, shift, 0.0)

    def analyse(self, windows: Float[Tensor, "frames samples"], rate: float) -> Float[Tensor, "frames 1"]:
        centred = windows - windows.mean(1, keepdim=True)
        return 10 * centred.square().mean(1, keepdim=True).clamp(min=TINY).log10()
