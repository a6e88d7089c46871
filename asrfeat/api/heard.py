"""What a system heard in a recording."""

import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from jaxtyping import Float
from torch import Tensor

from asrfeat.corpus.records import Interval
from asrfeat.runs.sheets import Sheet
from asrfeat.runs.tier_figure import draw_tiers

SECONDS_DRAWN = 10.0


@dataclass(frozen=True)
class Span:
    """A word or a phone. Times are seconds from the start of the recording."""

    label: str
    start: float
    end: float
    confidence: float | None = None  # from 0 to 1, where the search gives one

    @staticmethod
    def of(interval: Interval, confidence: float | None = None) -> "Span":
        return Span(interval.label, float(interval.start), float(interval.end), confidence)


@dataclass(frozen=True, repr=False)
class Heard:
    """Pauses are the gaps between the words. In a notebook it shows itself under its spectrogram."""

    name: str
    words: tuple[Span, ...]
    phones: tuple[Span, ...]
    audio: Callable[[], tuple[Float[Tensor, " samples"], int]] = field(compare=False)  # reads it, with its rate

    @property
    def text(self) -> str:
        return " ".join(word.label for word in self.words)

    @property
    def tiers(self) -> dict[str, list[Interval]]:
        spans = {"words": self.words, "phones": self.phones}
        return {name: [Interval(span.start, span.end, span.label) for span in own] for name, own in spans.items()}

    def __str__(self) -> str:
        return self.text

    def __repr__(self) -> str:
        rated = any(word.confidence is not None for word in self.words)
        rows = [[w.label, f"{w.start:.2f}", f"{w.end:.2f}", *[f"{w.confidence or 0:.2f}"] * rated] for w in self.words]
        return Sheet(("word", "start", "end", *["confidence"] * rated), rows, f"{self.name}: {self.text}").text()

    def _repr_png_(self) -> bytes:
        with tempfile.TemporaryDirectory() as folder:
            draw_tiers(picture := Path(folder, "heard.png"), *self.audio(), self.tiers, (0.0, SECONDS_DRAWN))
            return picture.read_bytes()
