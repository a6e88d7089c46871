"""What a system heard in a recording."""

import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

from jaxtyping import Float
from torch import Tensor

from asrfeat.alignment.alignment import DOUBTFUL
from asrfeat.corpus.records import Interval
from asrfeat.runs.sheets import Sheet
from asrfeat.runs.tier_figure import draw_tiers

SECONDS_DRAWN = 10.0
SHORTEST_NOTE = 0.02  # seconds; words that were not said take no time, and Praat cannot show that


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
class Transcript:
    """Pauses are the gaps between the words. In a notebook it shows itself under its spectrogram."""

    name: str
    words: tuple[Span, ...]
    phones: tuple[Span, ...]
    audio: Callable[[], tuple[Float[Tensor, " samples"], int]] = field(compare=False)  # reads it, with its rate
    # Only an alignment has these:
    confidence: float | None = None  # from 0 to 1, that the text is that of the audio
    untranscribed: tuple[Span, ...] = ()  # speech or other sound that the text lacks
    unsaid: tuple[Span, ...] = ()  # each run of words that the audio lacks, over the gap where it would have stood

    @property
    def doubtful(self) -> bool:
        return self.confidence is not None and self.confidence < DOUBTFUL

    @property
    def text(self) -> str:
        return " ".join(word.label for word in self.words)

    @property
    def tiers(self) -> dict[str, list[Interval]]:
        spans = {"words": self.words, "phones": self.phones}
        tiers = {name: [Interval(span.start, span.end, span.label) for span in own] for name, own in spans.items()}
        return tiers | ({"notes": notes} if (notes := self._notes()) else {})

    def _notes(self) -> list[Interval]:
        """What the text lacks and what the audio lacks. Where they overlap they are one interval."""
        unsaid = [
            Interval(max(min(s.start, s.end - SHORTEST_NOTE), 0.0), max(s.end, SHORTEST_NOTE), f"unsaid: {s.label}")
            for s in self.unsaid
        ]
        notes: list[Interval] = []
        for note in sorted([*unsaid, *(Interval(s.start, s.end, s.label) for s in self.untranscribed)]):
            if notes and note.start < notes[-1].end:
                last = notes.pop()
                note = Interval(last.start, max(last.end, note.end), "; ".join(sorted([last.label, note.label])[::-1]))
            notes.append(note)
        return notes

    def _retimed(self, moved: Callable[[Interval], Interval]) -> "Transcript":
        def each(spans: tuple[Span, ...]) -> tuple[Span, ...]:
            return tuple(Span.of(moved(Interval(s.start, s.end, s.label)), s.confidence) for s in spans)

        marks = {"untranscribed": each(self.untranscribed), "unsaid": each(self.unsaid)}
        return replace(self, words=each(self.words), phones=each(self.phones), **marks)  # type: ignore[arg-type]

    def __str__(self) -> str:
        return self.text

    def __repr__(self) -> str:
        rated = any(word.confidence is not None for word in self.words)
        shown = ["" if word.confidence is None else f"{word.confidence:.2f}" for word in self.words]
        rows = [
            [w.label, f"{w.start:.2f}", f"{w.end:.2f}", *[c] * rated] for w, c in zip(self.words, shown, strict=True)
        ]
        return Sheet(("word", "start", "end", *["confidence"] * rated), rows, f"{self.name}: {self.text}").text()

    def _repr_png_(self) -> bytes:
        with tempfile.TemporaryDirectory() as folder:
            draw_tiers(picture := Path(folder, "heard.png"), *self.audio(), self.tiers, (0.0, SECONDS_DRAWN))
            return picture.read_bytes()
