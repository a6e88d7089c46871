"""The paper's Figures 4 and 5, from one test utterance as the first pass recognised it."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from asrfeat.formats.atomic import atomic_file
from asrfeat.frontend.frames import Frames
from asrfeat.frontend.frequency_filter import MelBands
from asrfeat.frontend.speech import read_waveform
from asrfeat.recipes.hmm2.features import FirstPass
from asrfeat.recipes.hmm2.formants import boundary_hertz
from asrfeat.runs.run import Run
from asrfeat.search.two_level import frequency_hmms
from asrfeat.stages.monophones import PAUSES

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PHONES = 12  # as many as can be read side by side
FINE_BANDS = 64  # of the spectrogram
TITLES = {"single": "a single frequency HMM", "full": "the full HMM2"}
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7")


def example_row(full: FirstPass) -> int | None:
    """The test utterance that best fills the figures, whether or not it was recognised correctly."""
    phones = {
        row: [unit.label for unit in hypothesis.units if unit.label not in PAUSES.units]
        for row, hypothesis in enumerate(full.test.hypotheses)
        if hypothesis and hypothesis.words
    }
    return min(phones, key=lambda row: (abs(len(phones[row]) - PHONES), -len(set(phones[row]))), default=None)


def draw_index_moments(full: FirstPass, row: int, path: Path) -> None:
    """Figure 4: the frequency index in each looped frequency state of each temporal state of some phones."""
    from matplotlib.figure import Figure

    emission = frequency_hmms(full.source)
    hypothesis = full.test.hypotheses[row]
    assert hypothesis is not None
    means, variances = (moment[:, :-1, -1].cpu().numpy() for moment in emission.moments())
    phones = [unit for unit in hypothesis.units if unit.label not in PAUSES.units][:PHONES]
    figure = Figure(figsize=(8, 3.2), layout="constrained")
    axes = figure.subplots()
    for place, phone in enumerate(phones):
        pdfs = list(dict.fromkeys(hypothesis.pdfs[phone.start : phone.end]))
        x = place + (np.arange(len(pdfs)) + 1) / (len(pdfs) + 1)
        for band, (mean, variance) in enumerate(zip(means[pdfs].T, variances[pdfs].T, strict=True)):
            style = {"fmt": "o", "markersize": 3, "linewidth": 1, "color": COLOURS[band % len(COLOURS)]}
            axes.errorbar(x + 0.04 * (band % 2), mean, np.sqrt(variance), **style)  # type: ignore[arg-type]
        axes.axvline(place, color="0.8", linewidth=0.8)
    axes.set_xticks(np.arange(len(phones)) + 0.5, [phone.label for phone in phones], parse_math=False)
    axes.set(xlim=(0, len(phones)), ylabel="frequency index", xlabel="the temporal states of each phone")
    axes.set_title("Mean and standard deviation of the index in each frequency state", fontsize=10)
    _save(figure, path)


def draw_segmentations(run: Run, first_passes: Mapping[str, FirstPass], bands: MelBands, row: int, path: Path) -> None:
    """Figure 5: the segmentations over a spectrogram."""
    from matplotlib.figure import Figure

    rate = run.corpus.sample_rate
    utterance = first_passes["full"].subvectors.test.utterances[row]
    fine = bands.replace(bands=FINE_BANDS)
    frames = fine(Frames.of([read_waveform(utterance, rate)], rate))
    spectrogram = frames.values[:, :-1].T.numpy()
    times = frames.start + np.arange(len(frames.values) + 1) / frames.rate
    edges = fine.hertz(np.arange(FINE_BANDS + 1) - 0.5, rate)
    names = [name for name in TITLES if name in first_passes]
    figure = Figure(figsize=(8, 0.4 + 2.4 * len(names)), layout="constrained")
    for axes, name in zip(figure.subplots(len(names), sharex=True, squeeze=False)[:, 0], names, strict=True):
        axes.pcolormesh(times, edges, spectrogram, cmap="Greys", vmin=np.quantile(spectrogram, 0.2))
        axes.set_yscale("function", functions=(lambda hertz: np.arcsinh(hertz / 700), lambda y: 700 * np.sinh(y)))
        axes.set_yticks([tick for tick in (250, 500, 1000, 2000, 4000) if tick < edges[-1]])
        axes.set(ylabel="Hz", ylim=(edges[0], edges[-1]))
        for band, hertz in enumerate(boundary_hertz(first_passes[name].test_boundaries()[row], bands, rate).T):
            axes.stairs(hertz, times, baseline=None, color=COLOURS[band % len(COLOURS)], linewidth=1.3)
        hypothesis = first_passes[name].test.hypotheses[row]
        axes.set_title(f"Segmentation by {TITLES[name]}", fontsize=10, pad=16 if hypothesis else 4)
        if hypothesis:
            above = axes.get_xaxis_transform()
            changes = times[np.flatnonzero(np.diff(hypothesis.positions)) + 1]
            axes.vlines(changes, 0, 1, transform=above, color="black", linewidth=0.3)
            for start, end, label in hypothesis.units:
                axes.axvline(times[start], color="black", linewidth=1.2)
                middle = (times[start] + times[end]) / 2
                axes.text(middle, 1.02, label, transform=above, ha="center", fontsize=7, parse_math=False)
    axes.set_xlabel("seconds")
    _save(figure, path)


def _save(figure: "Figure", path: Path) -> None:
    with atomic_file(path, "wb") as file:
        figure.savefig(file, format="png", dpi=100)
