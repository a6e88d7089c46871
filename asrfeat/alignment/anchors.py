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

from asrfeat.alignment.filler import Columns, with_fillers
from asrfeat.frontend.frames import Frames
from asrfeat.hmm.acceptor import bigram_acceptor
from asrfeat.language.bigram import END, Bigram
from asrfeat.search.graph_decoder import GraphDecoder, SearchOptions
from asrfeat.search.state_path import Segment
from asrfeat.systems.system import System

WHOLE_WORDS = 200  # a text with no more is one piece, however long its recording
PIECE_FRAMES, PIECE_WORDS = 1000, 30  # what a piece should have of one or the other
WINDOW = 3000  # frames that are recognised at once
AGREEING = 6  # words in a row that make an anchor, which lies in their middle
SLACK = 0.25  # by which the words heard and the words written between two anchors may differ in number
REPEATS = 32  # of the places where the text has the same words, only so many are tried
LM_WEIGHT, BEAM = 0.4, 3.2  # times the spread of a frame's scores
ASTRAY = 0.05  # the weight of a pair of words that the text does not have
SAMPLED = 20  # seconds, from all over the recording, that the spread is measured on


class Piece(NamedTuple):
    row: int  # of the recording
    frames: range
    words: range


def pieces(system: System, row: int, frames: Frames, words: Sequence[str]) -> list[Piece]:
    """They cover all the frames and words of one recording."""
    length, cuts = len(frames.values), [(0, 0)]
    if len(words) > WHOLE_WORDS and any(word in system.lexicon for word in words):
        heard = _recognised(system, frames, words)
        found = [(heard[i].start, j) for i, j in confirmed(agreements([word.label for word in heard], words))]
        for (frame, word), (next_frame, next_word) in pairwise([*found, (length, len(words))]):
            if next_frame - cuts[-1][0] > PIECE_FRAMES or next_word - cuts[-1][1] > PIECE_WORDS:
                cuts.append((frame, word))
    return [Piece(row, range(a, b), range(c, d)) for (a, c), (b, d) in pairwise([*cuts, (length, len(words))])]


def agreements(heard: Sequence[str], words: Sequence[str]) -> list[tuple[int, int]]:
    """The most pairs of positions, rising in both, around which the two have `AGREEING` words in common."""
    places = defaultdict(list)
    for j in range(len(words) - AGREEING + 1):
        places[tuple(words[j : j + AGREEING])].append(j)
    ends: list[int] = []  # of the best chain of each length, as in patience sorting
    chains: list[tuple[int, int, tuple | None]] = []
    for i in range(len(heard) - AGREEING + 1):
        found = places.get(tuple(heard[i : i + AGREEING]), [])
        first = max(0, min(bisect_left(found, i * len(words) // len(heard)) - REPEATS // 2, len(found) - REPEATS))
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
    places, kept = [j for _, j in pairs], set()
    for i, j in pairs:
        if (other := bisect_left(places, j + AGREEING)) < len(pairs):
            heard, written = pairs[other][0] - i, pairs[other][1] - j
            if abs(heard - written) <= SLACK * written:
                kept |= {(i, j), pairs[other]}
    return sorted(kept)


def _recognised(system: System, frames: Frames, words: Sequence[str]) -> list[Segment]:
    known, length = [word for word in words if word in system.lexicon], len(frames.values)
    lexicon = system.lexicon.subset(known)
    decoder = GraphDecoder(system.model, bigram_acceptor(lexicon, _bigram(known), system.pauses))
    seconds = windows(frames, 100)
    sample = seconds.select(range(0, len(seconds), -(-len(seconds) // SAMPLED)))
    scale = Columns.of(with_fillers(system.model, system.pauses).emission.table(sample)).scale()
    paths = decoder.decode(windows(frames, WINDOW), SearchOptions(LM_WEIGHT * scale, 0.0, BEAM * scale))
    return [
        Segment(first + start, first + end, word)
        for first, path in zip(range(0, length, WINDOW), paths, strict=True)
        for start, end, word in path.word_segments(system.pauses.units)
    ]


def _bigram(words: Sequence[str]) -> Bigram:
    """It expects the text far more firmly than a smoothed one would. A window may end at any word."""
    counts, followers = Counter(words), defaultdict[str, dict[str, float]](dict)
    for (history, word), count in Counter(pairwise(words)).items():
        followers[history][word] = math.log(count / counts[history])
    unigrams = {word: math.log(count / len(words)) for word, count in counts.items()}
    return Bigram(unigrams | {END: 0.0}, dict.fromkeys(counts, math.log(ASTRAY)), followers)


def windows(frames: Frames, size: int) -> Frames:
    """One recording in parts, each as if by a speaker of its own."""
    lengths = np.diff(np.r_[0 : len(frames.values) : size, len(frames.values)])
    return replace(frames, lengths=lengths, speakers=tuple(map(str, range(len(lengths)))))
