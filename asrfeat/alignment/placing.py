"""Which frames each word of a text has, if it has any, and how well they fit it."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Float, Int

from asrfeat.acoustic.batches import Rows, each_utterance
from asrfeat.alignment.anchors import WHOLE_WORDS, Piece, pieces
from asrfeat.alignment.filler import GAP, LENIENT, SHARE, SPEECH_STATE, UNKNOWN, UNTRANSCRIBED, Columns, with_fillers
from asrfeat.alignment.loose import UNSAID, loose_transcript
from asrfeat.frontend.speech import Speech
from asrfeat.hmm.compile import compile_graphs
from asrfeat.kernels.paths import best_paths
from asrfeat.kernels.ragged import batches, offsets, runs
from asrfeat.kernels.values import Scores
from asrfeat.language.pronouncer import Pronouncer
from asrfeat.language.tokens import Token
from asrfeat.search.hypothesis import Segment
from asrfeat.search.state_path import StatePath
from asrfeat.systems.system import System

BEAM_IN_SPREADS = 24.0  # times the spread of a frame's scores
# A scorer with a usual misfit divides right words from wrong ones more sharply. A word that fits by chance then gains
# faster on a filler, and a word in noise loses more. These factors widen its beam, and raise the cost of an omission.
WIDER, FIRMER = 2.0, 1.4
FRAMES_AT_ONCE = 1 << 15
FEWEST_WORDS = 3  # where no more of a whole text are found, it is the wrong text, and is placed as it stands
POOR = 0.14  # past this median misfit, a speaker's words are given up less readily
MOST_WORDS = 2 * WHOLE_WORDS  # the most words in one search
PROBE_SECONDS = 60.0  # aligned at a time, where a long text has no anchor
TRUSTED_SECONDS = 45.0  # only words that end this early in a probe are trusted
RUN = 10  # a probe must find this many words in a row
PAUSE = "<pause>"  # the label of a pause inside or beside sound that the text lacks


class Word(NamedTuple):
    """A word of the text, with its frames.

    Attributes:
        number: Its position in the text.
        start: Its first frame.
        end: The frame after its last.
        misfit: How far its states score under each frame's best, as a share of the spread. NaN for an unknown word.
    """

    number: int
    start: int
    end: int
    misfit: float


@dataclass(frozen=True)
class Placed:
    """What the search found in a recording or a piece of one.

    Attributes:
        units: Phones, pauses and fillers, which cover all the frames.
        words: The words that were said.
    """

    units: list[Segment]
    words: list[Word]


@torch.no_grad()
def place(system: System, speech: Speech) -> list[Placed | None]:
    """Place each utterance's words, or give None if its recording is too short for its text and has none of it."""
    frames = speech.frames
    texts = [utterance.text() for utterance in speech.utterances]
    spelt = [[token.word for token in text] for text in texts]
    cut = [piece for row, words in enumerate(spelt) for piece in pieces(system, row, frames.select([row]), words)]
    cut = [part for piece in cut for part in _divided(system, speech, piece)]
    parts = _searched(system, speech, cut, True)
    misfits: dict[str, list[float]] = defaultdict(list)
    for piece, part in zip(cut, parts, strict=True):
        misfits[frames.speakers[piece.row]] += [
            w.misfit for w in (part.words if part else ()) if not np.isnan(w.misfit)
        ]
    poor = {speaker for speaker, values in misfits.items() if not values or np.median(values) > POOR}
    loose = [
        n
        for n, piece in enumerate(cut)
        if frames.speakers[piece.row] in poor and _is_loose(texts[piece.row], piece, parts[n])
    ]
    for n, part in zip(loose, _searched(system, speech, [cut[n] for n in loose], True, LENIENT), strict=True):
        parts[n] = part

    whole = [Placed([], []) for _ in texts]
    for piece, part in zip(cut, parts, strict=True):
        whole[piece.row].units.extend(part.units if part else [Segment(piece.frames.start, piece.frames.stop, PAUSE)])
        whole[piece.row].words.extend(part.words if part else ())
    found: list[Placed | None] = list(whole)
    again = [
        Piece(row, range(frames.lengths[row]), range(len(words)))
        for row, (words, placed) in enumerate(zip(texts, whole, strict=True))
        if len(words) <= MOST_WORDS
        and len(placed.words) <= FEWEST_WORDS
        and (not placed.words or _lacks_words(words, range(len(words)), placed))
    ]
    for piece, part in zip(again, _searched(system, speech, again, False), strict=True):
        found[piece.row] = part or (whole[piece.row] if whole[piece.row].words else None)
    return found


@torch.no_grad()
def place_every_word(system: System, speech: Speech) -> list[Placed | None]:
    """No word may be left out, and the fillers are those for speech that the model fits badly."""
    return _searched(system, speech, _uncut(speech), False, LENIENT)


@torch.no_grad()
def place_what_fits(system: System, speech: Speech) -> list[Placed | None]:
    """One search, which may leave out every word."""
    return _searched(system, speech, _uncut(speech), True)


def _uncut(speech: Speech) -> list[Piece]:
    lengths = speech.frames.lengths.tolist()
    return [Piece(row, range(lengths[row]), range(len(u.text()))) for row, u in enumerate(speech.utterances)]


def _divided(system: System, speech: Speech, piece: Piece) -> Iterator[Piece]:
    """Where no anchor was found in a long text, as in noise, find places to cut by aligning a minute at a time."""
    row, frames, words = piece
    probed = speech.frames.count(PROBE_SECONDS)
    trusted = speech.frames.count(TRUSTED_SECONDS)
    start = frames.start
    while len(words) > MOST_WORDS and start + probed < frames.stop:
        probe = Piece(row, range(start, start + probed), words[: MOST_WORDS * 3 // 4])
        (found,) = _searched(system, speech, [probe], True, LENIENT)
        run = [word for word in (found.words if found else ()) if word.end < start + trusted][-RUN:]
        start += trusted
        if len(run) == RUN == run[-1].number - run[0].number + 1 and np.median([w.misfit for w in run]) < SHARE:
            start, number = run[-1].end, run[-1].number + 1
            yield Piece(row, range(frames.start, start), range(words.start, number))
            frames = range(start, frames.stop)
            words = range(number, words.stop)
    yield Piece(row, frames, words)


def _is_loose(text: Sequence[Token], piece: Piece, part: Placed | None) -> bool:
    return not part or _lacks_words(text, piece.words, part) or any(unit.label == UNTRANSCRIBED for unit in part.units)


def _lacks_words(text: Sequence[Token], numbers: range, placed: Placed) -> bool:
    found = {word.number for word in placed.words}
    return any(number not in found and not text[number].aside for number in numbers)


def _searched(
    system: System, speech: Speech, cut: Sequence[Piece], omit: bool, share: float = SHARE
) -> list[Placed | None]:
    model = with_fillers(system.model, system.pauses, share)
    wider, firmness = (WIDER, FIRMER) if system.model.emission.usual_misfit else (1.0, 1.0)
    first = offsets(speech.frames.lengths)
    pronouncer = Pronouncer(system.lexicon)
    texts = {row: speech.utterances[row].text() for row in {piece.row for piece in cut}}

    def work(batch: Sequence[Piece], rows: Rows, scores: Scores) -> list[Placed | None]:
        chosen = [batch[row] for row in rows]
        tables = scores.values.cpu().split(scores.lengths.tolist())
        candidates = [_candidates(piece) if omit else piece.words for piece in chosen]
        spreads = [Columns.of(table).usual_spread() for table in tables]
        said = [speech.utterances[piece.row] for piece in chosen]
        acceptors = [
            loose_transcript([texts[piece.row][n] for n in numbers], pronouncer, system.pauses, spread, omit, firmness)
            for piece, numbers, spread in zip(chosen, candidates, spreads, strict=True)
        ]
        graphs = compile_graphs(model, acceptors, [u.gender for u in said])
        beam = BEAM_IN_SPREADS * float(np.median(spreads)) * wider
        paths = [
            StatePath(graphs, path) for path in best_paths(graphs.graph(model), scores, np.arange(len(rows)), beam)
        ]
        return [
            _read(path, table.numpy(), numbers, piece.frames.start, system.pauses.units) if path.found else None
            for path, table, numbers, piece in zip(paths, tables, candidates, chosen, strict=True)
        ]

    found = []
    for part in batches([len(piece.frames) for piece in cut], FRAMES_AT_ONCE):
        batch = cut[part]
        values = [speech.frames.values[first[p.row] :][p.frames.start : p.frames.stop] for p in batch]
        lengths = np.array(list(map(len, values)))
        speakers = tuple(speech.frames.speakers[piece.row] for piece in batch)
        frames = replace(speech.frames, values=torch.cat(values), lengths=lengths, speakers=speakers)
        found += each_utterance(model, frames, partial(work, batch))
    return found


def _candidates(piece: Piece) -> Sequence[int]:
    """Of a long text with no anchor, only the two ends are looked for."""
    words = piece.words
    if len(words) > MOST_WORDS:
        return [*words[:WHOLE_WORDS], *words[-WHOLE_WORDS:]]
    return words


def _read(
    path: StatePath, table: Float[np.ndarray, "frames pdfs"], numbers: Sequence[int], first: int, pauses: set[str]
) -> Placed:
    columns = Columns.of(torch.from_numpy(table))
    pdfs = path.pdfs
    below_best = columns.best.numpy() - table[np.arange(len(table)), pdfs]
    # These are running totals, so the sum over a word's frames is a difference.
    lost = np.r_[0.0, below_best.cumsum(dtype=np.float64)]
    spread = np.r_[0.0, columns.spread.numpy().cumsum(dtype=np.float64)]
    unknown = {unit.end for unit in path.units if unit.label == UNKNOWN}
    words = [
        Word(
            number,
            first + start,
            first + end,
            np.nan if end in unknown else (lost[end] - lost[start]) / max(spread[end] - spread[start], 1e-6),
        )
        for number, (start, end, word) in zip(numbers, path.word_segments(pauses | {UNTRANSCRIBED, GAP}), strict=True)
        if word != UNSAID
    ]
    units = list[Segment]()
    positions = path.positions
    for unit in path.units:
        units += _trimmed(unit, positions) if unit.label in (UNTRANSCRIBED, GAP) else [unit]
    return Placed([Segment(first + start, first + end, label) for start, end, label in units], words)


def _trimmed(unit: Segment, positions: Int[np.ndarray, " frames"]) -> list[Segment]:
    """A filler, with the pauses at its ends as units of their own."""
    speech_runs = unit.start + runs(positions[unit.start : unit.end] == SPEECH_STATE)
    start, end = (int(speech_runs[0, 0]), int(speech_runs[-1, 1])) if len(speech_runs) else (unit.end, unit.end)
    parts = Segment(unit.start, start, PAUSE), Segment(start, end, UNTRANSCRIBED), Segment(end, unit.end, PAUSE)
    return [part for part in parts if part.start < part.end]
