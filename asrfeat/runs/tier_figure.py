"""A spectrogram with time-aligned tiers under it."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import torch
from jaxtyping import Float
from torch import Tensor

from asrfeat.formats.atomic import atomic_file
from asrfeat.formats.textgrid import Interval

SECONDS = 4.0  # shown by default: more leaves no room for the labels
WINDOW, SHIFT = 0.006, 0.001  # seconds: a wide-band spectrogram, which shows formants
RANGE = 60.0  # dB under the peak that are shaded
COLUMNS = 4000  # of the spectrogram, at most
BLANK = {"sil": "white", "nil": "0.93"}


def draw_tiers(
    path: Path,
    waveform: Float[Tensor, " samples"],
    sample_rate: int,
    tiers: Mapping[str, Sequence[Interval]],
    span: tuple[float, float] = (0.0, SECONDS),
) -> None:
    """A PNG of the part of the audio within `span`, in seconds, which must start before the audio ends."""
    from matplotlib import colormaps  # slow to import
    from matplotlib.figure import Figure

    start = span[0]
    end = min(span[1], len(waveform) / sample_rate)
    figure = Figure(figsize=(min(max(3.5 * (end - start), 6), 40), 2.2 + 0.75 * len(tiers)), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[2, 0.75 * len(tiers)])
    power = spectrogram(waveform[int(start * sample_rate) : int(end * sample_rate) + 1], sample_rate)
    extent = start, end, 0, sample_rate / 2000
    top.imshow(power.numpy(), "Greys", origin="lower", aspect="auto", extent=extent, vmin=-RANGE, vmax=0)
    top.set_ylabel("kHz")

    palette = colormaps["Set3"]
    for row, intervals in enumerate(tiers.values()):
        labels = sorted({label for _, _, label in intervals} - BLANK.keys())
        colours = {label: palette(number % palette.N) for number, label in enumerate(labels)} | BLANK
        for left, right, label in intervals:
            left = max(left, start)
            right = min(right, end)
            if right > left:
                bottom.barh(row, right - left, 0.94, left, color=colours[label], edgecolor="0.4", linewidth=0.5)
                rotation, size = (90, min(7, 64 / len(label))) if right - left < 0.02 * len(label) else (0, 7)
                style = {"ha": "center", "va": "center", "size": size, "rotation": rotation, "parse_math": False}
                bottom.text((left + right) / 2, row, label, **style, in_layout=False)
    bottom.set_yticks(range(len(tiers)), list(tiers), parse_math=False)
    bottom.set(xlim=(start, end), ylim=(len(tiers) - 0.5, -0.5), xlabel="seconds")
    with atomic_file(path, "wb") as file:
        figure.savefig(file, format="png", dpi=90)


def spectrogram(samples: Float[Tensor, " samples"], rate: int, columns: int = COLUMNS) -> Float[Tensor, "bins columns"]:
    """In dB relative to the peak. The shift grows as needed to give about `columns` at most."""
    samples = samples.cpu()
    emphasised = samples - 0.97 * samples.roll(1)
    width = max(round(WINDOW * rate), 2)
    shift = max(round(SHIFT * rate), len(samples) // columns, 1)
    window = torch.hann_window(width)
    spectrum = torch.stft(emphasised, 4 * width, shift, width, window, pad_mode="constant", return_complex=True)
    decibels = 20 * spectrum.abs().clamp(min=1e-8).log10()
    return decibels - decibels.max().clamp(min=-RANGE)
