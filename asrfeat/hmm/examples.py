"""Speech together with what was said in it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from asrfeat.acoustic.batches import FRAME_BYTES, HELD_FRAME_BYTES
from asrfeat.corpus.records import Utterance
from asrfeat.frontend.frames import Frames
from asrfeat.frontend.speech import Speech
from asrfeat.hmm.acceptor import Acceptor, Pauses, transcript
from asrfeat.hmm.compile import Compiled, compile_graphs
from asrfeat.hmm.held import held_graphs, one_ahead
from asrfeat.hmm.model import AcousticModel
from asrfeat.kernels.ragged import batches
from asrfeat.language.lexicon import Lexicon
from asrfeat.parts.fingerprint import fingerprint
from asrfeat.runtime.room import room_for

PART_FRAMES = 1 << 16
HELD_FRAMES = 1 << 19  # on the CPU, the graphs of more speech than this are made again whenever they are needed
MOST_WORDS = 50_000  # in one utterance: more than the longest recording that is read can hold


@dataclass(frozen=True)
class _Transcripts(Sequence[Acceptor]):
    """Acceptors that are made when they are asked for."""

    texts: tuple[tuple[str, ...], ...]
    lexicon: Lexicon
    pauses: Pauses

    def __len__(self) -> int:
        return len(self.texts)

    def __getitem__(self, rows: Any) -> Any:
        if isinstance(rows, slice):
            return replace(self, texts=self.texts[rows])
        return transcript(self.texts[rows], self.lexicon, self.pauses)

    def contents(self) -> str:
        """All that the acceptors depend on, which is little of a large lexicon."""
        words = dict.fromkeys(chain.from_iterable(self.texts))
        entries = [[tuple(variant) for variant in self.lexicon[word]] for word in words]
        return fingerprint(repr(self.texts), repr(entries), self.pauses.replace(rates=None))

    def __add__(self, other: Sequence[Acceptor]) -> tuple[Acceptor, ...]:
        return *self, *other

    def __radd__(self, other: Sequence[Acceptor]) -> tuple[Acceptor, ...]:
        return *other, *self


@dataclass(frozen=True)
class Examples:
    """What training and forced alignment take.

    Attributes:
        speech: The utterances and their features.
        acceptors: For each utterance, the sequences of units that it may hold.
    """

    speech: Speech
    acceptors: Sequence[Acceptor]

    @staticmethod
    def of_words(speech: Speech, lexicon: Lexicon, pauses: Pauses) -> "Examples":
        """From the transcripts. Utterances that cannot be spelt in units move to the speech's `skipped`."""
        speech = speech.without({u.id: fault for u in speech.utterances if (fault := transcript_fault(u, lexicon))})
        return Examples(speech, _Transcripts(tuple(u.words for u in speech.utterances), lexicon, pauses))

    def select(self, rows: slice) -> "Examples":
        return Examples(self.speech.select(range(len(self.speech))[rows]), self.acceptors[rows])

    def contents(self) -> tuple[object, ...]:
        """All that training or aligning on them depends on, for a cache key."""
        return self.speech.frames, self.acceptors, [utterance.gender for utterance in self.speech.utterances]

    def compile(self, model: AcousticModel) -> Compiled:
        return compile_graphs(model, list(self.acceptors), [utterance.gender for utterance in self.speech.utterances])

    def parts(self, model: AcousticModel, hold: bool = False) -> Iterator[Compiled]:
        """A part of the corpus at a time, so that compiling and weighting the graphs needs little room.

        With `hold`, they are kept if they fit. They then serve any later pass or alignment of the same utterances,
        until others are held in their place. On a GPU, the next part is compiled while one is searched.
        """
        frames = self.speech.frames
        fits = len(frames.values) <= room_for(HELD_FRAMES, HELD_FRAME_BYTES, frames.values.device)
        keeps = hold and fits
        graphs = held_graphs(model, [part._key for part in self._parts] if keeps else None)
        _ = model.skips  # it is read from the device here, and not on another thread

        def compiled(part: Examples) -> Compiled:
            found = graphs[part._key] if graphs and part._key in graphs else part.compile(model)
            if keeps:
                graphs[part._key] = found
            return found

        on_gpu = frames.values.device.type == "cuda"
        return one_ahead(compiled, self._parts) if on_gpu else map(compiled, self._parts)

    @cached_property
    def _parts(self) -> list["Examples"]:
        return [self.select(rows) for rows in in_parts(self.speech.frames)]

    @cached_property
    def _key(self) -> str:
        return fingerprint(self.acceptors, [utterance.gender for utterance in self.speech.utterances])


def in_parts(frames: Frames) -> Iterator[slice]:
    """The utterances whose graphs are compiled and searched together."""
    return batches(frames.lengths.tolist(), room_for(PART_FRAMES, FRAME_BYTES, frames.values.device))


def transcript_fault(utterance: Utterance, lexicon: Lexicon) -> str | None:
    if not utterance.words:
        return f"{utterance.audio}: the transcript is empty"
    if len(utterance.words) > MOST_WORDS:
        return f"{utterance.audio}: the transcript has {len(utterance.words):,} words, past the limit of {MOST_WORDS:,}"
    missing = [word for word in dict.fromkeys(utterance.words) if word not in lexicon]
    return f"{utterance.audio}: no pronunciation for {', '.join(missing)}" if missing else None


def no_path(utterance: Utterance, frames: int) -> str:
    return f"{utterance.audio}: too short for its graph, at {frames} frames"


def labelled_spans(
    utterance: Utterance, frames: Frames, length: int, units: Mapping[str, str]
) -> list[tuple[int, int, str]]:
    """The corpus's phone labels as (first frame, end frame, unit), clipped to the utterance and without overlap.

    `units` renames labels. A label that covers the centre of no frame is left out.
    """
    spans, reached = [], 0
    for start, end, label in sorted(utterance.phone_times or ()):
        first, last = np.rint((np.array([start, end]) - frames.start) * frames.rate).astype(int).clip(reached, length)
        if last > first:
            spans.append((int(first), int(last), units.get(label, label)))
            reached = last
    return spans
