"""The words and phones that a system found in a recording, with their times."""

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

AudioReader = Callable[[], tuple[Float[Tensor, " samples"], int]]
SECONDS_DRAWN = 10.0
SHORTEST_NOTE = 0.02  # seconds; words that were not said take no time, and Praat cannot show that


@dataclass(frozen=True)
class Span:
    """A word or a phone.

    Attributes:
        label: The word or the phone.
        start: In seconds from the start of the recording.
        end: In seconds from the start of the recording.
        confidence: From 0 to 1, or None where the search gives none.
    """

    label: str
    start: float
    end: float
    confidence: float | None = None

    @staticmethod
    def of(interval: Interval, confidence: float | None = None) -> "Span":
        return Span(interval.label, float(interval.start), float(interval.end), confidence)


@dataclass(frozen=True, repr=False)
class Transcript:
    """The result of recognising or aligning one recording. A notebook shows it under its spectrogram.

    Attributes:
        name: The recording's id.
        words: In order. Pauses are the gaps between them.
        phones: In order.
        audio: Reads the recording, and gives its samples and their rate in Hz. None where only scores were given.
        confidence: From 0 to 1, that the text is that of the audio. Only an alignment has this and the next two.
        untranscribed: Speech or other sound that the text lacks.
        unsaid: Each run of words that the audio lacks, over the gap where it would have stood.
        speakers: The turns of the speakers whom the labels of the text name.
        score: That of the words in the search. An alignment has none.
        separator: What stands between the words in `text`. It is empty for a script with no spaces.
    """

    name: str
    words: tuple[Span, ...]
    phones: tuple[Span, ...]
    audio: AudioReader | None = field(default=None, compare=False)
    confidence: float | None = None
    untranscribed: tuple[Span, ...] = ()
    unsaid: tuple[Span, ...] = ()
    speakers: tuple[Span, ...] = ()
    score: float | None = field(default=None, compare=False)
    separator: str = " "

    @property
    def doubtful(self) -> bool:
        return self.confidence is not None and self.confidence < DOUBTFUL

    @property
    def text(self) -> str:
        return self.separator.join([word.label for word in self.words])

    @property
    def tiers(self) -> dict[str, list[Interval]]:
        """The tiers of a TextGrid: words, phones and, if text and audio differ anywhere, notes."""
        tiers = {
            name: [Interval(span.start, span.end, span.label) for span in spans]
            for name, spans in (("words", self.words), ("phones", self.phones))
        }
        if self.speakers:
            tiers["speakers"] = [Interval(span.start, span.end, span.label) for span in self.speakers]
        if notes := self._notes():
            tiers["notes"] = notes
        return tiers

    def _notes(self) -> list[Interval]:
        """What the text lacks and what the audio lacks. Where they overlap they are one interval."""
        unsaid = []
        for span in self.unsaid:
            start = max(min(span.start, span.end - SHORTEST_NOTE), 0.0)
            unsaid.append(Interval(start, max(span.end, SHORTEST_NOTE), f"unsaid: {span.label}"))
        notes: list[Interval] = []
        for note in sorted([*unsaid, *(Interval(s.start, s.end, s.label) for s in self.untranscribed)]):
            if notes and note.start < notes[-1].end:
                last = notes.pop()
                label = "; ".join(sorted([last.label, note.label], reverse=True))
                note = Interval(last.start, max(last.end, note.end), label)
            notes.append(note)
        return notes

    def _retimed(self, moved: Callable[[Interval], Interval]) -> "Transcript":
        def retimed(spans: tuple[Span, ...]) -> tuple[Span, ...]:
            return tuple(Span.of(moved(Interval(span.start, span.end, span.label)), span.confidence) for span in spans)

        return replace(
            self,
            words=retimed(self.words),
            phones=retimed(self.phones),
            untranscribed=retimed(self.untranscribed),
            unsaid=retimed(self.unsaid),
        )

    def __str__(self) -> str:
        return self.text

    def __repr__(self) -> str:
        columns = ["word", "start", "end"]
        rows = [[word.label, f"{word.start:.2f}", f"{word.end:.2f}"] for word in self.words]
        if any(word.confidence is not None for word in self.words):
            columns.append("confidence")
            for row, word in zip(rows, self.words, strict=True):
                row.append("" if word.confidence is None else f"{word.confidence:.2f}")
        return Sheet(columns, rows, f"{self.name}: {self.text}").text()

    def _repr_png_(self) -> bytes | None:
        if self.audio is None:
            return None
        with tempfile.TemporaryDirectory() as folder:
            picture = Path(folder, "transcript.png")
            draw_tiers(picture, *self.audio(), self.tiers, (0.0, SECONDS_DRAWN))
            return picture.read_bytes()
