"""What later stages need from the alignment of a training set. Its paths and graphs are held only a part at a time."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor

from asrfeat.corpus.records import GENDERS, Gender
from asrfeat.frontend.frames import Frames
from asrfeat.frontend.speech import Speech
from asrfeat.frontend.spool import Spool, concatenated, pieces
from asrfeat.hmm.context import FIRST, INSIDE, LAST, PLACES, Context
from asrfeat.hmm.examples import in_parts
from asrfeat.hmm.low_rate import Phones
from asrfeat.hmm.topology import SHORT_PAUSE, SILENCE
from asrfeat.kernels.ragged import offsets
from asrfeat.kernels.values import Posteriors
from asrfeat.search.state_path import StatePath, as_posteriors

KINDS: tuple[Gender | None, ...] = (None, *GENDERS.values())
MOST_STATES = 64  # in a model


@dataclass(frozen=True)
class Said:
    """Counts from an alignment.

    Attributes:
        pronunciations: How often a word had these phones.
        paused: How often a pause stood between a word and the next.
        unpaused: How often none did.
    """

    pronunciations: Counter[tuple[str, tuple[str, ...]]] = field(default_factory=Counter)
    paused: Counter[str] = field(default_factory=Counter)
    unpaused: Counter[str] = field(default_factory=Counter)

    def __bool__(self) -> bool:
        return bool(self.pronunciations)

    def __add__(self, other: "Said") -> "Said":
        pronunciations = self.pronunciations + other.pronunciations
        return Said(pronunciations, self.paused + other.paused, self.unpaused + other.unpaused)


class Cases(NamedTuple):
    """States in their surroundings. Units and genders are places in `Aligned.names` and in KINDS."""

    left: Int[np.ndarray, " cases"]
    right: Int[np.ndarray, " cases"]
    unit: Int[np.ndarray, " cases"]
    position: Int[np.ndarray, " cases"]
    place: Int[np.ndarray, " cases"]
    gender: Int[np.ndarray, " cases"]


@dataclass(frozen=True)
class Aligned:
    """The pdf of each frame, and its case: the state that it is in, with the phones around it."""

    names: Sequence[str]
    posteriors: Posteriors
    codes: Int[Tensor, " entries"]  # of each entry's case
    occurring: Int[Tensor, " cases"]  # the distinct codes of all ranks, in order
    said: Said  # on all ranks

    @staticmethod
    def of(
        speech: Speech, align: Callable[[Speech], Sequence[StatePath | None]], names: Sequence[str], pauses: set[str]
    ) -> "Aligned":
        frames = speech.frames
        number = {name: index for index, name in enumerate(names)}
        first_row = offsets(frames.lengths)
        said = Said()
        spools = [Spool() for _ in range(4)]
        occurring = np.empty(0, np.int64)
        for rows in in_parts(frames):
            part = speech.select(range(len(speech))[rows])
            paths = align(part)
            cases = [np.empty((0, len(Cases._fields)), np.int64)]
            for utterance, path in zip(part.utterances, paths, strict=True):
                if path:
                    cases.append(_cases(path, utterance.gender, number, pauses, said))
            codes = np.ravel_multi_index(tuple(np.concatenate(cases).T), _shape(names))
            frame, pdf, weight = as_posteriors(paths, part.frames)
            columns = frame + first_row[rows.start], pdf, weight, frames.index(codes)
            for spool, column in zip(spools, columns, strict=True):
                spool.add(column)
            occurring = np.union1d(occurring, codes)
        frame, pdf, weight, coded = (spool.whole() for spool in spools)
        everywhere = frames.index(np.unique(np.concatenate(frames.all_gather([occurring]))))
        return Aligned(names, Posteriors(frame, pdf, weight), coded, everywhere, sum(frames.all_gather([said]), Said()))

    def resampled(self, old: Frames, new: Frames) -> "Aligned":
        """From the frames that it was made on to frames of the same speech, which may come at another rate."""
        if old.rate == new.rate:
            return self
        old_frame, pdf, weight = self.posteriors
        old_row = old.rows_at(new)
        entry = torch.searchsorted(old_frame, old_row).clamp(max=len(old_frame) - 1)
        frame = (old_frame[entry] == old_row).nonzero()[:, 0]
        entry = entry[frame]
        return replace(self, posteriors=Posteriors(frame, pdf[entry], weight[entry]), codes=self.codes[entry])

    @cached_property
    def cases(self) -> Cases:
        return Cases(*np.unravel_index(self.occurring.cpu().numpy(), _shape(self.names)))

    def labelled(self, labels: Int[np.ndarray, " cases"]) -> Posteriors:
        """With a label for each of `cases` in place of the pdfs."""
        table = torch.as_tensor(labels, device=self.codes.device)
        pdf = concatenated(table[torch.searchsorted(self.occurring, codes)] for (codes,) in pieces(self.codes))
        return self.posteriors._replace(pdf=pdf)

    def moments(
        self, frames: Frames, keys: Int[np.ndarray, "cases columns"]
    ) -> tuple[Int[np.ndarray, "items columns"], Float[np.ndarray, "items 1+2*dim"]]:
        """Given a key for each of `cases`: the distinct keys, and the sums of 1, x and x * x of each on all ranks."""
        keys, item = np.unique(keys, axis=0, return_inverse=True)
        sums = frames.values.new_zeros(len(keys), 1 + 2 * frames.dim, dtype=torch.float64)
        for frame, item_of_frame in pieces(*self.labelled(item.ravel())[:2], rows=1 << 14):
            x = frames.values[frame].double()
            sums.index_add_(0, item_of_frame, torch.column_stack([torch.ones_like(frame), x, x.square()]))
        return keys, frames.pooled(sums)[0].cpu().numpy()

    def phones(self, bounds: Int[np.ndarray, " utterances+1"]) -> Phones:
        """Any run of pauses is one silence. `bounds` has the first row of each utterance."""
        silence = self.names.index(SILENCE)
        frame = self.posteriors.frame.cpu().numpy()
        cases = self.cases._replace(
            unit=np.where(self.cases.unit == self.names.index(SHORT_PAUSE), silence, self.cases.unit)
        )
        case = self.labelled(np.arange(len(cases.unit))).pdf.cpu().numpy()
        unit, position, place = (column.astype(np.int16)[case] for column in (cases.unit, cases.position, cases.place))
        new = np.isin(frame, bounds)
        new[1:] |= (np.diff(unit) != 0) | (np.diff(place) != 0) | ((np.diff(position) < 0) & (unit[1:] != silence))
        start = frame[new]
        end = frame[np.roll(new, -1)] + 1
        utterance = np.searchsorted(bounds, start, "right") - 1
        return Phones(self.names, start, end, utterance, unit[new].astype(np.int64), place[new].astype(np.int64))


def _shape(names: Sequence[str]) -> tuple[int, ...]:
    return len(names), len(names), len(names), MOST_STATES, len(PLACES), len(KINDS)


def _cases(
    path: StatePath, gender: Gender | None, number: dict[str, int], pauses: set[str], said: Said
) -> Int[np.ndarray, "frames 6"]:
    """It also adds to the counts in `said`."""
    words = path.word_segments(pauses)
    for word, following in pairwise(words):
        (said.paused if following.start > word.end else said.unpaused)[word.label] += 1
    ending = {word.end: word.label for word in words}
    phones = list[str]()
    rows = []
    for (left, unit, right), (_, end, _) in zip(path.triphones(Context()), path.units, strict=True):
        place = INSIDE
        if phones or unit not in pauses:
            place = FIRST * (not phones) | LAST * (end in ending)
            phones.append(unit)
        if end in ending:
            said.pronunciations[ending[end], tuple(phones)] += 1
            phones = []
        rows.append((number[left], number[right], number[unit], 0, place, KINDS.index(gender)))
    cases = np.repeat(rows, [unit.end - unit.start for unit in path.units], 0)
    cases[:, 3] = path.positions
    return cases
