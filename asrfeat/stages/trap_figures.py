"""The figures of the TRAP experiments."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from jaxtyping import Float
from matplotlib.figure import Figure

from asrfeat.formats.atomic import atomic_file
from asrfeat.nets.events import Events

PHONES_NAMED = 5
MARKERS = "osD^v"
# The paper's Figures 1 to 4: phones, each at a share of the way up the bands. CMUdict has AH and IH for ax and ix.
SIMILAR = (
    (("iy", 0.1), ("iy", 0.85), ("sh", 0.85)),
    (("sh", 0.1), ("m", 0.1)),
    (("iy", 0.5), ("ax", 0.85)),
    (("ax", 0.1), ("ix", 0.5)),
)
STAND_INS = {"ax": "ah", "ix": "ih"}


def draw_events(events: Events, phones: Sequence[str], frame_rate: float, path: Path) -> None:
    """Each event's shape, under the phones that have it in the most bands."""
    count, context = events.shapes.shape
    columns = math.ceil(math.sqrt(count))
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(2.9 * columns, 2 * rows + 0.4), layout="constrained")
    milliseconds = (np.arange(context) - context // 2) * 1000 / frame_rate
    for event, shape in enumerate(events.shapes.cpu().numpy()):
        bands = (events.of == event).sum(0).cpu().numpy()
        named = [phones[phone] for phone in np.argsort(-bands, kind="stable")[:PHONES_NAMED] if bands[phone]]
        axes = figure.add_subplot(rows, columns, event + 1, ylim=1.1 * float(events.shapes.abs().max()) * np.r_[-1, 1])
        axes.axvline(0, color="0.85", linewidth=1)
        axes.plot(milliseconds, shape)
        axes.set_title(f"{event + 1}: {' '.join(named)} ({bands.sum()} patterns)", fontsize=9, parse_math=False)
    figure.supxlabel("milliseconds from the labelled frame", fontsize=10)
    figure.supylabel("normalised log energy", fontsize=10)
    _write(figure, path)


def draw_patterns(
    means: Float[np.ndarray, "bands phones context"], phones: Sequence[str], frame_rate: float, path: Path
) -> None:
    """The mean patterns that the paper finds alike, with their correlations. Nothing is drawn for another language."""
    phone_number = {phone.lower(): number for number, phone in enumerate(phones)}
    phone_number = {
        schwa: phone_number[other] for schwa, other in STAND_INS.items() if other in phone_number
    } | phone_number
    if any(phone not in phone_number for curves in SIMILAR for phone, _ in curves):
        return
    bands, _, context = means.shape
    figure = Figure(figsize=(11.6, 3), layout="constrained")
    milliseconds = (np.arange(context) - context // 2) * 1000 / frame_rate
    for number, (axes, curves) in enumerate(zip(figure.subplots(1, 4, sharey=True), SIMILAR, strict=True), 1):
        chosen = [(int(height * bands), phone_number[phone]) for phone, height in curves]
        for band, phone in chosen:
            axes.plot(milliseconds, means[band, phone], label=f"{phones[phone]}, band {band + 1}")
        with np.errstate(invalid="ignore"):  # a flat pattern
            least = np.corrcoef([means[band, phone] for band, phone in chosen]).min()
        axes.set_title(f"Figure {number}: least correlation {least:.2f}", fontsize=9)
        axes.legend(fontsize=8)
    figure.supxlabel("milliseconds from the labelled frame", fontsize=10)
    figure.supylabel("normalised log energy", fontsize=10)
    _write(figure, path)


def draw_errors(errors: Mapping[str, Mapping[str, Mapping[str, float]]], title: str, path: Path) -> None:
    """A panel for each noise condition, from `errors[condition][system][signal-to-noise ratio]` in per cent."""
    figure = Figure(figsize=(3.4 * len(errors) + 0.6, 3.6), layout="constrained")
    panels = figure.subplots(1, len(errors), sharey=True, squeeze=False)[0]
    for axes, (condition, systems) in zip(panels, errors.items(), strict=True):
        for marker, (system, rates) in zip(MARKERS, systems.items(), strict=False):
            axes.plot(list(rates), list(rates.values()), marker=marker, markersize=4, label=system)
        axes.set(title=condition, xlabel="signal-to-noise ratio")
        axes.tick_params(labelsize=8)
        axes.grid(color="0.9")
    panels[0].set(ylabel="word errors, %", ylim=(0, None))
    panels[0].legend()
    figure.suptitle(title, fontsize=10, parse_math=False)
    _write(figure, path)


def _write(figure: Figure, path: Path) -> None:
    with atomic_file(path, "wb") as file:
        figure.savefig(file, format="png", dpi=90)
