"""Looking again for words that the search gave up, as it may for a distant speaker or in noise.

The first search asks a word to fit about as well as clean speech does. Here each stretch that lost words is normalised
by itself, and so for its own speaker and level, and its words are forced in. A right text need not fit such audio well,
but it fits better than a wrong one. So the same words in reverse order are the standard that they must beat.

Two kinds of lost words need not beat it. A few words over about as much speech were said, if not as the lexicon has
them. Words beside a change of speaker were said while the other was talking.

A very quiet speaker passes for a pause beside a loud one. So a long pause in which words are still lost is last
normalised and searched with no neighbours at all.
"""

from bisect import bisect_left
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from asrfeat.alignment.anchors import Piece
from asrfeat.alignment.filler import UNTRANSCRIBED
from asrfeat.alignment.placing import MOST_WORDS, Placed, Word, place_every_word, place_what_fits
from asrfeat.frontend.base import Chain, FrontEnd
from asrfeat.frontend.frames import Frames
from asrfeat.frontend.speech import Speech
from asrfeat.kernels.ragged import runs
from asrfeat.language.tokens import Token
from asrfeat.search.hypothesis import Segment
from asrfeat.systems.system import System

NEIGHBOURS = 3  # words on either side of lost ones, that are placed again with them
FASTEST = 22.0  # letters a second; a stretch that is shorter than its words need at this rate cannot hold them
SLOWEST = 5.0  # letters a second; longer speech is more than the lost words
MISPRONOUNCED_WORDS, OVERLAPPED_WORDS = 4, 10  # the most in a row
LONG_PAUSE = 1.0  # seconds
LEAST_LEAD = 0.1  # the share by which the lost words' misfit must lie under that of their reversal...
LEAD_OF_ONE = 0.45  # ...and this much more, over the square root of their number


class _Stretch(NamedTuple):
    piece: Piece
    lost: list[int]  # the numbers of its words that were not placed
    is_explained: bool  # whether they are all mispronounced or overlapped


def second_look(
    system: System, raw: Speech, stages: Sequence[FrontEnd], speech: Speech, found: Sequence[Placed | None]
) -> tuple[Speech, list[Placed | None]]:
    """`stages` lead from the `raw` features to those of `speech`. Where words are regained, those features change."""
    stretches = [stretch for row, placed in enumerate(found) if placed for stretch in _stretches(raw, row, placed)]
    if not stretches or speech.frames.rate != raw.frames.rate:
        return speech, list(found)
    local = _cut_out(raw, [stretch.piece for stretch in stretches]).through(Chain(stages))
    reversed_texts = tuple(
        utterance.saying(tuple(utterance.text()[number] for number in _reversal(stretch)))
        for utterance, stretch in zip(local.utterances, stretches, strict=True)
    )
    forced = place_every_word(system, local)
    standards = place_every_word(system, replace(local, utterances=reversed_texts))

    found = list(found)
    values = speech.frames.with_values(speech.frames.values.clone())
    for stretch, features, right, wrong in zip(stretches, local.frames.split(), forced, standards, strict=True):
        row, frames, _ = stretch.piece
        is_said = right and (stretch.is_explained or (wrong and _beats(stretch, right, wrong)))
        if is_said and right and (placed := found[row]):
            found[row] = _spliced(placed, right, stretch.piece)
            values.split()[row][frames.start : frames.stop] = features

    pauses = [piece for row, placed in enumerate(found) if placed for piece in _pauses_with_words(raw, row, placed)]
    if pauses:
        local = _cut_out(raw, pauses).through(Chain(stages))
        for piece, features, part in zip(pauses, local.frames.split(), place_what_fits(system, local), strict=True):
            if part and (part.words or _sound(part.units)) and (placed := found[piece.row]):
                found[piece.row] = _spliced(placed, part, piece)
                values.split()[piece.row][piece.frames.start : piece.frames.stop] = features
    return replace(speech, frames=values), found


def _pauses_with_words(raw: Speech, row: int, placed: Placed) -> Iterator[Piece]:
    text = raw.utterances[row].text()
    for before, after in pairwise(placed.words):
        lost = range(before.number + 1, after.number)
        is_long = after.start - before.end >= LONG_PAUSE * raw.frames.rate
        has_words = len(lost) <= MOST_WORDS and not all(text[number].aside for number in lost)
        if is_long and has_words and not _sound(_between(placed, before.end, after.start)):
            yield Piece(row, range(before.end, after.start), lost)


def _between(placed: Placed, start: int, end: int) -> Sequence[Segment]:
    first, stop = (bisect_left(placed.units, frame, key=lambda unit: unit.start) for frame in (start, end))
    return placed.units[first:stop]


def _sound(units: Sequence[Segment]) -> int:
    """The frames that the text lacks."""
    return sum(end - start for start, end, label in units if label == UNTRANSCRIBED)


def _stretches(raw: Speech, row: int, placed: Placed) -> list[_Stretch]:
    text = raw.utterances[row].text()
    by_number = {word.number: word for word in placed.words}
    is_lost = np.array([number not in by_number and not token.aside for number, token in enumerate(text)])
    is_unplaced = np.array([number not in by_number for number in range(len(text))])
    is_near = np.convolve(is_lost, np.ones(2 * NEIGHBOURS + 1))[NEIGHBOURS:-NEIGHBOURS] > 0
    stretches = []
    for first, stop in runs(is_near | is_unplaced).tolist():
        start = by_number[first - 1].end if first else 0
        end = by_number[stop].start if stop < len(text) else int(raw.frames.lengths[row])
        letters = sum(len(token.word) for token in text[first:stop] if not token.aside)
        lost = (first + np.flatnonzero(is_lost[first:stop])).tolist()
        if not lost or stop - first > MOST_WORDS:
            continue
        gaps = [range(first + a, first + b) for a, b in runs(is_unplaced[first:stop]).tolist()]
        is_explained = all(_is_explained(text, gap, placed, by_number, raw.frames.rate) for gap in gaps)
        if is_explained or letters <= FASTEST * (end - start) / raw.frames.rate:
            stretches.append(_Stretch(Piece(row, range(start, end), range(first, stop)), lost, is_explained))
    return stretches


def _is_explained(text: Sequence[Token], gap: range, placed: Placed, words: Mapping[int, Word], rate: float) -> bool:
    """`gap` has the numbers of some tokens in a row that were not placed."""
    lost = [text[number] for number in gap if not text[number].aside]
    if not lost:
        return True
    if gap.start - 1 not in words or gap.stop not in words:
        return False
    speakers = {token.speaker.text for token in text[gap.start - 1 : gap.stop + 1] if token.speaker}
    if len(speakers) > 1 and len(lost) <= OVERLAPPED_WORDS:
        return True
    start, end = words[gap.start - 1].end, words[gap.stop].start
    sound = _sound(_between(placed, start, end))
    letters = sum(len(token.word) for token in lost)
    return len(lost) <= MISPRONOUNCED_WORDS and 0 < SLOWEST * sound <= letters * rate <= FASTEST * (end - start)


def _cut_out(raw: Speech, pieces: Sequence[Piece]) -> Speech:
    """Each piece is an utterance by a speaker of its own."""
    recordings = raw.frames.split()
    parts = [recordings[row][frames.start : frames.stop] for row, frames, _ in pieces]
    frames = Frames.of(parts, raw.frames.rate, tuple(map(str, range(len(parts)))))
    owners = ((raw.utterances[row], words) for row, _, words in pieces)
    return Speech(tuple(whole.saying(whole.text()[words.start : words.stop]) for whole, words in owners), frames)


def _reversal(stretch: _Stretch) -> list[int]:
    """The stretch's words, counted from its first. A single lost word changes places with its neighbours."""
    first = stretch.piece.words.start
    low, high = stretch.lost[0] - first, stretch.lost[-1] - first + 1
    numbers = list(range(len(stretch.piece.words)))
    if high - low < NEIGHBOURS:
        return numbers[::-1]
    return numbers[:low] + numbers[low:high][::-1] + numbers[high:]


def _beats(stretch: _Stretch, right: Placed, wrong: Placed) -> bool:
    lost = {number - stretch.piece.words.start for number in stretch.lost}
    order = _reversal(stretch)
    ours = [word.misfit for word in right.words if word.number in lost]
    standard = [word.misfit for word in wrong.words if order[word.number] in lost]
    if np.isnan(ours).all() or np.isnan(standard).all():
        return False
    lead = LEAST_LEAD + LEAD_OF_ONE / len(lost) ** 0.5
    return bool(np.nanmean(ours) < (1 - lead) * np.nanmean(standard))


def _spliced(whole: Placed, part: Placed, piece: Piece) -> Placed:
    """The piece begins and ends at the edges of words, and so of units."""
    start, end = piece.frames.start, piece.frames.stop
    units = [unit for unit in whole.units if unit.end <= start or unit.start >= end]
    units += [Segment(start + first, start + stop, label) for first, stop, label in part.units]
    words = [word for word in whole.words if word.number not in piece.words]
    words += [
        word._replace(number=piece.words.start + word.number, start=start + word.start, end=start + word.end)
        for word in part.words
    ]
    return Placed(sorted(units), sorted(words))
