"""A speaker's vowels in the plane of the first two formants."""

import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from jaxtyping import Float

from asrfeat.formats.atomic import atomic_file
from asrfeat.language.arpabet import without_stress


def draw_vowel_space(
    path: Path, speaker: str, labels: Sequence[str], formants: Float[np.ndarray, "vowels formants"]
) -> None:
    """Each token is a dot, and each vowel's name stands at its medians. Vowels marked as unstressed are grey."""
    from matplotlib import colormaps  # slow to import
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 5.2), layout="constrained")
    axes = figure.subplots()
    names = np.array([without_stress(label) for label in labels])
    unstressed = np.array([label == f"{name}0" for label, name in zip(labels, names, strict=True)])
    axes.plot(formants[unstressed, 1], formants[unstressed, 0], ".", color="0.85", markersize=3)
    for number, name in enumerate(sorted(set(names[~unstressed]))):
        first, second = formants[(names == name) & ~unstressed, :2].T
        colour = colormaps["tab20"](2 * number % 20 + number // 10 % 2)
        axes.plot(second, first, ".", color=colour, markersize=4, alpha=0.6)
        box = {"boxstyle": "round", "facecolor": "white", "edgecolor": colour, "alpha": 0.85}
        axes.text(np.median(second), np.median(first), name, ha="center", va="center", bbox=box, parse_math=False)
    axes.set(xlabel="F2 in Hz", ylabel="F1 in Hz")
    axes.set_title(f"{speaker}: {len(labels):,} vowels, at their midpoints", parse_math=False)
    axes.invert_xaxis()
    axes.invert_yaxis()
    with atomic_file(path, "wb") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a label in an alphabet that the font lacks
        figure.savefig(file, format="png", dpi=110)
