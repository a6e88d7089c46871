"""Cutting a long recording and its text into pieces that match.

As in Moreno and others, "A recursive algorithm for the forced alignment of very long audio segments": recognise the
audio with a bigram of its own text, and trust the places where many words in a row agree with the text.
"""

import math
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from asrfeat.acoustic.batches import each_utterance
from asrfeat.alignment.filler import Columns, with_fillers
from asrfeat.frontend.frames import Frames
from asrfeat.hmm.grammars import bigram_acceptor
from asrfeat.kernels.ragged import offsets
from asrfeat.language.bigram import bigram_of
from asrfeat.language.ngram import END, Ngram
from asrfeat.search.graph_decoder import GraphDecoder
from asrfeat.search.hypothesis import Segment
from asrfeat.search.options import SearchOptions
from asrfeat.systems.system import System

WHOLE_WORDS = 200  # a text with no more is one piece, however long its recording
PIECE_SECONDS, PIECE_WORDS = 10.0, 30  # what a piece should have of one or the other
WINDOW_SECONDS = 30.0  # that are recognised at once
AGREEING = 6  # words in a row that make an anchor, which lies in their middle
DRIFT = 0.25  # by which the words recognised and the words written between two anchors may differ in number
REPEATS = 32  # of the places where the text has the same words, only so many are tried
LM_WEIGHT_IN_SPREADS, BEAM_IN_SPREADS = 0.4, 3.2  # times the spread of a frame's scores
ASTRAY = 0.05  # the weight of a pair of words that the text does not have
SAMPLED = 20  # seconds, from all over the recording, that the spread is measured on


class Piece(NamedTuple):
    row: int  # of the recording
    frames: range
    words: range


def pieces(system: System, row: int, frames: Frames, words: Sequence[str]) -> list[Piece]:
    """They cover all the frames and words of one recording."""
    length = len(frames.values)
    cuts = [(0, 0)]
    if len(words) > WHOLE_WORDS and any(word in system.lexicon for word in words):
        recognised = _recognised(system, frames, words)
        found = [(recognised[i].start, j) for i, j in confirmed(agreements([word.label for word in recognised], words))]
        for (frame, word), (next_frame, next_word) in pairwise([*found, (length, len(words))]):
            if next_frame - cuts[-1][0] > frames.count(PIECE_SECONDS) or next_word - cuts[-1][1] > PIECE_WORDS:
                cuts.append((frame, word))
    return [Piece(row, range(a, b), range(c, d)) for (a, c), (b, d) in pairwise([*cuts, (length, len(words))])]


def agreements(recognised: Sequence[str], words: Sequence[str]) -> list[tuple[int, int]]:
    """The most pairs of positions, rising in both, around which the two have `AGREEING` words in common."""
    places = defaultdict(list)
    for j in range(len(words) - AGREEING + 1):
        places[tuple(words[j : j + AGREEING])].append(j)
    ends: list[int] = []  # of the best chain of each length, as in patience sorting
    chains: list[tuple[int, int, tuple | None]] = []
    for i in range(len(recognised) - AGREEING + 1):
        found = places.get(tuple(recognised[i : i + AGREEING]), [])
        first = max(0, min(bisect_left(found, i * len(words) // len(recognised)) - REPEATS // 2, len(found) - REPEATS))
        for j in reversed(found[first : first + REPEATS]):
            size = bisect_left(ends, j)
            if size == len(ends) or j < ends[size]:
                ends[size : size + 1], chains[size : size + 1] = [j], [(i, j, chains[size - 1] if size else None)]
    pairs, link = [], chains[-1] if chains else None
    while link:
        i, j, link = link
        pairs.append((i + AGREEING // 2, j + AGREEING // 2))
    return pairs[::-1]


def confirmed(pairs: Sequence[tuple[int, int]]) -> list[tuple[int, int]]:
    """Those that are in step with another, some words away. The bigram can make a few words up, but not twice."""
    places = [j for _, j in pairs]
    kept = set()
    for i, j in pairs:
        if (other := bisect_left(places, j + AGREEING)) < len(pairs):
            recognised = pairs[other][0] - i
            written = pairs[other][1] - j
            if abs(recognised - written) <= DRIFT * written:
                kept |= {(i, j), pairs[other]}
    return sorted(kept)


def _recognised(system: System, frames: Frames, words: Sequence[str]) -> list[Segment]:
    known = [word for word in words if word in system.lexicon]
    acceptor = bigram_acceptor(system.lexicon.subset(known), _bigram(known), system.pauses)
    decoder = GraphDecoder(system.model, acceptor, system.pauses.units)
    seconds = windows(frames, 1.0)
    sample = seconds.select(range(0, len(seconds), -(-len(seconds) // SAMPLED)))
    spread = Columns.of(with_fillers(system.model, system.pauses).table(sample).values).usual_spread()
    options = SearchOptions(LM_WEIGHT_IN_SPREADS * spread, 0.0, BEAM_IN_SPREADS * spread)
    parts = windows(frames, WINDOW_SECONDS)
    hypotheses = each_utterance(system.model, parts, lambda _, scores: decoder.decode(scores, options))
    return [
        Segment(first + start, first + end, word)
        for first, hypothesis in zip(offsets(parts.lengths).tolist(), hypotheses, strict=False)
        for start, end, word in hypothesis.word_segments
    ]


def _bigram(words: Sequence[str]) -> Ngram:
    """It expects the text far more firmly than a smoothed one would. A window may end at any word."""
    counts = Counter(words)
    followers = defaultdict[str, dict[str, float]](dict)
    for (history, word), count in Counter(pairwise(words)).items():
        followers[history][word] = math.log(count / counts[history])
    unigrams = {word: math.log(count / len(words)) for word, count in counts.items()}
    return bigram_of(unigrams | {END: 0.0}, dict.fromkeys(counts, math.log(ASTRAY)), followers)


def windows(frames: Frames, seconds: float) -> Frames:
    """One recording in parts, each as if by a speaker of its own."""
    lengths = np.diff(np.r_[0 : len(frames.values) : frames.count(seconds), len(frames.values)])
    return replace(frames, lengths=lengths, speakers=tuple(map(str, range(len(lengths)))))
