"""A front end whose features are the segmentations that an HMM2 finds."""

import logging
from collections.abc import Sequence
from typing import Literal, get_args

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor

from asrfeat.emissions.hmm2 import Hmm2
from asrfeat.errors import InputError, unknown
from asrfeat.frontend.base import FrontEnd
from asrfeat.frontend.frames import Frames
from asrfeat.kernels.ragged import ranges
from asrfeat.search.hypothesis import Hypothesis
from asrfeat.search.two_level import TwoLevel, decode_two_level, frequency_hmms, segment_frequency
from asrfeat.systems.system import System

log = logging.getLogger(__name__)
Output = Literal["boundaries", "time", "duration", "energies"]
Unit = Literal["phone", "state"]


def segmented(source: System | Hmm2, frames: Frames) -> TwoLevel:
    """`decode_two_level`, with a system's temporal paths kept in the cache."""
    if not isinstance(source, System):
        return decode_two_level(source, frames)
    emission = frequency_hmms(source)
    system = source.replace(model=source.model.replace(emission=emission))
    return segment_frequency(emission, frames, system.recognise(frames, "states"))


class Segmentation(FrontEnd, kind="hmm2_segmentation"):
    """Decodes subvectors with `source`, a recogniser or a single frequency HMM, and gives the `outputs` in order:

    - boundaries: how many subvectors lie in or under each looped frequency state but the last
    - time: how much of the current `unit` has passed, from 0 to 1
    - duration: the log of the current `unit`'s frames
    - energies: the mean log energy in each looped state's band. The input must then end with the columns of the
      `MelBands` that the subvectors were filtered from.

    An utterance that the recogniser cannot decode is taken as one unit, with each frame in the pdf that fits it best.

    Args:
        source: A recogniser whose emission is an HMM2, or a single frequency HMM.
        outputs: Any of the four above.
        unit: What `time` and `duration` are measured over: a phone or a temporal state.
    """

    def __init__(
        self, source: System | Hmm2, outputs: Sequence[Output] = ("boundaries",), unit: Unit = "phone"
    ) -> None:
        super().__init__()
        wanted: Sequence[str] = outputs or [""]
        for what, name, kind in (("unit", unit, Unit), *(("output", output, Output) for output in wanted)):
            if name not in get_args(kind):
                raise unknown(f"segmentation {what}", name, get_args(kind))
        if isinstance(source, Hmm2) and {"time", "duration"} & set(outputs):
            raise InputError("a time index or a duration needs a recogniser, not a frequency HMM alone")
        if frequency_hmms(source).stay[0].count_nonzero() < 2:
            raise InputError("a frequency segmentation needs at least two looped frequency states")
        self.source = source
        self.outputs = tuple(outputs)
        self.unit = unit

    def forward(self, frames: Frames) -> Frames:
        emission = frequency_hmms(self.source)
        dim = emission.subvectors * emission.gmm.means.shape[1]
        needed = dim + (emission.subvectors + 2) * ("energies" in self.outputs)
        if frames.dim != needed:
            raise InputError(f"this segmentation needs frames of {needed} values, not {frames.dim}")
        decoded = segmented(self.source, frames.with_values(frames.values[:, :dim].contiguous()))
        if isinstance(self.source, System) and (lost := sum(found is None for found in decoded.hypotheses)):
            log.warning("the first pass found no path for %d utterance(s); they are segmented frame by frame", lost)
        return self.features(frames, decoded)

    def features(self, frames: Frames, decoded: TwoLevel) -> Frames:
        """The output for frames that are already decoded, so that several front ends can share one first pass."""
        emission = frequency_hmms(self.source)
        looped = emission.stay[0].nonzero().flatten()
        columns = list[Tensor]()
        for output in self.outputs:
            if output == "boundaries":
                columns += [(decoded.bands <= state).sum(1) for state in looped[:-1]]
            elif output == "energies":
                # Subvector i is centred on band i + 1, and the last of both is the frame's energy.
                spectrum = frames.values[:, -emission.subvectors - 1 : -1].clone()
                spectrum[:, -1] = frames.values[:, -1]
                inside = (decoded.bands == state for state in looped)
                columns += [(spectrum * band).sum(1) / band.sum(1) for band in inside]
            else:
                time, duration = self._timing(frames, decoded)
                columns.append(frames.index(time if output == "time" else duration))
        return frames.with_values(torch.stack([column.to(frames.values.dtype) for column in columns], dim=1))

    def _timing(
        self, frames: Frames, decoded: TwoLevel
    ) -> tuple[Float[np.ndarray, " frames"], Float[np.ndarray, " frames"]]:
        pairs = zip(decoded.hypotheses, frames.lengths, strict=True)
        lengths = np.concatenate([np.diff(self._starts(hypothesis), append=length) for hypothesis, length in pairs])
        duration = np.repeat(lengths, lengths)
        return (ranges(np.zeros_like(lengths), lengths) + 0.5) / duration, np.log(duration)

    def _starts(self, hypothesis: Hypothesis | None) -> Int[np.ndarray, " units"]:
        if hypothesis is None:
            return np.zeros(1, np.int64)
        starts = np.array([0, *(unit.start for unit in hypothesis.units)])
        changes = np.flatnonzero(np.diff(hypothesis.positions)) + 1
        return np.union1d(starts, changes) if self.unit == "state" else np.unique(starts)
