"""Digital silence and constant offsets, which recorders and editors leave in a waveform and no model expects.

Digital silence, such as padding with zeros, has features far from those of any room. They spoil the normalisation of
the speech around them, and some word usually fits them better than the silence model does. It is cut out, because only
the room's own noise could replace it. A constant offset raises the energy of pauses, which moves boundaries.
"""

import numpy as np
from jaxtyping import Float, Float32, Int

from asrfeat.kernels.ragged import runs

BLOCK = 0.005  # seconds
SHORTEST_SILENCE = 5  # blocks, which is one window of the usual analysis
DITHER = 2.5 / 32768  # the range of zeros that were dithered to 16 bits
QUIETEST = 0.01  # the largest tolerance, as a share of a recording's range; very faint speech is itself near the dither
NEGLIGIBLE_OFFSET = 0.002  # of full scale
OFFSET_BLOCK = 0.05  # seconds
STEADINESS = 3.0  # an offset is constant if it is this many times the range of the middle half of the blocks' means

Samples = Float32[np.ndarray, " samples"]


def digital_silences(samples: Samples, rate: int) -> Int[np.ndarray, "silences 2"]:
    """The ranges of samples in which the waveform stands still, or moves only by dither."""
    size = round(BLOCK * rate)
    count = len(samples) // size
    if count < SHORTEST_SILENCE:
        return np.empty((0, 2), np.int64)
    extent = float(np.ptp(samples))
    if extent <= DITHER:
        return np.array([[0, len(samples)]])
    tolerance = min(DITHER, QUIETEST * extent)
    blocks = samples[: count * size].reshape(count, size)
    still = np.abs(blocks[:, 0] - blocks[:, size // 2]) <= tolerance  # this rules out most blocks at little cost
    still[still] = np.ptp(blocks[still], axis=1) <= tolerance
    found = runs(still)
    silences = size * found[found[:, 1] - found[:, 0] >= SHORTEST_SILENCE]
    for silence in silences:  # extend each from the blocks' edges to the exact samples
        start, end = silence
        earliest = max(start - size, 0)
        silence[0] -= _still_samples(samples[earliest:start][::-1], samples[start])
        silence[1] += _still_samples(samples[end : end + size], samples[end - 1])
        if len(samples) - silence[1] < size and np.ptp(samples[end - 1 :]) <= tolerance:
            silence[1] = len(samples)
    silences[1:, 0] = np.maximum(silences[1:, 0], silences[:-1, 1])
    return silences


def _still_samples(samples: Samples, level: float) -> int:
    """How many of the first samples are at this level."""
    return int(np.append(samples != level, True).argmax())


def without_ranges(samples: Samples, ranges: Int[np.ndarray, "ranges 2"]) -> Samples:
    return np.concatenate(np.split(samples, ranges.ravel())[::2]) if len(ranges) else samples


def shortened_times(
    times: Float[np.ndarray, "*shape"], ranges: Float[np.ndarray, "ranges 2"]
) -> Float[np.ndarray, "*shape"]:
    """Where these times lie once the ranges are cut out. Without 1 to 3 s, the times 0.5, 2 and 4 are 0.5, 1 and 2."""
    if len(ranges) == 0:
        return times
    removed = np.concatenate([[0.0], np.cumsum(ranges[:, 1] - ranges[:, 0])])
    return times - np.interp(times, ranges.ravel(), removed.repeat(2)[1:-1])


def without_offset(samples: Samples, rate: int) -> Samples:
    """Subtract a constant offset, but leave a slow drift or a breath alone.

    Digital silence is left out of the estimate, as it may have been added after the recording was made.
    """
    if abs(samples.sum()) <= NEGLIGIBLE_OFFSET / 2 * np.count_nonzero(samples):
        return samples
    silences = digital_silences(samples, rate)
    sound = without_ranges(samples, silences)
    if len(sound) == 0:
        return np.zeros_like(samples)
    size = min(len(sound), round(OFFSET_BLOCK * rate))
    means = sound[: len(sound) // size * size].reshape(-1, size).mean(1)
    low, offset, high = np.percentile(means, [25, 50, 75])
    if abs(offset) <= max(NEGLIGIBLE_OFFSET, STEADINESS * (high - low)):
        return samples
    centred = samples - np.float32(offset)
    for start, end in silences:
        centred[start:end] = 0.0
    return centred
