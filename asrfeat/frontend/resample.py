"""Changing the sample rate."""

from fractions import Fraction

import torch
from jaxtyping import Float
from torch import Tensor
from torch.nn.functional import pad

ZERO_CROSSINGS = 64  # torchaudio's default of 6 attenuates the top mel bands enough to change the features
LARGEST_PERIOD = 1000  # samples; the filter bank grows with its square, so an odd ratio is rounded to fit
BLOCK = 1 << 17  # samples; a long recording is filtered piece by piece


def resample(samples: Float[Tensor, " samples"], rate: int, new_rate: int) -> Float[Tensor, " resampled"]:
    if rate == new_rate:
        return samples
    from torchaudio.transforms import Resample  # slow to import, and seldom needed

    new, old = Fraction(new_rate, rate).limit_denominator(LARGEST_PERIOD).as_integer_ratio()
    convert = Resample(old, new, lowpass_filter_width=ZERO_CROSSINGS).to(samples.device)
    # Pieces and their overlap are whole periods, so they join exactly.
    overlap = old * (2 * ZERO_CROSSINGS // min(old, new) + 1)
    step = old * (BLOCK // old)
    result = torch.empty(-(-len(samples) * new // old), dtype=samples.dtype, device=samples.device)
    for start in range(0, len(samples), step):
        lead = min(start, overlap)
        # torchaudio works out its length in float32, and may come a sample short. One more period of zeros covers that.
        converted = convert(pad(samples[start - lead : start + step + overlap], (0, old)))
        target = result[start // old * new :][: step // old * new]
        target.copy_(converted[lead // old * new :][: len(target)])
    return result
